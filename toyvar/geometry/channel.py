"""The channel of OOPS's quasi-geostrophic model: periodic in x, with a wall to north and south.

Its files and observations give places as longitude and latitude, on a Mercator map whose centre
is where the Coriolis parameter is f₀.
"""

from collections.abc import Sequence

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.fields import Derived, Space, Variable
from toyvar.core.geometry import Geometry, Interval, Places, Stencil
from toyvar.core.layout import Entry
from toyvar.core.levels import Levels
from toyvar.geometry.plane import SLACK, Plane

PI = float(np.float32(np.pi))  # OOPS has it in single precision, which its numbers depend on
RADIUS, ROTATION = 6371229.0, 7.2921e-5  # of the Earth: m, s⁻¹
LENGTH, WIDTH = 2 * PI * RADIUS, PI * RADIUS / 2  # m, the second from wall to wall
DEPTH, SHEAR = 1e4, (-2.0, 58.0)  # m, and the shear flow's wind at the ground and at that height
F0, BETA = 1e-4, 1.5e-11  # the Coriolis parameter in s⁻¹ at the centre, and its slope in m⁻¹ s⁻¹

_CENTRE = np.arcsin(F0 / (2 * ROTATION))


def to_degrees(x: Array, y: Array) -> tuple[Array, Array]:
    """Return the longitude and latitude of places in the channel."""
    latitude = 2 * np.arctan(np.exp((y - WIDTH / 2) / RADIUS)) - PI / 2 + _CENTRE
    return (x - LENGTH / 2) / RADIUS * 180 / PI, latitude * 180 / PI


def to_metres(longitude: Array, latitude: Array) -> tuple[Array, Array]:
    """Return x and y of places in the channel. y is NaN where the map has no such latitude."""
    with np.errstate(invalid="ignore", divide="ignore"):
        north = np.log(np.tan(PI / 4 + (latitude * PI / 180 - _CENTRE) / 2))
    return LENGTH / 2 + longitude * PI / 180 * RADIUS, WIDTH / 2 + north * RADIUS


class Channel(Plane):
    """The points between the walls, with a level at the middle of each layer, from the lowest.

    As in OOPS, the geometry says whether the model has its heat source, and perturbs it.
    """

    def __init__(
        self,
        nx: int,
        ny: int,
        depths: Sequence[float],
        heating: bool = True,
        perturbed_heating: float = 0.0,
    ) -> None:
        self.depths, self.shape = np.array(depths, dtype=float), (len(depths), ny, nx)
        self.heating, self.perturbed_heating = heating, perturbed_heating
        levels = Levels(self.depths.cumsum() - self.depths / 2, "m", "height")
        dx, dy = LENGTH / nx, WIDTH / (ny + 1)
        super().__init__(nx, ny, dx, dy, ("x",), levels, origin=(dx / 2, dy))

    def completed(self, places: Places) -> Places:
        """Return the places with both x and y, and longitude and latitude."""
        if {"x", "y"} <= places.keys():
            longitude, latitude = to_degrees(places["x"] % LENGTH, places["y"])
            places = {"longitude": longitude, "latitude": latitude, **places}
        elif {"longitude", "latitude"} <= places.keys():
            x, y = to_metres(places["longitude"], places["latitude"])
            places = {**places, "x": x, "y": y}
        return super().completed(places)

    def bounds(self) -> dict[str, Interval]:
        return {"x": Interval(0.0, LENGTH, LENGTH), "y": Interval(0.0, WIDTH)}

    def coriolis(self) -> Array:
        return F0 + BETA * (self.places["y"] - WIDTH / 2)

    def _linear(self, coordinate: Array, axis: int) -> Stencil:
        """Extrapolate from the outer rows to the walls."""
        points, weights, inside = super()._linear(coordinate, axis)
        if axis == 1:
            inside = np.abs(coordinate - WIDTH / 2) < WIDTH / 2 + SLACK * self.dy
            share = np.where(inside, (coordinate - self.y[points[:, 0]]) / self.dy, weights[:, 1])
            weights = np.column_stack([1 - share, share])
        return Stencil(points, weights, inside)

    def shear_flow(self, y: Array) -> Array:
        """Return ψ, as (levels, places), of a westerly wind that grows linearly with height."""
        return -np.outer(SHEAR[0] + (SHEAR[1] - SHEAR[0]) * self.levels.values / DEPTH, y)

    def as_grids(self, x: Array) -> Array:
        """Return one variable, (values[, members]), as a contiguous (members, levels, ny, nx)."""
        return np.ascontiguousarray(x.T, dtype=float).reshape(-1, *self.shape)

    def on_walls(self, psi: Variable) -> tuple[Array, Array]:
        """Return ψ on the south and north walls, (levels, 1). By default it is the shear flow's."""
        if psi.boundary:
            return psi.boundary["x_south"], psi.boundary["x_north"]
        return self.shear_flow(np.zeros(1)), self.shear_flow(np.array([WIDTH]))

    def beside_walls(self, south: Array, north: Array) -> Array:
        """Return a field that has these values in its outer rows, and is 0 elsewhere."""
        field = np.zeros(self.shape)
        field[:, 0], field[:, -1] = south, north
        return field.reshape(len(field), -1)

    def differences(self, weights: dict[tuple[int, int], float]) -> tuple[Array, Array]:
        """Return points and weights for each point's neighbours (east, north). Walls count 0."""
        rows, columns = np.divmod(np.arange(self.size)[:, None], self.nx)
        east, north = np.transpose([*weights])
        inside = (rows + north >= 0) & (rows + north < self.ny)
        points = (rows + north * inside) * self.nx + (columns + east) % self.nx
        return points, inside * np.array([*weights.values()])

    def derived(self, space: Space) -> dict[str, Derived]:
        """Return the winds u = −∂ψ/∂y and v = ∂ψ/∂x, if the space has ψ and not them."""
        psi = space.variables.get("x")
        if not psi or psi.levels != len(self.depths) or space.winds():
            return {}
        (south, north), per_dx, per_dy = self.on_walls(psi), 0.5 / self.dx, 0.5 / self.dy
        u = Variable("u", psi.levels, "m s-1", "eastward wind", vertical=psi.vertical)
        v = Variable("v", psi.levels, "m s-1", "northward wind", vertical=psi.vertical)
        offset = self.beside_walls(south, -north) * per_dy
        return {
            "u": Derived(u, "x", *self.differences({(0, -1): per_dy, (0, 1): -per_dy}), offset),
            "v": Derived(v, "x", *self.differences({(-1, 0): -per_dx, (1, 0): per_dx}), 0 * offset),
        }

    def same_as(self, other: Geometry) -> bool:
        if not (isinstance(other, Channel) and np.array_equal(self.depths, other.depths)):
            return False
        heated = (self.heating, self.perturbed_heating) == (other.heating, other.perturbed_heating)
        return heated and self.shape == other.shape

    def file_entries(self) -> dict[str, Entry]:
        layout, places = self.layouts["point"], self.completed(self.places)
        return super().file_entries() | {
            "lat": Entry.latitude(layout.dimensions, layout.to_file(places["latitude"])),
            "lon": Entry.longitude(layout.dimensions, layout.to_file(places["longitude"])),
        }

    def file_attributes(self, location: str) -> dict[str, str]:
        return {"coordinates": "lat lon"}

    def __str__(self) -> str:
        depths = ", ".join(f"{depth:g}" for depth in self.depths)
        return f"a QG channel of {self.nx} × {self.ny} points, with depths of {depths} m"
