"""Observations and networks, and H(x)."""

import logging
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from toyvar.api.arguments import duration, expect, finite_fields, keywords, model_for
from toyvar.core.arrays import Array, real_array
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space
from toyvar.core.time import EPOCH, SECOND, Slots, to_seconds
from toyvar.geometry.staggering import Staggering
from toyvar.models.base import Model
from toyvar.models.run import Run
from toyvar.obs.errors.options import ObsErrorOptions
from toyvar.obs.options import ObsSpaceOptions
from toyvar.obs.source import ObsSource, SingleWindow
from toyvar.obs.space import ObsSpace
from toyvar.observing.hofx import HofX, Transformed, observe_trajectory
from toyvar.observing.observer import Observer
from toyvar.observing.options import NOISE, ObserverOptions
from toyvar.observing.result import ObsResult

log = logging.getLogger("toyvar")

_SHORT = {"lat": "latitude", "lon": "longitude"}
_RANGES = {
    "location": (0, 1),
    "latitude": (-90, 90),
    "longitude": (-720, 720),
    "hours": (-1e6, 1e6),
}


@dataclass(frozen=True, repr=False, eq=False)
class Observations:
    """One obs space, from `observations` or from a cycle.

    Its arrays are (places,) for one observed variable, and (places, variables) for more. Those
    that an analysis or an ensemble finds are None until a cycle has found them.
    """

    table: ObsSpace
    options: ObserverOptions
    name: str | None = None
    origin: datetime = EPOCH  # from which the hours count
    period: timedelta | None = None  # of a network
    bias: Mapping[str, Array] | None = None  # the state of VarBC
    found: Mapping[str, Array] = field(default_factory=dict)
    timed: bool = False  # whether their cycle compares each with the state at its own time

    @classmethod
    def of(
        cls,
        result: ObsResult,
        origin: datetime,
        bias: Mapping[str, Array] | None,
        simulated: Array | None = None,
        members: Array | None = None,
    ) -> "Observations":
        """Return a window's observations, with what its cycle has found so far."""
        qc = result.last.qc
        found = {"errors": qc.screening.errors.copy(), "used": qc.used.copy(), "ombg": result.ombg}
        if result.passes[1:]:
            found["oman"] = result.oman
        found["weights"] = qc.used * result.last.weighting.robust_weights
        if simulated is not None:
            found["simulated"] = np.moveaxis(simulated, 0, -1)
        if members is not None:
            found["members"] = members  # which were simulated
        options, timed = result.observer.options, len(result.hofx.slots) > 1
        return cls(result.obs, options, result.name, origin, None, bias, found, timed)

    @property
    def variables(self) -> list[str]:
        return self.table.labels()

    @property
    def hours(self) -> Array:
        """After the time of the states that come with them."""
        return (self.table.times - to_seconds(self.origin)) / 3600

    @property
    def metadata(self) -> dict[str, Array]:
        return {name: values.copy() for name, values in self.table.metadata.items()}

    @property
    def values(self) -> Array:
        return shaped(self.table.group("ObsValue"))

    @property
    def errors(self) -> Array:
        """Standard deviations, as any filters have left them."""
        return shaped(self.found.get("errors", self.table.group("ObsError")))

    @property
    def used(self) -> Array | None:
        """Which passed quality control, and are not only monitored."""
        return self._found("used")

    @property
    def weights(self) -> Array | None:
        """The share of its weight that a robust norm has left to each. 0 if it is not used."""
        return self._found("weights")

    @property
    def ombg(self) -> Array | None:
        """O − B, corrected for any bias."""
        return self._found("ombg")

    @property
    def oman(self) -> Array | None:
        """O − A"""
        return self._found("oman")

    @property
    def simulated(self) -> Array | None:
        """H(x) of the background's members, along a last axis. An ensemble update gets it."""
        return self._found("simulated")

    def _found(self, name: str) -> Array | None:
        return shaped(self.found[name]) if name in self.found else None

    def __len__(self) -> int:
        return len(self.table)

    def __repr__(self) -> str:
        name = f' "{self.name}"' if self.name else ""
        return f"<Observations{name} of {', '.join(self.variables)} at {len(self):,} places>"

    def since(self, origin: datetime) -> "Observations":
        """Return the same observations, with their hours counted from another time."""
        times = self.table.times + (to_seconds(origin) - to_seconds(self.origin))
        return replace(self, table=replace(self.table, times=times), origin=origin)

    def observer(
        self,
        number: int,
        space: Space,
        source: ObsSource | None = None,
        origin: datetime | None = None,
    ) -> Observer:
        """Return their observer, as the obs space with this number."""
        name, source = self.name or f"obs{number}", source or SingleWindow(self.table)
        observer = Observer(self.options, name, space, source, origin or self.origin)
        if observer.bias and self.bias:
            observer.bias.restore(self.bias)
        return observer


def shaped(table: Array) -> Array:
    """A copy for a user, without the axis of variables if there is only one."""
    return (table[:, 0] if table.shape[1] == 1 else table).copy()


class _InMemory(ObsSpaceOptions):
    def check(self) -> None: ...


def observations(
    values: Mapping[str, ArrayLike],
    error: ArrayLike,
    *,
    hours: ArrayLike = 0.0,
    name: str | None = None,
    options: Mapping[str, Any] | None = None,
    **metadata: ArrayLike,
) -> Observations:
    """One obs space.

    Args:
        values: for each observed variable, a value at each place. NaN is a missing value.
        error: the standard deviation: one for all, or one at each place. One that is NaN,
            infinite or not above 0 leaves its place out, with a warning.
        hours: after the background's time. 3D-Var does not use them.
        name: of the obs space.
        options: more keys of an observer, such as `obs error`, `obs filters` and `obs bias`.
            They may also be keywords, as `monitoring_only=True`.
        metadata: `location` in [0, 1) on a ring, or `latitude` and `longitude`; and any others.
    """
    made = _tabled(values, error, hours, name, options, metadata)
    made.options.refuse_made(NOISE, "give it to toyvar.network")
    return made


def _tabled(
    values: Mapping[str, ArrayLike],
    error: ArrayLike,
    hours: ArrayLike,
    name: str | None,
    options: Mapping[str, Any] | None,
    metadata: Mapping[str, Any],
) -> Observations:
    expect(values, Mapping, "the values", 'a dict such as {"x": [1.0, 2.0]}')
    more = expect({} if options is None else options, Mapping, "options", "a dict")
    more, metadata, words = _sorted_out(more, metadata)
    space = _InMemory.model_validate(keywords("observations", {"name": name}))
    parsed = ObserverOptions.model_validate(keywords("observations", {"obs space": space, **more}))
    if parsed.desroziers:
        raise parsed.error("desroziers", "writes a file, so it needs toyvar.run.")
    named = [("hours", hours), ("error", error), *values.items(), *metadata.items()]
    given = [np.atleast_1d(real_array(each, str(key))) for key, each in named]
    try:
        times, errors, *columns = (each.copy() for each in np.broadcast_arrays(*given))
    except ValueError:
        raise InputError(
            "observations need numbers, with one value or as many for each key."
        ) from None
    if not values or times.ndim > 1 or not all(isinstance(key, str) for key in values):
        raise InputError("observations need a named variable, with one value at each place.")
    observed = np.column_stack(columns[: len(values)])
    places = dict(zip(metadata, columns[len(values) :], strict=True))
    for key, each in words.items():
        if each.shape not in ((), (1,), times.shape):
            raise InputError(f"{key} needs one value, or one at each place.")
        places[key] = np.broadcast_to(each, times.shape).astype(object)
    for key, column in (places | {"hours": times}).items():
        if key in _RANGES:
            low, high = _RANGES[key]
            rule = f"from {low:g} to {high:g}"
            if key == "location":
                rule += ", as a fraction of the ring"
            _require(column, (column >= low) & (column <= high), key, rule)
    _require(observed, ~np.isinf(observed), "a value", "finite, or NaN where it is missing")
    if parsed.obs_error.standard_deviation and not parsed.true_error:
        errors[:] = parsed.obs_error.standard_deviation
    missing = np.isnan(observed).all(axis=1)
    errors[np.isinf(errors)] = np.nan
    if not (errors > 0).any():
        _require(errors, ~(errors <= 0) | missing, "error", "above 0")
    for fault, where in (("NaN or infinite", np.isnan(errors)), ("0 or less", errors <= 0)):
        if count := np.count_nonzero(where & ~missing):
            message = "error is %s at %d of %d places, which are left out."
            log.warning(message, fault, count, len(errors))
    groups = {"ObsValue": observed, "ObsError": errors[:, None].repeat(len(values), axis=1)}
    table = ObsSpace(tuple(values), np.rint(3600 * times).astype(np.int64), places, groups)
    return Observations(table, parsed, parsed.obs_space.name)


def _sorted_out(
    options: Mapping[str, Any], keywords: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any], dict[str, Array]]:
    """The keywords that are keys of an observer, those of numbers, and those of text."""
    more, numbers, words = dict(options), {}, {}
    for key, value in keywords.items():
        if key in ("time", "times", "hour", "dateTime"):
            log.warning('"%s" is only metadata. The times of observations are their "hours".', key)
        if key in ObsErrorOptions.model_fields and not isinstance(value, np.ndarray | list | tuple):
            log.warning('"%s" is only metadata. For R, give obs_error={"%s": ...}.', key, key)
        own = _SHORT.get(key, key)
        if key in ObserverOptions.model_fields and key != "obs_space":
            more[key] = value
        elif own not in _RANGES and (text := _as_text(value)) is not None:
            words[key] = text
        else:
            numbers[key if own in keywords else own] = value
    return more, numbers, words


def _as_text(value: Any) -> Array | None:
    """Return names as an array, with "" where one is missing, or None if these are not names."""
    if getattr(getattr(value, "dtype", None), "kind", "O") in "biuf":
        return None
    try:
        cells = np.array(value, dtype=object)
    except ValueError:
        return None
    if np.ma.is_masked(value):
        cells[value.mask] = None
    known = [each for each in cells.flat if not _is_missing(each)]
    if not (known and all(isinstance(each, str | bytes) for each in known)):
        return None
    names = [
        each.decode(errors="replace") if isinstance(each, bytes) else each for each in cells.flat
    ]
    return np.array([each if isinstance(each, str) else "" for each in names]).reshape(cells.shape)


def _is_missing(cell: object) -> bool:
    """Return whether it is None, NaN, or the NA of pandas."""
    is_nan = isinstance(cell, float) and np.isnan(cell)
    return cell is None or is_nan or type(cell).__name__ == "NAType"


def _require(values: Array, holds: Array, name: str, rule: str) -> None:
    if not holds.all():
        place = tuple(np.argwhere(~holds)[0])
        raise InputError(f"{name} must be {rule}, but is {values[place]:g} at index {place[0]}.")


def network(
    variables: str | Sequence[str],
    error: ArrayLike,
    *,
    every: str | timedelta,
    name: str | None = None,
    options: Mapping[str, Any] | None = None,
    **metadata: ArrayLike,
) -> Observations:
    """Fixed places that observe the truth of a `cycle` at this interval, with noise of this error.

    The other arguments are those of `observations`, and `true_error` and `gross_errors`.
    """
    names = [variables] if isinstance(variables, str) else variables
    if not isinstance(names, list | tuple) or not all(isinstance(each, str) for each in names):
        raise InputError(f"the variables must be a name or a list of names, not {names!r:.60}.")
    if "hours" in metadata:
        raise InputError("a network has no hours: it observes at `every` interval.")
    made = _tabled(dict.fromkeys(names, 0.0), error, 0, name, options, metadata)
    table = replace(made.table, groups={"ObsError": made.table.groups["ObsError"]})
    return replace(made, table=table, period=duration(every, "every", positive=True))


def listed(given: Any, networks: bool = False) -> list[Observations]:
    """One obs space, or any number."""
    spaces = (
        list(given)
        if isinstance(given, Iterable) and not isinstance(given, np.ndarray)
        else [given]
    )
    for each in spaces:
        expect(each, Observations, "the observations", "those of toyvar.observations, or a list")
        if each.period and not networks:
            raise InputError("a network has no values until a cycle with a truth makes them.")
    return spaces


def tell_if_timed(spaces: Sequence[Observations], model: Model | None, remedy: str) -> None:
    for each in spaces:
        if each.timed and model is None:
            message = (
                f"{each.name} has several times, and all are compared with one state. {remedy}"
            )
            warnings.warn(message, stacklevel=3)


def steps_to_last(spaces: Sequence[Observations], model: Model) -> int:
    """Of a forecast that reaches every observation."""
    hours = np.concatenate([[0], *(each.hours for each in spaces)])
    if hours.min() < 0:
        raise InputError("with a model, no observation can be before the time of the state.")
    return -(-round(3600 * hours.max()) // (model.step // SECOND))


def observe(
    state: Fields, spaces: Sequence[Observations], model: Model | None, also_mean: bool = False
) -> tuple[list[Observer], list[Array], list[HofX]]:
    """Return the observers, and their H(x) with any bias correction. Members come first.

    With `also_mean`, the last list has each one's H at the mean of the members.
    """
    count = steps_to_last(spaces, model) + 1 if model else 1
    step, staggering = model.step if model else SECOND, Staggering.of(state.space)
    observers = [given.observer(n, staggering.centred) for n, given in enumerate(spaces, start=1)]
    pairs = [
        (o, Slots(given.origin, step, count)) for o, given in zip(observers, spaces, strict=True)
    ]
    hofx = [o.hofx(o.obs, slots, members=state.members) for o, slots in pairs]
    at_mean = [o.hofx(o.obs, slots) for o, slots in pairs if also_mean]
    run = Run(model, state, EPOCH) if model else None
    observe_trajectory(
        [*hofx, Transformed(at_mean, lambda members: members.mean(axis=1))],
        lambda slot: (run.at(EPOCH + slot * step) if run else state).data,
        staggering.to_points.forward,
    )
    values = [h.simulate() + o.present_bias(h) for o, h in zip(observers, hofx, strict=True)]
    return observers, values, at_mean


def hofx(fields: Fields, observations: Any, *, model: Model | None = None) -> Any:
    """H(x), with any bias correction, in the shape of the observations' `values`.

    Members add a last axis, and a list of obs spaces gives a list. With a `model`, each observation
    takes the forecast at its own hour. One that is off the grid gives NaN.
    """
    state = finite_fields(fields, "fields")
    if model is not None:
        model = model_for(model, state)
        state = model.adopt(state)
    found = [
        shaped(np.moveaxis(values, 0, -1) if state.members else values)
        for values in observe(state, listed(observations, networks=True), model)[1]
    ]
    return found[0] if isinstance(observations, Observations) else found
