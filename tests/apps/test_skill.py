"""The scores that the shipped experiments promise. Run them with `make skill`."""

import re
from pathlib import Path

import numpy as np
import pytest

import toyvar
from support import ring_up_to
from toyvar.apps import shipped
from toyvar.apps.experiments import load

pytestmark = pytest.mark.skill
SCALE = "cost function.background error.saber outer blocks.0.stddev scale factor"


def variants(name, overrides=None):
    summary = toyvar.run(name, overrides=overrides, report=False).summary
    variable, found = summary["ranked by"], summary["variants"]
    errors = {
        key: found[key]["rmse"]["analysis"].get(variable, np.inf) for key in summary["ranking"]
    }
    print(name, {key: round(value, 3) for key, value in errors.items()}, summary["seconds"])
    return found, errors


def seeds_of(name, variant, overrides=None):
    """Each seed's own result, and the mean analysis RMSE of every variant."""
    result = toyvar.run(name, overrides=overrides, report=False)
    found, variable = result.summary["variants"], result.summary["ranked by"]
    errors = {key: each["rmse"]["analysis"][variable] for key, each in found.items()}
    print(name, errors, result.summary["seconds"])
    return [toyvar.Result(result.out / each) for each in found[variant]["folders"]], errors


def assert_sound(runs):
    for run in runs:
        assert run.summary["health"] == [] and not run.summary["unconverged cycles"]


def expected(name):
    """The first number of the experiment's own "Expect" line."""
    text = shipped.experiments()[name].read_text(encoding="utf-8")
    return float(re.search(r"Expect an analysis RMSE of (\d\.\d+)", text)[1])


@pytest.mark.parametrize(
    ("name", "published", "target"),
    [
        ("l96-3dvar", 0.404, 0.425),
        ("l96-4dvar", 0.370, 0.385),
        ("l96-envar", 0.207, 0.215),
        ("l96-hybrid", 0.262, 0.27),
        ("l96-selftuned", 0.211, 0.225),
        ("l96-en4dvar", 0.294, 0.32),
    ],
)
def test_the_standard_twin(name, published, target):
    runs, errors = seeds_of(name, "base", {"comparison.seeds": 3})
    assert_sound(runs)
    assert errors["base"] <= target
    assert errors["base"] == pytest.approx(published, rel=0.03)
    for summary in (run.summary for run in runs):
        assert summary["cycles"] - summary["burn in"] >= 2000
        assert summary["rmse"]["analysis"]["x"] == pytest.approx(expected(name), rel=0.06)


@pytest.mark.parametrize(
    ("name", "h", "wind", "free"),
    [
        ("sw-3dvar", 3.2, 0.42, (221, 23)),
        ("sw-4dvar", 2.7, 0.34, (221, 23)),
        ("sw-hybrid", 2.1, 0.22, (206, 22)),
    ],
)
def test_cycling_on_the_sphere(name, h, wind, free):
    result = toyvar.run(name, overrides={"cycling.free run": True}, report=False)
    summary, errors = result.summary, result.summary["rmse"]
    print(name, errors, summary["spread"], summary["free run rmse"], summary["seconds"])
    assert_sound([result])
    assert errors["analysis"] == pytest.approx({"h": h, "u": wind, "v": wind}, rel=0.1)
    assert [summary["free run rmse"][each] for each in "hu"] == pytest.approx(free, rel=0.1)
    assert all(errors["analysis"][each] < errors["background"][each] for each in "huv")


def test_cycling_on_real_reports(reference):
    result = toyvar.run(reference.parent / "examples" / "surface-1995.yaml", report=False)
    assert_sound([result])
    withheld = result.summary["departures"]["withheld"]["airTemperature"]
    assert withheld["mean absolute O-A"] == pytest.approx(1.42, abs=0.005)


def settled(run, space):
    """β after the burn-in, (times, predictors, channels)."""
    return run[f"bias-{space}"]["coefficient"].values[run.summary["burn in"] :]


@pytest.mark.parametrize(
    ("name", "space", "truth", "unbiased", "uncorrected"),
    [
        ("l96-varbc", "satellite", [[1.0]], 0.375, 0.974),
        ("sw-varbc", "sounder", [[0.3, -0.2], [0.2, 0.15], [-0.4, 0.3]], 15.2, 24.4),
    ],
)
def test_bias_correction_with_anchors(name, space, truth, unbiased, uncorrected):
    runs, errors = seeds_of(name, "varbc")
    assert_sound(runs)
    for beta in (settled(run, space) for run in runs):
        print(beta.mean(axis=0) / truth - 1, beta[-1] / truth - 1, beta.std(axis=0) / truth)
        np.testing.assert_allclose(beta.mean(axis=0), truth, rtol=0.02)
        np.testing.assert_allclose(beta[-1], truth, rtol=0.05)
    assert errors["varbc"] == pytest.approx(errors["unbiased"], rel=0.01)
    assert errors["unbiased"] == pytest.approx(unbiased, rel=0.05)
    assert errors["uncorrected"] == pytest.approx(uncorrected, rel=0.05)


def test_with_no_anchors_the_coefficient_takes_up_the_models_error():
    runs, errors = seeds_of("l96-varbc-drift", "anchors")
    assert_sound(runs)
    found = toyvar.Result(runs[0].out.parents[2]).summary["variants"]
    adrift, held = (found[n]["bias"]["satellite"]["constant"][0] for n in ("no anchors", "anchors"))
    assert [adrift, held] == pytest.approx([-0.24, -0.02], abs=0.03)
    assert [errors["no anchors"], errors["no correction"]] == pytest.approx([0.62, 0.46], rel=0.03)


@pytest.mark.parametrize(
    ("name", "settings", "h", "u", "ratio"),
    [
        ("sw-3dvar", {"nature run.unresolved scales": False}, 29, 6.5, 9.5),
        ("sw-hybrid", {"nature run.unresolved scales": False}, 49, 8.3, 19),
        ("sw-3dvar", {}, 29, 5.0, 2.2),
        ("sw-3dvar", {SCALE: 0.8}, 15, 3.8, 1.0),
        ("sw-hybrid", {}, 27, 4.2, 1.5),
    ],
)
def test_a_finer_nature_run(name, settings, h, u, ratio):
    finer = {"cost function.geometry.cells": 642, "nature run.geometry.cells": 2562}
    length = {"cycling.cycles": 80, "cycling.burn in": 40, "cycling.free run": False}
    summary = toyvar.run(name, overrides=finer | length | settings, report=False).summary
    found = [*(summary["rmse"]["analysis"][each] for each in "hu"), summary["2J/p"]]
    print(name, settings, found, [entry["name"] for entry in summary["health"]])
    assert found == pytest.approx([h, u, ratio], rel=0.15)


STATIONS = "cost function.observations.observers.0"
NETWORK = f"{STATIONS}.obs space.generate"
LOCALIZATION = "cost function.background error.saber central block.localization.saber central block"
DEVELOPED_ON = {
    "none": {},
    "half the stations": {f"{NETWORK}.obs_density": 20},
    "observation error 0.3": {f"{NETWORK}.obs_error": 0.3},
    "observation error 2": {f"{NETWORK}.obs_error": 2.0},
    "observations once a day": {
        "cost function.time window.length": "P1D",
        f"{NETWORK}.obs_frequency": "P1D",
    },
    "forecast model with F = 7": {"cost function.model.f": 7.0},
    "5 members": {"ensemble.members": 5},
    "20 members": {"ensemble.members": 20},
}
FARTHER = {
    "Lorenz-63": {
        "nature run.model": None,
        "nature run.initial condition.analytic init": {"method": "noise"},
        "cost function.geometry.resol": 3,
        "cost function.model": {"name": "L63", "tstep": "PT1H12M"},
        "cost function.time window.length": "PT30H",
        NETWORK: {"obs_density": 3, "obs_error": 1.4142, "obs_frequency": "PT30H"},
    },
    "a two-scale truth": {
        "nature run.model": {
            "name": "L96TwoScale",
            "f": 20.0,
            "fast variables": 32,
            "tstep": "PT36M",
        },
        "nature run.initial condition": {
            "date": "1999-12-02T00:00:00Z",
            "analytic init": {"method": "noise", "amplitude": 0.1},
        },
        "cost function.geometry.resol": 8,
        "cost function.model": {"name": "L96", "f": 16.2, "tstep": "PT3H"},
        NETWORK: {"obs_density": 8, "obs_error": 0.3162, "obs_frequency": "PT6H"},
    },
    "observations with a bias of 0.5": {
        f"{STATIONS}.true bias": [{"predictor": {"name": "constant"}, "coefficient": 0.5}]
    },
}


def self_tuned_ratio(reference, name, tolerance):
    """Return its error over that of fixed settings, and hold both to the manual's figures."""
    page = (Path(__file__).parents[2] / "docs" / "evidence.md").read_text(encoding="utf-8")
    row = re.search(rf"^\| {re.escape(name)} \|(.*)\|$", page, re.MULTILINE)[1]
    own, fixed, _, inflation, radius = map(float, row.split("|"))
    settings = {
        "ensemble.inflation.multiplicative": inflation,
        LOCALIZATION: {"saber block name": "spectral correlation", "support radius": radius},
    }
    comparison = {"comparison": {"seeds": 3, "variants": {"own": {}, "fixed": {"set": settings}}}}
    path = reference.parent / "examples" / "self-tuned.yaml"
    errors = variants(path, (DEVELOPED_ON | FARTHER)[name] | comparison)[1]
    assert errors == pytest.approx({"own": own, "fixed": fixed}, rel=tolerance)
    return errors["own"] / errors["fixed"]


def test_the_self_tuned_b_is_near_the_best_fixed_settings(reference):
    ratios = [self_tuned_ratio(reference, name, 0.04) for name in DEVELOPED_ON]
    assert max(ratios) <= 1.04 and np.mean(ratios) <= 1.01


@pytest.mark.parametrize(("name", "tolerance"), list(zip(FARTHER, (0.2, 0.05, 0.2), strict=True)))
def test_the_self_tuned_b_farther_from_the_standard_twin(reference, name, tolerance):
    """A tolerance is about the 95% interval of the difference."""
    self_tuned_ratio(reference, name, tolerance)


@pytest.mark.parametrize(("last", "rtps", "radius"), [(0.74, 0.4, 12), (0.49, 0.5, 10)])
def test_the_self_tuned_b_with_a_gap_in_the_network(last, rtps, radius):
    fixed = {
        "ensemble.inflation": {"rtps": rtps},
        LOCALIZATION: {"saber block name": "spectral correlation", "support radius": radius},
    }
    comparison = {"seeds": 9, "variants": {"own": {}, "fixed": {"set": fixed}}}
    settings = {f"{STATIONS}.obs filters": ring_up_to(last), "comparison": comparison}
    found, errors = variants("l96-selftuned", settings)
    assert found["own"]["status"] != "failed"
    assert errors["own"] < 1.1 * errors["fixed"]


def test_the_self_tuned_b_on_the_sphere_with_land_stations_only():
    config = load("sw-compare-b")[1]
    known = config["comparison"]["variants"]
    stations, _ = config["cost function"]["observations"]["observers"]
    fixed = known["ensemble members=20"]["set"] | {
        "ensemble.inflation.rtps": 0.6,
        f"{LOCALIZATION}.horizontal radius": 14000e3,
    }
    rivals = {"own": {"set": known["self-tuned"]["set"]}, "fixed": {"set": fixed}}
    settings = {
        "ensemble.members": 20,
        "cost function.observations.observers": [stations],
        f"{NETWORK}.count": 180,
        "comparison": {"seeds": 10, "ranked by": "u", "variants": rivals},
    }
    found, errors = variants("sw-compare-b", settings)
    assert "failed" not in (found["own"]["status"], found["fixed"]["status"])
    assert errors["own"] == pytest.approx(1.74, rel=0.2)
    assert errors["own"] < 1.1 * errors["fixed"]


def test_a_static_b_helps_five_members_only_if_they_are_not_tuned_again():
    parts = "cost function.background error.saber central block.components"
    alone = {f"{parts}.0.weight": 0, f"{parts}.1.weight": 1}
    localization = f"{parts}.1.covariance.saber central block.localization.saber central block"
    tuned = {
        "ensemble.inflation.multiplicative": 1.075,
        "ensemble.update.support radius": 11.6,
        f"{localization}.support radius": 11.6,
    }
    rivals = {"hybrid": {}, "alone": {"set": alone}, "tuned": {"set": alone | tuned}}
    errors = variants("l96-hybrid", {"comparison": {"seeds": 6, "variants": rivals}})[1]
    assert errors["alone"] > errors["hybrid"] == pytest.approx(errors["tuned"], rel=0.03)


def test_lorenz63_has_dappers_score():
    runs, errors = seeds_of("l63-3dvar", "base", {"comparison.seeds": 3})
    assert_sound(runs)
    assert errors["base"] == pytest.approx(1.04, rel=0.03)


def test_the_two_scale_model_has_dappers_score():
    """DAPPER's RMSE is over the slow and the fast variables together."""
    whole = []
    for run in seeds_of("l96-two-scale", "base", {"comparison.seeds": 3})[0]:
        x, y = (run["scores"][f"rmse_analysis_{n}"][run.summary["burn in"] :] for n in "xy")
        whole.append(float(np.sqrt((8 * x**2 + 256 * y**2) / 264).mean()))
        assert [x.mean(), y.mean()] == pytest.approx([0.30, 0.39], rel=0.05)
    print(whole)
    assert np.mean(whole) == pytest.approx(0.39, rel=0.03)


def test_a_one_scale_model_learns_what_the_fast_variables_drain():
    runs, errors = seeds_of("l96-two-scale-truth", "base", {"comparison.seeds": 3})
    assert_sound(runs)
    print(forcings := [run.summary["parameters"]["f"] for run in runs])
    assert errors["base"] == pytest.approx(expected("l96-two-scale-truth"), rel=0.03)
    assert forcings == pytest.approx([20 - 3.82] * 3, abs=0.15)


def test_the_single_analysis_is_consistent():
    """With the true B and R, the least J is half the number of observations on average."""
    runs = [toyvar.run("l96-analysis", overrides={"seed": n}, report=False) for n in range(1, 41)]
    ratio = np.mean([run.summary["2J/p"] for run in runs])
    errors = [
        np.mean([run.summary["truth rmse"][stage]["x"] for run in runs])
        for stage in ("background", "analysis")
    ]
    print(ratio, errors)
    assert ratio == pytest.approx(1, abs=3 * np.sqrt(2 / (80 * 40)))
    assert errors == pytest.approx([1.0, 0.3], abs=0.05)
