"""The cells of a grid that has rows and columns on the sphere, each split into two triangles.

A side is Delaunay's if the two angles that face it are acute. So a cell that is near enough to a
rectangle needs no search. That leaves the rim, seams and poles to the convex hull.
"""

from itertools import product

import numpy as np

from toyvar.core.arrays import Array


class Cells:
    """The sound cells among points that `lattice` lists by row and column, with −1 for none.

    Attributes:
        corners: their triangles.
        reach: the radius of each triangle's circle, taken as half of the cell's diagonal.
        loose: the points that do not have four sound cells round them.
    """

    def __init__(self, xyz: Array, lattice: Array) -> None:
        self.xyz, at = xyz, np.full((len(lattice) + 2, lattice.shape[1] + 2), -1)
        listed, first = np.unique(lattice, return_index=True)  # a pole stands once
        self.rows, self.columns = np.add(np.divmod(first[listed >= 0], lattice.shape[1]), 1)
        at[self.rows, self.columns] = np.arange(len(xyz))
        places = np.where(at >= 0, xyz.T[:, at], np.nan)
        a, b, c, d = _round_cells(places)
        # Delaunay's diagonal faces two angles that add up to 180° at most. A tie goes to b and d.
        turned = _cosine(b - a, d - a) + _cosine(b - c, d - c) >= -1e-6
        a, b, c, d = (np.where(turned, *pair) for pair in ((b, a), (c, b), (d, c), (a, d)))
        diagonal, right, left = c - a, b - a, d - a
        square = _dot(diagonal, diagonal)
        acute = np.abs([2 * _dot(diagonal, side) - square for side in (right, left)]) < square
        across = np.cross(a, diagonal, axis=0)
        sense = np.sign(_dot(across, left)) - np.sign(_dot(across, right))  # ±2 if it is convex
        self.at, self.sound = at, acute.all(axis=0) & (sense == np.copysign(2, np.nansum(sense)))

        points = np.stack(_round_cells(at), axis=-1)[self.sound]
        points = np.where(turned[self.sound, None], np.roll(points, -1, axis=1), points)
        self.corners = points.take([0, 1, 2, 0, 2, 3], axis=1).reshape(-1, 3)
        self.reach = np.repeat(np.sqrt(square[self.sound]) / 2, 2)
        self.loose = np.flatnonzero(np.bincount(points.ravel(), minlength=len(xyz)) < 4)

    def rim(self) -> Array:
        """Return the two ends of each side that has a sound cell on one hand only."""
        views = (self.at, self.sound), (self.at.T, self.sound.T)
        ends = [np.stack([at[1:-1, :-1], at[1:-1, 1:]], -1)[np.diff(s, axis=0)] for at, s in views]
        return np.concatenate(ends)

    def overlap(self, corners: Array) -> Array:
        """Tell which other triangles lie on sound cells, by where they point from a corner."""
        i, j = self.rows[corners[:, 0]], self.columns[corners[:, 0]]
        here, middle = self.xyz[corners[:, 0]], self.xyz[corners].mean(axis=1)
        found = np.zeros(len(corners), dtype=bool)
        for di, dj in product((-1, 1), repeat=2):
            u, v = self.xyz[self.at[i + di, j]] - here, self.xyz[self.at[i, j + dj]] - here
            sense, after, before = (
                np.vecdot(here, np.cross(*pair))
                for pair in ((u, v), (u, middle - here), (middle - here, v))
            )
            between = (sense * after >= 0) & (sense * before >= 0)
            found |= between & self.sound[i - (di < 0), j - (dj < 0)]
        return found


def _round_cells(values: Array) -> tuple[Array, Array, Array, Array]:
    """Return the values at the four corners of every cell, in turn."""
    low, high = values[..., :-1, :], values[..., 1:, :]
    return low[..., :-1], low[..., 1:], high[..., 1:], high[..., :-1]


def _dot(u: Array, v: Array) -> Array:
    return np.einsum("x...,x...->...", u, v)


def _cosine(u: Array, v: Array) -> Array:
    return _dot(u, v) / np.sqrt(_dot(u, u) * _dot(v, v))
