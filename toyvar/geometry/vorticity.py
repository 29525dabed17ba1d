"""Quasi-geostrophic potential vorticity in the channel, and its inversion.

    q = ∇²ψ + F ψ + βy + a heat source in the lowest layer

F couples each layer to its neighbours, by f₀² / (g Δln θ · depth). The stream function ψ is
OOPS's variable x. It is fixed on each wall, where q is fixed too.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from toyvar.core.arrays import Array, kernel, subkernel
from toyvar.core.fields import Fields, Space, Variable
from toyvar.geometry.channel import BETA, F0, LENGTH, PI, Channel

REDUCED_GRAVITY = 1.0  # g Δln θ between two layers, in m s⁻²
HEATING, HEATING_RADIUS = 5e-5, 1e6  # s⁻¹, m

Walls = Mapping[str, Array]  # `x_south`, `x_north`, `q_south`, `q_north`, each (levels, 1 or nx)


def stream_function(channel: Channel, walls: Walls | None = None) -> Variable:
    """Return the description of ψ, with any values that it has on the walls."""
    levels = channel.levels
    return Variable("x", len(levels), "m2 s-1", "stream function", vertical=levels, boundary=walls)


class PotentialVorticity:
    """The maps between ψ and q, for arrays of (members, levels, ny, nx).

    `forward` and `inverse` are for states. The linear maps are for increments, and like OOPS's
    they leave out how a perturbed heating depends on q.
    """

    def __init__(self, channel: Channel, variable: Variable) -> None:
        self.channel, (ny, dy) = channel, (channel.ny, channel.dy)
        self.south, self.north = channel.on_walls(variable)
        self.heat = heat_source(channel)
        self.planetary = (np.arange(1, ny + 1) - (ny + 1) // 2)[:, None] * dy * BETA
        self.from_walls = (
            channel.beside_walls(self.south, self.north).reshape(channel.shape) / dy**2
        )
        jumps = np.diff(np.eye(len(channel.depths)), axis=0)
        self.coupling = -(F0**2) / REDUCED_GRAVITY * jumps.T @ jumps / channel.depths[:, None]

    @cached_property
    def _factors(self) -> tuple[Array, Array, Array]:
        """Return the matrices to and from F's eigenvectors, and the reciprocals of the pivots.

        For each such vertical mode and each wave along the channel, ∇² + F is tridiagonal in y.
        """
        channel, root = self.channel, np.sqrt(self.channel.depths)
        vertical, modes = np.linalg.eigh(root[:, None] * self.coupling / root)
        waves = np.arange(channel.nx // 2 + 1).repeat(2)  # the real and the imaginary part
        along = 2 * (np.cos(2 * PI * waves / channel.nx) - 1) / channel.dx**2
        diagonal = (vertical[:, None] + along) * channel.dy**2 - 2
        pivots = [1 / diagonal]
        for _ in range(channel.ny - 1):
            pivots.append(1 / (diagonal - pivots[-1]))
        to_modes = np.ascontiguousarray(modes.T * root * channel.dy**2)
        return to_modes, np.ascontiguousarray(modes / root[:, None]), np.stack(pivots, axis=1)

    def linear(self, psi: Array, transposed: bool = False) -> Array:
        """Return (∇² + F) ψ, with ψ = 0 on the walls."""
        coupling = self.coupling.T.copy() if transposed else self.coupling
        return _helmholtz(psi, coupling, self.channel.dx**-2, self.channel.dy**-2)

    def linear_inverse(self, q: Array, transposed: bool = False) -> Array:
        """Return (∇² + F)⁻¹ q."""
        first, second, pivots = self._factors
        if transposed:
            first, second = second.T.copy(), first.T.copy()
        waves = np.fft.rfft(q)
        _solve(waves.view(float), first, second, pivots)
        return np.fft.irfft(waves, self.channel.nx)

    def forward(self, psi: Array) -> Array:
        q = self.linear(psi) + (self.from_walls + self.planetary)
        q[:, 0] += self._heating(q[:, 0])
        return q

    def inverse(self, q: Array) -> Array:
        q = q - self.planetary
        q[:, 0] -= self._heating(q[:, 0])
        return self.linear_inverse(q - self.from_walls)

    def _heating(self, q: Array) -> Array:
        factor = self.channel.perturbed_heating
        return self.heat * np.tanh(factor * q) if factor else self.heat

    def walls_of(self, psi: Array) -> Walls:
        """Return the walls of one state that is to start a run. Their q is extrapolated."""
        (q,) = self.forward(self.channel.as_grids(psi.ravel()))
        south, north = 2 * q[:, 0] - q[:, 1], 2 * q[:, -1] - q[:, -2]
        return {"x_south": self.south, "x_north": self.north, "q_south": south, "q_north": north}


@subkernel
def _mix(matrix: Array, layers: Array, out: Array) -> None:
    """Set `out` to a matrix times the layers, at each point."""
    for k in range(len(matrix)):
        target = out[k].ravel()
        target[:] = 0.0
        for m in range(len(matrix)):
            weight, source = matrix[k, m], layers[m].ravel()
            for i in range(len(target)):
                target[i] += weight * source[i]


@kernel
def _helmholtz(psi: Array, coupling: Array, per_dx2: float, per_dy2: float) -> Array:
    members, levels, ny, nx = psi.shape
    q, wall = np.empty(psi.shape), np.zeros(nx)
    for member in range(members):
        _mix(coupling, psi[member], q[member])
        for level in range(levels):
            field = psi[member, level]
            for j in range(ny):
                row, out = field[j], q[member, level, j]
                south, north = field[j - 1] if j else wall, field[j + 1] if j < ny - 1 else wall
                for i in range(nx):
                    out[i] += per_dy2 * (south[i] + north[i]) - 2 * (per_dx2 + per_dy2) * row[i]
                for i in range(nx - 2):
                    out[i + 1] += per_dx2 * (row[i] + row[i + 2])
                for i in range(0, nx, max(nx - 1, 1)):  # the two columns at the seam
                    out[i] += per_dx2 * (row[i - 1] + row[i + 1 - nx])
    return q


@kernel
def _solve(waves: Array, to_modes: Array, from_modes: Array, pivots: Array) -> None:
    """Solve the tridiagonal systems in place, by elimination northward and substitution back."""
    modes = np.empty(pivots.shape)
    levels, ny, count = pivots.shape
    for member in range(len(waves)):
        _mix(to_modes, waves[member], modes)
        for k in range(levels):
            for j in range(1, ny):
                row, south, pivot = modes[k, j], modes[k, j - 1], pivots[k, j - 1]
                for i in range(count):
                    row[i] -= pivot[i] * south[i]
            north = np.zeros(count)
            for j in range(ny - 1, -1, -1):
                row, pivot = modes[k, j], pivots[k, j]
                for i in range(count):
                    row[i] = pivot[i] * (row[i] - north[i])
                north = row
        _mix(from_modes, modes, waves[member])


def heat_source(channel: Channel) -> Array:
    """Return a Gaussian, a quarter of the way along the channel and three quarters across."""
    x, y = channel.x[channel.nx // 4 - 1], channel.y[3 * channel.ny // 4 - 1]
    east = (channel.x - x + LENGTH / 2) % LENGTH - LENGTH / 2
    squares = east**2 + (channel.y[:, None] - y) ** 2
    return HEATING * channel.heating * np.exp(-squares / HEATING_RADIUS**2)


def walls_in(channel: Channel, variable: Variable) -> Walls:
    """Return a variable's walls on this channel's columns. By default they are the shear flow's."""
    if not (given := variable.boundary):
        return PotentialVorticity(channel, variable).walls_of(
            channel.shear_flow(channel.places["y"])
        )
    walls = dict(given)
    for name in ("q_south", "q_north"):
        if (count := given[name].shape[1]) != channel.nx:
            x = (np.arange(count) + 0.5) * LENGTH / count
            walls[name] = np.array([np.interp(channel.x, x, q, period=LENGTH) for q in given[name]])
    return walls


def with_diagnostics(fields: Fields, increment: bool = False) -> Fields:
    """Return ψ with the q, u and v that follow from it."""
    channel, variable = fields.space.geometry, fields.space.variables["x"]
    assert isinstance(channel, Channel)
    vorticity, psi = PotentialVorticity(channel, variable), np.atleast_3d(fields["x"])
    grids = channel.as_grids(psi.reshape(-1, psi.shape[2]))
    grids = vorticity.linear(grids) if increment else vorticity.forward(grids)
    q = replace(variable, name="q", units="s-1", long_name="potential vorticity", boundary=None)
    found = {variable: psi, q: np.moveaxis(grids, 0, -1).reshape(psi.shape)}
    for wind in channel.derived(fields.space.select(["x"])).values():
        values = np.einsum("lpkm,pk->lpm", psi[:, wind.points], wind.weights)
        found[wind.variable] = values if increment else values + wind.offset[..., None]
    data = np.concatenate(list(found.values())).reshape(-1, *fields.data.shape[1:])
    return Fields(Space(channel, found), data)
