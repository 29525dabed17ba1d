"""Each fault raises its entry, and a sound run raises none."""

import json
from pathlib import Path

import numpy as np
import pytest

import toyvar
from support import BEGIN, HOUR, Twin, block, chain, iso, obs_file, short, state_file
from toyvar import extend

SCALE = "cost function.background error.saber outer blocks.0.stddev scale factor"
OBSERVERS = "cost function.observations.observers"
WINDOW = "cost function.time window.length"
FGAT = {"cost function.cost type": "3D-FGAT", WINDOW: "PT12H"}


def loops(count, ninner=60):
    return {"variational.iterations": [{"ninner": ninner, "gradient norm reduction": 1e-3}] * count}


def names(result):
    for entry in result.summary["health"]:
        assert list(entry) == ["name", "seen", "cause", "try"] and all(entry.values())
    return [entry["name"] for entry in result.summary["health"]]


def second_network(count, **more):
    generate = {"obs_error": 1.0, "obs_frequency": "PT6H"}
    first, second = (
        {"obs space": {"name": name, "generate": generate | {"obs_density": density}}}
        for name, density in (("many", 80), ("other", count))
    )
    return {OBSERVERS: [first, second | more]}


BIASED = {"true bias": [{"predictor": {"name": "constant"}, "coefficient": 1.2}]}
CHECK = {f"{OBSERVERS}.0.obs filters": [{"filter": "Background Check", "threshold": 1}]}
INFLATION = "ensemble.inflation.multiplicative"
WRONG_MODEL = {"cost function.model.f": 6.5, "nature run.model.f": 8}


def observed_up_to(location):
    where = [{"variable": {"name": "MetaData/location"}, "maxvalue": location}]
    return {f"{OBSERVERS}.0.obs filters": [{"filter": "Domain Check", "where": where}]}


@pytest.mark.parametrize(
    ("name", "settings", "expected"),
    [
        ("l96-3dvar", {}, []),
        ("l96-3dvar", {SCALE: 1}, []),
        ("l96-3dvar", {SCALE: 0.1}, ["diverged", "overconfident"]),
        ("l96-3dvar", {SCALE: 4}, ["underconfident"]),
        ("l96-3dvar", {SCALE: 2}, ["no gain"]),
        ("l96-3dvar", observed_up_to(0.74), ["lost in places"]),
        ("l96-3dvar", observed_up_to(0.94), []),
        ("l96-envar", {INFLATION: 1.5}, ["spread too large"]),
        ("l96-envar", {INFLATION: 1.1}, []),
        ("l96-envar", WRONG_MODEL, ["overconfident"]),
        ("l96-3dvar", FGAT, []),
        ("l96-3dvar", FGAT | loops(2), ["FGAT outer loops"]),
        ("l96-3dvar", FGAT | loops(2) | {WINDOW: "PT6H"}, []),  # all are at the analysis time
        ("l96-envar", loops(1, 1) | {INFLATION: 1.15}, ["not converged"]),
        ("l96-3dvar", second_network(8, **BIASED), ["biased departures"]),
        ("l96-3dvar", second_network(8, **BIASED, **{"monitoring only": True}), []),
        ("l96-3dvar", second_network(2, **{"obs error": {"random amplitude": 3}}), ["poor fit"]),
        ("l96-3dvar", CHECK, ["diverged", "many rejected"]),
    ],
)
def test_cycles(name, settings, expected):
    assert names(short(name, 120, settings)) == expected


def test_a_small_inflation_value_is_named():
    shrunk = {"cost function.background error.saber central block.inflation value": 0.2}
    health = short("l96-envar", 60, shrunk).summary["health"]
    assert any('"inflation value"' in entry["try"] for entry in health)


def test_a_gap_is_measured_as_the_history_has_it_and_survives_a_restart():
    settings = observed_up_to(0.74) | {"cycling.burn in": 40, "cycling.save every": 1}
    short("l96-3dvar", 70, settings, out="out")
    result = short("l96-3dvar", 100, settings, out="out", resume=True)
    history = result["history"].isel(time=slice(40, None))
    squares = ((history["analysis_x"] - history["truth_x"]) ** 2).mean("time").values
    seen = result.summary["health"][0]["seen"]
    lost = squares[squares > (2 / 3 * float(seen.split()[-1][:-1])) ** 2]
    assert f"On {len(lost) / 40:.0%} of the grid" in seen and f"{lost.mean() ** 0.5:.3g}" in seen


def test_a_small_spread_is_seen_under_large_observation_errors():
    noisy = {f"{OBSERVERS}.0.obs space.generate.obs_error": 10}
    deflated = {"ensemble.inflation.multiplicative": 0.85}
    assert names(short("l96-envar", 150, noisy | deflated)) == ["diverged", "spread too small"]


@pytest.mark.parametrize("cycles", [1, 3, 12])
def test_short_runs_with_few_observations_are_not_blamed(cycles):
    few = {f"{OBSERVERS}.0.obs space.generate.obs_density": 2, "cycling.burn in": 0}
    start = {
        "cycling.initial error.saber outer blocks": [
            {"saber block name": "StdDev", "stddev scale factor": 0.2}
        ]
    }
    for seed in range(6):
        assert not names(short("l96-3dvar", cycles, few | start | {"seed": seed}))


@pytest.mark.parametrize(("variable", "expected"), [("windSpeed", True), ("windEastward", False)])
def test_wind_speed_stalls_the_outer_loops_in_weak_winds(variable, expected):
    generate = {"network": "uniform", "count": 300, "frequency": "PT6H", "error": 1}
    observer = {"obs space": {"simulated variables": [variable], "generate": generate}}
    settings = {
        "cost function.geometry.cells": 162,
        "cost function.model.relaxation.jet speed": 10,
        "nature run.initial condition.date": "1999-12-30T00:00:00Z",
        "cycling.training.sub-ensembles": 1,
        "cycling.initial error.saber outer blocks.0.standard deviations.stream_function": 1.5e7,
        SCALE: 1,
        OBSERVERS: [observer | {"obs operator": {"name": "WindSpeed" if expected else "Identity"}}],
    }
    assert ("outer loops stall" in names(short("sw-4dvar", 1, settings | loops(3)))) == expected


def test_one_analysis():
    def found(cost_type, count=1, settings=None):
        return names(toyvar.run(Twin(cost_type).config(loops=count), None, settings, report=False))

    assert found("4D-Var", 2, {"cost function.constraints": None}) == found("3D-FGAT") == []
    assert found("3D-FGAT", 2)[0] == "FGAT outer loops"
    tight = {f"{OBSERVERS}.1.obs error": {"standard deviation": 0.05}}
    assert found("3D-FGAT", 1, tight) == ["overconfident"]
    rejected = {f"{OBSERVERS}.{k}.obs filters": [{"filter": "RejectList"}] for k in (0, 1)}
    assert found("3D-FGAT", 1, rejected) == ["no observations"]


def test_it_is_shown_and_survives_a_restart(command, caplog):
    sick = ("run", "l96-3dvar", "--set", f"{SCALE}=0.1", "--set", "cycling.burn in=10", "--set")
    command(*sick, "cycling.cycles=30", "--out", "out", "--no-report")
    shown = command(*sick, "cycling.cycles=60", "--out", "out", "--resume")
    page = Path("out/report.html").read_text(encoding="utf-8")
    for text in (shown, page):
        assert "Unhealthy, overconfident: 2J/p is" in text and "Try: Raise the" in text
        assert "too short for a 95% interval" in text and "±" not in text
    summary = json.loads(Path("out/summary.json").read_text(encoding="utf-8"))
    whole = short("l96-3dvar", 60, {SCALE: 0.1, "cycling.burn in": 10})
    assert summary["health"] == whole.summary["health"] and summary["interval"] == {"x": None}


@pytest.fixture(scope="module")
def lorenz63():
    """Its three values are three variables at one point, or one variable at three."""

    class Lorenz63(extend.Model):
        def forward(self, x):
            def slope(v):
                return np.array(
                    [10 * (v[1] - v[0]), v[0] * (28 - v[2]) - v[1], v[0] * v[1] - 8 / 3 * v[2]]
                )

            for _ in range(5):
                x = x + 0.01 * slope(x + 0.005 * slope(x))
            return x

    class Lorenz63Apart(Lorenz63):
        variables = tuple(extend.Variable(name) for name in "xyz")

    for each in (Lorenz63, Lorenz63Apart):
        extend.models.register(each.__name__)(each)
    yield
    for each in (Lorenz63, Lorenz63Apart):
        del extend.models.classes[each.__name__]


@pytest.mark.parametrize(("model", "points"), [("Lorenz63", 3), ("Lorenz63Apart", 1)])
@pytest.mark.parametrize(("scale", "cycles"), [(0.7, 2), (0.7, 20), (0.7, 300), (0.01, 400)])
def test_a_model_of_three_values(lorenz63, model, points, scale, cycles):
    settings = {
        "cost function.geometry.resol": points,
        "cost function.model": {"name": model, "tstep": "PT6H"},
        "cost function.analysis variables": None,
        "nature run.initial condition.analytic init": {"method": "noise"},
        f"{OBSERVERS}.0.obs space.generate.obs_density": points,
        f"{OBSERVERS}.0.obs space.simulated variables": list("xyz"[: 3 // points]),
        SCALE: scale,
    }
    lost = ["diverged", "overconfident"] if scale < 0.1 else []
    assert names(short("l96-3dvar", cycles, settings)) == lost


def test_late_outliers_are_no_fault_of_b_and_r():
    observer = "cost function.observations.observers.0"
    settings = {
        f"{observer}.obs error": {"robust": "huber"},
        f"{observer}.gross errors": {"probability": 0.05, "size": 300},
        "variational.iterations": [{"ninner": 30, "gradient norm reduction": 1e-3}] * 3,
        "cycling.burn in": 8,
    }
    assert short("l96-3dvar", 60, settings).summary["health"] == []


def test_a_coarse_inner_loop_is_named_as_the_cause():
    health = short("l96-3dvar", 40, {"variational.iterations.0.geometry": {"resol": 20}}).summary[
        "health"
    ]
    assert any('own "geometry"' in entry["cause"] for entry in health)


@pytest.mark.parametrize("bad", [slice(45, 50), slice(20, 25)], ids=["last", "earlier"])
def test_a_bad_last_tenth_is_seen_though_the_mean_hides_it(bad, rng):
    """With B = R = I, 2J is half the sum of (O − B)², and the analysis goes half of the way."""
    departures = 2**0.5 * rng.standard_normal((50, 40))
    departures[bad] *= 2
    values = departures / 2 + np.cumsum(departures / 2, axis=0)
    times = np.repeat([BEGIN + (n + 1) * HOUR for n in range(50)], 40)
    space = obs_file("obs.obt", times, np.tile(np.arange(40) / 40, 50), values.ravel(), [1] * 2000)
    cost = {
        "cost type": "3D-Var",
        "time window": {"begin": iso(BEGIN), "length": "PT1H"},
        "geometry": {"resol": 40},
        "model": {"name": "Identity", "tstep": "PT30M"},
        "background": state_file("first.l95", BEGIN, np.zeros(40)),
        "background error": chain(block("ID")),
        "observations": {"observers": [{"obs space": space}]},
    }
    config = {"cycling": {"cycles": 50}, "cost function": cost}
    result = toyvar.run(config, overrides=loops(1), report=False)
    assert result.summary["2J/p"] == pytest.approx(np.mean(departures**2) / 2)
    assert names(result) == ["overconfident"] * (bad.stop == 50)
    for entry in result.summary["health"]:
        assert f"last tenth, 2J/p is {np.mean(departures[bad] ** 2) / 2:.3g}" in entry["seen"]
