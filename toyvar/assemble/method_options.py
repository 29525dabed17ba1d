"""The table of methods says what each `cycling.method` needs, and what it has no use for."""

from collections.abc import Callable, Iterable
from typing import Any, Literal, NamedTuple

from toyvar.config.overrides import apply_overrides
from toyvar.config.section import Section, Where
from toyvar.core.errors import in_any_case
from toyvar.ensemble.options import EnsembleOptions
from toyvar.methods.base import Method
from toyvar.methods.climatology import Climatology
from toyvar.methods.kalman_filter import KalmanFilter
from toyvar.methods.letkf import Letkf
from toyvar.methods.optimal_interpolation import OptimalInterpolation
from toyvar.methods.variational import Variational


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


def method_in(config: Section) -> str:
    """Return the name of the method of an experiment that is not yet parsed."""
    return method_name(str(_value(config.get("cycling"), "method") or "variational"))


def _value(section: Any, key: str) -> Any:
    """Return the value of a key in any letter case, or None."""
    return section.get(in_any_case(key, section)) if isinstance(section, Section) else None


def given_keys(config: Section, paths: Iterable[str]) -> dict[str, Where]:
    """Return the place of each of these keys that asks for something, by its path."""
    places = {}
    for path in paths:
        parent, _, key = path.rpartition(".")
        section = config.get(parent) if parent else config
        if section and ((value := _value(section, key)) or isinstance(value, Section)):
            places[path] = section.place(in_any_case(key, section))
    return places


def drop_unused(config: Section) -> dict[str, Where]:
    """Remove the keys that the method has no use for, and return where each was given."""
    name, cost = method_in(config), config.get("cost function")
    weak = isinstance(cost, Section) and str(cost.get("cost type")).lower() == "4d-weak"
    if weak and name != "variational":
        apply_overrides(
            config, {"cost function.cost type": "4D-Var", "cost function.subwindow": None}
        )
    unused = given_keys(config, METHODS[name].unused if name in METHODS else ())
    for path in unused:
        parent, _, key = path.rpartition(".")
        section = config.editable(parent) or config
        del section[in_any_case(key, section)]
    return unused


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
