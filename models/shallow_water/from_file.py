"""An initial state from geopotential and winds in a file on any global grid."""

import numpy as np
from pydantic import NonNegativeInt

from toyvar.config.options import InputFile
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space, Variable
from toyvar.geometry.regrid import Regridding
from toyvar.geometry.spherical import GRAVITY
from toyvar.geometry.staggering import EDGE_WIND, Staggering
from toyvar.io.conforming import in_si
from toyvar.io.field_reader import check_complete, open_fields
from toyvar.io.points_from import points_from
from toyvar.io.units import LENGTH, parse_unit
from toyvar.models.base import AnalyticInitOptions, analytic_inits
from toyvar.models.shallow_water import flows
from toyvar.models.shallow_water.starts import ShallowWaterInit


@analytic_inits.register("latitude-longitude file")
class FromFile(ShallowWaterInit):
    """Each layer takes the winds of one level, and its geopotential as Montgomery potential."""

    class Options(AnalyticInitOptions):
        filename: InputFile  # a global file of the geopotential or height, and the winds
        # Each layer's level from the top, as the file's coordinate has it; by default the one
        # nearest 500 hPa for one layer, and else all.
        levels: tuple[float, ...] | None = None
        record: NonNegativeInt = 0  # the place along the file's time or month, from 0
        variables: tuple[str, str, str] = ("z", "u", "v")  # the file's names for those three fields

    def state(self, rng: np.random.Generator) -> Fields:
        regridding = Regridding((source := self._read()).space, self.model.mesh)
        if not regridding.covered.all():
            raise InputError(f"{self.options.filename} does not cover the globe.")
        fields = regridding(source)
        staggering = Staggering.of(self.model.space)
        winds = staggering.to_state.forward(fields.to(staggering.centred).data)
        depth = fields["z"][0] / GRAVITY - self.model.ground
        mean_depth = np.average(depth, weights=self.model.mesh.areas)
        edges = Fields(self.model.space, winds)[EDGE_WIND]
        return flows.layered(self.model, fields["z"], edges, mean_depth)

    def _read(self) -> Fields:
        """Return z in m² s⁻², u and v, on the chosen levels."""
        path, names = self.options.filename, self.options.variables
        grid = points_from(path)
        with open_fields(path, grid) as file:
            if self.options.record >= len(file.dates):
                raise self.options.error("record", f"{path} has {len(file.dates)}, counted from 0.")
            fields = file.read(file.space(names), self.options.record)
        levels = fields.space.levels(names[0])
        chosen = self._levels(levels.values.tolist(), levels.pressures())
        result = Space(grid, [Variable(name, len(chosen)) for name in "zuv"]).zeros()
        for ours, theirs in zip("zuv", names, strict=True):
            result[ours] = in_si(fields, theirs)[chosen]
        check_complete(result, path)
        unit = parse_unit(fields.space.variables[names[0]].units)
        if unit and unit.dimension == LENGTH:
            result["z"] *= GRAVITY
        return result

    def _levels(self, values: list[float], pressures: np.ndarray) -> list[int]:
        """Return the levels to read: by default 500 hPa for one layer, or all for as many."""
        layers, wanted = self.model.options.layers, self.options.levels
        if wanted is None and layers == 1:
            return [int(np.abs(pressures - 5e4).argmin())]
        if wanted is None and layers == len(values):
            return np.argsort(pressures).tolist()
        if wanted is None or len(wanted) != layers or not set(wanted) <= set(values):
            message = f"must name {layers} of the file's levels, {values}."
            raise self.options.error("levels", message)
        return [values.index(value) for value in wanted]
