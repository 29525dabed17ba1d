"""Observations and networks, made from a user's arrays."""

import logging
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from toyvar.api.arguments import duration, expect, keywords, parsed
from toyvar.config.section import Section
from toyvar.core.arrays import Array, real_array
from toyvar.core.errors import InputError
from toyvar.core.fields import Space
from toyvar.core.time import EPOCH, SECOND, format_duration, parse_date, to_seconds
from toyvar.models.base import Model
from toyvar.obs.errors.options import ObsErrorOptions
from toyvar.obs.options import ObsSpaceOptions
from toyvar.obs.source import ObsSource, SingleWindow
from toyvar.obs.space import ObsSpace
from toyvar.observing.observer import Observer
from toyvar.observing.options import NOISE, ObserverOptions
from toyvar.observing.result import ObsResult

log = logging.getLogger("toyvar")

_ABBREVIATIONS = {"lat": "latitude", "lon": "longitude"}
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
        """Return the observations' times, in hours after the states that come with them."""
        return (self.table.times - to_seconds(self.origin)) / 3600

    @property
    def metadata(self) -> dict[str, Array]:
        return {name: values.copy() for name, values in self.table.metadata.items()}

    @property
    def values(self) -> Array:
        return shaped(self.table.group("ObsValue"))

    @property
    def errors(self) -> Array:
        """Return the errors' standard deviations, as any filters have left them."""
        return shaped(self.found.get("errors", self.table.group("ObsError")))

    @property
    def used(self) -> Array | None:
        """Return a mask of those that passed quality control, and are not only monitored."""
        return self._found("used")

    @property
    def weights(self) -> Array | None:
        """Return the share of each one's weight that a robust norm has left, or 0 if unused."""
        return self._found("weights")

    @property
    def ombg(self) -> Array | None:
        """Return O − B, corrected for any bias."""
        return self._found("ombg")

    @property
    def oman(self) -> Array | None:
        """Return O − A."""
        return self._found("oman")

    @property
    def simulated(self) -> Array | None:
        """Return H(x) of the background's members, along a last axis, for an ensemble update."""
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

    def named(self, number: int) -> str:
        """Return their name, as the obs space with this number."""
        return self.name or f"obs{number}"

    def observer(
        self,
        number: int,
        space: Space,
        source: ObsSource | None = None,
        origin: datetime | None = None,
    ) -> Observer:
        """Return their observer, as the obs space with this number."""
        if self.period and self.options.obs_space.generate and not source:
            raise InputError("a network with `generate` has no places until a cycle makes them.")
        source = source or SingleWindow(self.table)
        observer = Observer(self.options, self.named(number), space, source, origin or self.origin)
        if observer.bias and self.bias:
            observer.bias.restore(self.bias)
        return observer


def shaped(table: Array) -> Array:
    """Return a copy for a user, without the axis of variables if there is only one."""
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
    """Return one obs space, made from arrays.

    A masked value is missing too. Metadata may be text, such as station names, and stays text.

    Args:
        values: for each observed variable, a value at each place. NaN is a missing value.
        error: the standard deviation: one for all, or one at each place. One that is NaN,
            infinite or not above 0 leaves its place out, with a warning.
        hours: after the background's time. 3D-Var does not use them.
        name: of the obs space.
        options: more keys of an observer, such as `obs error`, `obs filters` and `obs bias`.
            They may also be keywords, as `monitoring_only=True`.
        metadata: the places, and any others. Places are `location` in [0, 1) on a ring, `x` and `y`
            in metres on a plane, or `latitude` and `longitude`.
    """
    made = _from_arrays(values, error, hours, name, options, metadata)
    made.options.refuse_made(NOISE, "give it to toyvar.network")
    return made


def _from_arrays(
    values: Mapping[str, ArrayLike],
    error: ArrayLike,
    hours: ArrayLike,
    name: str | None,
    options: Mapping[str, Any] | None,
    metadata: Mapping[str, Any],
    **space_keys: Any,
) -> Observations:
    expect(values, Mapping, "the values", 'a dict such as {"x": [1.0, 2.0]}')
    more = expect({} if options is None else options, Mapping, "options", "a dict")
    more, metadata, texts = _split_keywords(more, metadata)
    space = _InMemory.model_validate(keywords("observations", {"name": name} | space_keys))
    parsed = ObserverOptions.model_validate(keywords("observations", {"obs space": space, **more}))
    if parsed.desroziers:
        raise parsed.error("desroziers", "writes a file, so it needs toyvar.run.")
    named = [("hours", hours), ("error", error), *values.items(), *metadata.items()]
    given = [np.atleast_1d(real_array(value, str(key))) for key, value in named]
    try:
        times, errors, *columns = (array.copy() for array in np.broadcast_arrays(*given))
    except ValueError:
        raise InputError(
            "observations need numbers, with one value or as many for each key."
        ) from None
    if not values or times.ndim > 1 or not all(isinstance(key, str) for key in values):
        raise InputError("observations need a named variable, with one value at each place.")
    observed = np.column_stack(columns[: len(values)])
    places = dict(zip(metadata, columns[len(values) :], strict=True))
    for key, text in texts.items():
        if text.shape not in ((), (1,), times.shape):
            raise InputError(f"{key} needs one value, or one at each place.")
        places[key] = np.broadcast_to(text, times.shape).astype(object)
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


def _split_keywords(
    options: Mapping[str, Any], keywords: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any], dict[str, Array]]:
    """Split the keywords into an observer's options, numeric metadata and text metadata."""
    more, numbers, texts = dict(options), {}, {}
    for key, value in keywords.items():
        if key in ("time", "times", "hour", "dateTime"):
            log.warning('"%s" is only metadata. The times of observations are their "hours".', key)
        if key in ObsErrorOptions.model_fields and not isinstance(value, np.ndarray | list | tuple):
            log.warning('"%s" is only metadata. For R, give obs_error={"%s": ...}.', key, key)
        full = _ABBREVIATIONS.get(key, key)
        if key in ObserverOptions.model_fields and key != "obs_space":
            more[key] = value
        elif full not in _RANGES and (text := _as_text(value)) is not None:
            texts[key] = text
        else:
            numbers[key if full in keywords else full] = value
    return more, numbers, texts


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
    known = [cell for cell in cells.flat if not _is_missing(cell)]
    if not (known and all(isinstance(cell, str | bytes) for cell in known)):
        return None
    names = [
        cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in cells.flat
    ]
    return np.array([name if isinstance(name, str) else "" for name in names]).reshape(cells.shape)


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
    generate: Mapping[str, Any] | None = None,
    **metadata: ArrayLike,
) -> Observations:
    """Return places that observe a `cycle`'s truth at this interval, with noise of `error`.

    The other arguments are those of `observations`, and `true_error` and `gross_errors`. In place
    of fixed places, `generate` may have the keys of a YAML's network, such as
    `{"network": "random", "count": 20}`. Then `error` is one for all, or one for each variable.
    """
    names = [variables] if isinstance(variables, str) else variables
    if not isinstance(names, list | tuple) or not all(isinstance(key, str) for key in names):
        raise InputError(f"the variables must be a name or a list of names, not {names!r:.60}.")
    if "hours" in metadata:
        raise InputError("a network has no hours: it observes at `every` interval.")
    period, values = duration(every, "every", positive=True), dict.fromkeys(names, 0.0)
    if generate is None:
        made = _from_arrays(values, error, 0, name, options, metadata)
        table = replace(made.table, groups={"ObsError": made.table.groups["ObsError"]})
        return replace(made, table=table, period=period)
    keys = {"generate": _generate(generate, error, period), "simulated variables": [*values]}
    made = _from_arrays(values, 1.0, 0, name, options, metadata, **keys)
    for key in made.table.metadata:
        raise InputError(f'with `generate`, give {key} in its "places".')
    return replace(made, table=made.table.rows(slice(0)), period=period)


def _generate(given: Any, error: ArrayLike, period: timedelta) -> Section:
    """Return a YAML's `generate`, with the error and the interval under its network's keys."""
    expect(given, Mapping, "generate", 'a dict such as {"network": "random", "count": 20}')
    section = keywords("network", given)
    section.setdefault("network", "listed" if "places" in section else "uniform")
    if (kind := str(section["network"]).lower()) == "ring":
        raise section.error("network", 'use "uniform", which has the same places on a ring.')
    interval = {"swath": "scan period", "file": "period"}.get(kind, "frequency")
    for key in section.keys() & {interval, "error", "errors"}:
        raise section.error(key, "is set by the arguments `error` and `every`.")
    section.put("error", real_array(error, "error").tolist())
    section.put(interval, format_duration(period))
    return section


def listed(given: Any, networks: bool = False) -> list[Observations]:
    """Return one obs space, or any number of them, as a checked list."""
    spaces = (
        list(given)
        if isinstance(given, Iterable) and not isinstance(given, np.ndarray)
        else [given]
    )
    for obs in spaces:
        expect(obs, Observations, "the observations", "those of toyvar.observations, or a list")
        if obs.period and not networks:
            raise InputError("a network has no values until a cycle with a truth makes them.")
    return spaces


def tell_if_timed(spaces: Sequence[Observations], model: Model | None, remedy: str) -> None:
    """Warn if observations at several times are to be compared with one state."""
    for obs in spaces:
        if obs.timed and model is None:
            message = f"{obs.name} has several times, and all are compared with one state. {remedy}"
            warnings.warn(message, stacklevel=3)


def origin_of(spaces: Sequence[Observations], start: Any) -> datetime:
    """Return the date from which hours count: any `start`, or that of a cycle's observations."""
    if start is not None:
        return parsed(parse_date, start, "start")
    return max((given.origin for given in spaces), default=EPOCH)


def steps_to_last(spaces: Sequence[Observations], model: Model) -> int:
    """Return the number of model steps in a forecast that reaches every observation."""
    hours = np.concatenate([[0], *(obs.hours for obs in spaces)])
    if hours.min() < 0:
        raise InputError("with a model, no observation can be before the time of the state.")
    return -(-round(3600 * hours.max()) // (model.step // SECOND))
