"""The model of Lorenz (1963): convection in three numbers, whose path draws a butterfly.

    dX/dt = σ (Y − X)
    dY/dt = ρ X − Y − X Z
    dZ/dt = X Y − β Z

X, Y and Z are the values of the one variable x at the three points of a ring.
"""

import numpy as np
from pydantic import PositiveFloat

from toyvar.config.options import PositiveDuration
from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Space, Variable
from toyvar.core.geometry import Geometry
from toyvar.geometry.ring import Ring
from toyvar.models.base import ModelOptions, models
from toyvar.models.lorenz96 import TIME_UNIT
from toyvar.models.ode import OdeModel


@models.register("L63")
class Lorenz63(OdeModel):
    """The three equations of Lorenz (1963). X, Y and Z are x at the points of a ring of 3."""

    class Options(ModelOptions):
        sigma: PositiveFloat = 10.0  # σ in dX/dt = σ (Y − X)
        rho: float = 28.0  # ρ in dY/dt = ρ X − Y − X Z
        beta: PositiveFloat = 8 / 3  # β in dZ/dt = X Y − β Z
        tstep: PositiveDuration = TIME_UNIT / 100  # the time step. A time unit is 5 days

    linear_name = "L63TLM"
    parameters = ("sigma", "rho", "beta")
    options: Options

    def __init__(self, options: Options, geometry: Geometry) -> None:
        if not isinstance(geometry, Ring) or geometry.size != 3:
            raise InputError(f"L63 needs a ring of 3 points, for X, Y and Z, not {geometry}.")
        self.options = options
        self.space = Space(geometry, [Variable("x", long_name="X, Y and Z of Lorenz-63")])
        self.step, self.dt = options.tstep, options.tstep / TIME_UNIT
        self.constants = options.sigma, options.rho, options.beta

    def tendency(self, state: Array) -> Array:
        sigma, rho, beta = self.constants
        x, y, z = state.tolist() if state.ndim == 1 else state  # plain numbers are quicker
        return np.array([sigma * (y - x), rho * x - y - x * z, x * y - beta * z])

    def jacobian(self, state: Array) -> Array:
        sigma, rho, beta = self.constants
        x, y, z = state.tolist()
        return np.array([[-sigma, sigma, 0.0], [rho - z, -1.0, -x], [y, x, -beta]])

    def tendency_tangent(self, state: Array, change: Array) -> Array:
        return self.jacobian(state) @ change

    def tendency_adjoint(self, state: Array, gradient: Array) -> Array:
        return self.jacobian(state).T @ gradient
