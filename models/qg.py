"""OOPS's quasi-geostrophic model: layers of fluid in a periodic channel on a β plane.

    ∂q/∂t + u ∂q/∂x + v ∂q/∂y = 0,    u = −∂ψ/∂y,    v = ∂ψ/∂x

The state is the stream function ψ, which OOPS names x. A step is semi-Lagrangian: it finds the
potential vorticity q from ψ, takes the new q from one step upwind by bicubic interpolation, and
inverts that for the new ψ. `toyvar/geometry/vorticity.py` has the maps between ψ and q.
"""

from typing import Any

import numpy as np

from toyvar.config.options import PositiveDuration
from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space
from toyvar.core.geometry import Geometry
from toyvar.geometry.channel import LENGTH, PI, WIDTH, Channel
from toyvar.geometry.vorticity import (
    PotentialVorticity,
    Walls,
    stream_function,
    walls_in,
    with_diagnostics,
)
from toyvar.models import qg_kernels as kernels
from toyvar.models.base import (
    AnalyticInit,
    AnalyticInitOptions,
    Model,
    ModelOptions,
    analytic_inits,
    models,
)


@models.register("QG")
class QuasiGeostrophic(Model):
    """OOPS's quasi-geostrophic channel. Its walls keep the values of the state that starts it."""

    class Options(ModelOptions):
        tstep: PositiveDuration  # the time step, such as `PT1H`

    linear_name = "QgTLM"

    def __init__(self, options: Options, geometry: Geometry, walls: Walls | None = None) -> None:
        if not isinstance(geometry, Channel):
            raise InputError(f'QG needs a geometry with "nx", "ny" and "depths", not {geometry}.')
        self.options, self.channel, self.step = options, geometry, options.tstep
        self.walls = walls_in(geometry, stream_function(geometry, walls))
        self.space = Space(geometry, [variable := stream_function(geometry, self.walls)])
        self.vorticity = PotentialVorticity(geometry, variable)
        # A difference of ψ across two cells, times this, is how many cells the wind goes in a step.
        self._reach = self.step.total_seconds() / (2 * geometry.dx * geometry.dy)
        self._psi_walls, self._q_walls = np.empty((2, variable.levels, 2, geometry.nx))
        for index, side in enumerate(("south", "north")):
            self._psi_walls[:, index] = self.walls[f"x_{side}"]
            self._q_walls[:, index] = self.walls[f"q_{side}"]

    def fitted_to(self, space: Space) -> Model:
        walls = space.variables["x"].boundary if "x" in space.variables else None
        if (
            walls is None
            or walls is self.walls
            or len(walls["x_south"]) != len(self.channel.depths)
        ):
            return self
        return type(self)(self.options, self.channel, walls)  # type: ignore[arg-type]

    def diagnostics(self, state: Fields) -> list[Fields]:
        return [with_diagnostics(state)]

    def advance(self, x: Array, steps: int) -> Array:
        psi = self.channel.as_grids(x)
        for _ in range(steps):
            way = kernels.departures(psi, self._psi_walls, self._reach)
            q = self.vorticity.forward(psi)
            psi = self.vorticity.inverse(kernels.interpolate(q, self._q_walls, way[0], way[1]))
        return np.ascontiguousarray(psi.reshape(len(psi), -1).T).reshape(x.shape)

    @property
    def tape_width(self) -> int:
        """Return the room for ψ, the way to each departure point, and the slopes of q there."""
        return 5 * self.space.size

    def _parts(self, tape: Array) -> Array:
        return tape.reshape(len(tape), 5, 1, *self.channel.shape)

    def record(self, x: Array, tape: Array) -> Array:
        psi = self.channel.as_grids(x)
        for parts in self._parts(tape):
            parts[0], q = psi, self.vorticity.forward(psi)
            parts[1:3] = kernels.departures(psi, self._psi_walls, self._reach)
            parts[3:] = kernels.slopes(q, self._q_walls, parts[1], parts[2])
            psi = self.vorticity.inverse(kernels.interpolate(q, self._q_walls, parts[1], parts[2]))
        return psi.ravel()

    def tangent(self, tape: Array, dx: Array) -> Array:
        psi, no_walls = self.channel.as_grids(dx), np.zeros_like(self._q_walls)
        for parts in self._parts(tape):
            q = kernels.interpolate(self.vorticity.linear(psi), no_walls, parts[1], parts[2])
            changes = kernels.departures(psi, no_walls, self._reach) * parts[3:]
            psi = self.vorticity.linear_inverse(q + changes[0] + changes[1])
        return psi.ravel()

    def adjoint(self, tape: Array, dx: Array) -> Array:
        psi, no_walls = self.channel.as_grids(dx), np.zeros_like(self._q_walls)
        for parts in self._parts(tape)[::-1]:
            q = self.vorticity.linear_inverse(psi, transposed=True)
            spread = kernels.interpolate_adjoint(q, parts[1], parts[2])
            # The adjoint of a centred difference is its negative.
            ways = kernels.departures(parts[3:, 0] * q, no_walls, -self._reach)
            psi = self.vorticity.linear(spread, transposed=True) + ways[0, 0] + ways[1, 1]
        return psi.ravel()


class _Flow(AnalyticInit):
    """A stream function from a formula, which also gives the values on the walls."""

    Options = AnalyticInitOptions

    def __init__(self, options: Any, model: Model) -> None:
        if not isinstance(channel := model.space.geometry, Channel):
            raise InputError(f"{options.method} needs the QG channel, not {channel}.")
        self.options, self.channel = options, channel

    def psi(self, x: Array, y: Array) -> Array:
        """Return ψ at these places, as (levels, places)."""
        return self.channel.shear_flow(y)

    def on_walls(self) -> Array:
        return self.psi(np.zeros(2), np.array([0.0, WIDTH]))

    def state(self, rng: np.random.Generator) -> Fields:
        channel, psi = self.channel, self.psi(*self.channel.places.values())
        sides = dict(zip(("x_south", "x_north"), np.hsplit(self.on_walls(), 2), strict=True))
        walls = PotentialVorticity(channel, stream_function(channel, sides)).walls_of(psi)
        return Fields(Space(channel, [stream_function(channel, walls)]), psi.ravel())


@analytic_inits.register("baroclinic-instability")
class BaroclinicInstability(_Flow):
    """A westerly wind that grows with height. The heat source starts its waves."""


@analytic_inits.register("large-vortices")
class LargeVortices(_Flow):
    """One high and one low, which fill the channel."""

    def psi(self, x: Array, y: Array) -> Array:
        wave = np.cos(2 * PI * x / LENGTH) * np.sin(PI * y / WIDTH)
        return -self.channel.shear_flow(WIDTH * wave)


@analytic_inits.register("uniform_field")
class UniformField(_Flow):
    """One value between the walls, as for a file of weights."""

    class Options(AnalyticInitOptions):
        uval: float  # the value

    def psi(self, x: Array, y: Array) -> Array:
        return np.full((len(self.channel.depths), len(y)), self.options.uval)

    def on_walls(self) -> Array:
        return np.zeros((len(self.channel.depths), 2))
