"""Hybrid and ocean levels, masks, and reports past the ends of a column."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import toyvar
from foreign_files import (
    LAT,
    LON,
    NOON,
    PLACES,
    atmosphere,
    departures,
    hofx,
    ioda,
    observer,
    temperature,
)
from support import block, chain
from toyvar.config.section import Where, located
from toyvar.core.levels import sea_depth, sea_pressure
from toyvar.io.points_from import points_from
from toyvar.io.state_files import StateFile

GRID = xr.Dataset(coords={"lat": LAT, "lon": LON})
SLOPE = GRID["lon"] / 330 + 0 * GRID["lat"]  # from 0 to 1

AK, BK = np.array([1e3, 12e3, 18e3, 14e3, 6e3, 0]), np.array([0, 0, 0.1, 0.4, 0.8, 1])
A, B = (AK[1:] + AK[:-1]) / 2, (BK[1:] + BK[:-1]) / 2
PS = (1.02e5 - 3e4 * SLOPE).assign_attrs(units="Pa")
HYBRID = {"long_name": "hybrid level at midpoints"}
REFERENCE = (A + 1e5 * B) / 100


def air(values=REFERENCE, a=A, b=B, **attributes):
    pressure = xr.DataArray(a, dims="lev") + xr.DataArray(b, dims="lev") * PS
    t = temperature(pressure.transpose("lev", "lat", "lon"), LAT[:, None], LON).assign_attrs(
        units="K"
    )
    return GRID.assign(t=t).assign_coords(lev=("lev", values, attributes))


def cam():
    return air(units="level", **HYBRID).assign(PS=PS, hyam=("lev", A / 1e5), hybm=("lev", B))


def cdo():
    coefficients = {"hyam": ("nhym", A, {"units": "Pa"}), "hybm": ("nhym", B)}
    return air(np.arange(1, 6), positive="down", **HYBRID).assign(aps=PS, **coefficients)


def fv3():
    data = air(units="mb", long_name="ref full pressure level").rename(lev="pfull")
    return data.assign(pressfc=PS).assign_attrs(ak=AK, bk=BK)


def by_delp():
    delp = xr.DataArray(np.diff(AK), dims="lev") + xr.DataArray(np.diff(BK), dims="lev") * PS
    return air(np.arange(1, 6)).assign(delp=delp, ps=PS)


AIR = {
    "CAM": cam,
    "CAM with P0 and PS in hPa": lambda: cam().assign(P0=1000.0, PS=PS.drop_attrs() / 100),
    "CAM with A in hPa": lambda: cam().assign(hyam=("lev", A / 100)),
    "CAM joined along time": lambda: cam().expand_dims("time"),
    "CAM's interfaces": lambda: air(units="hPa").assign(
        PS=PS, hyai=("ilev", AK / 1e5), hybi=("ilev", BK)
    ),
    "described coefficients": lambda: air(units="hPa").assign(
        psurf=PS.assign_attrs(long_name="Surface pressure"),
        first=("lev", A, {"long_name": "hybrid A coefficient"}),
        second=("lev", B, {"long_name": "hybrid B coefficient"}),
    ),
    "ECHAM": cdo,
    "ECHAM cut and turned": lambda: cdo().isel(lev=[4, 3, 2, 1]),
    "IFS": lambda: cdo().drop_vars("aps").assign(lnsp=np.log(PS).drop_attrs()),
    "FV3": fv3,
    "FV3 turned": lambda: fv3().isel(pfull=slice(None, None, -1)),
    "FV3 cut": lambda: fv3().isel(pfull=slice(1, None)),
    "layers by their mass": by_delp,
    "sigma": lambda: air(s := REFERENCE / 1e3, 0 * s, s, long_name="sigma").assign(ps=PS),
    "pressure levels beside coefficients": lambda: atmosphere().assign(
        PS=PS, hyam=("lev", A[:3] / 1e5), hybm=("lev", B[:3])
    ),
    "a land mask": lambda: atmosphere().assign(
        LANDMASK=1.0 * (SLOPE < 0.2), SST=290.0 * (SLOPE >= 0.2)
    ),
}


@pytest.mark.parametrize("form", AIR)
def test_each_point_of_an_atmosphere_has_its_own_pressures(form, caplog):
    assert_allclose(departures(AIR[form]()), 1)
    assert "WARNING" not in caplog.text


def test_hybrid_levels_without_coefficients_are_refused_until_they_are_called_flat():
    with pytest.raises(toyvar.InputError, match=r"reference pressures of hybrid.*lev: hPa"):
        hofx(cam().drop_vars("hyam"))
    assert np.isfinite(departures(cam().drop_vars("hyam"), {"units": {"lev": "hPa"}})).all()
    with pytest.raises(toyvar.InputError, match="Keep the surface pressure"):
        hofx(air(units="hPa").assign(hyam=("lev", A), hybm=("lev", B)))


def rewritten(data):
    """Return a state as toyvar itself writes it."""
    data.to_netcdf("model.nc")
    state = StateFile.model_validate(located({"date": NOON, "filename": "model.nc"}, Where()))
    return toyvar.to_xarray(state.read(points_from(Path("model.nc"))))


def test_our_own_files_keep_each_points_levels():
    assert_allclose(departures(rewritten(cam())), 1)
    sea = rewritten(roms(2, Vtransform=2))
    assert_allclose(departures(sea, obs=floats()), 1)
    assert flags(sea, [315.0, 345, 900]) == [0, 15, 15]
    with pytest.raises(toyvar.InputError, match="reference pressures of hybrid"):
        hofx(rewritten(cam().drop_vars("hyam")))


def test_our_own_file_of_one_variable_gives_standard_deviations_under_any_name():
    cam().to_netcdf("state.nc")
    own = rewritten(cam())[["t"]].rename(t="spread")
    own.assign(spread=own["spread"].copy(data=np.full(own["spread"].shape, 2.0))).to_netcdf("s.nc")
    stddev = block("StdDev") | {"standard deviations": {"file": "s.nc"}}
    cost = {
        "cost type": "3D-Var",
        "time window": {"begin": "2020-03-01T09:00:00Z", "length": "PT6H"},
        "geometry": {"points from": "state.nc"},
        "background": {"date": NOON, "filename": "state.nc"},
        "analysis variables": ["t"],
        "background error": chain(block("ID")) | {"saber outer blocks": [stddev]},
        "observations": {
            "observers": [observer(ioda(), {"interpolation method": "nearest-neighbor"})]
        },
    }
    config = {"cost function": cost, "variational": {"iterations": [{"ninner": 5}]}}
    found = toyvar.run(config, report=False)["observations-obs"]
    assert_allclose(found["oman"], found["ombg"] / 2)  # B and R are both 4


def test_the_airs_layers_are_not_the_seas():
    z = xr.DataArray([50.0, 250, 700], dims="z", attrs={"units": "m"})
    dz = (z * (1 + SLOPE)).assign_attrs(long_name="layer thickness", units="m")
    data = GRID.assign(temp=(280 + 0 * dz).drop_attrs().assign_attrs(units="K"), dz=dz)
    assert "level_height" not in rewritten(data.assign_coords(z=z)).variables


DEPTHS = np.array([60.0, 110, 170])
FLOOR, ETA = (300 + 200 * SLOPE).assign_attrs(units="m"), (2 - SLOPE).assign_attrs(units="m")
S = xr.DataArray([-0.875, -0.625, -0.375, -0.125], dims="s_rho")


def water(depth):
    """Linear in depth, so that vertical interpolation is exact."""
    return (25 - 0.05 * depth + 0 * SLOPE).assign_attrs(units="degC")


def floats(depths=DEPTHS, coordinate="depth", given=None):
    file = ioda(
        ObsValue__airTemperature=None,
        ObsError__airTemperature=None,
        ObsValue__waterTemperature=(26 - 0.05 * np.array(depths), "degC"),
        ObsError__waterTemperature=(np.ones(3), "degC"),
        **{f"MetaData__{coordinate}": given or (depths, "m")},
    )
    keys = {"vertical coordinate": coordinate, "model variables": {"waterTemperature": "temp"}}
    return observer(file, keys, "waterTemperature")


def following(z, terms="", name="", **variables):
    said = {"formula_terms": terms, "standard_name": name}
    data = GRID.assign(temp=water(ETA - z), h=FLOOR, zeta=ETA, **variables)
    return data.assign_coords(s_rho=S.assign_attrs(said))


def roms(form, **keys):
    c = -(S**2)
    if form == 1:
        z = (rest := 20 * (S - c) + FLOOR * c) + ETA * (1 + rest / FLOOR)
    else:
        z = ETA + (ETA + FLOOR) * (20 * S + FLOOR * c) / (20 + FLOOR)
    return following(z, Cs_r=c, hc=20.0, **keys)


def packed_roms():
    """Its valid range is of the unpacked values, and its formula has another name for C."""
    data = roms(2, terms=TERMS, name="ocean_s_coordinate_g2").rename(Cs_r="Cs_rho")
    data["Cs_rho"].attrs = {"valid_min": -1.0, "valid_max": 0.0}
    data["Cs_rho"].encoding = {"dtype": "i2", "scale_factor": 1 / 64, "_FillValue": 999}
    return data


def song_and_haidvogel():
    c = 0.6 * np.sinh(3 * S) / np.sinh(3) + 0.2 * (np.tanh(3 * S + 1.5) / np.tanh(1.5) - 1)
    terms = "s: s_rho eta: zeta depth: h a: theta_s b: theta_b depth_c: hc"
    z = ETA * (1 + S) + 20 * S + (FLOOR - 20) * c
    return following(z, terms, "ocean_s_coordinate", theta_s=3.0, theta_b=0.4, hc=20.0)


def layers(dimension="zl", name="h", floor=FLOOR, **attributes):
    """Interfaces that slope, and that stop at the sea floor."""
    interfaces = xr.DataArray([0, 20, 80, 200, 600], dims=dimension) * (1 + SLOPE)
    interfaces = np.minimum(interfaces, floor)
    thickness = interfaces.diff(dimension).clip(1e-3).assign_attrs(attributes, units="m")
    middles = interfaces.isel({dimension: slice(1, None)}) - thickness / 2
    return GRID.assign({name: thickness, "temp": water(middles)})


def fixed(depths=(5.0, 50, 120, 200), dimension="depth"):
    z = xr.DataArray(list(depths), dims=dimension, attrs={"units": "m", "positive": "down"})
    return GRID.assign(temp=water(z)).assign_coords({dimension: z})


TERMS = "s: s_rho C: Cs_r eta: zeta depth: h depth_c: hc"
SEA = {
    "s, form 1": lambda: roms(1, terms=TERMS, name="ocean_s_coordinate_g1"),
    "s, form 2": lambda: roms(2, terms=TERMS, name="ocean_s_coordinate_g2"),
    "s by Vtransform": lambda: roms(1, Vtransform=1),
    "s, turned": lambda: roms(2, Vtransform=2).isel(s_rho=slice(None, None, -1)).transpose(),
    "s, packed": packed_roms,
    "s": song_and_haidvogel,
    "sigma": lambda: following(ETA + S * (FLOOR + ETA), "sigma: s_rho eta: zeta depth: h"),
    "MOM6": layers,
    "MOM6 with nominal depths": lambda: layers().assign_coords(
        zl=("zl", [10.0, 50, 140, 400], {"units": "meter", "positive": "up"})
    ),
    "from the bottom": lambda: layers("s_rho", "Hz").isel(s_rho=slice(None, None, -1)),
    "densities with no units": lambda: layers().assign_coords(zl=[1025, 1026.2, 1027, 1027.5]),
    "MPAS-Ocean": lambda: layers("nVertLevels", "layerThickness"),
    "CF's thickness": lambda: layers("lev", "dz", standard_name="cell_thickness"),
    "depths, with the top layers cut": lambda: fixed((50.0, 120, 200)).assign(
        e3t=(fixed((50.0, 120, 200))["depth"] * (0.3 + 0.1 * SLOPE)).assign_attrs(units="m")
    ),
    "a field of depth": lambda: (data := layers().drop_vars("h")).assign(
        gdept=(20 * (25 - data["temp"])).assign_attrs(units="m")
    ),
}


@pytest.mark.parametrize("form", SEA)
def test_each_point_of_a_sea_has_its_own_depths(form, caplog):
    assert_allclose(departures(SEA[form](), obs=floats()), 1)
    assert "WARNING" not in caplog.text


@pytest.mark.parametrize("form", ["s, form 2", "s, turned", "MPAS-Ocean"])
def test_the_seas_surface_is_its_top_level(form):
    data, obs = SEA[form](), floats([0.0] * 3)
    obs["obs operator"] = {"name": "Identity", "model variables": {"waterTemperature": "temp"}}
    column = data["temp"].sel(lat=40, lon=30)
    assert departures(data, obs=obs)[0] == pytest.approx(26 - column.max().item())


def test_sea_pressure_has_its_published_depth():
    assert sea_depth(np.array(7500.004e4), 30) == pytest.approx(7321.45, abs=0.01)
    assert sea_pressure(np.array(7321.45), 30) == pytest.approx(7500.004e4, abs=100)


def test_pressure_in_the_sea_is_no_atmospheres(caplog):
    pascals = sea_pressure(DEPTHS, np.array(PLACES["latitude"]))
    decibars = fixed().assign_coords(depth=("depth", [5.04, 50.4, 120.9, 201.6], {"units": "dbar"}))
    for data in (fixed(), layers(), decibars):
        for given in ((pascals / 1e4, "decibar"), (pascals, "Pa")):
            assert_allclose(departures(data, obs=floats(DEPTHS, "pressure", given)), 1, atol=0.02)
    assert_allclose(departures(decibars, obs=floats()), 1, atol=0.02)
    assert "WARNING" not in caplog.text
    with pytest.raises(toyvar.InputError, match="pressure: dbar"):
        hofx(fixed(), obs=floats(DEPTHS, "pressure", (pascals / 1e4, None)))


def flags(data, depths=DEPTHS, **geometry):
    data.to_netcdf("state.nc")
    config = {
        "geometry": {"points from": "state.nc"} | geometry,
        "time window": {"begin": "2020-03-01T09:00:00Z", "length": "PT6H"},
        "state": {"date": NOON, "filename": "state.nc"},
        "observations": {"observers": [floats(depths)]},
    }
    result = toyvar.run(config, report=False)
    return result["observations-obs"]["EffectiveQC"].values.ravel().tolist()


# The first report is on land, and the third is over a shelf that is 100 m deep.
WET = (fixed()["depth"] < xr.where(GRID["lon"] < 80, 1e3, 100)) & (GRID["lat"] < 30)
ZEROS = fixed().where(WET, 0.0)
MASKS = {
    "NEMO": (ZEROS.assign(tmask=WET.astype("i1")), {}),
    "POP": (ZEROS.assign(KMT=WET.sum("depth")), {}),
    "POP, turned": (ZEROS.assign(KMT=WET.sum("depth")).isel(depth=slice(None, None, -1)), {}),
    "called mask": (fixed().assign(mask=1.0 * WET), {}),
    "named": (fixed().assign(water=1 * WET), {"mask": "water"}),
    "1 on land": (ZEROS.assign(landsea=1 - WET), {}),
    "vanished": (fixed().assign(thkcello=xr.where(WET, 50, 1e-3)), {}),
}


@pytest.mark.parametrize("form", MASKS)
def test_land_and_the_sea_floor_are_masked(form, caplog):
    data, geometry = MASKS[form]
    assert flags(data, **geometry) == [15, 0, 15]
    assert "exactly 0" not in caplog.text


def test_a_mask_may_be_in_a_file_of_its_own_and_is_put_on_the_states_levels():
    GRID.assign(water=1 * WET).isel(depth=slice(None, None, -1)).to_netcdf("mesh.nc")
    geometry = {"points from": "mesh.nc", "mask": "water"}
    assert flags(fixed().isel(depth=slice(1, None)), **geometry) == [15, 0, 15]


def test_zeros_on_land_are_masked_under_any_name_and_packing():
    data = ZEROS.assign(landsea=1 - WET).rename(temp="T")
    data["T"].encoding = {"dtype": "i2", "scale_factor": 7e-4, "add_offset": 15.0, "_FillValue": -1}
    assert rewritten(data)["T"].count() == WET.sum()


def test_zeros_with_no_mask_are_told(caplog):
    flags(ZEROS)
    assert "temp is exactly 0 in many places" in caplog.text


@pytest.mark.parametrize("form", ["NEMO", "vanished"])
def test_inspect_counts_what_is_masked(form, command):
    MASKS[form][0].to_netcdf("state.nc")
    found = json.loads(command("inspect", "state.nc", "--json"))
    assert found["variables"]["temp"]["valid"] == WET.sum()


def test_zeros_under_a_mask_give_the_analysis_of_missing_values():
    def analysis(data):
        data.to_netcdf("state.nc")
        members = data.assign(temp=data["temp"] * xr.DataArray([0.9, 1, 1.2], dims="member"))
        members.to_netcdf("members.nc")
        cost = {
            "cost type": "3D-Var",
            "time window": {"begin": "2020-03-01T09:00:00Z", "length": "PT6H"},
            "geometry": {"points from": "state.nc"},
            "background": {"date": NOON, "filename": "state.nc"},
            "background error": chain(block("Ensemble")) | {"ensemble": {"file": "members.nc"}},
            "observations": {"observers": [floats()]},
        }
        loops = {"iterations": [{"ninner": 5}]}
        result = toyvar.run(
            {"cost function": cost, "variational": loops, "output": {"filename": "restart.nc"}},
            out="out",
            overwrite=True,
            report=False,
        )
        return result["analysis"]["temp"].values

    expected = analysis(fixed().where(WET))
    assert_allclose(analysis(MASKS["NEMO"][0]), expected)
    restart = xr.load_dataset("out/restart.nc")["temp"].transpose("depth", "lat", "lon")
    assert_allclose(restart, np.nan_to_num(expected[0]))


def test_a_report_under_the_sea_floor_is_rejected(caplog):
    assert flags(roms(2, Vtransform=2), [315.0, 345, 900]) == [0, 15, 15]
    assert "2 reports, as at the depth 345 m, are below the model's sea floor" in caplog.text


def test_a_report_far_past_the_last_level_is_told(caplog):
    assert flags(fixed(), [0.0, 270, 200]) == [0, 0, 0]
    hofx(obs=observer(ioda(MetaData__pressure=([1.03e5, 5e4, 1e4], "Pa"))))
    assert "far past" not in caplog.text
    assert flags(fixed(), [0.0, 290, 1800]) == [0, 0, 0]
    assert "2 reports, as at the depth 290 m, are far past" in caplog.text
    hofx(obs=observer(ioda(MetaData__pressure=([1e5, 5e4, 1e3], "Pa"))))
    assert "1 reports, as at the pressure 1000 Pa, are far past" in caplog.text
