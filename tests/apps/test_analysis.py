from pathlib import Path

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose, assert_equal

import toyvar
from support import BEGIN, HOUR, STRONG_COST_TYPES, Twin, l96_run, obs_file, state_file
from toyvar.io.l95_file import read_l95

COST = "cost function."
OBSERVERS = COST + "observations.observers"
ENSEMBLE = COST + "background error.components.1.covariance."


@pytest.mark.parametrize("algorithm", ["DRPCG", "RPLanczos"])
@pytest.mark.parametrize("cost_type", STRONG_COST_TYPES)
def test_a_window_with_no_observations_returns_the_background(cost_type, algorithm, caplog):
    late = obs_file("late.obt", [BEGIN + 13 * HOUR], [0.5], [1.0], [1.0])
    observers = [{"obs space": late}, {"obs space": obs_file("none.obt", [], [], [], [])}]
    overrides = {OBSERVERS: observers, COST + "constraints": []}
    result = toyvar.run(Twin(cost_type).config(algorithm), overrides=overrides, report=False)
    assert_equal(result["analysis"]["x"].values, result["background"]["x"].values)
    assert result.summary["cost"][-1] == {"J": 0, "Jb": 0, "Jo": 0, "Jc": 0, "nobs": 0}
    assert "late.obt: no observation is in the window" in caplog.text


def test_a_missing_value_is_counted_and_left_out():
    space = obs_file("a.obt", [BEGIN + HOUR] * 2, [0.0, 0.5], [np.nan, 3.0], [1.0, 2.0])
    twin = Twin("3D-Var")
    summary = toyvar.run(twin.config(), overrides={OBSERVERS: [{"obs space": space}]}).summary
    assert summary["observations"]["obs1"]["flags"] == {"passed": 1, "missing": 1}
    assert summary["cost"][0]["Jo"] == pytest.approx((3 - twin.background[2, 10]) ** 2 / 8)


def test_a_bias_with_no_covariance_stays_fixed():
    fixed = {OBSERVERS + ".1.obs bias": {"bias": 0.4}}
    summary = toyvar.run(Twin("4D-Var").config(), overrides=fixed, report=False).summary
    assert summary["bias"] == {"biased": {"constant": [0.4]}}


def test_4dvar_writes_its_trajectory_at_the_times_asked_for():
    output = {"datadir": "an", "exp": "e", "type": "an", "first": "PT3H", "frequency": "PT6H"}
    result = toyvar.run(Twin("4D-Var").config() | {"output": output}, report=False)
    written = [read_l95(path)[1] for path in sorted(Path("an").iterdir())]
    assert_allclose(written, l96_run(result["analysis"]["x"].values[0], 0.025, 4)[[1, 3]])


@pytest.mark.parametrize("cost_type", STRONG_COST_TYPES)
def test_the_resolved_configuration_runs_again_from_anywhere(cost_type, monkeypatch):
    first = toyvar.run(Twin(cost_type).config(), report=False)
    monkeypatch.chdir(first.out)
    assert toyvar.run("config.resolved.yaml", report=False).summary["cost"] == first.summary["cost"]


def test_4d_weak_runs_again_from_its_resolved_configuration_and_with_no_observations():
    q = {"covariance model": "L95Error", "length_scale": 1.0, "standard_deviation": 0.2}
    weak = {COST + "cost type": "4D-Weak", COST + "model error": q}
    first = toyvar.run(Twin("4D-Var").config(), overrides=weak, report=False)
    resolved = first.out / "config.resolved.yaml"
    assert toyvar.run(resolved, report=False).summary["cost"] == first.summary["cost"]
    empty = {OBSERVERS: [{"obs space": obs_file("none.obt", [], [], [], [])}]}
    result = toyvar.run(resolved, overrides=empty | {COST + "constraints": []}, report=False)
    assert result.summary["cost"][-1]["J"] == 0


def test_our_netcdf_is_a_background():
    config = Twin("4D-Var").config()
    first = toyvar.run(config, report=False)
    again = {COST + "background.filename": first.out / "analysis.nc"}
    second = toyvar.run(config, overrides=again, report=False)
    assert_equal(second["background"]["x"].values, first["analysis"]["x"].values)


TEMPLATE = {"template": {"date": "2010-01-01", "filename": "member%m%.0.l95"}, "pattern": "%m%"}


def test_a_template_names_the_same_members_as_a_list():
    config = Twin("4D-Var").config()
    listed = toyvar.run(config, report=False).summary["cost"]
    ensemble = config["cost function"]["background error"]["components"][1]["covariance"]
    del ensemble["members"]
    ensemble["members from template"] = TEMPLATE | {"nmembers": 6, "start": 0}
    assert toyvar.run(config, report=False).summary["cost"] == listed


LINEAR = "variational.iterations.0.linear model"
FAULTS = [
    (COST + "background.filename", "gone.l95", "background > filename: the file gone.l95 does not"),
    (COST + "background.filename", "nan.l95", "nan.l95 has 20 values that are NaN"),
    (COST + "background.filename", "anchor.obt", "filename: .*anchor.obt:2"),
    (COST + "background.filename", "member0.0.l95.late", "valid at 2010-01-01T01:00:00Z, not at"),
    (COST + "background.date", "2010-01-01T03:00:00Z", "date: must be 2010-01-01T00:00:00Z"),
    (COST + "geometry.resol", 30, "has 20 points, but the geometry is a ring of 30"),
    (COST + "geometry.resol", True, "resol: cannot be true"),
    (COST + "geometry.resol", 2.5, "resol: expected an integer, not 2.5"),
    (COST + "geometry", {"resl": 20}, 'Did you mean "resol"'),
    (COST + "model", {"nmae": "L95"}, 'Did you mean "name"'),
    (COST + "model", None, 'the key "model" is missing'),
    (COST + "model.tstep", "PT5H", "PT12H is not a multiple of PT5H"),
    (COST + "cost type", "4DVar", 'Did you mean "4D-Var"'),
    (COST + "window length", "PT6H", 'another spelling of "time window"'),
    (COST + "time window.bound to include", "both", "begin"),
    (COST + "analysis variables", ["y"], 'no variable "y"'),
    (COST + "model aux error", {"a": 1}, 'L95 has no parameter "a"'),
    (COST + "constraints.0.jcdfi.cutoff", "PT3H", "at least two time steps"),
    (COST + "background error.components.0.weight.value", -1, "cannot be negative"),
    (COST + "background error.components.0.covariance.length_scale", 0, "length_scale: must be"),
    (ENSEMBLE + "members", [{"date": "2010-01-01", "filename": "nan.l95"}], "at least 2 members"),
    (ENSEMBLE + "members.1.date", "2010-01-02", "members must be valid when B is"),
    (ENSEMBLE + "localisation", {}, 'Did you mean "localization"'),
    (OBSERVERS + ".0.obs space.name", "biased", "two obs spaces are named"),
    (OBSERVERS + ".0.obs space.obsdatain.obsfile", "zero.obt", "ObsError .* zero or negative"),
    (OBSERVERS + ".0.obs error", {"covariance model": "full"}, "expected 'diagonal'"),
    ("variational.minimizer.algorithm", "BiCG", "toyvar has: DRPCG, .*RPLanczos"),
    (LINEAR, {"name": "QgTLM"}, "use L95TLM or Identity"),
    ("output.times", ["2010-01-01T01:00:00Z"], "no state at 2010-01-01T01:00:00Z"),
]


@pytest.mark.parametrize(("key", "value", "message"), FAULTS, ids=range(len(FAULTS)))
def test_a_fault_is_named_before_anything_is_written(key, value, message):
    state_file("nan.l95", BEGIN, [np.nan] * 20)
    state_file("member0.0.l95.late", BEGIN + HOUR, [1.0] * 20)
    obs_file("zero.obt", [BEGIN + HOUR], [0.5], [1.0], [0.0])
    with pytest.raises(toyvar.InputError, match=message):
        toyvar.run(Twin("4D-Var").config(), "out", {key: value})
    assert not Path("out").exists()


def test_inputs_are_found_beside_the_yaml(tmp_path, monkeypatch, command):
    Path("a b é.yaml").write_text(yaml.safe_dump(Twin("3D-Var").config()))
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    assert "after loop 1" in command("run", "../a b é.yaml")
    assert {path.stem for path in Path("runs/a-b-é").glob("*.png")} == {
        "assimilation",
        "convergence",
        "increment",
        "observations-anchor",
        "observations-biased",
    }
