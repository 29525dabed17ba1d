"""The translation of SABER's spectral chains into one central block with its own transform."""

from typing import Any

from toyvar.config.section import Section

NAME = "saber block name"
ROOT = "square root of "
FILTER = "spectral analytical filter"
NORMALIZE = "normalize filter variance"


def translate_spectral(chain: Section, localizing: bool = False) -> bool:
    """Fold SABER's spectral blocks into one central block, and return whether it had them.

    They act on each level by itself, in a localization too.
    """
    central, outer = chain.get("saber central block"), chain.get("saber outer blocks")
    if not isinstance(outer, list) or "spectral to gauss" not in map(_name, outer):
        return False
    if _name(central) == "ID" and (same := _as_central(outer[0])):
        central, outer = same, outer[1:]
    elif _name(central) == FILTER:
        central = _gaussian_filter(chain["saber central block"])
    if not (central and _name(central).startswith("spectral ")):
        return False
    if _name(outer[0]) != "spectral to gauss":
        return False
    if localizing and not {"vertical radius", "read", "calibration"} & central.keys():
        central = central.copy()
        central.put("vertical radius", 0)
    chain["saber central block"], chain["saber outer blocks"] = central, outer[1:]
    return True


def _name(block: Any) -> str:
    return str(block.get(NAME)) if isinstance(block, Section) else ""


def _as_central(block: Any) -> Section | None:
    """Return K Kᵀ, for an outer block K that is the square root of a spectral one."""
    if _name(block).startswith(f"{ROOT}spectral "):
        block = block.copy()
        block[NAME] = block[NAME].removeprefix(ROOT)
        return block
    return _gaussian_filter(block) if _name(block) == FILTER and block.get(NORMALIZE) else None


def _gaussian_filter(block: Section) -> Section:
    """Return the correlation that a normalized `spectral analytical filter` gives."""
    block, key = block.copy(), "horizontal daley length"
    function = block.pop("function", None)
    if not (
        isinstance(function, Section)
        and set(function) - {"shape"} == {key}
        and function.get("shape", "gaussian") == "gaussian"
    ):
        raise block.error("function", f'toyvar has the shape "gaussian", with a "{key}".')
    for switch in ("preserving variance", "complement filter"):
        if block.pop(switch, False):
            raise block.error(switch, "not supported: the filter is read as a correlation.")
    block.pop(NORMALIZE, None)
    block[NAME] = "spectral correlation"
    block.put("daley length", function[key], function.place(key))
    return block
