"""H(x) and analyses with shallow water and observation files."""

from pathlib import Path

import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose

import toyvar
from support import cost_function, evaluate, matrix
from toyvar.core.operator import dot_product_test
from toyvar.variational.linearization import Linearization

BEGIN = "2021-12-11T21:00:00Z"
WINDOW = {"begin": BEGIN, "length": "PT6H"}
MODEL = {"name": "ShallowWater", "layers": 2, "tracers": ["q"], "hyperdiffusion time": "P4D"}
SETUP = {"geometry": {"cells": 162}, "model": MODEL}
START = {"initial condition": {"date": BEGIN, "analytic init": {"method": "williamson 6"}}}
B = {
    "saber central block": {"saber block name": "ID"},
    "saber outer blocks": [{"saber block name": "StdDev", "stddev scale factor": 3}],
}
SOUNDINGS = {
    "network": "stations",
    "count": 20,
    "frequency": "PT3H",
    "error": 1,
    "pressures": [3e4, 7e4],
}
NETWORKS = {
    "VertInterp": {"generate": SOUNDINGS, "simulated variables": ["height", "windEastward"]},
    "WindSpeed": {"generate": SOUNDINGS, "simulated variables": ["windSpeed"]},
    "ToyRadiance": {
        "generate": {"network": "swath", "scan period": "PT30M", "error": 0.1},
        "simulated variables": ["brightnessTemperature"],
        "channels": "2-3, 9",
    },
}


def observer(operator, space, **more):
    return {"obs space": space, "obs operator": {"name": operator}, **more}


def hofx(observers, **more):
    return SETUP | START | {"time window": WINDOW, "observations": {"observers": observers}} | more


def analysis(observers, cost_type="4D-Var"):
    forecast = toyvar.run(SETUP | START | {"forecast length": "PT6H"}, report=False)
    date = BEGIN if cost_type == "4D-Var" else "2021-12-12T00:00:00Z"
    cost = SETUP | {
        "cost type": cost_type,
        "time window": WINDOW,
        "background": {"date": date, "filename": forecast.out / "forecast.nc"},
        "background error": B,
        "analysis variables": ["h", "u", "v"],
        "observations": observers,
    }
    return {"cost function": cost, "variational": {"iterations": [{"ninner": 400}]}}


@pytest.fixture
def made():
    making = [
        observer(name, space | {"obsdataout": {"obsfile": f"{name}.nc"}})
        for name, space in NETWORKS.items()
    ]
    toyvar.run(
        hofx(making, **{"make obs": True}), overrides={"observations.obs perturbations": True}
    )
    return [observer(name, {"obsdatain": {"obsfile": f"{name}.nc"}}) for name in NETWORKS]


@pytest.mark.parametrize("cost_type", ["3D-Var", "4D-Var"])
def test_gradient_and_dense_solution_with_every_operator(cost_type, made, rng):
    config = analysis(made, cost_type)
    cost = cost_function(config)
    size = cost.control.size
    departures, precision = evaluate(cost, np.zeros(size))
    operator = Linearization(cost)
    assert dot_product_test(operator, rng) < 1e-12
    g, dz = matrix(operator.forward, size), 1e-4 * rng.standard_normal(size)
    assert_allclose((evaluate(cost, -dz)[0] - evaluate(cost, dz)[0]) / 2, g @ dz, atol=1e-10)
    expected = (
        9 * g.T @ np.linalg.solve(9 * g @ g.T + np.diag(1 / precision.diagonal()), departures)
    )
    result = toyvar.run(config)
    assert_allclose(np.ravel([result["increment"][name] for name in "huv"]), expected, atol=1e-8)
    if cost_type == "4D-Var":  # the background is the truth
        first = result.summary["cost"][0]
        assert 2 * first["Jo"] / first["nobs"] == pytest.approx(1, abs=0.2)


def test_real_winds_are_screened_and_written_as_ioda(real):
    path = real / "scatwind.20211211T210000Z.nc4"
    space = {"name": "scat", "obsdatain": {"obsfile": path}, "obsdataout": {"obsfile": "out.nc"}}
    checks = [
        {"filter": "PreQC", "maxvalue": 3},
        {"filter": "Background Check", "absolute threshold": 30},
    ]
    config = analysis([observer("Identity", space, **{"obs filters": checks})], "3D-Var")
    summary = toyvar.run(config, overrides={"variational.iterations.0.ninner": 10}).summary
    with netCDF4.Dataset("out.nc") as file:
        group = {
            name: np.ma.array([v[:] for v in each.variables.values()])
            for name, each in file.groups.items()
            if name != "MetaData"
        }
        assert file["MetaData/stationIdentification"].shape == (
            summary["observations"]["scat"]["locations"],
        )
    used = group["EffectiveQC"] == 0
    assert (used == ((group["PreQC"] <= 3) & (np.abs(group["ombg"]) <= 30))).all()
    rounding = 2 * np.spacing(np.abs(group["hofx"]).max())  # of single precision
    assert_allclose(group["oman"], group["ObsValue"] - group["hofx"], atol=rounding)
    assert not group["ObsBias"].any()
    assert summary["cost"][-1]["Jo"] == pytest.approx(
        np.sum((group["oman"] / group["EffectiveError"]) ** 2) / 2
    )
    assert (
        summary["observations"]["scat"]["flags"]["background check"]
        == np.sum(group["EffectiveQC"] == 19)
        > 0
    )


def test_a_file_with_no_errors_needs_one(real):
    space = {
        "obsdatain": {"obsfile": real / "odb_sonde.v3.hdf"},
        "simulated variables": ["windEastward"],
    }
    with netCDF4.Dataset(space["obsdatain"]["obsfile"]) as file:
        first = np.datetime64(int(file["MetaData/dateTime"][:].min()) - 1, "s")
        usable = (file["ObsValue/windEastward"][:] + file["MetaData/pressure"][:]).count()
    times = {
        "time window": {"begin": str(first), "length": "P1D"},
        "initial condition.date": str(first),
    }
    config = hofx([observer("VertInterp", space)])
    assert (
        toyvar.run(config, overrides=times).summary["observations"]["obs1"]["flags"]["passed"]
        == usable
    )
    with pytest.raises(toyvar.InputError, match=r"has no ObsError.*standard deviation"):
        toyvar.run(config, overrides=times | {"observations.obs perturbations": True})


@pytest.mark.parametrize(
    "operator", ["Identity", "VertInterp", "WindSpeed", "ToyRadiance", "Precomputed"]
)
def test_a_file_with_no_locations_is_an_empty_space(operator, command):
    with netCDF4.Dataset("none.nc", "w") as file:
        file.createDimension("Location", 0)
    assert '"locations": 0' in command("inspect", "none.nc", "--json")
    space = {"obsdatain": {"obsfile": "none.nc"}, "obsdataout": {"obsfile": "out.nc"}}
    space |= {key: value for key, value in NETWORKS.get(operator, {}).items() if key != "generate"}
    result = toyvar.run(
        analysis([observer(operator, space, **{"obs filters": [{"filter": "PreQC"}]})])
    )
    assert result.summary["cost"][-1]["nobs"] == 0
    assert not result["increment"]["h"].any() and Path("out.nc").exists()


@pytest.mark.parametrize(
    ("name", "operator", "message"),
    [
        ("chl.v1.nc", "Identity", "nothing for .mass_concentration"),
        ("amsua_n19.20211211T210000Z.nc4", "Identity", "cannot simulate channels"),
        ("amsua_n19.20211211T210000Z.nc4", "CRTM", "CRTM is not supported.*ToyRadiance"),
        ("../oops-l95/Data/noobs.obt", "Identity", "no latitude and longitude"),
    ],
)
def test_observations_that_do_not_fit(name, operator, message, real):
    with pytest.raises(toyvar.InputError, match=message):
        toyvar.run(hofx([observer(operator, {"obsdatain": {"obsfile": real / name}})]))
