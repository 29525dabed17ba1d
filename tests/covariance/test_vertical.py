"""Vertical radii in pressure, height and any coordinate that `fields metadata` names."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import toyvar
from support import block, chain, dense, distances, gaspari_cohn_piecewise, ready, symmetric_root
from toyvar.core.fields import Fields, Space, Variable
from toyvar.core.levels import Levels
from toyvar.covariance.context import BuildContext
from toyvar.covariance.perturbations import Perturbations
from toyvar.geometry.ring import Ring

HPA = np.array([1000.0, 925, 850, 700, 500, 300, 250])
METRES = np.array([10.0, 200, 900, 1500, 3000, 5500, 6000])
PRESSURES, HEIGHTS = Levels(HPA, "hPa", "pressure", 100.0), Levels(METRES, "m", "height")
DATE = "2020-03-01T12:00:00Z"


def column(levels, points=3):
    return Space(Ring(points), [Variable("t", len(levels), vertical=levels)])


def nicas(**keys):
    return block("BUMP_NICAS", horizontal_radius=0, **keys)


def between(heights, radius):
    return gaspari_cohn_piecewise(np.abs(np.subtract.outer(heights, heights)), radius)


@pytest.mark.parametrize(
    ("levels", "units", "radius", "heights"),
    [
        (PRESSURES, "Pa", 40000, 100 * HPA),
        (PRESSURES, "hPa", 400, HPA),
        (PRESSURES, "log pressure", 0.7, np.log(HPA)),
        (PRESSURES, "levels", 3, np.arange(7)),
        (HEIGHTS, "m", 4000, METRES),
        (HEIGHTS, "km", 4, METRES / 1000),
    ],
)
def test_a_radius_in_its_units_is_kept_in_a_file(levels, units, radius, heights, caplog):
    b = ready(chain(nicas(vertical_radius=radius, vertical_radius_units=units)), column(levels))
    expected = np.kron(between(heights, radius), np.eye(3))
    assert_allclose(dense(b), expected, atol=1e-12)
    assert "vertical radius" not in caplog.text
    b.central.save(Path("c.nc"))
    assert xr.load_dataset("c.nc")["vertical_radius_t"].units == units
    again = ready(chain(block("BUMP_NICAS", read={"file": "c.nc"})), column(levels))
    assert_allclose(dense(again), expected, atol=1e-12)
    assert again.central.summary() == b.central.summary()


@pytest.mark.parametrize("radius", [20000, 0.3])
def test_a_radius_that_cannot_be_in_levels_is_named(radius, caplog):
    ready(chain(nicas(vertical_radius=radius)), column(PRESSURES))
    assert f"vertical radius: this vertical radius is taken as {radius} levels" in caplog.text


def test_levels_that_are_only_counted_have_no_pressure():
    with pytest.raises(toyvar.InputError, match=r"vertical radius units: .* needs the pressure"):
        ready(chain(nicas(vertical_radius_units="Pa")), column(Levels.numbered(3)))


def test_a_diagnosed_radius_is_in_the_units_and_is_restored(rng):
    space = column(PRESSURES, 100)
    members = symmetric_root(between(HPA, 400)) @ rng.standard_normal((7, 100 * 60))
    samples = Perturbations.of([Fields(space, members.reshape(700, 60))])
    options = chain(block("BUMP_NICAS", calibration={}, vertical_radius_units="hPa"))
    b = ready(options, space, BuildContext(samples=samples))
    assert_allclose(b.central.vertical_radius["t"].mean(axis=1), 400, rtol=0.1)
    assert b.summary()["vertical radius units"] == {"t": "hPa"}
    expected = dense(b)
    assert_allclose(expected[::100, ::100], between(HPA, 400), atol=0.06)
    b.restore(b.state())
    assert_allclose(dense(b), expected)


@pytest.mark.parametrize(
    ("field", "radius", "heights"),
    [
        ("lev", 400, HPA),
        ("air_pressure", 40000, 100 * HPA),
        ("zeta", 8000, 2 * METRES),  # at the point of the impulse
        ("nothing", 3, np.arange(7)),
    ],
)
def test_fields_metadata_names_the_coordinate(field, radius, heights, caplog):
    lat, lon, dims = [0.0, 10, 20], [0.0, 10, 20], ("lev", "lat", "lon")
    zeta = METRES[:, None, None] * np.ones((3, 1)) * [1, 2, 3]
    variables = {"t": (dims, 280 + 0 * zeta), "zeta": (dims, zeta, {"units": "m"})}
    coordinates = {"lev": ("lev", HPA, {"units": "hPa"}), "lat": lat, "lon": lon}
    xr.Dataset(variables, coordinates).to_netcdf("state.nc")
    central = nicas(vertical_radius=radius, fields_metadata={"t": {"vert_coord": field}})
    experiment = {
        "geometry": {"points from": "state.nc"},
        "background": {"date": DATE, "filename": "state.nc"},
        "background error": chain(central, variables=["t"]),
        "dirac": {"lon": 10, "lat": 10, "level": 3, "variable": "t"},
    }
    response = toyvar.run(experiment, report=False)["dirac"]["t"]
    assert_allclose(response[:, 1, 1], between(heights, radius)[2], atol=1e-12)
    assert ("vert_coord: has no effect" in caplog.text) == (field == "nothing")
    assert ("however they slope" in caplog.text) == (field == "zeta")


def bump(horizontal, vertical=None, **sections):
    lengths = {"explicit length-scales": True}
    for direction, value in (("horizontal", horizontal), ("vertical", vertical)):
        if value is not None:
            lengths[f"{direction} length-scale"] = [{"groups": ["h", "t"], "value": value}]
    drivers = {"compute nicas": True, "multivariate strategy": "univariate"}
    return {"drivers": drivers, "nicas": lengths, **sections}


def test_with_no_vertical_length_scale_bumps_localization_keeps_levels_apart(rng, caplog):
    space, members = column(PRESSURES), rng.standard_normal((21, 4))
    context = BuildContext(ensemble=Perturbations.of([Fields(space, members)]))
    localization = chain(block("BUMP_NICAS", calibration=bump(0)))
    b = ready(chain(block("Ensemble", localization=localization)), space, context)
    assert_allclose(dense(b), np.diag(members.var(axis=1, ddof=1)), atol=1e-12)
    assert 'has no "vertical length-scale"' in caplog.text


TERRAIN = np.interp(np.arange(40), [10, 14, 22, 23], [0, 600, 600, 0])  # a ramp, and a cliff
ON_TERRAIN = {"h": {"vert_coord": "z"}}


def on_terrain(central, *others):
    background = Fields(Space(Ring(40), [Variable("z", units="m")]), TERRAIN)
    space = Space(background.space.geometry, [Variable("h"), *others])
    return ready(chain(central), space, BuildContext(background=background))


def across_slopes(vertical_radius):
    """Return U Uᵀ for a horizontal hat times a vertical one, with a horizontal radius of 10."""
    rise = np.abs(TERRAIN[:, None] - TERRAIN)
    root = (1 - distances(Ring(40)) / 4.76).clip(0) * (1 - 2 * rise / vertical_radius).clip(0)
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return root @ root.T


@pytest.mark.parametrize(
    ("keys", "radius", "warning"),
    [
        ({"horizontal_radius": 10, "vertical_radius": 900}, 900, ""),
        ({"calibration": bump(10, 900)}, 900, ""),
        ({"calibration": bump(10)}, 1e-9, "only equal heights are correlated"),
        ({"horizontal_radius": 10}, np.inf, "vert_coord: has no effect: the heights of h need"),
    ],
)
def test_heights_on_one_level_shorten_the_reach_across_slopes(keys, radius, warning, caplog):
    b = on_terrain(block("BUMP_NICAS", fields_metadata=ON_TERRAIN, **keys))
    assert_allclose(dense(b), across_slopes(radius), atol=1e-6)
    assert warning in caplog.text
    assert ("vert_coord" in caplog.text) == bool(warning)
    b.central.save(Path("c.nc"))
    assert_allclose(dense(on_terrain(block("BUMP_NICAS", read={"file": "c.nc"}))), dense(b))


@pytest.mark.parametrize("apart", [True, False])
def test_as_in_bump_those_heights_need_a_grid_with_no_deep_variable(apart, caplog):
    grids = [{"model": {"variables": [name]}} for name in "ht"] if apart else None
    central = block(
        "BUMP_NICAS", fields_metadata=ON_TERRAIN, calibration=bump(10, 900, grids=grids)
    )
    found = dense(on_terrain(central, Variable("t", 2)))[:40, :40]
    assert_allclose(found, across_slopes(900 if apart else np.inf), atol=1e-6)
    assert ("h lies on the levels of other variables" in caplog.text) != apart
