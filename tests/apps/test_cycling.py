import numpy as np
import pytest
from numpy.testing import assert_allclose

import toyvar
from support import l96_run

SHORT = {"cycling.cycles": 150, "cycling.burn in": 75}
COST = "cost function."
GENERATE = COST + "observations.observers.0.obs space.generate."


def run(name, overrides=()):
    return toyvar.run(name, overrides=SHORT | dict(overrides), report=False)


def rmse(result, stage="analysis"):
    return result.summary["rmse"][stage]["x"]


@pytest.mark.parametrize(
    ("cost_type", "length", "shift", "more"),
    [
        ("3D-Var", "PT6H", "PT6H", {}),
        ("3D-FGAT", "PT12H", "PT12H", {}),
        ("3D-FGAT", "PT12H", "PT12H", {"cycling.analysis time": "middle"}),
        ("4D-Var", "PT12H", "PT12H", {}),
        ("4D-Var", "P1D", "PT6H", {}),
        ("4D-Ens-Var", "PT12H", "PT12H", {}),
        ("4D-Ens-Var", "PT18H", "PT12H", {}),
    ],
)
def test_every_cost_type_cycles_and_uses_each_observation_once(cost_type, length, shift, more):
    settings = {COST + "cost type": cost_type, COST + "time window.length": length}
    settings |= {
        "cycling.shift": shift,
        "ensemble.members": 15,
        "ensemble.inflation.multiplicative": 1.07,
    }
    result = run("l96-hybrid", settings | more)
    assert rmse(result) < min(rmse(result, "background"), 0.4)
    spread = result.summary["spread"]
    assert 0.6 * rmse(result) < spread["analysis"]["x"] < spread["background"]["x"]
    elapsed = result["scores"]["time"].values[-1] - np.datetime64("2000-01-01")
    assert result.summary["nobs"] == 40 * (elapsed // np.timedelta64(6, "h"))


def test_one_cycle_follows_the_next_and_the_scores_are_those_of_the_states():
    before, after = (
        run("l96-4dvar", {"cycling.cycles": n, "cycling.burn in": n - 1}) for n in (5, 6)
    )
    state = {name: after[name]["x"].values[0] for name in ("truth", "background", "analysis")}
    assert_allclose(state["truth"], l96_run(before["truth"]["x"].values[0], 0.05, 4)[-1])
    assert_allclose(state["background"], l96_run(before["analysis"]["x"].values[0], 0.05, 4)[-1])
    for stage in ("background", "analysis"):
        assert_allclose(rmse(after, stage), np.sqrt(np.mean((state[stage] - state["truth"]) ** 2)))


def test_the_seed_decides_the_result():
    first, same, other = (rmse(run("l96-envar", {"seed": seed})) for seed in (4, 4, 5))
    assert first == same != other


def test_windows_with_no_observations_keep_their_background():
    scores = run("l96-hybrid", {GENERATE + "obs_frequency": "PT18H"})["scores"]
    assert scores["nobs"].values[:6].tolist() == [0, 0, 40, 0, 0, 40]
    empty = scores.where(scores["nobs"] == 0, drop=True)
    assert_allclose(empty["rmse_analysis_x"], empty["rmse_background_x"])


def test_a_wrong_first_bias_is_forgotten():
    bias = {"bias": 1.0, "covariance": {"standard_deviation": 0.03}}
    result = run("l96-3dvar", {COST + "observations.observers.0.obs bias": bias})
    assert abs(result.summary["bias"]["stations"]["constant"][0]) < 0.25


@pytest.mark.parametrize(
    ("name", "key", "value", "message"),
    [
        ("l96-envar", "ensemble.members", 1, "at least 2 members"),
        ("l96-envar", "ensemble", None, "saber central block: an Ensemble block needs members"),
        ("l96-3dvar", "cycling.cycles", 20, "burn in: 75 leaves none of the 20 cycles"),
        ("l96-3dvar", "cycling.shift", "PT3H", "must be the window's length"),
        ("l96-3dvar", "cycling.analysis time", "middle", "even number of model steps"),
        ("l96-4dvar", "cycling.shift", "P5D", "leaves gaps"),
        ("l96-4dvar", "cycling.shift", "PT7H", "not a multiple of PT6H"),
        ("l96-4dvar", "nature run.initial condition.date", "2001-01-01", "must not be after"),
    ],
)
def test_faults(name, key, value, message):
    with pytest.raises(toyvar.InputError, match=message):
        run(name, {key: value})


@pytest.mark.skill
@pytest.mark.parametrize(
    ("name", "target"),
    [("l96-3dvar", 0.425), ("l96-4dvar", 0.385), ("l96-envar", 0.215), ("l96-hybrid", 0.27)],
)
def test_skill_on_the_standard_twin(name, target):
    results = [toyvar.run(name, overrides={"seed": seed}, report=False) for seed in (1, 2, 3)]
    assert all(each.summary["cycles"] - each.summary["burn in"] >= 2000 for each in results)
    scores = [rmse(each) for each in results]
    print(f"{name}: {np.mean(scores):.3f} from {np.round(scores, 3)}")
    assert np.mean(scores) <= target
