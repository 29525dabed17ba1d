"""The cells of a grid that has rows and columns on the sphere, each split into two triangles.

A side is Delaunay's if the two angles that face it are acute. So a cell that is near enough to a
rectangle needs no search. That leaves the rim, seams and poles to the convex hull.
"""

from itertools import product

import numpy as np

from toyvar.core.arrays import Array, kernel, subkernel
from toyvar.geometry.vectors import Vector, difference, dot, normal, vector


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
        points = np.stack([at[:-1, :-1], at[:-1, 1:], at[1:, 1:], at[1:, :-1]], axis=-1)
        senses, diagonals = np.zeros((2, *points.shape[:2]))
        _split(xyz, points.reshape(-1, 4), senses.ravel(), diagonals.ravel())
        self.at, self.sound = at, (diagonals > 0) & (senses == np.copysign(2, senses.sum()))
        points = points[self.sound]
        self.corners = points.take([0, 1, 2, 0, 2, 3], axis=1).reshape(-1, 3)
        self.reach = np.repeat(diagonals[self.sound] / 2, 2)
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


@kernel
def _split(xyz: Array, points: Array, senses: Array, diagonals: Array) -> None:
    """Turn each cell's four points, so that Delaunay's diagonal joins the first and the third.

    A convex cell gets the sense ±2. The diagonal's length stays 0 if it makes an obtuse angle.
    """
    for cell, own in enumerate(points):
        if min(own[0], own[1], own[2], own[3]) < 0:
            continue
        a, b = vector(xyz, own[0]), vector(xyz, own[1])
        c, d = vector(xyz, own[2]), vector(xyz, own[3])
        # That diagonal faces two angles that add up to 180° at most. A tie goes to b and d.
        if _cosine(b, a, d) + _cosine(b, c, d) >= -1e-6:
            a, b, c, d = b, c, d, a
            own[0], own[1], own[2], own[3] = own[1], own[2], own[3], own[0]
        senses[cell] = np.sign(dot(a, normal(a, c, d))) - np.sign(dot(a, normal(a, c, b)))
        if min(_cosine(c, a, b), _cosine(a, c, b), _cosine(c, a, d), _cosine(a, c, d)) > 0:
            diagonals[cell] = np.sqrt(dot(difference(c, a), difference(c, a)))


@subkernel
def _cosine(a: Vector, vertex: Vector, b: Vector) -> float:
    u, v = difference(a, vertex), difference(b, vertex)
    return dot(u, v) / np.sqrt(dot(u, u) * dot(v, v))
