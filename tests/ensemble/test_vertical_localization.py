"""The LETKF with a vertical localization, against the Kalman formulas at each point and level."""

from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.linalg import sqrtm

import toyvar
from support import gaspari_cohn_piecewise as gc
from support import great_circle

DATE, COUNT, RADIUS = "2000-01-01T00:00:00Z", 5, 2e6
P = np.array([100.0, 250, 500, 700, 900]) * 100
LAT, LON = np.array([0.0, 5, 10]), np.array([0.0, 5, 10, 15])
AT = np.array([0, 5, 6, 11])  # the observed points
OBS_P, DEPTHS = np.array([200.0, 500, 620, 850]) * 100, np.array([0.6, 6.0])
POINTS = [each.ravel() for each in np.meshgrid(LAT, LON, indexing="ij")]
HORIZONTAL = gc(great_circle(*(x[:, None] for x in POINTS), *(x[AT] for x in POINTS)), RADIUS)
LOGP = {"lengthscale": 1.0, "lengthscale units": "logp"}


def analysed(x, y, d, weights):
    """One value's members, for images y and weights ρ/σ²."""
    n, mean, y = len(x) - 1, x.mean(), y - y.mean(axis=1, keepdims=True)
    p = np.linalg.inv(n * np.eye(n + 1) + (y.T * weights) @ y)
    return mean + (x - mean) @ (p @ (y.T * weights) @ d[:, None] + sqrtm(n * p).real)


def weighting_functions(layers=5):
    """Of grey layers over a black surface, from the top down: the fall of the transmittance."""
    through = np.exp(-np.outer(DEPTHS, np.arange(layers + 1)) / layers)
    through[:, -1] = 0.0
    return -np.diff(through)


def spread_out(profiles, z, radius):
    f = profiles @ gc(np.abs(np.subtract.outer(z, z)), radius)
    return f / f.max(axis=1, keepdims=True)


@pytest.fixture
def members(rng):
    """t on five levels, and ps on one: (levels, points, members)."""
    t, ps = 250 + rng.standard_normal((COUNT, 5, 3, 4)), 1e5 + rng.standard_normal((COUNT, 3, 4))
    xr.Dataset(
        {
            "t": (("member", "level", "lat", "lon"), t, {"units": "K"}),
            "ps": (("member", "lat", "lon"), ps, {"units": "Pa"}),
        },
        {"level": ("level", P, {"units": "Pa"}), "lat": LAT, "lon": LON},
    ).to_netcdf("members.nc")
    rows = [f"{DATE},{POINTS[0][k]},{POINTS[1][k]}" for k in AT]
    sondes = "".join(f"{row},{p},251\n" for row, p in zip(rows, OBS_P, strict=True))
    Path("sondes.csv").write_text("time,lat,lon,pressure,airTemperature\n" + sondes)
    head = "time,lat,lon,sensorViewAngle,brightnessTemperature_1,brightnessTemperature_2\n"
    Path("sounder.csv").write_text(head + "".join(f"{row},0,249,251\n" for row in rows))
    return np.moveaxis(np.concatenate([t, ps[:, None]], axis=1).reshape(COUNT, 6, 12), 0, 2)


def config(name, vertical, **solver):
    radiance = {"name": "ToyRadiance", "variable": "t", "offset": 0, "scale": 1, "emissivity": 1}
    observer = {
        "obs space": {"name": name, "obsdatain": {"obsfile": f"{name}.csv"}},
        "obs operator": {"name": "VertInterp"}
        if name == "sondes"
        else radiance | {"optical depths": DEPTHS.tolist()},
        "obs error": {"standard deviation": 0.5},
        "obs localizations": [
            {"localization method": "Horizontal Gaspari-Cohn", "lengthscale": RADIUS},
            {"localization method": "Vertical localization"} | vertical,
        ],
    }
    return {
        "geometry": {"points from": "members.nc"},
        "time window": {"begin": "1999-12-31T23:00:00Z", "length": "PT2H"},
        "background": {"file": "members.nc", "date": DATE},
        "observations": [observer],
        "local ensemble DA": {"solver": "LETKF"} | solver,
    }


def check(result, members, y, values, horizontal, vertical, mult=1.0):
    """`vertical` is (observations, levels), and may vary by point. ps is at the lowest level."""
    vertical = np.broadcast_to(np.atleast_3d(vertical), (len(y), 5, 12))
    found = result["ensemble"].isel(time=0)
    found = np.concatenate([found["t"], found["ps"].values[:, None]], axis=1).reshape(COUNT, 6, 12)
    d, mean = values - y.mean(axis=1), members.mean(axis=2, keepdims=True)
    inflated = mean + mult**0.5 * (members - mean)
    for level, point in np.ndindex(6, 12):
        weights = horizontal[point] * vertical[:, min(level, 4), point] / 0.25
        expected = analysed(inflated[level, point], mult**0.5 * y, d, weights)
        expected = expected if weights.any() else members[level, point]
        assert_allclose(found[:, level, point], expected, rtol=0, atol=1e-7)


APART, LOG_APART = np.abs(OBS_P[:, None] - P), np.abs(np.log(OBS_P[:, None] / P))
NAMED = {"ioda vertical coordinate": "pressure", "ioda vertical coordinate group": "MetaData"}
CONSTANT = {
    "assign constant vertical coordinate to obs": True,
    "constant vertical coordinate value": 8e4,
}


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"vertical lengthscale": 3e4, "localization function": "Gaspari Cohn"}, gc(APART, 3e4)),
        ({"vertical lengthscale": 9e3, "localization function": "Box Car"}, APART < 9e3),
        ({"vertical lengthscale": 0.6, "apply log transformation": True}, gc(LOG_APART, 0.6)),
        (
            {"vertical lengthscale": 3.1e4, "localization function": "SOAR", "soar decay": 1e-4},
            (APART < 3.1e4) * (1 + APART / 1e4) * np.exp(-APART / 1e4),
        ),
        ({"vertical lengthscale": 4e4} | CONSTANT, np.tile(gc(np.abs(P - 8e4), 4e4), (4, 1))),
    ],
)
def test_by_the_observations_coordinate(members, keys, expected):
    """A level that no observation reaches is not inflated."""
    result = toyvar.run(config("sondes", NAMED | keys, inflation={"mult": 1.3}), report=False)
    h = np.array([np.interp(np.log(OBS_P), np.log(P), unit) for unit in np.eye(5)])
    y = np.einsum("lo,lom->om", h, members[:5, AT])
    check(result, members, y, 251, HORIZONTAL, expected, 1.3)


def test_each_point_has_its_own_heights(members):
    heights = np.array([16e3, 10e3, 5.5e3, 3e3, 1e3])[:, None] + 150 * np.arange(12)
    file = xr.load_dataset("members.nc")
    file["z"] = (("level", "lat", "lon"), heights.reshape(5, 3, 4), {"units": "m"})
    file.to_netcdf("members.nc")
    keys = CONSTANT | {"constant vertical coordinate value": 4e3, "lengthscale": 5e3}
    own = config("sounder", keys | {"ioda vertical coordinate": "height"})
    result = toyvar.run(own, overrides={"background.variables": ["t", "ps"]}, report=False)
    y = np.einsum("cl,lom->ocm", weighting_functions(), members[:5, AT]).reshape(8, COUNT)
    f = np.tile(gc(np.abs(heights - 4e3), 5e3), (8, 1, 1))
    check(result, members, y, np.tile([249, 251], 4), HORIZONTAL.repeat(2, 1), f)


def test_channels_with_no_jacobian_need_a_coordinate(members):
    own = config("sounder", LOGP)
    saved = {"observations.0.obs space.obsdataout.obsfile": "hofx.nc"}
    toyvar.run(own, "first", saved | {"driver.run as observer only": True}, report=False)
    with netCDF4.Dataset("first/hofx.nc", "a") as file:
        file["MetaData"].createVariable("peakPressure", "f8", ("Channel",))[:] = [8e4, 2e4]
    keys = {
        "driver.read HX from disk": True,
        "observations.0.obs space.obsdatain.obsfile": "first/hofx.nc",
        "observations.0.obs operator": {"name": "Precomputed"},
    }
    with pytest.raises(toyvar.InputError, match="Precomputed has no Jacobian"):
        toyvar.run(own, overrides=keys, report=False)
    keys["observations.0.obs localizations.1.ioda vertical coordinate"] = "peakPressure"
    y = np.einsum("cl,lom->ocm", weighting_functions(), members[:5, AT]).reshape(8, COUNT)
    y = y.astype(np.float32).astype(float)  # as IODA keeps it
    f = np.tile(gc(np.abs(np.log([[8e4], [2e4]] / P)), 1.0), (4, 1))
    result = toyvar.run(own, overrides=keys, report=False)
    check(result, members, y, np.tile([249, 251], 4), HORIZONTAL.repeat(2, 1), f)


@pytest.mark.parametrize("placement", ["weighting function", "peak"])
def test_radiances(members, placement):
    result = toyvar.run(config("sounder", LOGP | {"placement": placement}), report=False)
    w = weighting_functions()
    assert w.argmax(axis=1).tolist() == [4, 0]
    f = spread_out(np.eye(5)[[4, 0]] if placement == "peak" else w, np.log(P), 1.0)
    y = np.einsum("cl,lom->ocm", w, members[:5, AT]).reshape(8, COUNT)
    check(result, members, y, np.tile([249, 251], 4), HORIZONTAL.repeat(2, 1), np.tile(f, (4, 1)))


def layered(update, **more):
    """A sounder over three layers of shallow water, whose winds are on the edges."""
    sounder = {
        "obs space": {
            "simulated variables": ["brightnessTemperature"],
            "channels": "1, 2",
            "generate": {"network": "swath", "scan period": "PT20M", "error": 0.1},
        },
        "obs operator": {"name": "ToyRadiance", "optical depths": DEPTHS.tolist()},
    }
    noise = {"saber central block": {"saber block name": "ID"}}
    return {
        "cycling": {"cycles": 1, "initial error": noise} | more,
        "nature run": {
            "initial condition": {"date": DATE, "analytic init": {"method": "williamson 2"}}
        },
        "ensemble": {"members": COUNT, "update": {"support radius": 4e6} | update},
        "cost function": {
            "cost type": "3D-Var",
            "time window": {"begin": DATE, "length": "PT3H"},
            "geometry": {"cells": 162},
            "model": {"name": "ShallowWater", "layers": 3},
            "background error": noise,
            "observations": [sounder],
        },
        "variational": {"iterations": [{"ninner": 2}]},
    }


def test_the_cycled_update_the_baseline_and_the_function(monkeypatch):
    seen = []

    def update(ensemble, analysis, observations):
        seen.extend([ensemble, *observations])
        return toyvar.letkf(ensemble, observations, 4e6, vertical_localization=1.5)

    vertical = {"vertical localization": {"lengthscale": 1.5}}
    own = next(toyvar.cycle(layered({}), update=update))
    cycled = next(toyvar.cycle(layered(vertical)))
    alone = next(toyvar.cycle(layered(vertical, method="LETKF")))
    prior, obs = seen
    whole = toyvar.letkf(prior, obs, 4e6, vertical_localization=1.5)
    assert_allclose(cycled.ensemble.data, own.ensemble.data, atol=1e-8)
    assert_allclose(alone.ensemble.data, whole.data, atol=1e-8)

    grid, places = prior.space.geometry.places, obs.table.metadata
    y = obs.found["simulated"].reshape(-1, COUNT)
    d = obs.values.ravel() - y.mean(axis=1)
    columns = [
        toyvar.fields(prior.space.geometry, h=np.outer(u, np.ones(162))) for u in np.eye(4, 3)
    ]
    h = np.array([toyvar.hofx(each, obs).ravel() for each in columns])
    f = spread_out((h[:3] - h[3]).T, np.arange(3), 1.5)  # the Jacobian, by differences
    assert f.min() < 0.2
    for level, point in np.ndindex(3, 12):
        here = (grid[key][13 * point] for key in ("latitude", "longitude"))
        apart = great_circle(*here, places["latitude"], places["longitude"])
        weights = gc(apart, 4e6).repeat(2) * f[:, level] / 0.1**2
        expected = analysed(prior["h"][level, 13 * point], y, d, weights)
        assert_allclose(whole["h"][level, 13 * point], expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("keys", "solver", "message"),
    [
        (LOGP | NAMED, {}, 'no "MetaData/pressure". Without this key, the Jacobian'),
        (LOGP | {"ioda vertical coordinate": "height"}, {}, "does not measure the height"),
        (LOGP | {"localization function": "SOAR"}, {}, "soar decay"),
        (LOGP | {"max nobs": 3}, {}, "not supported"),
        (LOGP, {"solver": "GETKF", "vertical localization": LOGP}, "belongs to the LETKF"),
    ],
)
def test_bad_input(members, keys, solver, message):
    with pytest.raises(toyvar.InputError, match=message):
        toyvar.run(config("sounder", keys, **solver), report=False)
