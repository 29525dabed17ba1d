"""Reports that do not mean what the model's variable does, and formats that are not read."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import toyvar
from foreign_files import LAT, LON, NOON, departures, observer, table
from toyvar import InputError
from toyvar.apps.inspection import describe_file
from toyvar.obs.files import read_observations


def surface(**fields):
    shape = len(LAT), len(LON)
    given = {k: (("lat", "lon"), np.broadcast_to(v, shape), a) for k, (v, a) in fields.items()}
    return xr.Dataset(given, {"lat": LAT, "lon": LON})


def reports(heading, rows, model, name="Identity", **keys):
    observed = heading.split(",")[-1].split(" ")[0]
    file = table(
        f"time,lat,lon,{heading}", *(f"{NOON},80,{30 * k},{r}" for k, r in enumerate(rows))
    )
    operator = {"name": name, "model variables": {observed: model}} | keys
    return observer(file, operator, observed)


@pytest.mark.parametrize("heading", ["seaIceFraction", "cover"])
@pytest.mark.parametrize(
    ("model", "units", "observed"), [(1, "1", 100), (1, "", 100), (100, "%", 1), (100, "", 1)]
)
def test_per_cent_against_a_fraction(heading, model, units, observed):
    ice = surface(aice=(0.8 * model * (LAT[:, None] > 70), {"units": units}))
    obs = reports(heading, observed * np.array([0, 0, 0, 0.9, 0.65]), "aice")  # mostly open water
    assert_allclose(departures(ice, obs=obs), [-0.8, -0.8, -0.8, 0.1, -0.15])


@pytest.mark.parametrize(("name", "units"), [("wetness", ""), ("aice", "%")])
def test_ratios_that_cannot_be_settled_get_a_warning(name, units, caplog):
    state = surface(**{name: (0.8, {"units": units})})
    departures(state, obs=reports("seen", [0.9, 0.6], name))
    assert "like per cent" not in caplog.text
    departures(state, obs=reports("seen", [90, 60], name))
    assert f"{name} looks like a fraction, and seen like per cent" in caplog.text


def column(name, levels, value, **attributes):
    coordinate, (values, units) = next(iter(levels.items()))
    state = surface(**{name: (value, attributes)}).expand_dims({coordinate: values})
    state[coordinate].attrs["units"] = units
    return state


@pytest.mark.parametrize(
    ("model", "label", "observed", "depth", "warns"),
    [
        ("thetao", "", "waterTemperature", 3000, True),
        ("temp", "potential temperature", "TEMP", 3000, True),
        ("temp", "", "waterPotentialTemperature", 3000, True),
        ("thetao", "", "waterTemperature", 20, False),
        ("thetao", "", "waterPotentialTemperature", 3000, False),
        ("temp", "potential temperature", "theta", 3000, False),
        ("temp", "", "waterTemperature", 3000, False),
    ],
)
def test_potential_temperature_in_the_sea(model, label, observed, depth, warns, caplog):
    sea = column(model, {"depth": ([5.0, 4000], "m")}, 4.0, units="degC", long_name=label)
    keys = {"observation vertical coordinate": "depth"}
    obs = reports(f"depth,{observed} (degC)", [f"{depth},5"], model, "VertInterp", **keys)
    assert_allclose(departures(sea, obs=obs), 1)
    assert ("is a potential temperature" in caplog.text) == warns


@pytest.mark.parametrize(
    ("model", "observed"), [("theta", "temperature"), ("t", "potentialTemperature")]
)
def test_potential_temperature_in_the_air(model, observed):
    air = column(model, {"level": ([850.0, 300], "hPa")}, 290.0, units="K")
    with pytest.raises(InputError, match="is a potential temperature"):
        departures(air, obs=reports(f"pressure,{observed}", ["50000,291"], model, "VertInterp"))


@pytest.mark.parametrize(
    ("name", "scale", "attributes"),
    [
        ("HGT", 1, {"units": "m"}),
        ("PHIS", 9.80665, {"units": "m2 s-2"}),
        ("any", 1e-3, {"units": "km", "standard_name": "surface_altitude"}),
    ],
)
def test_a_station_far_off_the_ground(name, scale, attributes, caplog):
    ground = scale * (1500 + LON), attributes
    state = surface(ps=(85000.0, {"units": "Pa"}), **{name: ground})
    rows = ["1500,85010", "830,92000", "1600,85000"]
    obs = reports("stationElevation,stationPressure", rows, "ps")
    where = {"variable": "MetaData/heightAboveModelGround", "minvalue": -100, "maxvalue": 100}
    filters = {"obs filters": [{"filter": "Domain Check", "where": [where]}]}
    departures(state, {"state variables": ["ps"]}, obs | filters)
    departures(state, obs=reports("stationElevation,seaLevelPressure", rows, "ps"))
    assert "ground" not in caplog.text
    obs = reports("stationElevation,stationPressure", rows, "ps")
    assert_allclose(departures(state, {"state variables": ["ps"]}, obs), [10, 7000, 0], atol=1e-6)
    assert "1 reports are more than 100 m off the model's ground, by up to 700 m" in caplog.text


@pytest.mark.parametrize("read", [read_observations, describe_file])
def test_darts_and_argos_files_are_named(read):
    Path("obs_seq.out").write_text(" obs_sequence\nobs_type_definitions\n 0\n")
    Path("obs_seq.final").write_bytes(b"\x0c\0\0\0obs_sequence\x0c\0\0\0")
    xr.Dataset({"obs_type": ("ObsIndex", [1])}).to_netcdf("obs_epoch.nc")
    xr.Dataset({"TEMP": (("N_PROF", "N_LEVELS"), [[1.0]])}).to_netcdf("float.nc")
    for name in ("obs_seq.out", "obs_seq.final", "obs_epoch.nc", "float.nc"):
        with pytest.raises(InputError, match=f"{name} .*{'Argo' if 'fl' in name else 'DART'}.*CSV"):
            read(Path(name))


def test_open_water_does_not_hide_a_cover_in_unknown_units():
    obs = reports("seaIceFraction", [0, 0, 0, 5, 8], "aice")
    with pytest.raises(InputError, match=r"such as 6.5 .*seaIceFraction: %"):
        departures(surface(aice=(0.8, {"units": "1"})), obs=obs)


def test_a_height_that_the_operator_does_not_read_is_named(caplog):
    *_, step = toyvar.cycle("qg-3dvar", {"cycling.cycles": 1})
    place = {"x": 5e6, "y": 3e6, "height": 7000.0}
    for operator in ({"observation vertical coordinate": "height"}, {"level": 2}, {}):
        caplog.clear()
        obs = toyvar.observations(
            {"x": 0.0}, 1, obs_operator={"name": "Identity"} | operator, **place
        )
        toyvar.hofx(step.analysis, [obs])
        assert ("height is not used" in caplog.text) == (not operator)
