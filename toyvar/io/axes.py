"""What the dimensions of a netCDF file mean, apart from the horizontal ones."""

import re
from collections.abc import Collection, Mapping
from datetime import datetime
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator

from toyvar.config.options import Options
from toyvar.core.errors import InputError, suggestion
from toyvar.core.time import parse_date
from toyvar.io.netcdf import attribute, is_numeric, is_text, numbers, texts
from toyvar.io.times import TIME_NAME, Timeline, decode, span, timelines
from toyvar.io.units import known_unit
from toyvar.io.vertical import is_vertical, read_levels

# "either": ERA5's final and preliminary releases, of which each time has one.
Role = Literal["member", "time", "level", "selected", "either", "unknown", "other"]
StatedUnits = dict[str, Annotated[str, AfterValidator(known_unit)]]

_MEMBER = r"n?(ens(emble)?_?)?(members?|mem)(_id)?|number|realization|n?ens(emble)?\d*"
_NOT_VERTICAL = (
    r".*(step|time|lead|forecast|period|month|season|year|day|hour|band|bnds|bounds|categ"
    r"|scenario|experiment|model|version|percentile|quantile|wavelength|channel|species).*|run|nv"
)


class FileKeys(Options):
    """These keys settle what a file of fields leaves open, or states wrongly."""

    units: StatedUnits | None = None  # by variable or coordinate, its units in place of the file's
    # By dimension, the entry to take: its value or, if it has none, its place from 1.
    select: dict[str, str] | None = None
    # True if winds run along the grid's x and y, and false if east and north; by default what the
    # file says.
    winds_along_the_grid: bool | None = None


class Axes:
    def __init__(
        self, dataset: Any, path: Path, horizontal: Collection[str], keys: FileKeys | None = None
    ) -> None:
        self.dataset = dataset
        self.path = path
        self.horizontal = horizontal
        self.units: Mapping[str, str] = (keys and keys.units) or {}
        for name in self.units.keys() - dataset.variables.keys():
            hint = suggestion(name, dataset.variables, "It has")
            raise InputError(f'"units" names "{name}", which is not in {path}. {hint}')
        wanted = (keys and keys.select) or {}
        self.selected = {name: self._position(name, value) for name, value in wanted.items()}
        self.timelines, self.time_faults = timelines(dataset, horizontal)
        self.role = cache(self._role)
        self.levels = cache(partial(read_levels, dataset, units=self.units))

    def size(self, dimension: str) -> int:
        return len(self.dataset.dimensions[dimension])

    def labels(self, dimension: str) -> list[Any]:
        """Return the values of a dimension's coordinate, or else 1, 2, ..."""
        coordinate = self.dataset.variables.get(dimension)
        if coordinate is not None and coordinate.dimensions[:1] == (dimension,):
            if is_text(coordinate):
                return list(np.ravel(texts(coordinate)))
            if is_numeric(coordinate) and coordinate.ndim == 1:
                return [int(v) if v.is_integer() else v for v in numbers(coordinate).tolist()]
        return list(range(1, self.size(dimension) + 1))

    def _position(self, dimension: str, wanted: str) -> int:
        others = [name for name in self.dataset.dimensions if name not in self.horizontal]
        if dimension not in others:
            hint = suggestion(dimension, others, "It has")
            raise InputError(f'{self.path} has no dimension "{dimension}" to select in. {hint}')
        labels, coordinate = self.labels(dimension), self.dataset.variables.get(dimension)
        dated = coordinate is not None and " since " in attribute(coordinate, "units")
        try:
            if dated:
                labels = decode(coordinate).dates.tolist()
                text = wanted.removesuffix("Z")  # serves for a date that our calendar lacks
                return labels.index(text if text in labels else parse_date(wanted))
            if wanted in labels:
                return labels.index(wanted)
            return int(np.flatnonzero(np.isclose(np.array(labels, float), float(wanted)))[0])
        except (ValueError, IndexError):
            held = span(labels) if dated else ", ".join(map(str, labels[:20]))
            message = f'"{dimension}" in {self.path} has {held}, and no {wanted} to select.'
            raise InputError(message) from None

    def _role(self, dimension: str) -> Role:
        coordinate, name = self.dataset.variables.get(dimension), dimension.lower()
        standard = "" if coordinate is None else attribute(coordinate, "standard_name")
        if dimension in self.selected:
            return "selected"
        if re.fullmatch(_MEMBER, name) or standard == "realization":
            return "member"
        if TIME_NAME.fullmatch(name) or any(dimension in t.dimensions for t in self.timelines):
            return "time"
        if name == "expver":
            return "either"
        if is_vertical(self.dataset, dimension, self.units):
            return "level"
        return "other" if re.fullmatch(_NOT_VERTICAL, name) else "unknown"

    def having(self, variable: Any, *roles: Role) -> list[str]:
        others = (name for name in variable.dimensions if name not in self.horizontal)
        return [name for name in others if self.role(name) in roles]

    def vertical(self, variable: Any) -> str | None:
        """Return the dimension of a variable's levels. An unknown one serves if no other does."""
        long = [name for name in self.having(variable, "level", "unknown") if self.size(name) > 1]
        known = [name for name in long if self.role(name) == "level"]
        return next(iter(known + long + self.having(variable, "level")), None)

    def unsettled(self, variable: Any) -> list[str]:
        """Return the dimensions with several entries that are not members, times or levels."""
        vertical = self.vertical(variable)
        names = self.having(variable, "level", "unknown", "other")
        names += self.having(variable, "member")[1:]
        return [name for name in names if name != vertical and self.size(name) != 1]

    def timeline(self, dimensions: Collection[str]) -> Timeline | None:
        """Return the timeline that dates the records along these dimensions of time."""
        long = {name for name in dimensions if self.size(name) != 1}
        fitting = [
            line
            for line in self.timelines
            if long <= set(line.dimensions) <= {*dimensions, *self.selected}
        ]
        return next(iter(fitting), None)

    def records(self, dimensions: tuple[str, ...]) -> list[tuple[dict[str, int], datetime | str]]:
        """Return each entry along these dimensions of time, with its date, or "" if unknown."""
        line, found = self.timeline(dimensions), []
        for index in np.ndindex(*map(self.size, dimensions)):
            at = dict(zip(dimensions, index, strict=True))
            place = tuple((at | self.selected)[name] for name in line.dimensions) if line else ()
            found.append((at, line.dates[place] if line else ""))
        return found
