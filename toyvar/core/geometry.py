"""The interface of a grid. The grids themselves are in `toyvar.geometry`."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.layout import Entry, Layout
from toyvar.core.levels import Levels

# Positions by coordinate name: `location`, `x` and `y`, or `latitude` and `longitude`.
Places = Mapping[str, Array]


class Stencil(NamedTuple):
    """Interpolation weights: the value at place i is Σₖ weights[i, k] · field[points[i, k]]."""

    points: Array
    weights: Array
    inside: Array  # false where the place is off the grid, and takes the nearest value


class Mask(NamedTuple):
    """Where a state has no values, as (levels or 1, points).

    With no `levels`, its rows count from the top, and the last stands for all below it.
    """

    name: str
    dry: Array
    levels: Levels | None = None


class Neighbours(NamedTuple):
    """Neighbours (grid point, other place) with their distance, sorted by grid point."""

    points: Array
    others: Array
    distances: Array


class Interval(NamedTuple):
    """The values of a coordinate from `low` to `high`. They repeat after any `period`."""

    low: float
    high: float
    period: float = 0.0

    @property
    def span(self) -> float:
        return self.high - self.low

    def wrapped(self, values: Array) -> Array:
        """Return the values, moved by whole periods into the one that starts at `low`."""
        if not self.period:
            return values
        with np.errstate(invalid="ignore"):
            return values - self.period * np.floor((values - self.low) / self.period)

    def holds(self, values: Array) -> Array:
        """Return which values are within it, or past an end by no more than rounding."""
        slack = 1e-9 * self.span
        offsets = self.wrapped(values + slack) - self.low
        return (offsets >= 0) & (offsets <= self.span + 2 * slack)


class Geometry(ABC):
    """All that observation operators and covariance blocks know of a grid.

    A geometry embeds its places in three dimensions, within about a unit of the origin, where a
    k-d tree can find neighbours. A straight distance there is a *chord*, and `arc` turns that
    into the distance along the surface. By default the surface is flat.
    """

    size: int
    scale: float  # the length of one unit of the embedding
    radius = np.inf  # of the surface's curvature
    box: Array = np.zeros(3)  # the period along each axis of the embedding, or 0
    diameter: float  # the greatest distance between two places
    dimension: int
    distance_units: str
    coordinates: tuple[str, ...]  # the keys that `Places` must have
    places: Places
    areas: Array
    levels: Levels
    layouts: dict[str, Layout]  # for each location that a variable can have
    masks: tuple[Mask, ...] = ()  # those of its file, which may differ from level to level
    conventions = ""  # those that its files follow, besides CF

    @abstractmethod
    def embed(self, places: Places) -> Array:
        """Return the positions of these places in the embedding, (n, 3)."""

    @abstractmethod
    def places_at(self, xyz: Array) -> Places:
        """Return the coordinates of positions in the embedding."""

    def completed(self, places: Places) -> Places:
        """Return the places with any coordinates that follow from those they have."""
        return places

    @abstractmethod
    def bounds(self) -> dict[str, Interval]:
        """Return an interval of each coordinate, which together hold all that is on the grid."""

    def spread(self, box: Mapping[str, Interval], shares: Array) -> Places:
        """Map points of the unit square, (coordinates, n), onto a box, in proportion to area."""
        pairs = zip(self.coordinates, shares, strict=True)
        return {name: box[name].low + share * box[name].span for name, share in pairs}

    @abstractmethod
    def interpolation(self, places: Places) -> Stencil:
        """Return the stencil that interpolates to observations at these places."""

    def blending(self, places: Places) -> Stencil:
        """Return a stencil that is always linear, as for regridding."""
        return self.interpolation(places)

    @abstractmethod
    def interpolation_from(self, subset: Array) -> Stencil:
        """Return the linear stencil from a subset of the points, counted from 0, to all of them."""

    @abstractmethod
    def displaced(self, points: Array, distances: Array, bearings: Array) -> Array:
        """Return the positions at these distances and bearings, in radians from east, of points."""

    def coriolis(self) -> Array | None:
        """Return the Coriolis parameter f at the points, in s⁻¹, or None if it is not known."""
        return None

    def northing(self) -> Array:
        """Return how far north each point is: its y, or on a sphere its latitude in degrees."""
        return self.places[self.coordinates[-1]]

    def boundary(self) -> Array:
        """Return the points on the edge of a region or a mask."""
        return np.empty(0, dtype=int)

    def in_sight(self, first: Array, second: Array) -> Array:
        """Return whether the way between each pair of points stays clear of masks."""
        return np.ones(np.broadcast(first, second).shape, dtype=bool)

    def same_as(self, other: "Geometry") -> bool:
        if self is other or (self.size, self.coordinates) != (other.size, other.coordinates):
            return self is other
        return bool(np.abs(self.xyz - other.xyz).max() < 1e-6)

    def same_surface(self, other: "Geometry") -> bool:
        """Return whether a field can be interpolated between this grid and the other."""
        return self.coordinates == other.coordinates

    def rotation(self, places: Places, points: Array) -> tuple[Array, Array]:
        """Return the cosine and sine of the angle from east at each place to east at its points."""
        return np.ones(points.shape), np.zeros(points.shape)

    @abstractmethod
    def gradient(self) -> tuple[Any, Any]:
        """Return sparse matrices of the eastward and northward derivative at the points."""

    @abstractmethod
    def stiffness(self) -> Any:
        """Return the sparse matrix S for which fᵀ S f is the integral of |∇f|²."""

    @abstractmethod
    def file_entries(self) -> dict[str, Entry]:
        """Return the netCDF variables that describe the grid, its coordinates among them."""

    def file_attributes(self, location: str) -> dict[str, str]:
        return {"coordinates": "lat lon"}

    def count(self, location: str) -> int:
        return self.size if location == "point" else self.layouts[location].points.size

    def owners(self, location: str) -> Array:
        """Return a point beside each value of a variable at this location."""
        return np.arange(self.size)

    def edge_ends(self) -> Array:
        """Return the unit vectors of each edge's ends, (edges, 2, 3), if there are edges."""
        return np.empty((0, 2, 3))

    def stagger(self, increment: Any, space: Any) -> Any:
        """Return an increment's fields moved from the points to where a space keeps them."""
        return increment

    def derived(self, space: Any) -> dict[str, Any]:
        """Return a `Derived` for each variable that follows from those of a space, by name."""
        return {}

    @cached_property
    def spacing(self) -> float:
        """Return the typical distance between neighbouring points."""
        return float(self.areas.mean() ** (1 / self.dimension))

    @property
    def widest_support(self) -> float:
        """Return the largest support radius that a correlation may have."""
        return self.diameter

    @cached_property
    def xyz(self) -> Array:
        return self.embed(self.places)

    @cached_property
    def axes(self) -> tuple[Array, Array]:
        """Return the unit vectors to the east and north, or along x and y, at each point."""
        east, north, _ = np.broadcast_to(np.eye(3)[:, None], (3, self.size, 3))
        return east, north

    @cached_property
    def tree(self) -> Any:
        return self.search_tree(self.xyz)

    def search_tree(self, xyz: Array) -> Any:
        """Return a k-d tree of these positions, whose distances are chords."""
        from scipy.spatial import KDTree

        return KDTree(xyz, balanced_tree=len(xyz) < 50_000)  # medians are slow to find

    def separation(self, a: Array, b: Array) -> Array:
        """Return the vector from a to b in the embedding."""
        return b - a

    def heading(self, a: Array, b: Array) -> Array:
        """Return a vector whose components along the `axes` at a give the direction to b."""
        return self.separation(a, b)

    def distance(self, a: Array, b: Array) -> Array:
        """Return the distance along the surface between positions in the embedding."""
        vector = self.separation(a, b)
        return self.arc(np.sqrt(np.einsum("...x,...x", vector, vector)))

    def arc(self, chord: Array) -> Array:
        """Return the distance along the surface that has this chord."""
        return self.scale * chord

    def chord(self, distance: float | Array) -> Array:
        """Return the chord of a distance along the surface."""
        return np.divide(distance, self.scale)

    def pairs_within(self, xyz: Array, reach: float) -> Neighbours:
        """Return the grid's points that are within reach of each of these positions."""
        limit = float(self.chord(reach)) + 1e-12
        found = self.tree.sparse_distance_matrix(
            self.search_tree(xyz), limit, output_type="ndarray"
        )
        found = found[np.argsort(found["i"], kind="stable")]
        return Neighbours(found["i"], found["j"], self.arc(found["v"]))


class OnSphere(Geometry):
    """A geometry whose positions are unit vectors, and whose distances are along great circles."""

    @property
    def scale(self) -> float:  # type: ignore[override]
        return self.radius

    @property
    def diameter(self) -> float:  # type: ignore[override]
        return np.pi * self.radius

    def northing(self) -> Array:
        return np.degrees(np.arcsin(np.clip(self.xyz[:, 2], -1, 1)))

    def arc(self, chord: Array) -> Array:
        return 2 * self.radius * np.arcsin(np.minimum(chord / 2, 1.0))

    def chord(self, distance: float | Array) -> Array:
        return 2 * np.sin(np.minimum(distance / self.radius, np.pi) / 2)

    def heading(self, a: Array, b: Array) -> Array:
        return b
