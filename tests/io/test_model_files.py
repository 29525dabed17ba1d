"""Winds along a grid or between its points, and the analysis in its model's own file."""

from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import toyvar
from toyvar.config.section import Where, located
from toyvar.geometry.spherical import east_north, lat_lon, normalized, unit_vectors
from toyvar.io.field_writer import write_fields
from toyvar.io.points_from import points_from
from toyvar.io.state_files import StateFile

NOON = "2020-03-01T12:00:00Z"
WINDOW = {"begin": "2020-03-01T09:00:00Z", "length": "PT6H"}
NY, NX, SPIN = 6, 7, np.array([9.0, -4, 7])
WIND = {"units": "m s-1"}


def place(j, i):
    """A grid of half a degree, whose x axis is some 35° from east."""
    x, y = np.radians(np.broadcast_arrays(i / 2, j / 2))
    centre, (east, north) = unit_vectors(50, 10), east_north(np.array(50), np.array(10))
    along, across = 0.8 * east + 0.6 * north, 0.8 * north - 0.6 * east
    return normalized(centre + x[..., None] * along + y[..., None] * across)


def along_grid(j, i, dj, di):
    """A solid-body rotation's component along one of the grid's axes."""
    j, i = np.meshgrid(j, i, indexing="ij")
    axis = normalized(place(j + dj / 1e3, i + di / 1e3) - place(j, i))
    return np.vecdot(np.cross(SPIN, place(j, i)), axis)


J, I = np.arange(NY), np.arange(NX)  # noqa: E741
XYZ = place(J[:, None], I)
LAT, LON = lat_lon(XYZ)
EAST, NORTH = (np.vecdot(np.cross(SPIN, XYZ), axis) for axis in east_north(LAT, LON))


def grid(y="y", x="x"):
    return xr.Dataset({"lat": ((y, x), LAT), "lon": ((y, x), LON)})


def with_winds(data, names, u_at, v_at, **attributes):
    """Add u and v, each given by its dimensions and its places along them."""
    for name, (dimensions, j, i), step in zip(names, (u_at, v_at), ((0, 1), (1, 0)), strict=True):
        data[name] = dimensions, along_grid(j, i, *step), attributes
    return data


def wrf():
    y, x = "south_north", "west_east"
    u_at, v_at = (
        ((y, f"{x}_stag"), J, np.arange(NX + 1) - 0.5),
        ((f"{y}_stag", x), np.arange(NY + 1) - 0.5, I),
    )
    data = with_winds(grid(y, x), "UV", u_at, v_at, **WIND)
    data = with_winds(data, ("U10", "V10"), ((y, x), J, I), ((y, x), J, I), **WIND)
    ones = xr.ones_like(data.lat)
    for name, levels, attributes in (
        ("THM", [302 * (1 + 0.01 * 461.6 / 287) - 300, 320 * (1 + 0.002 * 461.6 / 287) - 300], {}),
        ("T", [2.0, 20], {"description": "perturbation potential temperature theta-t0"}),
        ("P", [500.0, 200], {"units": "Pa"}),
        ("PB", [84500.0, 49800], {"units": "Pa"}),
        ("QVAPOR", [0.01, 0.002], {"units": "kg kg-1"}),
    ):
        data[name] = (xr.DataArray(levels, dims="bottom_top") * ones).assign_attrs(attributes)
    data.THM.attrs["description"] = "pert moist pot temp=(1+Rv/Rd Qv)*(theta)-T0"
    return data.assign_attrs(TITLE="a test", USE_THETA_M=1)


def roms():
    u_at = ("eta_u", "xi_u"), J, I[1:] - 0.5
    v_at = ("eta_v", "xi_v"), J[1:] - 0.5, I
    return with_winds(grid("eta_rho", "xi_rho"), "uv", u_at, v_at)


def nemo():
    return with_winds(grid(), ("un", "vn"), (("y", "x"), J, I + 0.5), (("y", "x"), J + 0.5, I))


def b_grid():
    corners = ("y", "x"), J - 0.5, I - 0.5
    data = with_winds(grid(), ("UVEL", "VVEL"), corners, corners, **WIND)
    for name, degrees in zip(
        ("ULAT", "ULONG"), lat_lon(place(J[:, None] - 0.5, I - 0.5)), strict=True
    ):
        data[name] = ("y", "x"), degrees
    for name in ("UVEL", "VVEL"):
        data[name].encoding["coordinates"] = "ULONG ULAT"
    return data


def cf():
    at = ("y", "x"), J, I
    data = with_winds(grid(), ("first", "second"), at, at, **WIND)
    data["first"].attrs["standard_name"], data["second"].attrs["standard_name"] = "x_wind", "y_wind"
    return data.assign_coords(x=I, y=J)


def read(name="state.nc", points=None, **keys):
    state = StateFile.model_validate(located({"date": NOON, "filename": name, **keys}, Where()))
    return state.read(points_from(Path(points or name)))


def on_grid(state, name):
    return state.space.geometry.layouts["point"].to_file(state[name])[0]


def add(data, increments, state=None, **keys):
    """Add increments at the points, and return what that changes in the model's file."""
    if data is not None:
        data.to_netcdf("state.nc")
    keys = {"state geometry": {"points from": "state.nc"}, "output": {"filename": "an.nc"}, **keys}
    geometry = points_from(Path("state.nc"))
    layout = geometry.layouts["point"]
    arrays = {name: layout.from_file(np.asarray(values)) for name, values in increments.items()}
    write_fields(Path("dx.nc"), "", toyvar.fields(geometry, **arrays))
    config = {
        "state": {"date": NOON, "filename": "state.nc", **(state or {})},
        "increment": {"date": NOON, "filename": "dx.nc"},
    }
    toyvar.run(config | keys, out="out", overwrite=True, report=False)
    old, new = (xr.load_dataset(name) for name in ("state.nc", "out/an.nc"))
    assert old.attrs == new.attrs
    assert all(old[name].attrs == new[name].attrs for name in old.variables)
    return {name: new[name].values for name in old.variables if not old[name].equals(new[name])}


def unlabelled(*names):
    at = ("y", "x"), J, I
    return with_winds(grid(), names, at, at, **WIND)


TURN = (EAST + 1j * NORTH) / (along_grid(J, I, 0, 1) + 1j * along_grid(J, I, 1, 0))
ANGLE = ("y", "x"), np.angle(TURN, deg=True)
FILES = {
    "WRF": (wrf, "UV"),
    "WRF at 10 m": (wrf, ("U10", "V10")),
    "ROMS": (roms, "uv"),
    "NEMO": (nemo, ("un", "vn")),
    "B grid": (b_grid, ("UVEL", "VVEL")),
    "CF": (cf, ("first", "second")),
    "CF, transposed": (lambda: cf().transpose("x", "y"), ("first", "second")),
    "CF, other axes": (
        lambda: cf().transpose("x", "y").rename(x="easting", y="northing"),
        ("first", "second"),
    ),
    "names alone": (lambda: unlabelled("x_wind", "y_wind"), ("x_wind", "y_wind")),
    "an angle in degrees": (lambda: unlabelled("uu", "vv").assign(angle=ANGLE), ("uu", "vv")),
    "CF, backward": (lambda: cf().isel(x=I[::-1], y=J[::-1]), ("first", "second")),
}


@pytest.mark.parametrize("kind", FILES)
def test_winds_are_read_as_east_and_north_at_the_points(kind, caplog):
    make, names = FILES[kind]
    make().to_netcdf("state.nc")
    state = read()
    xyz, axes = state.space.geometry.xyz, state.space.geometry.axes
    for name, axis in zip(names, axes, strict=True):
        error = state[name][0] - np.vecdot(np.cross(SPIN, xyz), axis)
        error = state.space.geometry.layouts["point"].to_file(error)
        assert np.abs(error[1:-1, 1:-1]).max() < 0.02
        assert np.abs(error).max() < 0.1
    assert not caplog.messages


@pytest.mark.parametrize("kind", list(FILES)[:6])
def test_an_increment_of_wind_goes_back_along_the_grid_and_to_its_faces(kind):
    make, (u, v) = FILES[kind]
    changed = add(data := make(), {u: EAST, v: NORTH})
    assert changed.keys() == {u, v}
    for name in (u, v):
        np.testing.assert_allclose(changed[name][1:-1, 1:-1], 2 * data[name][1:-1, 1:-1], atol=0.02)


@pytest.mark.parametrize(("make", "name"), [(wrf, "U"), (roms, "u"), (nemo, "un")])
def test_each_face_of_a_cell_takes_half_of_its_increment(make, name):
    data, spike = make().assign(angle=lambda data: 0 * data.lat), np.zeros((NY, NX))
    spike[2, 3] = 1
    change = add(data, {name: spike})[name] - data[name].values
    first = 3 if name == "U" else 2
    np.testing.assert_allclose(change[2, first : first + 2], 0.5)
    assert np.count_nonzero(change) == 2


def test_nothing_flows_through_a_coast():
    data = roms().assign(angle=lambda data: 0 * data.lat)
    data["u"][:], data["mask"] = 1.0, 1 + 0 * data.lat
    data["u"][2, 2:4], data["mask"][2, 3] = np.nan, 0
    changed = add(data, {"u": np.ones((NY, NX))})
    np.testing.assert_allclose(on_grid(read(), "u")[2], [1, 1, 0.5, np.nan, 0.5, 1, 1])
    np.testing.assert_allclose(changed["u"][2], [2, 2, np.nan, np.nan, 2, 2])


def test_faces_go_round_the_globe():
    lon, lat = np.arange(0.0, 360, 45), [-30.0, 0, 30]
    data = xr.Dataset(coords={"lon": lon, "lat": lat, "lonq": lon + 22.5})
    data["uo"] = ("lat", "lonq"), np.ones((3, 1)) * np.arange(8), WIND
    data["h"] = ("lat", "lon"), np.ones((3, 8))
    data.to_netcdf("state.nc")
    np.testing.assert_allclose(on_grid(read(), "uo")[1, :3], [3.5, 0.5, 1.5])


def test_winds_that_nothing_places_are_named_until_a_key_settles_them(caplog):
    data = unlabelled("u", "v")
    data.to_netcdf("state.nc")
    np.testing.assert_allclose(
        on_grid(read(**{"winds along the grid": True}), "u"), EAST, atol=0.02
    )
    np.testing.assert_array_equal(on_grid(read(**{"winds along the grid": False}), "u"), data.u)
    assert not caplog.messages
    np.testing.assert_array_equal(on_grid(read(), "u"), data.u)
    assert "winds along the grid" in caplog.text


def test_temperature_and_humidity_reach_what_wrf_starts_from():
    ones, wanted = np.ones((2, NY, NX)), {"state variables": ["air_temperature", "spechum"]}
    new = add(data := wrf(), {"air_temperature": 2 * ones, "spechum": 1e-3 * ones}, wanted)
    assert new.keys() == {"T", "THM", "QVAPOR"}
    exner, r = ((data.P + data.PB) / 1e5) ** (2 / 7), new["QVAPOR"]
    np.testing.assert_allclose((new["T"] - data["T"]) * exner, 2)
    np.testing.assert_allclose(r / (1 + r) - data.QVAPOR / (1 + data.QVAPOR), 1e-3)
    np.testing.assert_allclose(new["THM"] + 300, (new["T"] + 300) * (1 + r * 461.6 / 287))
    np.testing.assert_allclose(xr.load_dataset("out/state.nc")["T"][0], new["T"])

    data["THM"][:] = data["T"]  # as with use_theta_m = 0
    new = add(data, {"T": ones, "QVAPOR": 1e-3 * ones})
    np.testing.assert_allclose(new["THM"], data["T"] + 1)


def test_a_file_that_is_upside_down_goes_back_as_it_is():
    data, increment = wrf().isel(bottom_top=[1, 0]), np.ones((2, NY, NX))
    assert add(data, {"QVAPOR": 1e-3 * increment}).keys() == {"QVAPOR", "THM"}


def test_other_names_of_temperature_and_humidity_are_carried_back():
    data = surface("ta", 250.0, units="K").assign(surface("theta", 300.0, units="K"))
    data = data.assign(surface("qv", 0.02, standard_name="specific_humidity"))
    data, ones = data.expand_dims(level=2), np.ones((2, 3, 4))
    new = add(data, {"ta": ones, "spechum": 0.01 * ones}, {"state variables": ["spechum"]})
    np.testing.assert_allclose(new["theta"], 301.2)
    np.testing.assert_allclose(new["qv"], 0.03)


def test_temperature_and_wind_reach_what_mpas_starts_from():
    mesh = toyvar.mesh(642)
    cells, column = mesh.edges.cells, np.ones((mesh.size, 2))
    across = np.vecdot(np.cross(SPIN, mesh.edges.middles), mesh.edges.normals)[:, None] * [1, 2]
    at_cells = "nCells", "nVertLevels"
    data = xr.Dataset(
        {
            "latCell": ("nCells", np.radians(mesh.places["latitude"])),
            "lonCell": ("nCells", np.radians(mesh.places["longitude"])),
            "cellsOnEdge": (("nEdges", "TWO"), cells + 1),
            "u": (("nEdges", "nVertLevels"), across, WIND),
            "theta": (at_cells, column * [290, 310], {"units": "K"}),
            "rho": (at_cells, column * [1.1, 0.7]),
            "qv": (at_cells, column * [0.01, 0.002]),
        }
    )
    names = "uReconstructZonal", "uReconstructMeridional"
    winds = {
        name: np.vecdot(np.cross(SPIN, mesh.xyz), axis) * [[1], [2]]
        for name, axis in zip(names, mesh.axes, strict=True)
    }
    wanted = {"state variables": [*names, "temperature", "pressure"]}
    new = add(data, winds | {"temperature": column.T}, wanted)
    assert new.keys() == {"u", "theta", "rho"}
    np.testing.assert_allclose(new["u"], 2 * across, atol=0.15)
    before, after = read(**wanted), read("out/an.nc", **wanted)
    np.testing.assert_allclose(before[names[0]], winds[names[0]], atol=0.15)
    gas_law = 1.1 * 287 * before["temperature"][0] * (1 + 0.01 * 461.6 / 287)
    np.testing.assert_allclose(before["pressure"][0], gas_law)
    np.testing.assert_allclose(after["pressure"], before["pressure"])
    np.testing.assert_allclose(after["temperature"] - before["temperature"], 1)


def surface(name="t", value=290.0, **attributes):
    values = np.full((3, 4), value)
    coordinates = {"lat": [30.0, 31, 32], "lon": [10.0, 11, 12, 13]}
    return xr.Dataset({name: (("lat", "lon"), values, attributes)}, coordinates)


@pytest.mark.parametrize(
    ("kind", "attributes", "highest"),
    [("i2", {}, 327.67), ("i2", {"valid_max": 500}, 5), ("i1", {"_Unsigned": "true"}, 2.54)],
)
def test_packing_stays_and_values_beyond_it_are_named(kind, attributes, highest, caplog):
    surface().drop_vars("t").to_netcdf("state.nc", format="NETCDF3_CLASSIC")
    with netCDF4.Dataset("state.nc", "r+") as file:
        packed = file.createVariable("a", kind, ("lon", "lat"), fill_value=-1)
        packed[:] = 0
        packed[3, 2] = -1
        packed.setncatts({"scale_factor": 0.01, "add_offset": 200.0} | attributes)
    increment = np.zeros((3, 4))
    increment[0, :3] = 2.004, 1e3, -0.01 * (kind == "i2")
    new = add(None, {"a": increment})["a"].T
    np.testing.assert_allclose(new[0, :2], [202, 200 + highest])
    assert np.isnan(new).sum() == 1
    assert "1 analysed values of a are outside the range" in caplog.text


@pytest.mark.filterwarnings("ignore:.*_FillValue")
def test_a_fill_value_of_another_type_stays():
    surface().drop_vars("t").to_netcdf("state.nc", format="NETCDF3_CLASSIC")
    with netCDF4.Dataset("state.nc", "r+") as file:
        file.createVariable("a", "i2", ("lat", "lon"))[:] = 0
        file["a"].setncatts({"scale_factor": -0.5, "_fillValue": np.nan})
        file["a"].renameAttribute("_fillValue", "_FillValue")
    assert (add(None, {"a": np.ones((3, 4))})["a"] == 1).all()


def test_only_the_record_and_member_that_were_analysed_change():
    times = np.array(["2020-03-01T06", "2020-03-01T12"], "M8[ns]")
    data = surface().expand_dims(time=times, member=[0, 1, 2]).transpose("lon", "member", ...)
    new = add(data, {"t": np.arange(12.0).reshape(3, 4)}, {"member": 1})["t"] - 290
    np.testing.assert_array_equal(new[:, 1, 1].T, np.arange(12).reshape(3, 4))
    assert new.sum() == 66


def test_a_nest_may_move_along_a_dimension_of_any_name_or_place():
    times = np.array(["2020-03-01T06", "2020-03-01T12"], "M8[ns]")
    data = xr.concat([grid() - 1, grid()], "record").assign_coords(record=times)
    data.assign(a=2 * data.lat).transpose("y", "x", "record").to_netcdf("nest.nc")
    grid().to_netcdf("grid.nc")
    np.testing.assert_allclose(on_grid(read("nest.nc", "grid.nc"), "a"), 2 * LAT)


def test_a_pole_has_one_wind_under_all_its_longitudes():
    lat, lon = np.meshgrid([0.0, 45, 90], [0.0, 90, 180, 270], indexing="ij")
    data = xr.Dataset(coords={"lat": lat[:, 0], "lon": lon[0]})
    for name, axis in zip("uv", east_north(lat, lon), strict=True):
        data[name] = ("lat", "lon"), np.vecdot(np.cross(SPIN, unit_vectors(lat, lon)), axis), WIND
    new = add(data, {"u": data.u, "v": data.v})
    np.testing.assert_allclose([new["u"], new["v"]], [2 * data.u, 2 * data.v], atol=1e-9)
    data.roll(lon=1, roll_coords=True).to_netcdf("rolled.nc")
    np.testing.assert_allclose(read("rolled.nc", "state.nc").data, read().data, atol=1e-9)


def test_a_copy_never_replaces_an_input():
    add(surface(), {"t": np.ones((3, 4))})
    config = {
        "state geometry": {"points from": "state.nc"},
        "state": {"date": NOON, "filename": "state.nc"},
        "increment": {"date": NOON, "filename": "dx.nc"},
        "output": {"filename": "./state.nc"},
    }
    with pytest.raises(toyvar.InputError, match=r"filename: would replace state\.nc"):
        toyvar.run(config, report=False)
    assert (xr.load_dataset("state.nc").t == 290).all()


@pytest.mark.parametrize(
    ("name", "attributes", "value", "said"),
    [
        ("q", {"units": "kg kg-1"}, 0.01, "q below 0,"),
        ("a", {"standard_name": "sea_ice_area_fraction"}, 0.9, "a below 0 and above 1,"),
        ("q", {}, 0.01, "q below 0,"),
        ("fr_seaice", {}, 0.9, "fr_seaice below 0 and above 1,"),
        ("siconc", {"units": "%"}, 99.0, "siconc above 100,"),
        ("b", {"long_name": "humidity anomaly"}, 0.01, ""),
    ],
)
def test_impossible_values_are_named_or_clipped(name, attributes, value, said, caplog):
    data, increment = surface(name, value, **attributes), np.zeros((3, 4))
    increment[0, :2] = -2, 2
    assert add(data, {name: increment})[name].min() == value - 2
    assert said in caplog.text if said else not caplog.messages
    caplog.clear()
    bounds = {"analysis bounds": {name: {"minvalue": 0, "maxvalue": value}}}
    new = add(data, {name: increment}, **bounds)[name]
    assert (new.min(), new.max()) == (max(value - 2, 0), value)
    assert not caplog.messages


def observers(value):
    Path("obs.csv").write_text(f"time,lat,lon,t\n{NOON},31,11,{value}\n")
    space = {"name": "obs", "obsdatain": {"obsfile": "obs.csv"}, "simulated variables": ["t"]}
    entry = {"obs operator": {"name": "Identity"}, "obs error": {"standard deviation": 1}}
    return {"observers": [entry | {"obs space": space}]}


def cost_function():
    surface(units="K").to_netcdf("state.nc")
    return {
        "cost type": "3D-Var",
        "time window": WINDOW,
        "geometry": {"points from": "state.nc"},
        "background": {"date": NOON, "filename": "state.nc"},
        "background error": {"saber central block": {"saber block name": "ID"}},
        "observations": observers(294),
        "analysis bounds": {"t": {"maxvalue": 291.5}},
    }


def test_an_analysis_and_a_cycle_keep_to_their_bounds():
    config = {"cost function": cost_function(), "variational": {"iterations": [{"ninner": 5}]}}
    output = {"output": {"filename": "an.$Y$M$D_$h.nc", "stream name": "analysis"}}
    toyvar.run(config | output, out="out", report=False)
    assert xr.load_dataset("out/an.20200301_12.nc").t.max() == 291.5

    config["cost function"]["model"] = {"name": "Identity", "tstep": "PT3H"}
    config["cycling"] = {"cycles": 2, "burn in": 0}
    assert toyvar.run(config, report=False)["background"].t.max() == 291.5
    with pytest.raises(toyvar.InputError, match="one analysis for each window"):
        toyvar.run(config | output)


def test_each_member_of_the_letkf_goes_back_in_its_own_units():
    surface(value=289.0, units="K").to_netcdf("1.nc")
    surface(value=291 - 273.15, units="degC").isel(lat=[2, 1, 0]).to_netcdf("2.nc")
    config = {
        "geometry": {"points from": "1.nc"},
        "time window": WINDOW,
        "background": {"members": [{"date": NOON, "filename": f"{k}.nc"} for k in (1, 2)]},
        "observations": observers(293),
        "local ensemble DA": {"solver": "LETKF"},
        "output": {"filename": "mem%{member}%/an.nc"},
    }
    toyvar.run(config, out="out", report=False)
    expected = 292 + np.array([-1, 1]) / np.sqrt(3)  # the Kalman filter's mean and variance
    found = [xr.load_dataset(f"out/mem00{k}/an.nc").t[1, 1] for k in (1, 2)]
    np.testing.assert_allclose(found, expected - [0, 273.15])

    config["output"] = {"filename": "an.nc"}
    with pytest.raises(toyvar.InputError, match="several states would be written"):
        toyvar.run(config)
    members = [surface(value=value, units="K") for value in (289.0, 291.0)]
    xr.concat(members, "member").to_netcdf("all.nc")
    toyvar.run(config | {"background": {"file": "all.nc", "date": NOON}}, out="all", report=False)
    np.testing.assert_allclose(xr.load_dataset("all/an.nc").t[:, 1, 1], expected)
