"""Vectors as tuples, for kernels that go over the triangles of a mesh."""

import numpy as np

from toyvar.core.arrays import Array, kernel, subkernel

Vector = tuple[float, float, float]


@kernel
def vector(xyz: Array, row: int) -> Vector:
    return xyz[row, 0], xyz[row, 1], xyz[row, 2]


@subkernel
def difference(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@kernel
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def unit(x: float, y: float, z: float) -> Vector:
    scale = 1 / np.sqrt(x * x + y * y + z * z)
    return x * scale, y * scale, z * scale


@kernel
def normal(a: Vector, b: Vector, c: Vector) -> Vector:
    """Return (b − a) × (c − a)."""
    p, q = difference(b, a), difference(c, a)
    return p[1] * q[2] - p[2] * q[1], p[2] * q[0] - p[0] * q[2], p[0] * q[1] - p[1] * q[0]


@kernel
def signed_area(a: Vector, b: Vector, c: Vector) -> float:
    """Return the area of a spherical triangle, positive if its corners run anticlockwise."""
    return 2 * np.arctan2(dot(a, normal(a, b, c)), 1 + dot(a, b) + dot(b, c) + dot(c, a))
