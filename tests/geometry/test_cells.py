"""Triangles from a grid's rows and columns, against those of the convex hull."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from toyvar.core.levels import Levels
from toyvar.geometry import triangulation
from toyvar.geometry.points import FilePoints, Horizontal
from toyvar.geometry.spherical import fibonacci_points
from toyvar.geometry.triangulation import Triangulation, side_ends

X, Y = np.meshgrid(np.arange(30.0), np.arange(24.0))
NOISE = np.random.default_rng(0).uniform(-0.05, 0.05, (2, *X.shape))
HOLE = np.where(np.hypot(X - 12, Y - 11) < 4, np.nan, 0)
GRIDS = {  # the longitudes and latitudes, and whether rows and columns are of use
    "region": (170 + X, 60 - Y, True),
    "fine": (X / 400, 50 + Y / 500, True),
    "poles": (12 * X, Y * 180 / 23 - 90, True),
    "closed, without poles": (X * 360 / 29, (Y + 0.5) * 7.5 - 90, True),
    "band": (12 * X, 4 * Y - 40, True),
    "either side of zero": (np.where(X < 15, X, X + 330), Y, True),
    "irregular": (X + NOISE[0], Y + 0.01 * (X - 15) ** 2 + NOISE[1], True),
    "no places on land": (X + HOLE + NOISE[0], Y + NOISE[1], True),
    "sheared": (X + 1.6 * Y + NOISE[0], Y + NOISE[1], False),
    "overlapping": (13.3 * X + NOISE[0], 4 * Y - 40 + NOISE[1], False),
}


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("name", GRIDS)
def test_rows_and_columns_give_the_hull_but_for_ties(name, masked, monkeypatch):
    (longitude, latitude, of_use), searched = GRIDS[name], []
    grid = Horizontal(("y", "x"), latitude, longitude, ("lat", "lon"), regular=False)
    keep, hull = ~(masked & (X > 20) & (Y < 9)), triangulation._upper_hull
    plain = FilePoints(grid, keep, Levels.numbered(1)).with_land
    monkeypatch.setattr(triangulation, "LARGE", 0)
    monkeypatch.setattr(triangulation, "_upper_hull", lambda x: searched.append(len(x)) or hull(x))
    quick = FilePoints(grid, keep, Levels.numbered(1)).with_land

    assert (max(searched) < X.size / 2) == of_use
    assert len(quick.corners) == len(plain.corners)
    assert_array_equal(quick.boundary(), plain.boundary())
    assert_allclose(quick.point_areas(), plain.point_areas(), rtol=1e-6)
    if name in list(GRIDS)[-4:]:  # no four points lie on one circle
        assert_array_equal(*(np.unique(np.sort(mesh.corners), axis=0) for mesh in (quick, plain)))


@pytest.mark.parametrize("lowest", [-1, 0.3])
def test_twins_are_the_sides_that_run_the_other_way(lowest):
    xyz = fibonacci_points(300)
    mesh = Triangulation.delaunay(xyz[xyz[:, 2] > lowest])
    sides = {(a, b): side for side, (a, b) in enumerate(side_ends(mesh.corners).tolist())}
    assert mesh.twins.tolist() == [sides.get((b, a), -1) for a, b in sides]
    assert (-1 in mesh.twins) == (lowest > -1)
