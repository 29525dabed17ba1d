"""The forecast, H(x) and ensemble applications."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

import toyvar
from support import BEGIN, HOUR, gaussian_matrix, iso, l96_run, state_file
from toyvar.io.l95_file import read_l95
from toyvar.obs.files.obt import read_obt

START = 8 + 3 * np.sin(np.arange(12.0) ** 2)
RUN = l96_run(START, 0.025, 8)
WINDOW = {"begin": iso(BEGIN + 6 * HOUR), "length": "PT12H"}


@pytest.fixture
def forecast():
    return {
        "geometry": {"resol": 12},
        "model": {"name": "L95", "tstep": "PT3H"},
        "initial condition": state_file("start.l95", BEGIN, START),
        "forecast length": "P1D",
    }


def making(forecast, density=6, **observer):
    network = {"obs_density": density, "obs_error": 0.4, "obs_frequency": "PT6H"}
    space = {"generate": network, "obsdataout": {"obsfile": "made.obt"}}
    observations = {"observers": [{"obs space": space, "obs operator": {}, **observer}]}
    return forecast | {"time window": WINDOW, "observations": observations, "make obs": True}


def test_a_forecast_is_cf_netcdf(forecast):
    result = toyvar.run(forecast)
    data = result["forecast"]
    assert_allclose(data["x"], RUN)
    assert data["time"].values[-1] == np.datetime64("2010-01-02")
    assert {"lat", "lon"} <= set(data.coords)
    assert result.summary["drift"]["mass"] == pytest.approx(abs(RUN[-1].sum() / START.sum() - 1))


def test_made_observations_are_the_forecast_plus_the_bias(forecast):
    toyvar.run(making(forecast, **{"obs bias": {"bias": 0.6}}))
    assert_allclose(
        read_obt(Path("made.obt")).groups["ObsValue"].ravel(), RUN[[4, 6], ::2].ravel() + 0.6
    )


def test_noise_has_the_observation_error_and_follows_the_seed(forecast):
    def noise(seed):
        overrides = {"observations.obs perturbations": True, "seed": seed}
        result = toyvar.run(making(forecast, 3000), overrides=overrides, report=False)
        return result["observations-obs1"]["ombg"].values

    assert noise(1).std() == pytest.approx(0.4, rel=0.04)
    assert_equal(noise(1), noise(1))
    assert abs(np.corrcoef(noise(1).ravel(), noise(2).ravel())[0, 1]) < 0.05


def test_hofx_of_one_state(forecast):
    toyvar.run(making(forecast), report=False)
    config = {
        "geometry": {"resol": 12},
        "window begin": WINDOW["begin"],
        "window length": "PT12H",
        "state": state_file("noon.l95", BEGIN + 12 * HOUR, RUN[4]),
        "observations": [{"obs space": {"obsdatain": {"engine": {"obsfile": "made.obt"}}}}],
    }
    departures = toyvar.run(config)["observations-obs1"]["ombg"].values.reshape(2, 6)
    assert_allclose(departures, RUN[[4, 6], ::2] - RUN[4, ::2], atol=1e-12)


def test_an_ensemble_is_drawn_from_b_and_forecast(forecast):
    static = {"covariance model": "L95Error", "length_scale": 1.0, "standard_deviation": 0.5}
    config = forecast | {"members": 3000, "background error": static}
    members = toyvar.run(config)["ensemble"]["x"].values
    assert_allclose(np.cov(members[0].T), 0.25 * gaussian_matrix(12, 1.0), atol=0.025)
    assert_allclose(members[-1], l96_run(members[0].T, 0.025, 8)[-1].T)

    output = {"exp": "e", "type": "ens", "steps": ["P1D"]}
    toyvar.run(config | {"members": 2, "include control": True, "output": output}, report=False)
    files = [Path(f"e.ens.{number}.2010-01-01T00:00:00Z.P1D.l95") for number in range(3)]
    assert_allclose([read_l95(path)[1] for path in files], [RUN[-1], *members[-1, :2]])


def test_a_model_that_blows_up_says_so_and_leaves_no_partial_file(forecast):
    with pytest.raises(toyvar.RunError, match=r"L95 blew up before 2010-.*tstep"):
        toyvar.run(forecast, "out", {"model.tstep": "P4D", "forecast length": "P400D"})
    left = sorted(path.name for path in Path("out").iterdir())
    assert left == [".lock", "config.resolved.yaml", "toyvar-files.txt"]
