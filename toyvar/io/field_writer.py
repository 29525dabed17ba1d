"""The writer of fields as CF netCDF, in the order and shape of the geometry's own file."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Variable
from toyvar.core.geometry import Geometry
from toyvar.core.layout import Entry, stored_name
from toyvar.core.levels import Levels
from toyvar.core.time import to_seconds
from toyvar.geometry.staggering import at_points
from toyvar.io.netcdf import BOUNDARY, add_entries, create_netcdf

_COLUMNS: dict[str, dict[str, Any]] = {
    "pressure": {"standard_name": "air_pressure", "units": "Pa"},
    "height": {"standard_name": "height", "units": "m", "positive": "up"},
    "floor": {"standard_name": "sea_floor_depth_below_sea_surface", "units": "m"},
}


class FieldWriter:
    """An open file, whose variables are ([time,] [member,] [level,] horizontal dimensions)."""

    def __init__(self, dataset: Any, geometry: Geometry, members: Sequence[int] | None) -> None:
        self.dataset = dataset
        self.geometry = geometry
        self._created: dict[str, Any] = {}
        self._levels: dict[tuple[bytes, str], str] = {}  # the names of their dimensions
        add_entries(dataset, geometry.file_entries())
        dataset.Conventions += geometry.conventions
        self.leading: tuple[str, ...] = () if members is None else ("member",)
        if members is not None:
            label = {"standard_name": "realization"}
            add_entries(dataset, {"member": Entry(("member",), np.array(members), label)})

    def append(self, time: datetime | None, fields: Fields, *derived: Fields) -> None:
        """Add one time. A state with winds on edges is written with its centred winds too."""
        where: Any = ...
        if time:
            if "time" not in self.dataset.dimensions:
                self.dataset.createDimension("time", None)
                add_entries(self.dataset, {"time": Entry.times("time", [])})
            where = len(self.dataset["time"])
            self.dataset["time"][where] = to_seconds(time)
        centred = at_points(fields)
        owners = {
            name: owner for owner in (*derived, centred, fields) for name in owner.space.names
        }
        for name in dict.fromkeys([*fields.space.names, *owners]):
            variable, values = owners[name].space.variables[name], owners[name][name]
            if name not in self._created:
                levels = owners[name].space.levels(name)
                self._create(variable, levels, timed=bool(time), derived=owners[name] is not fields)
            values = np.moveaxis(values, 2, 0) if self.leading else values
            if variable.missing is not None:
                values = np.where(variable.missing, np.nan, values)
            values = values[..., 0, :] if variable.levels == 1 else values
            self._created[name][where] = self.geometry.layouts[variable.location].to_file(values)

    def _create(self, variable: Variable, levels: Levels, timed: bool, derived: bool) -> None:
        layout = self.geometry.layouts[variable.location]
        for name, size in zip(layout.dimensions, layout.points.shape, strict=True):
            if name not in self.dataset.dimensions:
                self.dataset.createDimension(name, size)
        times = ("time",) if timed else ()
        dimensions = times + self.leading + self._level(levels) + layout.dimensions
        self._require_free(name := stored_name(variable.name))
        created = self.dataset.createVariable(name, "f8", dimensions, fill_value=np.nan)
        self._created[variable.name] = created
        created.setncatts(
            {"long_name": variable.long_name or variable.name, "units": variable.units}
        )
        attributes = self.geometry.file_attributes(variable.location)
        if levels.columns and variable.location == "point":
            columns = self._columns(levels, dimensions[-len(layout.dimensions) - 1])
            attributes["coordinates"] = " ".join([attributes.get("coordinates", ""), *columns])
        created.setncatts(attributes)
        for key, values in (variable.boundary or {}).items():
            created.setncattr(f"{BOUNDARY}{key}", values.ravel())
        if variable.direction:
            created.toyvar_direction = variable.direction
        if derived:
            created.toyvar_derived = np.int8(1)

    def _columns(self, levels: Levels, dimension: str) -> list[str]:
        """Write where the levels are at each point, and return the names of those coordinates."""
        layout, names = self.geometry.layouts["point"], []
        for kind, values in {**levels.columns, "floor": levels.floor}.items():
            if values is None or values.shape[-1] != self.geometry.size:
                continue
            names.append(name := f"{dimension}_{kind}")
            if name not in self.dataset.variables:
                dimensions = (dimension,) * (values.ndim - 1) + layout.dimensions
                attributes = _COLUMNS[kind] | {"toyvar_derived": np.int8(1)}
                entry = Entry(dimensions, layout.to_file(values), attributes)
                add_entries(self.dataset, {name: entry})
        return names

    def _require_free(self, name: str) -> None:
        if name in self.dataset.variables or name in self.dataset.dimensions:
            raise InputError(f'a variable cannot be named "{name}": a coordinate is.')

    def _level(self, levels: Levels) -> tuple[str, ...]:
        if len(levels) == 1:
            return ()
        key = levels.values.tobytes(), levels.units
        if key not in self._levels:
            name = f"level{len(levels)}" if self._levels else "level"
            while name in self._levels.values():
                name += "_"
            self._require_free(name)
            self._levels[key] = name
            label = "sigma" if levels.kind == "sigma" else "level"
            attributes = {"long_name": f"hybrid {label}" if levels.fault else label}
            attributes["units"] = levels.units
            if levels.kind == "height":
                attributes["positive"] = "up" if levels.scale > 0 else "down"
            elif levels.upward is not None:
                rising = levels.values[-1] > levels.values[0]
                attributes["positive"] = "up" if levels.upward == rising else "down"
            add_entries(self.dataset, {name: Entry((name,), levels.values, attributes)})
        return (self._levels[key],)


@contextmanager
def field_file(
    path: Path,
    title: str,
    geometry: Geometry,
    members: Sequence[int] | None = None,
    kind: str = "fields",
) -> Iterator[FieldWriter]:
    with create_netcdf(path, kind, title) as dataset:
        yield FieldWriter(dataset, geometry, members)


def write_fields(path: Path, title: str, states: Mapping[datetime, Fields] | Fields) -> None:
    """Write fields at several times, or at no time in particular."""
    series: Mapping[Any, Fields] = {None: states} if isinstance(states, Fields) else states
    first = next(iter(series.values()))
    members = None if first.members is None else range(1, first.members + 1)
    with field_file(path, title, first.space.geometry, members) as writer:
        for time, fields in series.items():
            writer.append(time, fields)
