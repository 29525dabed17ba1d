"""Delaunay triangles on a flat surface, and the search for the one that holds a place."""

import numpy as np

from toyvar.core.arrays import Array

# The corners of any rectangle lie on one circle, so rounding would choose its diagonal.
# A slight shear and stretch choose it, and change no weight of linear interpolation.
_SHEAR = np.array([[1.0, 0.0], [1.234e-4, 1.0000777]])
SLACK = 1e-9  # of a triangle: a place so far outside is still in it


class Scattered:
    """The triangles of any points, (n, 2). `corners` is (triangles, 3)."""

    def __init__(self, points: Array) -> None:
        from scipy.spatial import Delaunay

        self.points, self._delaunay = points, Delaunay(points @ _SHEAR)
        self.corners = self._delaunay.simplices

    def find(self, targets: Array) -> Array:
        """Return the triangle that holds each target, or −1."""
        return self._delaunay.find_simplex(targets @ _SHEAR, tol=SLACK)


class Lattice:
    """The same triangles where each of some x stands with each of some y, with no search.

    The shear makes the diagonal from north-west to south-east the shorter in every cell.
    """

    def __init__(self, points: Array, x: Array, y: Array, at: Array) -> None:
        """`at` lists the points by row and column."""
        self.points, self._lines = points, (x, y)
        sw, se, nw, ne = at[:-1, :-1], at[:-1, 1:], at[1:, :-1], at[1:, 1:]
        self.corners = np.stack([sw, se, nw, ne, nw, se], axis=-1).reshape(-1, 3)

    def find(self, targets: Array) -> Array:
        """Return the triangle that holds each target, or −1."""
        cells, shares = np.empty(targets.T.shape, dtype=np.int64), np.empty(targets.T.shape)
        for axis, line in enumerate(self._lines):
            cells[axis] = left = np.searchsorted(line[1:-1], targets[:, axis])
            shares[axis] = (targets[:, axis] - line[left]) / np.diff(line)[left]
        found = 2 * (cells[1] * (len(self._lines[0]) - 1) + cells[0]) + (shares.sum(axis=0) > 1)
        return np.where((np.abs(shares - 0.5) <= 0.5 + SLACK).all(axis=0), found, -1)


Triangles = Scattered | Lattice


def triangles(points: Array) -> Triangles | None:
    """Return the triangles of these points, or None if they lie on one line."""
    from scipy.spatial import QhullError

    x, y = np.unique(points[:, 0]), np.unique(points[:, 1])
    if len(x) * len(y) == len(points):
        at = np.full((len(y), len(x)), -1)
        at[y.searchsorted(points[:, 1]), x.searchsorted(points[:, 0])] = np.arange(len(points))
        if at.min() >= 0 and min(at.shape) > 1:
            return Lattice(points, x, y, at)
    try:
        return Scattered(points)
    except QhullError:
        return None


def hat_functions(mesh: Triangles) -> tuple[Array, Array]:
    """Return the slopes of each triangle's hat functions, (triangles, 2, 3), and its area."""
    x, y = (along[mesh.corners] for along in mesh.points.T)
    dx, dy = (np.roll(along, 1, axis=1) - np.roll(along, -1, axis=1) for along in (x, y))
    twice = dx[:, 0] * dy[:, 1] - dx[:, 1] * dy[:, 0]  # the signed area
    slopes = np.stack([-dy, dx], axis=1) / np.where(twice, twice, np.inf)[:, None, None]
    return slopes, np.abs(twice) / 2


def barycentric(mesh: Triangles, corners: Array, targets: Array) -> Array:
    """Return each corner's weight: the share of the area that lies opposite it from the target."""
    x, y = (mesh.points[:, axis][corners.T] - targets[:, axis] for axis in (0, 1))
    areas = np.array([x[k - 2] * y[k - 1] - x[k - 1] * y[k - 2] for k in range(3)])
    return (areas / areas.sum(axis=0)).T.clip(0, 1)
