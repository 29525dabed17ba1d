"""An IODA file's locations, which may each have several levels. Every level becomes a row."""

from typing import Any, NamedTuple

import numpy as np

from toyvar.core.arrays import Array
from toyvar.io.netcdf import attribute, is_numeric, numbers
from toyvar.io.units import LENGTH, PRESSURE, Dimension, parse_unit
from toyvar.obs.space import spelling


class Profile(NamedTuple):
    """The shape of a file's locations, and of their levels if they have any."""

    locations: int
    dimension: str = ""  # of the levels, if there are any
    levels: int = 1

    @property
    def rows(self) -> int:
        return self.locations * self.levels

    def holds(self, variable: Any) -> bool:
        """Return whether a variable has a number for each location, or for each level of each."""
        along = variable.dimensions[1:] in ((), (self.dimension,))
        return is_numeric(variable) and along and variable.shape[:1] == (self.locations,)

    def fits(self, variable: Any, values: Array) -> bool:
        """Return whether it `holds` metadata, which may also be text or the same everywhere."""
        if variable.dimensions[: values.ndim] == (self.dimension,):
            return True
        along = variable.dimensions[1 : values.ndim] in ((), (self.dimension,))
        return along and values.shape[:1] == (self.locations,)

    def by_row(self, variable: Any, values: Array, repeat: bool = True) -> Array:
        """Return a value for each row. Without `repeat`, a location's goes to its first level."""
        if variable.dimensions[0] == self.dimension:
            return np.tile(values, self.locations)
        if values.ndim == 2 or self.levels == 1:
            return values.ravel()
        spread = values.repeat(self.levels)
        return spread if repeat else np.where(np.arange(self.rows) % self.levels, np.nan, spread)

    def coordinates(self, dataset: Any, metadata: dict[str, Array]) -> dict[str, Array]:
        """Return each row's level number, and its pressure or height if the dimension has those."""
        found = {"level": np.tile(np.arange(1.0, self.levels + 1), self.locations)}
        scale = dataset.variables.get(self.dimension)
        if scale is not None and scale.dimensions == (self.dimension,) and is_numeric(scale):
            unit = parse_unit(attribute(scale, "units"))
            length = "depth" if "depth" in self.dimension.lower() else "height"
            names: dict[Dimension, str] = {PRESSURE: "pressure", LENGTH: length}
            name = unit and names.get(unit.dimension)
            if name and not spelling(name, metadata):
                found[name] = np.tile(numbers(scale), self.locations)
        return found
