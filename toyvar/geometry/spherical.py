"""Trigonometry on the unit sphere. Vectors lie along the last axis, and angles are in degrees."""

import numpy as np

from toyvar.core.arrays import Array

EARTH_RADIUS = 6.37122e6  # m; these three are the values of Williamson et al. (1992)
EARTH_ROTATION = 7.292e-5  # s⁻¹
GRAVITY = 9.80616  # m s⁻²
ROUNDING = 6e-7  # radians, or 4 m: how far apart single precision may put two copies of a place


def unit_vectors(latitude: Array, longitude: Array) -> Array:
    lat, lon = np.radians(latitude), np.radians(longitude)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def lat_lon(vectors: Array) -> tuple[Array, Array]:
    """Return latitude, and longitude in ±180, which rounding decides at no pole or date line."""
    x, y, z = np.moveaxis(np.where(np.abs(vectors) < 1e-12, 0.0, vectors), -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def east_north(latitude: Array, longitude: Array) -> tuple[Array, Array]:
    """Return the unit vectors east and north. At a pole they are the limits along the meridian."""
    return unit_vectors(0 * latitude, longitude + 90), unit_vectors(latitude + 90, longitude)


def normalized(vectors: Array) -> Array:
    return vectors / np.sqrt(np.vecdot(vectors, vectors))[..., None]


def angle_between(a: Array, b: Array) -> Array:
    """Return the angle between unit vectors, in radians."""
    return 2 * np.arcsin(np.minimum(np.linalg.norm(a - b, axis=-1) / 2, 1.0))


def circumcentre(a: Array, b: Array, c: Array) -> Array:
    return normalized(np.cross(b - a, c - a))


def fibonacci_points(count: int) -> Array:
    """Return any number of evenly spread unit vectors, on a Fibonacci lattice."""
    index = np.arange(count)
    latitude = np.degrees(np.arcsin(1 - (2 * index + 1) / count))
    return unit_vectors(latitude, index * 180 * (3 - np.sqrt(5)) % 360)
