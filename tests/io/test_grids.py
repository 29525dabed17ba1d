"""Horizontal coordinates as CF and models write them, nests that move, and model years."""

from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import toyvar
from foreign_files import NOON, departures, observer, table
from toyvar.apps.inspection import describe_file
from toyvar.core.errors import InputError
from toyvar.core.time import parse_date
from toyvar.geometry.spherical import lat_lon, unit_vectors
from toyvar.io.dated_names import dated_files
from toyvar.io.points_from import points_from

RADIUS = 6.371e6
LAT, LON = np.meshgrid(np.arange(30.0, 35), np.arange(10.0, 16), indexing="ij")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def warmth(lat, lon):
    return 250 + lat + 0.1 * lon


def field(dimensions, values, **attributes):
    return {"airTemperature": (dimensions, values, {"units": "K", **attributes})}


def reports(lat, lon):
    """Return an observer whose reports are 1 K warmer than the model."""
    rows = [f"{NOON},{a},{b},{warmth(a, b) + 1}" for a, b in np.broadcast(lat, lon)]
    return observer(table("time,lat,lon,airTemperature", *rows), {"name": "Identity"})


def grid_of(dataset, **keys):
    dataset.to_netcdf("grid.nc")
    return points_from(Path("grid.nc"), **keys)


@pytest.mark.parametrize("spelling", ["degree_{}", "degrees_{:.1}", "degree{:.1}", "Degrees {}"])
def test_every_spelling_of_degrees_marks_a_coordinate(spelling):
    lat, lon = ({"units": spelling.format(way)} for way in ("north", "East"))
    places = {"phi": (("j", "i"), LAT, lat), "lam": (("i", "j"), LON.T, lon)}
    found = grid_of(xr.Dataset(field(("j", "i"), LAT) | places)).places
    assert_allclose([found["latitude"], found["longitude"]], [LAT.ravel(), LON.ravel()])


@pytest.mark.parametrize("dimensions", [("j", "i"), ("j_u", "i_u")])
def test_the_coordinates_are_those_of_the_fields_and_not_the_staggered_ones(dimensions):
    cited = {"coordinates": "TLONG TLAT"} if dimensions == ("j", "i") else {}
    variables = {
        "ULAT": (dimensions, LAT + 0.5, {"units": "degrees_north"}),
        "ULONG": (dimensions, LON + 0.5, {"units": "degrees_east"}),
        "TLAT": (("j", "i"), LAT, {"units": "degrees_north"}),
        "TLONG": (("j", "i"), LON, {"units": "degrees_east"}),
    }
    found = grid_of(xr.Dataset(variables | field(("j", "i"), LAT, **cited))).places
    assert_allclose([found["latitude"], found["longitude"]], [LAT.ravel(), LON.ravel()])


def rotated(names, attributes):
    """Return a grid whose pole is at 40°N 170°W, and its true places by a rotation matrix."""
    rlat, rlon = np.arange(-4.0, 5), np.arange(-6.0, 7)
    origin, pole = unit_vectors(np.array([50.0, 40]), np.array([10.0, -170]))
    axes = np.array([origin, np.cross(pole, origin), pole])
    lat, lon = lat_lon(unit_vectors(*np.meshgrid(rlat, rlon, indexing="ij")) @ axes)
    mapping = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": np.float32(40),
        "grid_north_pole_longitude": -170,
    }
    variables = field(names, warmth(lat, lon), grid_mapping="pole") | {"pole": ((), 0, mapping)}
    lines = zip(names, (rlat, rlon), attributes, strict=True)
    return xr.Dataset(variables, {name: (name, *rest) for name, *rest in lines}), lat, lon


GRID_NAMES = [{"standard_name": "grid_latitude"}, {"standard_name": "grid_longitude"}]


@pytest.mark.parametrize(
    ("names", "attributes"),
    [
        (("lat", "lon"), GRID_NAMES),
        (("rlat", "rlon"), [{"units": "degrees_north"}, {"units": "degrees_east"}]),
        (("y", "x"), [{"units": "degrees"}] * 2),
    ],
)
def test_a_rotated_pole_is_undone(names, attributes):
    dataset, lat, lon = rotated(names, attributes)
    found = grid_of(dataset).places
    assert_allclose([found["latitude"], found["longitude"]], [lat.ravel(), lon.ravel()], atol=1e-9)


def test_reports_meet_a_rotated_grid_and_one_with_no_pole_is_refused():
    dataset = rotated(("lat", "lon"), GRID_NAMES)[0]
    assert_allclose(departures(dataset, obs=reports([48, 52], [7, 16])), 1, atol=0.01)
    del dataset["pole"].attrs["grid_north_pole_latitude"]
    with pytest.raises(InputError, match="lacks 'grid_north_pole_latitude'"):
        grid_of(dataset)
    with pytest.raises(InputError, match="rotated pole"):
        grid_of(dataset.drop_vars("pole"))


def test_a_regridded_file_may_keep_a_mapping_that_it_no_longer_has():
    marks = [{"units": "degrees_north"}, {"units": "degrees_east"}]
    assert grid_of(rotated(("lat", "lon"), marks)[0]).places["latitude"].max() == 4


def lambert():
    """Return a map on a cone that touches 50°N, in km from 45°N 10°E, and its true places."""
    x, y = np.meshgrid(np.arange(300.0, 800, 50), np.arange(0.0, 400, 50))
    n, tangent = np.sin(np.radians(50)), np.tan(np.radians(45 - np.array([50, 45]) / 2))
    touching = RADIUS / 1e3 / np.tan(np.radians(50))
    east, south = x - 500, touching * (tangent[1] / tangent[0]) ** n - y
    lat = 90 - 2 * np.degrees(np.arctan(tangent[0] * (np.hypot(east, south) / touching) ** (1 / n)))
    lon = 10 + np.degrees(np.arctan2(east, south)) / n
    mapping = {
        "grid_mapping_name": "lambert_conformal_conic",
        "standard_parallel": 50.0,
        "latitude_of_projection_origin": 45.0,
        "longitude_of_central_meridian": 10.0,
        "false_easting": 500.0,
        "semi_major_axis": RADIUS,
    }
    variables = field(("y", "x"), warmth(lat, lon), grid_mapping="crs: x y")
    lines = {"x": ("x", x[0], {"units": "km"}), "y": ("y", y[:, 0], {"units": "km"})}
    return xr.Dataset(variables | {"crs": ((), 0, mapping)}, lines), lat, lon


def test_a_map_is_on_the_sphere_and_takes_reports_in_degrees_or_metres():
    dataset, lat, lon = lambert()
    found = grid_of(dataset).places
    assert_allclose([found["latitude"], found["longitude"]], [lat.ravel(), lon.ravel()], atol=1e-8)
    assert_allclose(departures(dataset, obs=reports([46, 47.5], [9, 12])), 1, atol=0.01)
    origin = table("time,x,y,airTemperature", f"{NOON},500000,0,{warmth(45, 10) + 1}")
    assert_allclose(departures(dataset, obs=observer(origin, {"name": "Identity"})), 1, atol=1e-6)


def test_a_map_stays_a_plane_if_asked_or_if_its_mapping_is_unknown(caplog):
    dataset = lambert()[0]
    assert grid_of(dataset, periodic=[]).coordinates == ("x", "y")
    assert not caplog.text
    dataset["crs"].attrs["grid_mapping_name"] = "home_made"
    assert grid_of(dataset).coordinates == ("x", "y")
    assert "home_made" in caplog.text


def nest():
    lat, lon = LAT + np.array([0, 1.5, 3])[:, None, None], LON - np.array([0, 1, 2])[:, None, None]
    dimensions = ("Time", "south_north", "west_east")
    times = np.array([f"2020-03-01_{hour:02}:00:00" for hour in (6, 12, 18)], "S19")
    places = {"XLAT": (dimensions, lat), "XLONG": (dimensions, lon), "Times": ("Time", times)}
    return xr.Dataset(field(dimensions, warmth(lat, lon)) | places)


def test_a_nest_is_where_it_is_at_the_date_of_the_state():
    assert_allclose(departures(nest(), obs=reports([32, 35], [9.5, 12])), 1, atol=0.01)
    later = {"file date": "2020-03-01T18:00:00Z"}
    assert_allclose(departures(nest(), later, reports(36.5, 8.5)), 1, atol=0.01)


def test_inspect_tells_of_a_nest_that_moves():
    nest().to_netcdf("nest.nc")
    assert describe_file(Path("nest.nc"))["grid"] == "a nest that moves"


def test_points_that_all_but_coincide_in_a_row_are_all_triangulated():
    lat, lon = [0, 1e-5, 2e-5, 1, 1, 0], [0, 0, 0, 0, 1, 1]  # the first three are 1.1 m apart
    geometry = grid_of(xr.Dataset({"lat": ("cell", lat), "lon": ("cell", lon)}))
    assert len(geometry.with_land.xyz) == geometry.size


def test_a_nest_that_has_left_the_geometry_is_refused():
    nest().isel(Time=[0]).to_netcdf("start.nc")
    with pytest.raises(InputError, match=r"XLAT and XLONG .* change with time, and record 2"):
        departures(nest(), obs=reports(32, 12), grid="start.nc")


@pytest.mark.parametrize(
    ("times", "attributes", "key"),
    [
        ([9.5, 10.5], {"units": "days since 0049-01-01", "calendar": "noleap"}, "0049-01-11T12Z"),
        ([0, 24], {"units": "hours since 1-1-1 00:00:0.0"}, "0001-01-02T00:00:00Z"),
        ([365, 366], {"units": "days since 0000-01-01", "calendar": "365_day"}, "2 Jan 0001"),
        ([490111.0, 490111.5], {"units": "day as %Y%m%d.%f"}, "0049-01-11 12:00"),
        (np.array(["0001-01-01_00:00:00", "0001-01-01_06:00:00"], "S19"), {}, "0001-01-01T06Z"),
        ([0, 59], {"units": "days since 0000-01-01", "calendar": "360_day"}, None),
    ],
)
def test_a_model_may_count_its_years_from_the_start(times, attributes, key):
    variables = field(("time", "lat", "lon"), warmth(LAT, LON) + np.array([5, 0])[:, None, None])
    lines = {"time": ("time", times, attributes), "lat": LAT[:, 0], "lon": LON[0]}
    state = {"file date": key} if key else {"select": {"time": "0000-02-30T00:00:00Z"}}
    assert_allclose(departures(xr.Dataset(variables, lines), state, reports(32, 12)), 1, atol=1e-9)


def test_an_early_year_has_four_digits():
    Path("state_00490111.nc").touch()
    assert list(dated_files(Path("state_%Y%m%d.nc").absolute())) == [datetime(49, 1, 11)]
    with pytest.raises(ValueError, match="not a date"):
        parse_date("11 Jan 49")


@pytest.mark.parametrize("year", [1, 49])
def test_an_analysis_may_be_made_in_an_early_year(year):
    date = f"{year:04}-01-11T12:00:00Z"
    lines = {"lat": LAT[:, 0], "lon": LON[0]}
    xr.Dataset(field(("lat", "lon"), warmth(LAT, LON)), lines).to_netcdf("state.nc")
    obs = table("time,lat,lon,airTemperature", f"{date},32,12,{warmth(32, 12) + 1}")
    obs = observer(obs, {"name": "Identity"}) | {"obs error": {"standard deviation": 1}}
    cost = {
        "cost type": "3D-Var",
        "geometry": {"points from": "state.nc"},
        "time window": {"begin": f"{year:04}-01-11T09:00:00Z", "length": "PT6H"},
        "background": {"date": date, "filename": "state.nc"},
        "background error": {"saber central block": {"saber block name": "ID"}},
        "observations": {"observers": [obs]},
    }
    loops = {"minimizer": {"algorithm": "DRPCG"}, "iterations": [{"ninner": 2}]}
    result = toyvar.run({"cost function": cost, "variational": loops}, report=False)
    assert_allclose(result["increment"]["airTemperature"].max(), 0.5)
    assert str(result["analysis"]["time"].values[0]).startswith(f"{year:04}-01-11")
