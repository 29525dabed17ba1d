"""What a release wrote opens in every later one.

tests/formats has a run for each format version. In `2cae28f` are that release's runs for the kinds
of file that those lack. Their YAMLs name their inputs relative to the folder, and are otherwise as
it wrote them.
"""

import json
import re
import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import toyvar
from release import summary_numbers
from support import block, chain

FORMATS = Path(__file__).parent / "formats"
RUNS = sorted(path.name for path in (FORMATS / "2cae28f").iterdir())


@pytest.fixture
def old():
    return Path(shutil.copytree(FORMATS / "v1", "old"))


def test_results_open_and_the_run_goes_on(old, command):
    before = toyvar.Result(old)
    assert before.datasets["scores"].sizes["time"] == before.summary["cycles"] == 6
    command("report", old)
    resumed = toyvar.run(old / "config.resolved.yaml", old, {"cycling.cycles": 12}, resume=True)
    assert resumed["scores"].isel(time=slice(6)).equals(before.datasets["scores"])
    assert resumed["scores"]["rmse_analysis_x"][6:].max() < 1


def test_a_run_on_files_with_a_checkpoint_of_version_2_goes_on(command):
    old = Path(shutil.copytree(FORMATS / "v2", "old"))
    before = toyvar.Result(old).datasets
    command("report", old)
    config, more = old / "config.resolved.yaml", {"cycling.cycles": 8}
    whole = toyvar.run(config, "whole", more, report=False)
    resumed = toyvar.run(config, old, more, resume=True)
    for name in ("history", "departures-withheld", "bias-stations"):
        assert resumed[name].sel(time=before[name]["time"]).equals(before[name])
        xr.testing.assert_allclose(resumed[name], whole[name])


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


@pytest.fixture
def runs():
    return Path(shutil.copytree(FORMATS / "2cae28f", "runs"))


def assert_holds(found, expected, lacking=""):
    """Check that a result has the numbers of another. It may have more.

    A search keeps its first length when it is resumed, and Ritz vectors may have either sign.
    """
    numbers, wanted = summary_numbers(found.summary), summary_numbers(expected.summary)
    wanted = {
        key: value for key, value in wanted.items() if not re.search(f"/search/{lacking}", key)
    }
    assert {key: numbers.get(key) for key in wanted} == pytest.approx(wanted, rel=1e-6, abs=1e-8)
    passed_over = f"seconds|search|ritz-{lacking}"
    for name, dataset in expected.datasets.items():
        for key, values in dataset.data_vars.items():
            if values.dtype.kind == "f" and not re.search(passed_over, f"{name} {key}"):
                size = np.abs(values.values).max(initial=0.01, where=np.isfinite(values.values))
                assert_allclose(found[name][key], values, atol=1e-6 * size, err_msg=f"{name} {key}")


@pytest.mark.parametrize("name", RUNS)
def test_every_file_of_a_run_opens(name, runs, command):
    folder = runs / name
    result = toyvar.Result(folder)
    assert result.summary == json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    for dataset in result.summary["datasets"]:
        assert result[dataset].equals(xr.load_dataset(folder / f"{dataset}.nc"))
    for path in folder.iterdir():
        if path.suffix in (".nc", ".nc4", ".obt", ".l95"):
            assert json.loads(command("inspect", path, "--json"))["kind"]
    command("report", folder)
    assert (folder / "report.html").stat().st_size


@pytest.mark.parametrize("name", RUNS)
def test_a_resolved_yaml_makes_the_same_files_from_the_same_inputs(name, runs):
    again = toyvar.run(runs / name / "config.resolved.yaml", "again", report=False)
    if name != "self-tuned":  # adaptive inflation has since come to vary in space
        assert_holds(again, toyvar.Result(runs / name))
    before, now = (
        {path.relative_to(folder) for path in folder.rglob("[!.]*")}
        for folder in (runs / name, Path("again"))
    )
    assert before <= now


@pytest.mark.parametrize("name", ["weak", "comparison"])
def test_a_checkpoint_gives_the_unbroken_run(name, runs):
    config, more = runs / name / "config.resolved.yaml", {"cycling.cycles": 10}
    whole = toyvar.run(config, "whole", more, report=False)
    resumed = toyvar.run(config, runs / name, more, resume=True, report=False)
    not_kept = "|samples background_|^impact|forecast( |-scores | difference/)(bias|acc)"
    assert_holds(resumed, whole, not_kept)
    if "impact" in whole.summary:
        found, expected = (run["impact"]["impact"] for run in (resumed, whole))
        assert found[0].isnull().all()
        assert_allclose(found[-2:], expected[-2:], rtol=1e-6)


def test_a_checkpoint_with_one_inflation_for_the_whole_grid_goes_on(runs):
    folder, more = runs / "self-tuned", {"cycling.cycles": 10}
    before = toyvar.Result(folder)["scores"]
    resumed = toyvar.run(folder / "config.resolved.yaml", folder, more, resume=True, report=False)
    for name in ("inflation", "localization_radius", "rmse_analysis_x"):
        assert_allclose(resumed["scores"][name][:6], before[name])
        assert_allclose(resumed["scores"][name][6], before[name][-1], rtol=0.15)
    assert resumed["scores"].sizes["time"] == 10 and resumed.summary["rmse"]["analysis"]["x"] < 1


@pytest.mark.parametrize("number", [1, 2, 3])
def test_an_operator_gives_the_response_that_it_gave(number, runs):
    (path,) = runs.glob(f"calibration/operator-{number}-*")
    b = chain(block(path.stem.split("-")[2], read={"file": path}), variables=["h"])
    dirac = {"lon": 10, "lat": 40, "variable": "h"}
    config = {"geometry": {"cells": 162}, "background error": b, "dirac": dirac}
    expected = toyvar.Result(runs / "calibration")[f"dirac-component-{number}"]
    found = toyvar.run(config, report=False)["dirac"]
    xr.testing.assert_allclose(found["h"], expected["h"], atol=1e-9)


def test_a_climatological_operator_gives_the_product_that_it_gave(runs):
    central = block("climatological", read={"file": runs / "applied/operator-1-climatological.nc"})
    read = {"background error": chain(central, variables=["x"])}
    found = toyvar.run(runs / "applied/config.resolved.yaml", "again", read, report=False)
    xr.testing.assert_allclose(found["applied-1"], toyvar.Result(runs / "applied")["applied-1"])


def test_nmc_samples_train_a_b(runs):
    b = chain(block("Ensemble"), ensemble={"file": runs / "self-tuned/nmc-samples.nc"})
    config = {
        "geometry": {"resol": 24},
        "background error": b,
        "dirac": {"lon": 45, "variable": "x"},
    }
    samples = xr.load_dataset(runs / "self-tuned/nmc-samples.nc")["x"].values
    found = toyvar.run(config, report=False)["dirac"]["x"].values.ravel()
    assert found == pytest.approx(np.cov(samples.T)[3])
