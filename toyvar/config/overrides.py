"""Overrides of a configuration's values, as from `--set KEY.PATH=VALUE`."""

import logging
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from toyvar.config.section import Section, Where, from_python
from toyvar.config.yaml_reader import parse_yaml
from toyvar.core.errors import InputError

log = logging.getLogger("toyvar")

Overrides = Mapping[str, Any] | Iterable[str]


def apply_overrides(config: Section, overrides: Overrides, begun_with: int | None = None) -> None:
    """Replace values, from a mapping of key paths or from strings of the form `path=YAML`.

    A burn-in that they do not set gives way to `cycles` that they do set, and to the shorter one
    that a resumed run was `begun_with`.
    """
    before = _places(config)
    _apply(config, overrides)
    after = _places(config)
    if not after.get("burn in") or after["burn in"] is not before.get("burn in"):
        return
    cycles, burn_in = (config["cycling"].get(key) for key in ("cycles", "burn in"))
    if not (type(cycles) is int and type(burn_in) is int):  # the options will say what is wrong
        return
    if begun_with is not None and begun_with < min(burn_in, cycles):
        shorter, why = begun_with, "as it was when this run began"
    elif 0 < cycles <= burn_in and after.get("cycles") is not before.get("cycles"):
        shorter, why = cycles // 3, f"a third of the {cycles} cycles"
    else:
        return
    log.warning("the burn-in is shortened from %d to %d, %s.", burn_in, shorter, why)
    _replace(config, replace(after["burn in"], keys=("cycling", "burn in")), shorter)


def _places(config: Section) -> dict[str, Where]:
    """Return where each key of `cycling` was written. An override gives its key a new place."""
    return dict(cycling.places) if isinstance(cycling := config.get("cycling"), Section) else {}


def _apply(config: Section, overrides: Overrides) -> None:
    if isinstance(overrides, Mapping):
        for path, value in overrides.items():
            where = _where("overrides", path, config)
            if isinstance(overrides, Section):  # written in a file
                where = replace(overrides.place(path), keys=where.keys)
            else:
                value = from_python(value, where)
            _replace(config, where, value)
        return
    settings = [overrides] if isinstance(overrides, str) else overrides
    for setting in settings if isinstance(settings, Iterable) else [settings]:
        if not isinstance(setting, str):
            raise InputError(
                f'overrides are a dict, or texts such as "seed=2", not {setting!r:.60}.'
            )
        path, equals, text = setting.partition("=")
        if not equals:
            raise InputError(f'--set takes KEY.PATH=VALUE, and "{setting}" has no "=".')
        where = _where("--set", path, config)
        _replace(config, where, parse_yaml(text, where, numbered=False))


def split_path(path: str) -> tuple[Any, ...]:
    """Return the keys of a key path. List items are written `iterations[0]` or `iterations.0`."""
    words = [word.strip() for word in re.sub(r"\[(\d+)\]", r".\1", str(path)).split(".")]
    return tuple(int(word) if word.isdecimal() else word for word in words)


def _where(source: str, path: str, config: Section) -> Where:
    if "" in (keys := split_path(path)):
        raise InputError(f'{source}: "{path}" is not a key path such as cycling.cycles.')
    return Where(source, config.where.folder, keys=keys)


def _own(node: Any) -> Any:
    """Return a copy of a list or a section, which other configurations may share."""
    return node.copy() if isinstance(node, list | Section) else node


def _replace(config: Section, where: Where, value: Any) -> None:
    node: Any = config
    for depth, key in enumerate(where.keys, start=1):
        here = replace(where, keys=where.keys[:depth])
        last = depth == len(where.keys)
        if isinstance(node, list):
            if not isinstance(key, int) or key >= len(node):
                raise here.error(f"expected an index below {len(node)}, the length of this list.")
            if last:
                node[key] = value
            node[key] = node = _own(node[key])
        elif isinstance(node, Section):
            if last or node.get(str(key)) is None:
                node.put(str(key), value if last else {}, here)
            node[str(key)] = node = _own(node[str(key)])
        else:
            raise here.error(f'"{where.keys[depth - 2]}" holds one value and has no keys.')
