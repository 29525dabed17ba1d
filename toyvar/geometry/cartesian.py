"""Any set of points on a flat surface, which may be periodic in x, in y or in both."""

from collections.abc import Mapping
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from toyvar.core.arrays import Array, real_array
from toyvar.core.errors import InputError
from toyvar.core.geometry import Geometry, Interval, Places, Stencil
from toyvar.core.layout import Entry, Layout
from toyvar.core.levels import Levels
from toyvar.geometry.flat_triangles import Triangles, barycentric, hat_functions, triangles
from toyvar.geometry.ordering import nearest
from toyvar.geometry.triangulation import side_ends


class CartesianPoints(Geometry):
    """Points with coordinates x and y, which are interpolated and differentiated on triangles.

    Args:
        periods: the length after which x or y repeats, as in `{"x": 4000.0}`.
    """

    coordinates = ("x", "y")
    dimension = 2
    distance_units = "m"

    def __init__(
        self,
        x: ArrayLike,
        y: ArrayLike,
        periods: Mapping[str, float] | None = None,
        levels: int | Levels = 1,
    ) -> None:
        self.places = {"x": real_array(x, "x").ravel(), "y": real_array(y, "y").ravel()}
        self.size = len(self.places["x"])
        if len(self.places["y"]) != self.size or self.size < 3:
            raise InputError("a geometry needs an x and a y for each of 3 or more points.")
        table = np.column_stack([*self.places.values()])
        if not np.isfinite(table).all():
            raise InputError("a geometry's x and y must be finite.")
        self.levels = levels if isinstance(levels, Levels) else Levels.numbered(levels)
        self.layouts = {"point": Layout.listing("point", np.arange(self.size))}
        self.origin, spans = table.min(axis=0), np.ptp(table, axis=0)
        self.periods = np.array([(periods or {}).get(axis, 0.0) for axis in self.coordinates])
        self.periodic = self.periods > 0
        if set(periods or ()) - {"x", "y"} or (self.periods <= spans)[self.periodic].any():
            raise InputError("periods are of x and y, and are longer than the span of the points.")
        self.extent = np.where(self.periodic, self.periods, spans)
        self.scale = float(np.hypot(*self.extent))
        self.box = np.append(self.periods, 0.0) / self.scale

    @property
    def _spans(self) -> Array:
        """Return the length along each axis of the embedding."""
        return np.append(self.extent, 0.0)

    @cached_property
    def diameter(self) -> float:  # type: ignore[override]
        return float(np.hypot.reduce(self._spans * np.where(self.box, 0.5, 1)))

    @property
    def widest_support(self) -> float:
        """Return the diameter, but with twice the span between walls, where nothing wraps round."""
        return float(np.hypot.reduce(self._spans * np.where(self.box, 0.5, 2)))

    def embed(self, places: Places) -> Array:
        """Return the places' offsets from the origin, within one period."""
        offsets = np.stack([places["x"], places["y"]], axis=-1) - self.origin
        xyz = np.concatenate([offsets / self.scale, np.zeros_like(offsets[..., :1])], axis=-1)
        for axis in np.flatnonzero(self.periodic):
            xyz[..., axis] %= self.box[axis]
            xyz[..., axis] %= self.box[axis]  # a tiny negative offset first rounds to the period
        return xyz

    def require_flat(self, purpose: str) -> None:
        """Raise an input error unless distances are those on the map of x and y."""

    def places_at(self, xyz: Array) -> Places:
        x, y = np.moveaxis(xyz[..., :2] * self.scale + self.origin, -1, 0)
        return {"x": x, "y": y}

    def bounds(self) -> dict[str, Interval]:
        """Return the points' extent, or a whole period: the one from 0, if that holds them all."""
        box = {}
        for axis, name in enumerate(self.coordinates):
            low, period = self.origin[axis], self.periods[axis]
            if period and low > 0 and self.places[name].max() < period:
                low = 0.0
            box[name] = Interval(low, low + self.extent[axis], period)
        return box

    def completed(self, places: Places) -> Places:
        """Return the places, with any that are past a periodic seam brought back across it."""
        box = self.bounds()
        return {name: box[name].wrapped(v) if name in box else v for name, v in places.items()}

    def separation(self, a: Array, b: Array) -> Array:
        """Return the shortest vector from a to b, which may cross a periodic seam."""
        vector = b - a
        for axis in np.flatnonzero(self.periodic):
            vector[..., axis] -= self.box[axis] * np.round(vector[..., axis] / self.box[axis])
        return vector

    def search_tree(self, xyz: Array) -> Any:
        from scipy.spatial import KDTree

        return KDTree(xyz, boxsize=self.box if self.periodic.any() else None)

    def same_as(self, other: Geometry) -> bool:
        if not isinstance(other, CartesianPoints):
            return False
        ours, theirs = (np.hstack([g.origin, g.extent, g.periods]) for g in (self, other))
        return bool(np.abs(ours - theirs).max() < 1e-6 * self.scale) and super().same_as(other)

    def same_surface(self, other: Geometry) -> bool:
        return isinstance(other, CartesianPoints) and np.allclose(
            self.periods, other.periods, 1e-6, 0
        )

    def displaced(self, points: Array, distances: Array, bearings: Array) -> Array:
        self.require_flat("the calibration of a correlation")
        x = self.places["x"][points] + distances * np.cos(bearings)
        return self.embed({"x": x, "y": self.places["y"][points] + distances * np.sin(bearings)})

    def interpolation(self, places: Places) -> Stencil:
        return self._on_triangles(self.xyz, self._triangles, self.embed(places))

    def interpolation_from(self, subset: Array) -> Stencil:
        sources, gap = self.xyz[subset], 1.0
        if self.periodic.any():
            gap = self.search_tree(sources).query(self.xyz)[0].max() + self.spacing / self.scale
        return self._on_triangles(sources, self._triangulate(sources, 4 * gap), self.xyz)

    @cached_property
    def _triangles(self) -> tuple[Any, Array]:
        mesh, owners = self._triangulate(self.xyz, 1.0)
        if mesh is None:
            raise InputError(f"{self} lie on one line, and so cover no area.")
        return mesh, owners

    def _triangulate(self, xyz: Array, margin: float) -> tuple[Any, Array]:
        """Return a triangulation of points and their periodic images, and each vertex's point.

        Images are kept within a margin of the seams. Points on one line have no triangulation.
        """
        shifts = np.array([*product(*((0, -box, box) if box else (0,) for box in self.box[:2]))])
        images = (xyz[:, :2] + shifts[:, None]).reshape(-1, 2)
        kept = ((images > -margin) & (images < self.extent / self.scale + margin)).all(axis=1)
        return triangles(images[kept]), np.flatnonzero(kept) % len(xyz)

    def _on_triangles(
        self, sources: Array, search: tuple[Triangles | None, Array], targets: Array
    ) -> Stencil:
        """Return barycentric weights, or the nearest source for a target in no triangle."""
        mesh, owners = search
        points, weights = np.zeros(targets.shape, dtype=np.int64), np.zeros(targets.shape)
        inside = np.zeros(len(targets), dtype=bool)
        if mesh is not None:
            found = mesh.find(targets[:, :2])
            inside, corners = found >= 0, mesh.corners.take(found, axis=0)
            with np.errstate(all="ignore"):  # for the targets outside
                points[:], weights[:] = owners[corners], barycentric(mesh, corners, targets)
        if len(out := np.flatnonzero(~inside)):
            closest = nearest(self.search_tree(sources), np.nan_to_num(targets[out]))[1]
            points[out], weights[out] = closest[:, None], (1, 0, 0)
        return Stencil(points, weights, inside)

    @cached_property
    def _elements(self) -> tuple[Array, Array, Array]:
        """Return each triangle's corners, its area, and the slopes of its three hat functions."""
        mesh, owners = self._triangles
        slopes, areas = hat_functions(mesh)
        kept = areas > 1e-9 * areas.mean()
        for axis in np.flatnonzero(self.periodic):  # one image of each triangle
            centres = mesh.points[mesh.corners, axis].mean(axis=1) + 1e-9
            kept &= (centres >= 0) & (centres < self.box[axis])
        return owners[mesh.corners[kept]], areas[kept] * self.scale**2, slopes[kept] / self.scale

    @cached_property
    def areas(self) -> Array:  # type: ignore[override]
        corners, areas, _ = self._elements
        return np.bincount(corners.ravel(), areas.repeat(3) / 3, self.size)

    def _assemble(self, blocks: Array) -> Any:
        """Return the sparse sum of a 3 × 3 block for each triangle."""
        from scipy.sparse import csr_array

        corners = self._elements[0]
        rows, columns = corners.repeat(3, axis=1).ravel(), np.tile(corners, 3).ravel()
        return csr_array((blocks.ravel(), (rows, columns)), (self.size, self.size))

    def gradient(self) -> tuple[Any, Any]:
        """Return the mean slope of the triangles round each point, weighted by their areas."""
        corners, areas, slopes = self._elements
        shares = (areas[:, None] / (3 * self.areas[corners]))[:, :, None]
        along_x, along_y = (self._assemble(shares * slopes[:, None, axis]) for axis in (0, 1))
        return along_x, along_y

    def stiffness(self) -> Any:
        _, areas, slopes = self._elements
        return self._assemble(np.einsum("t,txi,txj->tij", areas, slopes, slopes))

    def boundary(self) -> Array:
        start, end = side_ends(self._elements[0]).T
        sides = np.minimum(start, end) * self.size + np.maximum(start, end)
        distinct, counts = np.unique(sides, return_counts=True)
        return np.unique(np.divmod(distinct[counts == 1], self.size))

    def file_entries(self) -> dict[str, Entry]:
        return {
            f"grid_{axis}": Entry.axis(axis, ("point",), self.places[axis], period)
            for axis, period in zip("xy", self.periods, strict=True)
        }

    def file_attributes(self, location: str) -> dict[str, str]:
        return {"coordinates": "grid_y grid_x"}

    def __str__(self) -> str:
        return f"{self.size} points on a plane"
