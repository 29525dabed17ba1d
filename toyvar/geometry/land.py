"""Land that is drawn as polygons, with straight sides on a map of longitude and latitude."""

from collections.abc import Sequence

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.geometry.points import FilePoints, Horizontal
from toyvar.geometry.sphere import SpherePoints

Polygon = Sequence[tuple[float, float]]  # corners, as (longitude, latitude) in degrees
SLACK = 1e-7  # degrees: a point on a side is inside, whatever rounding does to it


def inside(polygon: Polygon, longitude: Array, latitude: Array) -> Array:
    """Return which points are inside: the way east from those crosses an odd number of sides."""
    west = min(corner[0] for corner in polygon) - 2 * SLACK
    longitude = west + (longitude - west) % 360
    found = np.zeros(longitude.shape, dtype=bool)
    for dx, dy in SLACK * np.array([(1, 0.7), (-0.7, 1), (-1, -0.7), (0.7, -1)]):
        x, y, odd = longitude + dx, latitude + dy, np.zeros_like(found)
        for (x0, y0), (x1, y1) in zip(polygon, [*polygon[1:], polygon[0]], strict=True):
            if y0 != y1:
                odd ^= ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) * (x1 - x0) / (y1 - y0))
        found |= odd
    return found


def without_land(geometry: SpherePoints, polygons: Sequence[Polygon]) -> FilePoints:
    """Return the points outside the polygons. Results go on the whole grid, with NaN on land."""
    layout = geometry.layouts["point"]
    if isinstance(geometry, FilePoints):
        grid = geometry.grid
    else:
        latitude, longitude = (layout.to_file(geometry.places[key]) for key in geometry.coordinates)
        grid = Horizontal(layout.dimensions, latitude, longitude, ("lat", "lon"), regular=False)
    keep = layout.points >= 0
    for number, polygon in enumerate(polygons):
        land = inside(polygon, grid.longitude, grid.latitude)
        if not land.any():
            raise InputError(
                f"polygon [{number}] covers no point of {geometry}. Its corners are [lon, lat]."
            )
        keep &= ~land
    if np.count_nonzero(keep) < 4:
        raise InputError("it leaves fewer than 4 points.")
    return FilePoints(grid, keep, geometry.levels)
