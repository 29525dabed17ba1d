"""The two-scale model of Lorenz (1996): each slow variable x drives J fast ones, y.

    dxₖ/dt = (xₖ₊₁ − xₖ₋₂) xₖ₋₁ − xₖ + F − (h c / b) Σⱼ yⱼ     over the J values of y at point k
    dyⱼ/dt = c b (yⱼ₋₁ − yⱼ₊₂) yⱼ₊₁ − c yⱼ + (h c / b) xₖ      for the point k that holds yⱼ

The y of all points form one long ring. They are kept as J levels, so that yⱼ for j = k J + l is
level l of point k. The defaults are those that DAPPER takes from Wilks (2005).
"""

import numpy as np
from pydantic import Field, PositiveFloat

from toyvar.config.options import PositiveDuration
from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Space, Variable
from toyvar.core.geometry import Geometry
from toyvar.core.memory import require_memory
from toyvar.geometry.ring import Ring
from toyvar.models.base import ModelOptions, models
from toyvar.models.lorenz96 import TIME_UNIT
from toyvar.models.ode import OdeModel


@models.register("L96TwoScale", "L95TwoScale")
class TwoScaleLorenz96(OdeModel):
    """Lorenz-96 with fast variables y, which a one-scale forecast model lacks.

    Both equations have one form, with neighbours counted the other way round for y:

        dsᵢ/dt = advection · (s[ahead] − s[two behind]) · s[behind] − damping · sᵢ + …
    """

    class Options(ModelOptions):
        f: float = 20.0  # the forcing F of the slow variable x
        fast_variables: int = Field(32, ge=1, le=1000)  # the number of y at each point
        h: float = 1.0  # how strongly x and y are coupled
        b: PositiveFloat = 10.0  # how many times smaller y is than x
        c: PositiveFloat = 10.0  # how many times faster y is than x
        tstep: PositiveDuration = TIME_UNIT / 200  # the time step, which must be short for y

    linear_name = "L96TwoScaleTLM"
    parameters = ("f", "h", "b", "c")
    fast = ("y",)
    options: Options

    def __init__(self, options: Options, geometry: Geometry) -> None:
        if not isinstance(geometry, Ring) or geometry.size < 4:
            raise InputError(f"{options.name} needs a ring of at least 4 points, not {geometry}.")
        self.options = options
        self.step, self.dt = options.tstep, options.tstep / TIME_UNIT
        self.points, levels = geometry.size, options.fast_variables
        x = Variable("x", long_name="slow variable")
        self.space = Space(geometry, [x, Variable("y", levels, long_name="fast variable")])
        require_memory(30 * self.space.size, f"a model of {self.space.size:,} values")

        # Where each ring's values are in the flat state, in the order in which its waves go.
        slow = np.arange(self.points)
        fast = np.arange(self.points, self.space.size).reshape(levels, -1).T.ravel()[::-1]
        self.near = {offset: np.empty(self.space.size, dtype=int) for offset in (-2, -1, 1, 2)}
        for offset, neighbours in self.near.items():
            for ring in (slow, fast):
                neighbours[ring] = np.roll(ring, -offset)

        counts = [len(slow), len(fast)]
        self.advection = np.repeat([1.0, options.c * options.b], counts)
        self.damping = np.repeat([1.0, options.c], counts)
        self.coupling = options.h * options.c / options.b

    def _coupled(self, slope: Array, state: Array, coupling: float) -> Array:
        """Take the sum of y from the tendency of x, and add x to the tendency of each y."""
        by_level = (-1, self.points, *state.shape[1:])
        x, y = state[: self.points], state[self.points :].reshape(by_level)
        levels = slope.reshape(by_level)
        levels[0] -= coupling * y.sum(axis=0)
        levels[1:] += coupling * x
        return levels.reshape(state.shape)

    def tendency(self, state: Array) -> Array:
        s, near = state, self.near
        advected = (s[near[1]] - s[near[-2]]) * s[near[-1]]
        slope = (self.advection * advected.T - self.damping * s.T).T  # members are the last axis
        slope[: self.points] += self.options.f
        return self._coupled(slope, s, self.coupling)

    def tendency_tangent(self, state: Array, change: Array) -> Array:
        s, d, near = state, change, self.near
        advected = (d[near[1]] - d[near[-2]]) * s[near[-1]]
        advected += (s[near[1]] - s[near[-2]]) * d[near[-1]]
        return self._coupled(self.advection * advected - self.damping * d, d, self.coupling)

    def tendency_adjoint(self, state: Array, gradient: Array) -> Array:
        """Apply the transpose: each shift is reversed, and the coupling has the other sign."""
        s, g, near = state, gradient, self.near
        carried, sheared = g * s[near[-1]], g * (s[near[1]] - s[near[-2]])
        advected = carried[near[-1]] - carried[near[2]] + sheared[near[1]]
        return self._coupled(self.advection * advected - self.damping * g, g, -self.coupling)
