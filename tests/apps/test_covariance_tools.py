from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import yaml
from numpy.testing import assert_allclose
from scipy.interpolate import RBFInterpolator

import toyvar
from support import (
    BEGIN,
    block,
    chain,
    gaspari_cohn_piecewise,
    great_circle,
    iso,
    state_file,
    symmetric_root,
)

CALIBRATED = {
    name: block(f"BUMP_{name}", calibration={"output file": f"{name}.nc"})
    for name in ("NICAS", "StdDev", "VerticalBalance")
}
READ = {name: block(f"BUMP_{name}", read={"file": f"{name}.nc"}) for name in CALIBRATED}
ENSEMBLE = "background error.ensemble"


def test_the_dirac_example(reference):
    response = toyvar.run(reference.parent / "examples/dirac-mesh.yaml")["dirac"]
    peak = great_circle(response["lat"], response["lon"], 40, 10).argmin("cell")
    apart = great_circle(
        response["lat"], response["lon"], response["lat"][peak], response["lon"][peak]
    )
    assert response["h"][peak] == pytest.approx(1, abs=1e-12)
    assert_allclose(response["h"], gaspari_cohn_piecewise(apart, 5e6), atol=0.04)


def test_the_era5_example(reference):
    result = toyvar.run(reference.parent / "examples/calibrate-era5.yaml")
    members = xr.load_dataset(reference / "real/era5-members.nc")["z"].astype(float)
    stddev = np.sqrt(members.var("number", ddof=1).mean("time"))
    assert_allclose(result["operator-2-BUMP_StdDev"]["raw_stddev_z"], stddev)
    found = result.summary["calibration"]
    assert found["stddev"]["z"] == pytest.approx(
        float(stddev.weighted(np.cos(np.radians(stddev["latitude"]))).mean()), rel=0.02
    )
    assert 4e5 < found["radius"]["t"] < found["radius"]["z"] < 2.5e6


@pytest.fixture
def mpas(real, rng):
    """30 members in a file laid out as MPAS does, with analytic winds of a random ψ and χ."""
    path = real / "spherical_grid_500km.nc"
    mesh = xr.load_dataset(path)
    lat, lon = mesh["latCell"].values, mesh["lonCell"].values
    xyz = np.column_stack([mesh[f"{axis}Cell"] for axis in "xyz"])
    east = np.column_stack([-np.sin(lon), np.cos(lon), 0 * lon])
    north = np.cross(xyz, east)

    def smooth(levels):
        """A sum of plane waves of unit variance, and its derivatives to the east and north."""
        k = 5 * rng.standard_normal((30, levels, 3, 40))
        phase = xyz @ k + rng.uniform(0, 2 * np.pi, (30, levels, 1, 40))
        slopes = ((np.cos(phase) * (axis @ k)).sum(-1) / 6.37122e6 for axis in (east, north))
        return np.array([np.sin(phase).sum(-1), *slopes]).swapaxes(2, 3) / np.sqrt(20)

    psi, chi = 2e6 * smooth(2), 5e5 * smooth(2)
    psi[0] -= np.average(psi[0], axis=1, weights=mesh["areaCell"])[:, None]  # winds cannot show it
    fields = {
        "uReconstructZonal": chi[1] - psi[2],
        "uReconstructMeridional": chi[2] + psi[1],
        "temperature": 280 + 4e-7 * psi[0] + 0.5 * smooth(2)[0],
        "spechum": 0.004 + 5e-4 * smooth(2)[0],
        "qc": 1e-4 * np.maximum(smooth(2)[0], 0) * (np.abs(lat) < 1)[:, None],
    }
    data = xr.Dataset(
        {name: (("member", "nCells", "nVertLevels"), values) for name, values in fields.items()}
    )
    data["surface_pressure"] = (
        ("member", "nCells"),
        1e5 + 6e-5 * psi[0, :, :, 1] + 30 * smooth(1)[0, :, :, 0],
    )
    data.to_netcdf("members.nc")
    data.mean("member").to_netcdf("background.nc")
    return {
        "geometry": {"mesh file": path},
        "background": {"date": iso(BEGIN), "filename": "background.nc"},
    }


def test_the_mpas_chain_calibrates_from_winds_and_is_read_back(mpas):
    links = [
        {"balanced variable": name, "unbalanced variable": "stream_function"}
        for name in ("velocity_potential", "temperature", "surface_pressure")
    ]
    k1 = block("Control2Analysis", pseudo_relative_humidity=True)
    k2 = block(
        "BUMP_VerticalBalance",
        calibration={"output file": "VerticalBalance.nc", "vertical balance": {"vbal": links}},
    )
    tasks = mpas | {
        "dirac": {"lon": 20, "lat": 45, "level": 2, "variable": "temperature"},
        "block tests": {},
    }
    b = chain(CALIBRATED["NICAS"], CALIBRATED["StdDev"], k2, k1, ensemble={"file": "members.nc"})
    first = toyvar.run(tasks | {"background error": b, "randomization": {"members": 30}})
    found = first.summary["calibration"]
    expected = {
        "stream_function": 2e6,
        "velocity_potential": 5e5,
        "temperature": 0.5,
        "surface_pressure": 30,
    }
    assert {name: found["stddev"][name] for name in expected} == pytest.approx(expected, rel=0.08)
    assert found["balance"]["temperature"]["stream_function"] == pytest.approx(4e-7, rel=0.08)
    assert found["radius"]["stream_function"] == pytest.approx(3.5 * 6.37e6 / 5, rel=0.1)
    members = xr.load_dataset("members.nc")
    for name, stddev in first.summary["randomization"]["stddev"].items():
        assert stddev == pytest.approx(
            float(members[name].var("member", ddof=1).mean()) ** 0.5, rel=0.15
        )

    again = toyvar.run(tasks | {"background error": chain(*READ.values(), k1)}, report=False)
    xr.testing.assert_allclose(again["dirac"], first["dirac"], rtol=1e-12, atol=0)
    assert np.abs(first["dirac"]["uReconstructZonal"]).max() > 0.1


@pytest.fixture
def ring(rng):
    """Twelve members of two variables, both in one file and in a file each."""
    apart = np.abs(np.subtract.outer(range(30), range(30)))
    a, own = symmetric_root(
        gaspari_cohn_piecewise(np.minimum(apart, 30 - apart), 8)
    ) @ rng.standard_normal((2, 30, 12))
    data = xr.Dataset(
        {"a": (("member", "point"), a.T, {"units": "K"}), "b": (("member", "point"), (a + own).T)}
    )
    data.to_netcdf("all.nc")
    for number in range(12):
        data.isel(member=number).to_netcdf(f"m{number + 1:02}.nc")
    b = chain(*CALIBRATED.values(), ensemble={"file": "all.nc"})
    return {
        "geometry": {"resol": 30},
        "background error": b,
        "dirac": {"lon": 180, "variable": "a"},
    }


def template(**keys):
    files = {
        "template": {"date": iso(BEGIN), "filename": "m%mem%.nc"},
        "pattern": "%mem%",
        "zero padding": 2,
    }
    return {"members from template": files | keys}


def test_members_read_one_at_a_time_give_the_same_operators(ring):
    split = {"sub-ensembles": 2}
    whole = toyvar.run(ring, overrides={ENSEMBLE: {"file": "all.nc"} | split})
    streamed = {
        ENSEMBLE: template(nmembers=12) | split,
        "background error.iterative ensemble loading": True,
    }
    xr.testing.assert_allclose(
        toyvar.run(ring, overrides=streamed, report=False)["dirac"], whole["dirac"], atol=1e-12
    )


def test_forecast_differences(ring):
    pairs = {
        ENSEMBLE: template(nmembers=6),
        "background error.ensemble pairs": template(nmembers=6, start=7),
    }
    a = xr.load_dataset("all.nc")["a"].values
    found = toyvar.run(ring, overrides=pairs, report=False)["operator-2-BUMP_StdDev"]
    assert_allclose(found["raw_stddev_a"], (a[:6] - a[6:]).std(axis=0, ddof=1))


def test_the_components_of_a_calibrated_hybrid_sum_to_it(ring):
    localized = block("Ensemble", localization=chain(block("BUMP_NICAS", calibration={})))
    static = chain(block("BUMP_NICAS", horizontal_radius=8))
    components = [{"covariance": static}, {"covariance": chain(localized)}]
    hybrid = chain(
        block("Hybrid", components=components, calibration={"output file": "w.nc"}),
        ensemble={"file": "all.nc"},
    )
    result = toyvar.run(ring | {"background error": hybrid, "block tests": True})
    assert_allclose(
        result["dirac-component-1"]["a"] + result["dirac-component-2"]["a"], result["dirac"]["a"]
    )
    assert_allclose(
        result["dirac-component-2-localization"][["a", "b"]].isel(point=15).to_array(), 1
    )
    assert set(result.summary["calibration"]) >= {"localization radius", "weights"}
    read = {"saber block name": "Hybrid", "components": components, "read": {"file": "w.nc"}}
    again = toyvar.run(
        ring | {"background error": hybrid | {"saber central block": read}}, report=False
    )
    assert_allclose(again["dirac-component-1"]["a"], result["dirac-component-1"]["a"])


def test_operators_are_applied_to_a_file():
    state = state_file("x.l95", BEGIN, [1.0, 2, 3, 4])
    b = chain(block("ID"), block("StdDev", stddev_scale_factor=2), variables=["x"])
    tasks = [{"input": state}, {"input": state, "operator": "outer inverses"}]
    result = toyvar.run(
        {"geometry": {"resol": 4}, "background error": b, "operators application": tasks}
    )
    assert_allclose([result[f"applied-{n}"]["x"] for n in (1, 2)], np.outer([4, 0.5], [1, 2, 3, 4]))


def test_a_failed_block_test_fails_the_run(ring, monkeypatch):
    monkeypatch.setattr(
        "toyvar.covariance.blocks.stddev.StdDev.multiply_adjoint", lambda self, x: x
    )
    with pytest.raises(toyvar.RunError, match="BUMP_StdDev fails its adjoint test"):
        toyvar.run(ring, overrides={"background error.adjoint test": True})


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"geometry.resol": 31}, "has 30 points, but the geometry is a ring of 31"),
        ({"geometry": {"cells": 162}}, "has 30 points, but the geometry is a mesh"),
        ({"geometry.levels": 2}, "has 1 levels in K .* but 2 levels"),
        (
            {"input variables": ["c"], "background error.variables": None},
            "is for a, b, and has no c",
        ),
        (
            {"background": {"date": iso(BEGIN), "filename": "pascal.nc"}},
            "in K .* but 1 levels in Pa",
        ),
        (
            {"background error.saber central block.read.file": "StdDev.nc"},
            "holds StdDev, not NICAS",
        ),
    ],
)
def test_an_operator_is_refused_where_it_does_not_belong(overrides, message, ring):
    toyvar.run(ring, report=False)
    xr.Dataset({"a": ("point", np.ones(30), {"units": "Pa"})}).to_netcdf("pascal.nc")
    with pytest.raises(toyvar.InputError, match=message):
        toyvar.run(
            ring | {"background error": chain(*READ.values(), variables=["a", "b"])},
            overrides=overrides,
        )


@pytest.mark.parametrize("member", [0, 4])
def test_nan_in_a_member_is_named(member, ring):
    data = xr.load_dataset("all.nc")
    data["b"][member, 3] = np.nan
    data.to_netcdf("all.nc")
    with pytest.raises(
        toyvar.InputError, match=r"b in (member 5 at time 1 of .*all\.nc|the first member) is NaN"
    ):
        toyvar.run(ring)


def test_check_does_not_calibrate(ring, command, monkeypatch):
    Path("b.yaml").write_text(yaml.safe_dump(ring))
    monkeypatch.setattr("toyvar.covariance.calibration.hdiag.Hdiag.diagnose", None)
    assert "is valid" in command("check", "b.yaml")


def test_one_height_observation_gives_geostrophic_winds_in_both_hemispheres():
    trained = toyvar.run(
        "sw-3dvar",
        overrides={"cycling.cycles": 1, "cycling.burn in": 0, "cycling.training.sub-ensembles": 2},
        report=False,
    )
    files = {name: next(trained.out.glob(f"operator-*{name}.nc")) for name in READ}
    b = chain(
        *(block(f"BUMP_{name}", read={"file": path}) for name, path in files.items()),
        block("BUMP_PsiChiToUV"),
    )
    Path("h.csv").write_text(
        "time,lat,lon,height\n2000-01-01T06:00Z,50,0,11000\n2000-01-01T06:00Z,-50,0,11000\n"
    )
    cost = {
        "cost type": "3D-Var",
        "time window": {"begin": "2000-01-01T03:00Z", "length": "PT6H"},
        "geometry": {"cells": 2562},
        "background": {"date": "2000-01-01T06:00Z", "filename": trained.out / "analysis.nc"},
        "background error": b,
        "observations": [
            {
                "obs space": {"obsdatain": {"obsfile": "h.csv"}},
                "obs error": {"standard deviation": 10},
            }
        ],
    }
    increment = toyvar.run({"cost function": cost, "variational": {"iterations": [{"ninner": 5}]}})[
        "increment"
    ].isel(time=0)
    lat, lon = increment["lat"].values, increment["lon"].values
    for centre in (50, -50):
        near = great_circle(lat, lon, centre, 0) < 2.5e6
        height, inner = (
            RBFInterpolator(np.radians([lat[near], lon[near]]).T, increment["h"][near]),
            great_circle(lat, lon, centre, 0) < 1.5e6,
        )
        at = np.radians([lat[inner], lon[inner]]).T
        north, east = (
            (height(at + step) - height(at - step)) / 0.02 / 6.37e6 for step in np.eye(2) * 0.01
        )
        geostrophic = np.ravel(
            9.81 / (2 * 7.292e-5 * np.sin(at[:, 0])) * [-north, east / np.cos(at[:, 0])]
        )
        wind = np.ravel([increment[name][inner] for name in "uv"])
        assert np.corrcoef(wind, geostrophic)[0, 1] > 0.95
        assert wind @ geostrophic / (geostrophic @ geostrophic) == pytest.approx(1, abs=0.3)
