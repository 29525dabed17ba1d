"""Persistence, for cycling where there is no forecast model."""

from collections.abc import Iterable
from datetime import timedelta

from toyvar.config.options import PositiveDuration
from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Space, Variable
from toyvar.core.geometry import Geometry
from toyvar.models.base import Model, ModelOptions, models


@models.register("Identity")
class IdentityModel(Model):
    """Persistence: nothing changes. It has the variables of the state that it starts from."""

    class Options(ModelOptions):
        tstep: PositiveDuration = timedelta(hours=1)  # the time step, which must divide the window

    options: Options

    def __init__(
        self, options: Options, geometry: Geometry, variables: Iterable[Variable] = (Variable("x"),)
    ) -> None:
        self.options = options
        self.space = Space(geometry, variables)
        self.step = options.tstep

    def fitted_to(self, space: Space) -> Model:
        geometry, variables = self.space.geometry, space.variables.values()
        if any(variable.location not in geometry.layouts for variable in variables):
            raise InputError(f"the model is on {geometry}, which has no place for {space}.")
        return IdentityModel(self.options, geometry, variables)

    def advance(self, x: Array, steps: int) -> Array:
        return x.copy()

    def record(self, x: Array, tape: Array) -> Array:
        tape[:] = x
        return x.copy()

    def tangent(self, tape: Array, dx: Array) -> Array:
        return dx.copy()

    adjoint = tangent
