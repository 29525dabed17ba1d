"""The reader of fields on a known geometry from a netCDF file, ours or anyone's."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError, suggestion
from toyvar.core.fields import Fields, Space, Variable
from toyvar.core.geometry import Geometry
from toyvar.core.layout import given_name, stored_name
from toyvar.core.time import format_date
from toyvar.io.arrangement import Arrangement
from toyvar.io.axes import Axes, FileKeys
from toyvar.io.conventions import EDGES, known
from toyvar.io.coordinates import holds_field
from toyvar.io.limits import limits_of
from toyvar.io.netcdf import BOUNDARY, FILL, attribute, numbers, open_netcdf
from toyvar.io.quantities import QUANTITIES, missing_marks, quantity_of
from toyvar.io.units import parse_unit
from toyvar.io.vectors import Vectors, rotated
from toyvar.io.vertical import single_level

log = logging.getLogger("toyvar")

GRID_VARIABLES = (
    "mask",
    "area",
    "point",
    *known("not_fields"),
    *known("sea_mask"),
    *known("wet_levels"),
)


class FieldReader:
    """An open file. Its records are along time, and perhaps along the steps of forecasts too."""

    def __init__(
        self, dataset: Any, path: Path, geometry: Geometry, keys: FileKeys | None = None
    ) -> None:
        self.dataset = dataset
        self.path = path
        self.geometry = geometry
        self.ours = bool(attribute(dataset, "toyvar_kind"))
        self.arrangement = Arrangement(dataset, geometry, path, keys.units if keys else None)
        self.layouts = self.arrangement.layouts
        horizontal = {name for layout in self.layouts.values() for name in layout.dimensions}
        self.vectors = Vectors(
            dataset, self.arrangement, keys.winds_along_the_grid if keys else None
        )
        horizontal |= {EDGES} | {
            name for names in self.vectors.dimensions.values() for name in names
        }
        self.axes = Axes(dataset, path, horizontal, keys)
        self.variables: dict[str, Variable] = {}
        self.derived: set[str] = set()  # written beside a state for users, and no part of it
        self.left_out: dict[str, str] = {}  # with the reason
        bounds = {attribute(source, "bounds") for source in dataset.variables.values()}
        for source in dataset.variables.values():
            if source.name not in bounds:
                self._add(source)
        if not (self.variables or hasattr(dataset, "block")):  # an operator need not have any
            raise InputError(next(iter(self.left_out.values()), f"{path} holds no fields."))
        sources = [self.source(name) for name in self.variables]
        members = [name for source in sources for name in self.axes.having(source, "member")]
        self.members = self.axes.labels(members[0]) if members else [1]
        timed = Counter(
            filter(None, (tuple(self.axes.having(source, "time")) for source in sources))
        )
        self._time_dimensions = max(timed, key=lambda key: (len(key), timed[key]), default=())
        self._records = self.axes.records(self._time_dimensions)
        self.timeline = self.axes.timeline(self._time_dimensions)
        self.dates = [date for _, date in self._records]  # text where ours has no such date

    def source(self, name: str) -> Any:
        """Return the netCDF variable that holds the variable of this name."""
        held = self.dataset.variables
        return held[stored_name(name) if stored_name(name) in held else name]

    def find(self, date: datetime) -> int | None:
        """Return the index of the record that is valid at a date, or None."""
        slack = self.timeline.slack if self.timeline else timedelta(0)
        misses = {k: abs(d - date) for k, d in enumerate(self.dates) if isinstance(d, datetime)}
        least = min([slack, *misses.values()])
        found = [record for record, miss in misses.items() if miss == least]
        if len(found) > 1:
            dimension = self._time_dimensions[-1]
            label = self.axes.labels(dimension)[self._records[found[0]][0][dimension]]
            remedy = f'Choose one, as with "select: {{{dimension}: {label}}}".'
            if len(self._time_dimensions) == 1:
                remedy = "Keep one of them, or write its times with more precision."
            raise InputError(
                f"{self.path} has {len(found)} records valid at {format_date(date)}. {remedy}"
            )
        return found[0] if found else None

    def space(self, names: Sequence[str] | None = None) -> Space:
        for name in names or ():
            if name not in self.variables:
                hint = suggestion(name, self.variables, "It has")
                message = f'{self.path} has no variable "{name}". {hint}'
                raise InputError(self.left_out.get(name, message))
        for reason in () if names else self.left_out.values():
            log.warning("%s Until then it is left out.", reason)
        names = names or [name for name in self.variables if name not in self.derived]
        for vertical in {self.axes.vertical(self.source(name)) for name in names}:
            if vertical and self.axes.role(vertical) == "unknown":
                message = '%s: the dimension "%s" is taken as levels. If it is not, use "select".'
                log.warning(message, self.path, vertical)
        return Space(self.geometry, [self.variables[name] for name in names])

    def read(self, space: Space, time: int = 0, member: int = 0, vectors: bool = True) -> Fields:
        """Read one record and member, each given by its position. Missing values are NaN.

        Without `vectors`, u and v hold something of the winds that has no direction.
        """
        fields = space.zeros()
        for name in space.variables:
            fields[name] = self.values(name, time, member, vectors)
        winds = space.winds() if vectors else None
        if winds and (angles := self.arrangement.polar_angles()) is not None:
            u, v = fields[winds[0]], fields[winds[1]]
            angles = self.layouts["point"].from_file(angles)
            poles = np.flatnonzero(angles)
            u[:, poles], v[:, poles] = rotated(u[:, poles], v[:, poles], angles[poles])
        return fields

    def values(self, name: str, time: int = 0, member: int = 0, turned: bool = True) -> Array:
        """Return one variable's values, as (levels, points). A wind is `turned` east or north."""
        variable, stored = self.variables[name], partial(self.stored, time=time, member=member)
        vector = name in self.vectors.dimensions
        values = self.vectors.at_points(name, stored, turned) if vector else stored(name)
        values = self.layouts[variable.location].from_file(values)
        if not (self.ours or vector):
            self._mark_missing(values, variable)
        if self.axes.having(self.source(name), "either"):
            values = np.take_along_axis(values, np.isfinite(values).argmax(0, keepdims=True), 0)
        values = values.reshape(variable.levels, -1)
        return values * self.arrangement.edge_signs if variable.location == "edge" else values

    def stored(self, name: str, time: int, member: int) -> Array:
        """Return a variable's values as the file has them, with the horizontal dimensions last."""
        index, order = self.slab(name, time, member)
        values = numbers(self.source(name), index).transpose(order)
        if name in self.vectors.dimensions:  # before a mark is mixed with its neighbours
            self._mark_missing(values, self.variables[name])
        return values

    def slab(self, name: str, time: int, member: int) -> tuple[tuple[int | slice, ...], list[int]]:
        """Return the index of one record and member in a variable, and the order for its axes."""
        source, location = self.source(name), getattr(self.variables.get(name), "location", "point")
        horizontal = self.vectors.dimensions.get(name) or self.layouts[location].dimensions
        horizontal = (EDGES,) if EDGES in source.dimensions else horizontal
        either, vertical = self.axes.having(source, "either")[:1], self.axes.vertical(source)
        kept = [*either, *([vertical] if vertical else []), *horizontal]
        picks = dict.fromkeys(self.axes.having(source, "member")[:1], member)
        picks |= self.axes.selected | self._record(source, time)
        self.arrangement.require_in_place(picks)
        index = tuple(slice(None) if d in kept else picks.get(d, 0) for d in source.dimensions)
        left = [dimension for dimension in source.dimensions if dimension in kept]
        return index, list(map(left.index, kept))

    def _record(self, source: Any, time: int) -> dict[str, int]:
        """Return a record's indices in a variable, which may have its own dimension of time."""
        (at, date), own = self._records[time], tuple(self.axes.having(source, "time"))
        if set(own) <= set(self._time_dimensions):
            return at
        records = self.axes.records(own)
        for at, its_date in records:
            if (date and its_date == date) or (len(records) == 1 and not its_date):
                return at
        raise InputError(f"{source.name} in {self.path} has other times than the rest of the file.")

    def has_time(self, name: str, time: int) -> bool:
        try:
            self._record(self.source(name), time)
        except InputError:
            return False
        return True

    def _mark_missing(self, values: Array, variable: Variable) -> None:
        marked = np.abs(values) > FILL
        quantity = QUANTITIES.get(variable.quantity)
        if ((values <= -99) & ~marked).any() or (quantity and (values >= 999).any()):
            candidates = missing_marks(values, quantity, parse_unit(variable.units))
            marked |= candidates if quantity else candidates & (values < 0)
        if marked.any():
            message = "%s: %g in %s is taken as a missing value."
            log.warning(message, self.path, values[marked][0], variable.name)
            values[marked] = np.nan

    def _add(self, source: Any) -> None:
        name = given_name(source.name)
        if name in (*self.arrangement.coordinates, *GRID_VARIABLES) or not holds_field(source):
            return
        for location, layout in self.layouts.items():
            staggered = location == "point" and name in self.vectors.dimensions
            if not (staggered or set(layout.dimensions) <= set(source.dimensions)):
                continue
            if len(set(source.dimensions)) < source.ndim or not source.size:
                self.left_out[name] = f"{name} in {self.path} has no values, or a dimension twice."
            elif unsettled := self.axes.unsettled(source):
                choice = f"{unsettled[0]}: {self.axes.labels(unsettled[0])[0]}"
                self.left_out[name] = (
                    f'{name} in {self.path} has a dimension "{unsettled[0]}", which is not of '
                    f'members, times or levels. Choose an entry, as with "select: {{{choice}}}".'
                )
            else:
                self.variables[name] = self._variable(source, location)
                if hasattr(source, "toyvar_derived"):
                    self.derived.add(name)

    def _variable(self, source: Any, location: str) -> Variable:
        name, stated = given_name(source.name), self.axes.units
        dimension = self.axes.vertical(source)
        vertical = (
            self.axes.levels(dimension) if dimension else single_level(self.dataset, source, stated)
        )
        label = attribute(source, "long_name") or attribute(source, "description")
        standard = attribute(source, "standard_name")
        quantity = quantity_of(standard) or quantity_of(name, f"{label} {standard}")
        levels = len(vertical) if vertical else 1
        units = stated.get(name) or attribute(source, "units") or "1"
        boundary = {
            key.removeprefix(BOUNDARY): np.reshape(source.getncattr(key), (levels, -1))
            for key in source.ncattrs()
            if key.startswith(BOUNDARY) and not np.size(source.getncattr(key)) % levels
        }
        return Variable(
            name,
            levels,
            units,
            label,
            location,
            vertical,
            quantity=quantity.name if quantity else "",
            direction=self.vectors.direction(name) or attribute(source, "toyvar_direction"),
            limits=limits_of(name, standard or label, units),
            boundary=boundary or None,
        )


@contextmanager
def open_fields(
    path: Path, geometry: Geometry, keys: FileKeys | None = None
) -> Iterator[FieldReader]:
    with open_netcdf(path) as dataset:
        yield FieldReader(dataset, path, geometry, keys)


def check_complete(fields: Fields, origin: object) -> None:
    for name in fields.space.names:
        if bad := np.count_nonzero(~np.isfinite(fields[name])):
            raise InputError(f"{name} in {origin} has {bad} values that are NaN or missing.")
