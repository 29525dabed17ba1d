"""`cycling.method`: which keys each method needs, and which it has no use for."""

import logging

from toyvar.config.overrides import apply_overrides
from toyvar.config.section import Section
from toyvar.core.errors import in_any_case
from toyvar.ensemble.options import EnsembleOptions

log = logging.getLogger("toyvar")

_OF_A_MINIMIZATION = (
    *("variational", "cycling.training", "cycling.tuning"),
    *("diagnostics.impact", "diagnostics.degrees of freedom"),
    *(f"cost function.{key}" for key in ("background error", "constraints", "analysis variables")),
    *(f"cost function.model {key}" for key in ("error", "aux control", "aux error")),
)
_UNUSED = {
    "variational": ("cycling.climate",),
    "LETKF": (
        *_OF_A_MINIMIZATION,
        *("cycling.climate", "ensemble.time lagged", "ensemble.time shifted"),
    ),
    "climatology": (*_OF_A_MINIMIZATION, "ensemble", "cycling.nmc"),
    "optimal interpolation": (*_OF_A_MINIMIZATION, "ensemble"),
}


def method_name(given: object) -> object:
    if not isinstance(given, str):
        return given
    return "optimal interpolation" if given.upper() == "OI" else in_any_case(given, _UNUSED)


def drop_unused(config: Section, warn: bool = True) -> tuple[str, ...]:
    """Remove the keys that the method has no use for, and return their paths, given or not."""
    cycling = config.get("cycling")
    name = method_name(cycling.get("method") if isinstance(cycling, Section) else None)
    name = name or "variational"
    paths, cost = _UNUSED.get(str(name), ()), config.get("cost function")
    weak = isinstance(cost, Section) and str(cost.get("cost type")).lower() == "4d-weak"
    if weak and name != "variational":
        apply_overrides(
            config, {"cost function.cost type": "4D-Var", "cost function.subwindow": None}
        )
    for path in paths:
        parent, _, key = path.rpartition(".")
        section = config.get(parent) if parent else config
        if isinstance(section, Section) and section.get(key):
            if warn:
                log.warning('%s: not used, as the method is "%s".', section.place(key), name)
            apply_overrides(config, {path: None})
    return paths


def check_method(cycling: Section, name: str, model: str, ensemble: EnsembleOptions | None) -> None:
    """Check that the method has what it needs. `model` is the forecast model's name."""
    if name == "variational":
        if ensemble and ensemble.update.rotate:
            raise ensemble.update.error("rotate", 'needs "method: LETKF" under "cycling".')
        return
    if name == "LETKF":
        if not ensemble:
            raise cycling.error("method", 'the LETKF needs an "ensemble".')
        if not ensemble.update.support_radius:
            message = 'a stand-alone LETKF needs "update: {name: LETKF, support radius: ...}".'
            raise ensemble.error("update", message)
    elif model == "Identity":
        raise cycling.error("method", f"{name} needs a climate, and the model Identity has none.")
    elif cycling.get("analysis time") == "middle":
        raise cycling.error("analysis time", f'must be "end", as {name} makes no forecast.')
