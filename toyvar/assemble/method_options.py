"""The table of methods says what each `cycling.method` needs, and what it has no use for."""

import logging
from collections.abc import Callable
from typing import Literal, NamedTuple

from toyvar.config.overrides import apply_overrides
from toyvar.config.section import Section
from toyvar.core.errors import in_any_case
from toyvar.ensemble.options import EnsembleOptions
from toyvar.methods.base import Method
from toyvar.methods.climatology import Climatology
from toyvar.methods.kalman_filter import KalmanFilter
from toyvar.methods.letkf import Letkf
from toyvar.methods.optimal_interpolation import OptimalInterpolation
from toyvar.methods.variational import Variational

log = logging.getLogger("toyvar")


class MethodEntry(NamedTuple):
    make: Callable[..., Method]  # takes the window model, and then the part that it needs
    needs: Literal["B", "climate", "local solver", "linear model"]
    unused: tuple[str, ...]  # the paths of the keys that it has no use for


_MINIMIZING = (
    *("variational", "cycling.tuning", "diagnostics.impact", "diagnostics.degrees of freedom"),
    "diagnostics.analysis stddev",
    *("cost function.constraints", "cost function.analysis variables"),
    *(f"cost function.model {key}" for key in ("error", "aux control", "aux error")),
)
_KALMAN = ("cycling.inflation", "cycling.model error")
_WITHOUT_B = (*_MINIMIZING, *_KALMAN, "cost function.background error", "cycling.training")
_ADDED_MEMBERS = ("ensemble.time lagged", "ensemble.time shifted")
METHODS = {
    "variational": MethodEntry(Variational, "B", (*_KALMAN, "cycling.climate")),
    "climatology": MethodEntry(Climatology, "climate", (*_WITHOUT_B, "ensemble", "cycling.nmc")),
    "optimal interpolation": MethodEntry(
        OptimalInterpolation, "climate", (*_WITHOUT_B, "ensemble")
    ),
    "LETKF": MethodEntry(Letkf, "local solver", (*_WITHOUT_B, *_ADDED_MEMBERS, "cycling.climate")),
    "Kalman filter": MethodEntry(
        KalmanFilter, "linear model", (*_MINIMIZING, "ensemble", "cycling.climate")
    ),
}


def method_name(given: str) -> str:
    return "optimal interpolation" if given.upper() == "OI" else in_any_case(given, METHODS)


def drop_unused(config: Section, warn: bool = True) -> tuple[str, ...]:
    """Remove the keys that the method has no use for, and return their paths, given or not."""
    cycling = config.get("cycling")
    given = cycling.get("method") if isinstance(cycling, Section) else None
    name, cost = method_name(str(given or "variational")), config.get("cost function")
    paths = METHODS[name].unused if name in METHODS else ()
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
    if (needs := METHODS[name].needs) == "B":
        if ensemble and ensemble.update.rotate:
            raise ensemble.update.error("rotate", 'needs "method: LETKF" under "cycling".')
    elif needs == "local solver":
        if not ensemble:
            raise cycling.error("method", f'the {name} needs an "ensemble".')
        if not ensemble.update.support_radius:
            message = f'a stand-alone {name} needs "update: {{name: LETKF, support radius: ...}}".'
            raise ensemble.error("update", message)
    elif needs == "climate":
        if model == "Identity":
            message = f"{name} needs a climate, and the model Identity has none."
            raise cycling.error("method", message)
        if cycling.get("analysis time") == "middle":
            raise cycling.error("analysis time", f'must be "end", as {name} makes no forecast.')
