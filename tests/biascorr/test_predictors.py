from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import toyvar
from toyvar.biascorr.files import read_bias
from toyvar.biascorr.options import Predictors
from toyvar.biascorr.predictors.base import evaluate_all, predictors
from toyvar.core.fields import Space, Variable
from toyvar.geometry.ring import Ring
from toyvar.obs.operators.base import operators
from toyvar.obs.space import ObsSpace

METADATA = {
    "latitude": np.array([30.0, -90]),
    "sensor_view_angle": np.array([-45.0, 0]),
    "sensorScanPosition": np.array([1.0, 2]),
    "satelliteOrbitalAngle": np.array([45.0, 90]),
    "sensorAzimuthAngle": np.array([2.0, 1]),
    "surfaceEmissivity": np.array([0.9, 0.6]),
}
OBS = ObsSpace(("brightnessTemperature",), np.zeros(2), METADATA, channels=(3,))
SPACE = Space(Ring(4), [Variable("h", 4), Variable("t", 4)])
RADIANCE = operators.build(operators.parse({"name": "ToyRadiance"}), OBS, SPACE)
COLUMNS = {"h": np.array([[1e3, 2e3, 3e3, 4e3], [2e3, 2e3, 2e3, 2e3]]), "t": np.full((2, 4), 250.0)}
LAYER = {"name": "thickness", "layer top": 375e2, "layer base": 1000e2}


def evaluated(options, space=SPACE):
    (parsed,) = Predictors.model_validate({"predictors": [options]}).predictors
    predictor = predictors.build(parsed, RADIANCE, space)
    return predictor.name, evaluate_all([predictor], OBS, COLUMNS).ravel()


@pytest.mark.parametrize(
    ("options", "name", "values"),
    [
        ({"name": "constant"}, "constant", [1, 1]),
        (
            {"predictor": {"name": "scan_angle", "options": {"order": 3}}},
            "sensorScanAngle_order_3",
            [-((np.pi / 4) ** 3), 0],
        ),
        (
            {"name": "Legendre", "order": 2, "number of scan positions": 3},
            "legendre_order_2",
            [5**0.5, -(5**0.5) / 2],
        ),
        ({"name": "sine_of_latitude"}, "sineOfLatitude", [0.5, -1]),
        ({"name": "cosineOfLatitudeTimesOrbitNode"}, "cosineOfLatitudeTimesOrbitNode", [3**0.5, 0]),
        (
            {"name": "orbital_angle", "order": 2, "component": "cos"},
            "satelliteOrbitalAngle_order_2_cos",
            [0, -1],
        ),
        (
            {"name": "obsMetadataPredictor", "variable": "latitude", "order": 2},
            "latitude_order_2",
            [900, 8100],
        ),
        (LAYER | {"mean": 5, "standard deviation": 2}, "thickness_1000_375hPa", [1.5, 0]),
    ],
)
def test_values_and_names(options, name, values):
    assert evaluated(options) == (name, pytest.approx(values, abs=1e-12))


def test_thickness_from_temperature_is_hypsometric():
    found = evaluated(LAYER, SPACE.select(["t"]))[1]
    assert_allclose(found, 287 * 250 / 9.80616 * np.log(1000 / 375) / 1e3)


def test_emissivity_is_the_slope_of_the_radiance():
    darker = replace(
        OBS, metadata=METADATA | {"surfaceEmissivity": METADATA["surfaceEmissivity"] - 0.1}
    )
    slope = (RADIANCE.simulate(OBS, COLUMNS) - RADIANCE.simulate(darker, COLUMNS)) / 0.1
    assert_allclose(evaluated({"name": "emissivity"})[1], slope.ravel())


def test_the_lapse_rate():
    Path("means.txt").write_text("amsua 3 0.5\n")
    tau = np.exp(
        -0.3 * 1.3**2 * np.sqrt(2) * np.arange(1, 5) / 4
    )  # from space to each layer's base
    lapse = -np.diff(tau) @ [20, 20, 10]
    found = evaluated({"name": "lapseRate", "order": 2, "tlapse": "means.txt"})[1]
    assert_allclose(found, [(lapse - 0.5) ** 2, 0.25])


@pytest.fixture
def sounder():
    """Return an analysis of a sounder that reports the background plus a known bias."""
    begin, space = (
        "2021-12-11T21:00:00Z",
        {"simulated variables": ["brightness_temperature"], "channels": "1-15"},
    )
    setup = {"geometry": {"cells": 162}, "model": {"name": "ShallowWater", "layers": 3}}
    start = {"initial condition": {"date": begin, "analytic init": {"method": "williamson 6"}}}
    forecast = toyvar.run(setup | start | {"forecast length": "PT3H"}, report=False)
    state = {"date": "2021-12-12T00:00:00Z", "filename": forecast.out / "forecast.nc"}
    network = {"network": "swath", "scan period": "PT10M", "scan positions": 9, "error": 0.5}
    observer = {
        "obs space": space | {"generate": network, "obsdataout": {"obsfile": "made.nc"}},
        "obs operator": {"name": "ToyRadiance"},
        "true bias": [{"predictor": {"name": "constant"}, "coefficient": 6}],
    }
    common = {"geometry": setup["geometry"], "time window": {"begin": begin, "length": "PT6H"}}
    toyvar.run(
        common | {"state": state, "make obs": True, "observations": [observer]}, report=False
    )
    b = {"saber central block": {"saber block name": "ID"}}
    cost = common | {"cost type": "3D-Var", "background": state, "background error": b}
    observer = {
        "obs space": space | {"obsdatain": {"obsfile": "made.nc"}},
        "obs operator": observer["obs operator"],
    }
    return {
        "cost function": cost | {"observations": [observer]},
        "variational": {"iterations": [{"ninner": 50}] * 2},
    }


def test_the_spelling_of_2021_with_gsi_priors(sounder, real, caplog):
    observer = sounder["cost function"]["observations"][0]
    variables = [{"name": "brightness_temperature", "channels": "1-15"}]
    observer["obs filters"] = [
        {
            "filter": "Bounds Check",
            "filter variables": variables,
            "minvalue": 100.0,
            "maxvalue": 500.0,
        },
        {"filter": "Background Check", "filter variables": variables, "threshold": 3.0},
    ]
    orders = [{"predictor": {"name": "scan_angle", "options": {"order": n}}} for n in (4, 3, 2)]
    names = [{"predictor": {"name": n}} for n in ("constant", "emissivity", "scan_angle")]
    inflation = {"ratio": 1.1, "ratio for small dataset": 2.0}
    variance = {"dataout": "pc.nc4", "group": "ObsBiasCovariance", "inflation": inflation}
    observer["obs bias"] = bias = {
        "analysis": {"biasfile": "out.nc4", "group": "ObsBias"},
        "sensor": "amsua_n19",
        "jobs": "1-15",
        "covariance": {
            "minimal required obs number": 20,
            "variance range": [1e-6, 10.0],
            "variance": variance,
        },
        "predictors": names + orders,
    }
    result = toyvar.run(sounder)  # every departure is 12 errors large
    assert_allclose(result["observations-obs1"]["ObsBias"], 6, atol=0.1)
    cold = result.summary
    assert len(cold["observations"]["obs1"]["recentred"]) == 15

    bias["prior"], variance["datain"] = {"biasfile": "out.nc4", "group": "ObsBias"}, "pc.nc4"
    bias["predictors"] = [{"name": "sineOfLatitude"}, *orders, *names]
    warm = toyvar.run(sounder, out="warm", report=False).summary
    assert warm["cost"][0]["Jo"] < 1e-3 * cold["cost"][0]["Jo"]
    assert "no coefficients for sineOfLatitude. They start cold." in caplog.text

    bias["prior"], variance["datain"] = (
        {"biasfile": real / "satbias_crtm_in"},
        real / "satbias_crtm_pc",
    )
    foreign = toyvar.run(sounder, report=False).summary  # they do not fit, so all is rejected
    prior = read_bias(real / "satbias_crtm_in", "amsua_n19", "").coefficients
    assert foreign["bias"]["obs1"]["emissivityJacobian"] == prior["emissivityJacobian"].tolist()
    observer["obs operator"] = {"name": "CRTM"}
    with pytest.raises(toyvar.InputError, match="CRTM is not supported"):
        toyvar.run(sounder)


def test_predictors_follow_the_outer_loops_and_static_ones_count_once(sounder):
    bias = {
        "static bc": {"predictors": [{"name": "constant"}]},
        "predictors": [LAYER],
        "jobs": "2-15",
    }
    sounder["cost function"]["observations"][0]["obs bias"] = bias | {
        "covariance": {"number of observations": 1e4}
    }
    scaled = [{"saber block name": "StdDev", "stddev scale factor": 100}]
    result = toyvar.run(
        sounder,
        overrides={"cost function.background error.saber outer blocks": scaled},
        report=False,
    )
    table, beta = (
        result["observations-obs1"],
        result.summary["bias"]["obs1"]["thickness_1000_375hPa"],
    )
    assert beta[0] == 0 and not table["ObsBias"][:, 0].any()

    def thickness(name):
        places = {axis: table[axis].values for axis in ("latitude", "longitude")}
        points, weights, _ = toyvar.geometry.mesh.icosahedral.icosahedral_mesh(162).interpolation(
            places
        )
        return np.vecdot(([0, 0.875, 1] @ result[name]["h"].values[0])[points], weights) / 1e3

    assert_allclose(table["ObsBias"][:, 5], 1 + beta[5] * thickness("analysis"))
    assert np.abs(thickness("analysis") - thickness("background")).max() > 0.05
