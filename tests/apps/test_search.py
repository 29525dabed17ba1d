"""`tune`: against functions whose best is known, and against plain runs."""

import csv
import json
import logging
from types import SimpleNamespace

import numpy as np
import pytest

import toyvar
from support import short
from toyvar.apps.comparison import application, workers
from toyvar.apps.comparison.ranges import SearchOptions, Tunable
from toyvar.apps.comparison.search import Search
from toyvar.apps.comparison.trial import TrialResult
from toyvar.apps.cycling.application import Cycling
from toyvar.apps.runner import plan
from toyvar.obs.files.obt import read_obt

SCALE = "cost function.background error.saber outer blocks.0.stddev scale factor"
WEIGHT = "cost function.background error.saber central block.components.{}.weight"
INFLATION = "ensemble.inflation.multiplicative"
QUICK = {"trials": 8, "finalists": 2, "seeds": 1}


@pytest.fixture(autouse=True)
def on_one_core(monkeypatch):
    monkeypatch.setattr(workers, "cores", lambda: 1)


def searched(ranges, score):
    """`score(values, seed)` is None where a run is lost."""
    variant = SimpleNamespace(
        searched={path: Tunable.model_validate(each) for path, each in ranges.items()},
        options=SimpleNamespace(cycling=SimpleNamespace(cycles=9)),
    )
    search = Search(variant, SearchOptions.model_validate({}), "x", [1, 1002])
    for requests in search.rounds():
        for point, seed in requests:
            found = score(search.values(point), seed)
            search.results[point, seed] = TrialResult(found or 9, 9, None if found else "lost.")
    return search.values(search.chosen), search


def test_it_finds_a_known_best_with_few_runs():
    def score(v, seed):
        return 1 + (v["a"] - 0.7) ** 2 + np.log10(v["b"] / 20) ** 2 / 4 + 0.2 * (v["c"] != "y")

    ranges = {"a": {"min": 0, "max": 1}, "b": {"range": [1, 100], "log": True}}
    values, search = searched(ranges | {"c": {"choices": ["x", "y", "z"]}}, score)
    assert score(values, 0) < 1.02
    assert len(search.seen) <= 40  # a grid that is sure to come as near has 6 × 6 × 3 points
    assert search.summary()["seeds"] == [1001, 1003, 1004, 1005]


def test_it_keeps_off_a_cliff_that_the_first_seed_does_not_show():
    def score(v, seed):
        return None if v["a"] < (0.36 if seed == 1004 else 0.3) else 1 + v["a"]

    assert 0.36 <= searched({"a": {"from": 0, "to": 1}}, score)[0]["a"] < 0.55


def test_it_reaches_an_edge_and_says_when_nothing_holds():
    assert searched({"a": {"min": 2, "max": 9}}, lambda v, seed: 1 / v["a"])[0] == {"a": 9}
    assert "no values" in searched({"a": {"min": 2, "max": 9}}, lambda *_: None)[1].warning()


def test_a_key_is_idle_only_if_its_whole_range_changes_nothing():
    ranges = {key: {"min": 0, "max": 1} for key in ("a", "idle", "at its end")}
    ranges["idle choice"] = {"choices": ["x", "y", "z"]}

    def score(v, seed):
        return 1 + (v["a"] - 0.7) ** 2 + 1e-9 * v["idle"] + (v["at its end"] == 0)

    assert searched(ranges, score)[1].idle_keys() == ["idle", "idle choice"]
    assert not searched(ranges, lambda *_: None)[1].idle_keys()


def test_a_scale_that_calibration_cancels_is_said_to_change_nothing():
    spectrum = {"saber block name": "spectral covariance", "calibration": {}}
    settings = tuning({SCALE: [0.5, 1, 2]}, {"finalists": 0}) | {
        "cost function.background error.saber central block": spectrum,
        "cycling.training": {"members": 10, "lead": "PT6H"},
    }
    (warning,) = short("l96-3dvar", 20, settings).summary["variants"]["a"]["warnings"]
    assert "changes nothing" in warning and "edge" not in warning


def tuning(tune, search=QUICK, **more):
    return {"comparison": {"variants": {"a": {"tune": tune} | more}, "search": search}}


def test_a_search_agrees_with_plain_runs_and_stops_the_lost_ones():
    settings = tuning({SCALE: {"min": 0.002, "max": 2, "log": True}})
    result = short("l96-3dvar", 150, settings, report=True)
    variant = result.summary["variants"]["a"]
    runs, scale = variant["search"]["runs"], variant["tuned"][SCALE]
    assert 0.3 < scale < 0.8 and not variant["warnings"]
    assert not {run["seed"] for run in runs} & set(result.summary["seeds"])
    stopped = [run["cycles"] for run in runs if run["stopped"]]
    assert stopped and max(stopped) < 100
    assert not runs[-1]["stopped"]
    for values, seed, score in (
        (runs[-1]["values"], runs[-1]["seed"], runs[-1]["score"]),
        (variant["tuned"], 1, variant["rmse"]["analysis"]["x"]),
    ):
        plain = short("l96-3dvar", 150, values | {"seed": seed}).summary
        assert plain["rmse"]["analysis"]["x"] == pytest.approx(score)
    assert (result.out / "search-1.png").is_file()
    with (result.out / "comparison.csv").open() as file:
        (row,) = csv.DictReader(file)
    assert json.loads(row["tuned"]) == {SCALE: scale}
    assert float(row["model steps per cycle"]) == 1 and float(row["seconds per cycle"]) > 0


def test_each_grid_point_has_its_own_search_and_an_edge_is_told(caplog):
    error = "cost function.observations.observers.0.obs space.generate.obs_error"
    settings = tuning({SCALE: [0.05, 0.5, 5]}, {"finalists": 0}, grid={error: [0.1, 1]})
    with caplog.at_level(logging.WARNING):
        small, large = short("l96-3dvar", 300, settings).summary["variants"].values()
    assert large["tuned"] == {SCALE: 0.5} and not large["warnings"]
    assert small["tuned"] == {SCALE: 0.05} and "edge of its range" in small["warnings"][0]
    assert small["warnings"][0] in caplog.text


def test_weights_integers_and_values_found_before():
    tune = {
        WEIGHT.format(0): {"min": 0, "max": 1, "complement": WEIGHT.format(1)},
        "ensemble.members": {"min": 4, "max": 9},
        INFLATION: {"min": 1, "max": 1.2, "found": 1.013},
    }
    for again in (False, True):
        settings = tuning(tune, {"trials": 3, "finalists": 0, "again": again})
        result = short("l96-hybrid", 3, settings)
        variant = result.summary["variants"]["a"]
        tuned, path = variant["tuned"], result.out / variant["folders"][0]
        used = plan(path / "config.resolved.yaml").options
        parts = used.cost_function.background_error.saber_central_block.components
        assert [each.weight.value for each in parts] == [tuned[WEIGHT.format(k)] for k in (0, 1)]
        assert sum(each.weight.value for each in parts) == pytest.approx(1)
        assert used.ensemble.members == tuned["ensemble.members"]
        assert (tuned[INFLATION] != 1.013) == (INFLATION in variant["search"]["ranges"]) == again


def test_the_choice_is_the_same_on_two_cores_and_after_a_break(monkeypatch):
    settings = tuning({SCALE: {"min": 0.1, "max": 2}}) | {"cycling.burn in": 5}

    def found(cycles=20, **keywords):
        variant = short("l96-3dvar", cycles, settings, **keywords).summary["variants"]["a"]
        return variant["tuned"], variant["search"]

    whole, run_trial, calls = found(), application.run_trial, []

    def breaking(trial):
        calls.append(trial)
        if len(calls) == 7:
            raise KeyboardInterrupt
        return run_trial(trial)

    with monkeypatch.context() as patch:
        patch.setattr(application, "run_trial", breaking)
        with pytest.raises(KeyboardInterrupt):
            found(out="out")
        assert found(out="out", resume=True) == whole
        assert found(30, out="out", resume=True) == whole
        assert len(calls) == len(whole[1]["runs"]) + 1
    monkeypatch.setattr(workers, "cores", lambda: 2)
    assert found() == whole


def test_a_variant_has_the_health_of_all_its_seeds(monkeypatch):
    finish = Cycling._finish

    def ailing(self, output):
        seed = self.options.seed
        entry = {"name": "cough", "seen": f"{seed} coughs", "cause": "cold", "try": "tea"}
        return finish(self, output) | {"health": [entry] * (seed - 1)}

    monkeypatch.setattr(Cycling, "_finish", ailing)
    result = short("l96-3dvar", 6, {"comparison.seeds": 3}, report=True)
    health = result.summary["variants"]["base"]["health"]
    assert [(each["seed"], each["seen"]) for each in health] == [
        (str(seed), f"{seed} coughs") for seed in (2, 3, 3)
    ]
    page = (result.out / "report.html").read_text(encoding="utf-8")
    assert "base (cough)" in page and "tea" in page


@pytest.mark.parametrize(
    ("tune", "more", "message"),
    [
        ({"ensemble.inflation.multiplicativ": [1, 2]}, {}, 'Did you mean "multiplicative"'),
        ({INFLATION: {"min": 0, "max": 2}}, {}, r'(?s)must be greater than 0.*variant "a"'),
        ({INFLATION: {"min": 2, "max": 1}}, {}, "must be more than the lower end"),
        ({INFLATION: {"min": 1}}, {}, 'needs "min" and "max"'),
        ({INFLATION: {"range": [1, 2, 3]}}, {}, "expected two numbers"),
        ({INFLATION: {"range": [1, 2], "found": 3}}, {}, "must be in the range"),
        ({INFLATION: {"range": [0, 2], "log": True}}, {}, "above zero"),
        ({INFLATION: {"range": [1, 2], "complement": "a"}}, {}, "from 0 to 1"),
        ({INFLATION: 1.1}, {}, "or a list, not 1.1"),
        ({INFLATION: []}, {}, "cannot be empty"),
        ({INFLATION: [1, 2]}, {"grid": {INFLATION: [1]}}, "is also set, swept or tuned"),
        ({INFLATION: [1, 2]}, {"set": {"cycling.method": "OI"}}, "has no effect"),
        ({"cost function.geometry.resol": [3, 40]}, {}, "at least 4 points"),
        ({"nature run.model.f": [7, 8]}, {}, "cannot be tuned"),
    ],
)
def test_faults_are_found_before_any_run(tune, more, message):
    with pytest.raises(toyvar.InputError, match=message):
        plan("l96-hybrid", tuning(tune, **more)).prepare()


def test_a_variant_cannot_win_by_tuning_the_noise():
    observer = "cost function.observations.observers.0"
    assumed = {"covariance model": "spatial covariances", "correlation lengthscale": 2}
    variants = {
        "plain": {},
        "tuned": {"tune": {f"{observer}.obs error.standard deviation": [0.3, 3]}},
        "correlated": {"set": {f"{observer}.obs error": assumed}},
    }
    named = {f"{observer}.obs space.obsdataout": {"obsfile": "y_%Y%m%d%H.obt"}}
    result = short("l96-3dvar", 3, named | {"comparison.variants": variants})
    files = [
        min((result.out / v["folders"][0]).rglob("y_*.obt"))
        for v in result.summary["variants"].values()
    ]
    values = [read_obt(file).groups["ObsValue"] for file in files]
    assert (values[0] == values[1]).all() and (values[0] == values[2]).all()
    with pytest.raises(toyvar.InputError, match="cannot be tuned"):
        short(
            "l96-3dvar",
            3,
            {"comparison.tune": {f"{observer}.obs space.generate.obs_error": [1, 2]}},
        )
