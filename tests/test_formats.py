"""What a release wrote opens in every later one. tests/formats has a run for each version."""

import shutil
from pathlib import Path

import netCDF4
import pytest

import toyvar

VERSIONS = sorted((Path(__file__).parent / "formats").glob("v*"))


@pytest.fixture(params=VERSIONS, ids=lambda path: path.name)
def old(request):
    return Path(shutil.copytree(request.param, "old"))


def test_results_open_and_the_run_goes_on(old, command):
    before = toyvar.Result(old)
    assert before.datasets["scores"].sizes["time"] == before.summary["cycles"] == 6
    command("report", old)
    resumed = toyvar.run(old / "config.resolved.yaml", old, {"cycling.cycles": 12}, resume=True)
    assert resumed["scores"].isel(time=slice(6)).equals(before.datasets["scores"])
    assert resumed["scores"]["rmse_analysis_x"][6:].max() < 1


def test_operators_and_coefficients_are_read(old):
    settings = {
        "cycling.training": None,
        "cycling.cycles": 3,
        "cost function.observations.observers.0.obs bias.input file": old / "bias.nc",
        "cost function.observations.observers.0.obs bias.covariance": {"variance range": [0, 0]},
        "cost function.background error": {
            "saber central block": {
                "saber block name": "BUMP_NICAS",
                "read": {"file": old / "operator-2-BUMP_NICAS.nc"},
            },
            "saber outer blocks": [
                {"saber block name": "StdDev", "read": {"file": old / "operator-1-StdDev.nc"}}
            ],
        },
        "ensemble": None,
    }
    result = toyvar.run(old / "config.resolved.yaml", "new", settings, report=False)
    assert result.summary["bias"] == toyvar.Result(old).summary["bias"]


def test_a_later_version_is_refused(old, command):
    with netCDF4.Dataset(old / "bias.nc", "a") as file:
        file.toyvar_format_version = 99
    assert "Upgrade toyvar" in command("inspect", old / "bias.nc", status=2)
