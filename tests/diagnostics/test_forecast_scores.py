"""Forecast scores against plain NumPy, and their paired intervals against SciPy's t test."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import ttest_rel

import toyvar
from obs_archive import CYCLES, GAP, Archive
from support import BEGIN, HOUR, SMALL_SPHERE, l96_run, short
from toyvar.apps.runner import plan

SCORES = ("rmse", "bias", "acc")
SEAM = {"seam": {"location": [0.8, 0.1]}}
SCALE = "cost function.background error.saber outer blocks.0.stddev scale factor"


def dense_scores(forecasts, truths, climate, weights):
    """The arrays are (times, points)."""
    weights = weights / weights.sum()
    f, t, error = forecasts - climate, truths - climate, forecasts - truths
    acc = (f * t @ weights).sum() / np.sqrt((f**2 @ weights).sum() * (t**2 @ weights).sum())
    return [np.sqrt(error**2 @ weights).mean(), (error @ weights).mean(), acc]


def scores_of(summary, region, lead, variable):
    whole = {score: summary[f"forecast {score}"] for score in SCORES}
    scores = summary["forecast regions"][region] if region else whole
    return [scores[score][lead][variable] for score in SCORES if scores[score]]


def test_the_scores_are_those_of_forecasts_in_plain_numpy():
    forecasts = {"length": "P1D", "every": 3, "regions": SEAM}
    result = short("l96-3dvar", 30, {"cycling.forecasts": forecasts, "cycling.save every": 1})
    analyses, truths = (result["history"][f"{name}_x"].values for name in ("analysis", "truth"))
    for age, lead in ((1, "PT6H"), (4, "P1D")):
        starts = np.array([k for k in range(0, 30 - age, 3) if k + age >= 10])
        ends = l96_run(analyses[starts].T, 0.05, age)[-1].T
        for region, weights in ((None, np.ones(40)), ("seam", np.roll(np.arange(40) <= 12, -8))):
            expected = dense_scores(ends, truths[starts + age], truths[10:].mean(0), 1.0 * weights)
            assert_allclose(scores_of(result.summary, region, lead, "x"), expected, rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "axis", "bounds"), [("sw-varbc", "latitude", [10, 70]), ("qg-3dvar", "y", [0, 2e6])]
)
def test_a_region_has_its_areas_and_all_levels_on_any_geometry(name, axis, bounds):
    """In 3D-Var, the forecast of one cycle is the background."""
    lead = "PT12H" if name == "qg-3dvar" else "PT6H"
    settings = {
        "cycling.forecasts": {"length": lead, "regions": {"part": {axis: bounds}}},
        "cycling.save every": 1,
    }
    if name == "sw-varbc":
        settings |= {key: value for key, value in SMALL_SPHERE.items() if "ensemble" not in key}
        settings["comparison"] = None
    result = short(name, 6, settings)
    geometry = plan(name, settings).prepare().scores.space.geometry
    weights = (
        geometry.areas * (bounds[0] <= geometry.places[axis]) * (geometry.places[axis] <= bounds[1])
    )
    for variable in result.summary["rmse"]["analysis"]:
        f, t = (
            result["history"][f"{label}_{variable}"].values[2:].reshape(4, -1)
            for label in ("background", "truth")
        )
        expected = dense_scores(f, t, t.mean(axis=0), np.tile(weights, 2))
        assert_allclose(scores_of(result.summary, "part", lead, variable), expected, rtol=1e-7)


def test_a_forecast_that_has_lost_the_truth_has_no_anomaly_correlation():
    """Lorenz-96's mean is 2.3 and its deviation 3.6, so a plain correlation would stay near 0.3."""
    settings = {"cycling.forecasts": {"length": "P40D", "every": 16}}
    acc = short("l96-3dvar", 600, settings).summary["forecast acc"]
    assert acc["PT6H"]["x"] > 0.99
    assert abs(np.mean([row["x"] for row in acc.values()][120:])) < 0.06


def test_a_resumed_run_has_the_climate_of_an_unbroken_one():
    settings = {"cycling.forecasts": {"length": "P1D", "regions": SEAM}, "cycling.burn in": 3}
    whole = short("l96-3dvar", 12, settings)
    for cycles in (4, 7, 12):
        resumed = short("l96-3dvar", cycles, settings, out="parts", resume=True)
    xr.testing.assert_equal(resumed["forecast-scores"], whole["forecast-scores"])


def test_an_older_checkpoint_keeps_its_rmse_and_says_what_it_lacks(caplog):
    old = Path(shutil.copytree(Path(__file__).parents[1] / "formats" / "v1", "old"))
    before = toyvar.Result(old)["scores"]["rmse_forecast_x"]
    resumed = toyvar.run(
        old / "config.resolved.yaml", old, {"cycling.cycles": 12}, resume=True, report=False
    )
    scores = resumed["forecast-scores"].sel(region="all", variable="x")
    assert_allclose(scores["rmse"][:6], before)
    assert scores["bias"][:6].isnull().all() and resumed.summary["forecast acc"]
    assert "are of the cycles after 6" in caplog.text


@pytest.mark.parametrize(
    ("regions", "message"),
    [
        ({"all": {"location": [0, 0.5]}}, "all: is the name of the whole grid"),
        ({"north": {"latitude": [20, 90]}}, 'north: "latitude" is not a coordinate'),
        ({"thin": {"location": [0.001, 0.002]}}, "thin: holds no point"),
        ({"half": {"location": 0.5}}, "location: expected two bounds"),
    ],
)
def test_a_bad_region_is_named(regions, message):
    with pytest.raises(toyvar.InputError, match=message):
        short("l96-3dvar", 6, {"cycling.forecasts": {"length": "P1D", "regions": regions}})


def test_with_no_truth_the_reports_score_the_forecasts(rng):
    """The forecasts move with Lorenz-96, and each report takes the nearest step."""
    files, model = Archive(rng), {"name": "L95", "tstep": "PT30M"}
    forecasts = {"length": "PT2H", "regions": SEAM}
    result = files.run({"cycling.forecasts": forecasts, "cost function.model": model})
    analyses = result["history"]["analysis_x"].values
    beta = result["bias-stations"]["coefficient"].values.ravel()
    steps = np.rint(((files.times - BEGIN) / (HOUR / 2)).astype(float)).astype(int)
    for name, points, corrected in (("stations", files.points, 1), ("withheld", files.withheld, 0)):
        for region, within in ((None, points >= 0), ("seam", (points >= 13) | (points <= 1))):
            by_window = []
            for window in set(range(2, CYCLES)) - {GAP}:
                if (rows := (files.window == window) & within).any():
                    run = l96_run(analyses[window - 2], 0.05 / 12, 4)
                    hofx = run[steps[rows] - 2 * (window - 1), points[rows]]
                    error = hofx + corrected * beta[window - 1] - files.values[rows]
                    by_window.append([np.sqrt(np.mean(error**2)), error.mean()])
            found = scores_of(result.summary, region, "PT2H", f"{name}: x")
            assert_allclose(found, np.mean(by_window, axis=0), rtol=1e-7)


@pytest.mark.slow
def test_a_comparison_pairs_the_seeds_at_each_lead():
    variants = {"plain": {}, "wide": {"set": {SCALE: 2}}, "same": {"set": {SCALE: 0.5 + 1e-13}}}
    variants["rare"] = {"set": {"cycling.forecasts.every": 2}}
    settings = {
        "comparison": {"variants": variants, "seeds": 4, "reference": "plain"},
        "cycling.forecasts": {"length": "PT12H", "regions": SEAM},
    }
    result = short("l96-3dvar", 45, settings)
    found, cell = result.summary["variants"], {"lead": 12, "region": "seam", "variable": "x"}
    data = result["forecast-scores"].sel(cell)
    plain, wide = (
        np.array([scores_of(run.summary, "seam", "PT12H", "x") for run in runs]).T
        for name in ("plain", "wide")
        for runs in [[toyvar.Result(result.out / folder) for folder in found[name]["folders"]]]
    )
    for score, ours, theirs in zip(SCORES, wide, plain, strict=True):
        own = data.sel(variant="wide")
        assert_allclose(own[score], ours)
        assert_allclose(own[f"{score}_difference"], np.mean(ours - theirs))
        assert_allclose(own[f"{score}_interval"], ttest_rel(ours, theirs).confidence_interval())
        assert not data[f"{score}_interval"].sel(variant="same").any()
    assert found["wide"]["forecast difference"]["rmse"]["PT12H"]["seam"]["x"]["clear"]
    rare = data.sel(variant="rare")  # whose forecasts are some of those of the reference
    assert rare["rmse_difference"] == 0 and rare["acc_difference"].isnull()
    with (result.out / "forecast-scores.csv").open() as file:
        row = [row for row in csv.DictReader(file) if row["variant"] == "wide"][-1]
    assert float(row["acc difference"]) == pytest.approx(np.mean(wide[2] - plain[2]))

    for panel in result.figure("scorecard").axes:
        if panel.get_title("left").startswith(("wide", "same")):
            better, worse = (len(marks.get_offsets()) for marks in panel.collections[1:])
            assert (better, worse) == (0, 4 * ("wide" in panel.get_title("left")))
