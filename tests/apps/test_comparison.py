import csv

import pytest
from numpy.testing import assert_allclose

import toyvar
from support import short
from toyvar.apps.experiments import load
from toyvar.apps.runner import plan
from toyvar.config.options import plain
from toyvar.diagnostics.intervals import critical_value
from toyvar.report.comparison_tables import comparison_tables
from toyvar.report.sentence import sentence
from toyvar.report.tables import tables

SCALE = "cost function.background error.saber outer blocks.0.stddev scale factor"


def test_variants_share_the_truth_and_fail_alone(command):
    variants = {
        "tuned": None,
        "=deaf": {"set": {SCALE: 0.01}},
        "broken": {"set": {"cost function.model.f": 1e5}},
        "wrong forcing": {"grid": {"cost function.model.f": [7, 9.5]}},
    }
    result = short(
        "l96-3dvar", 300, {"comparison": {"variants": variants, "seeds": [4, 9]}}, report=True
    )
    summary, data = result.summary, result["comparison"]
    assert summary["ranking"] == [
        "tuned",
        "wrong forcing f=7",
        "wrong forcing f=9.5",
        "=deaf",
        "broken",
    ]
    assert data["status"].values.tolist() == ["ok", "diverged", "failed", "ok", "ok"]
    assert "blew up" in summary["variants"]["broken"]["failures"]["9"]

    runs = {
        n: toyvar.Result(result.out / v["folders"][1])
        for n, v in summary["variants"].items()
        if n != "broken"
    }
    alone = short("l96-3dvar", 300, {"seed": 9})
    assert all((run["truth"]["x"] == alone["truth"]["x"]).all() for run in runs.values())
    assert_allclose(
        data["analysis_rmse"].sel(variant="tuned", seed=9)[0],
        alone["scores"]["rmse_analysis_x"][100:],
    )
    worse, means = (
        summary["variants"]["wrong forcing f=9.5"],
        data["rmse"].sel(stage="analysis").mean("seed"),
    )
    assert worse["difference"]["x"]["mean"] == pytest.approx((means[-1] - means[0]).item())
    assert worse["difference"]["x"]["clear"]
    assert worse["interval"]["x"][0] < worse["rmse"]["analysis"]["x"] < worse["interval"]["x"][1]
    assert (data["forecast_rmse"].sel(variant="tuned").diff("lead") > 0).all()
    with (result.out / "comparison.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["variant"] for row in rows[-2:]] == ["'=deaf", "broken"]
    assert float(rows[0]["analysis rmse"]) == pytest.approx(means[0].item())


def test_only_differences_from_a_variant_that_was_picked_are_widened():
    comparison = {"grid": {SCALE: [0.4, 0.5, 0.6, 0.7]}, "seeds": 3}
    picked = short("l96-3dvar", 12, {"comparison": comparison}).summary
    best, second = picked["ranking"][:2]
    named = short("l96-3dvar", 12, {"comparison": comparison | {"reference": best}}).summary
    wide, narrow = (s["variants"][second]["difference"]["x"]["interval"] for s in (picked, named))
    ratio = critical_value(2, 4) / critical_value(2, 2)
    assert ratio > 2 and wide[1] - wide[0] == pytest.approx(ratio * (narrow[1] - narrow[0]))
    assert picked["lead"] == named["lead"] and picked["lead"]["interval"][0] == -wide[1]
    assert picked["simultaneous"] and not named["simultaneous"]
    for summary in (picked, named):  # as if the lead were clear only by Student's interval
        summary["lead"]["clear"] = False
        summary["variants"][second]["difference"]["x"]["clear"] = summary is named
    assert "is not more than noise" in sentence(picked)
    assert "is more than noise for that pair alone, but not for the best of 4" in sentence(named)


def test_a_reference_that_fails_gives_way_to_the_best(caplog):
    variants = {"fails": {"set": {"cost function.model.f": 1e4}}, "plain": {}}
    variants["wide"] = {"set": {SCALE: 2}}
    settings = {"comparison": {"variants": variants, "reference": "fails"}}
    summary = short("l96-3dvar", 6, settings | {"diagnostics": {"analysis stddev": True}}).summary
    assert 'the reference "fails" failed' in caplog.text
    assert summary["reference"] == "plain" and summary["simultaneous"]
    assert summary["variants"]["wide"]["difference"]["x"]["mean"] > 0
    (table,) = (table[1:] for table in tables(summary) if "Standard deviation" in table[0])
    expected = [f"{(1 + scale**-2) ** -0.5:.3g}" for scale in (0.5, 2)]
    assert table == (["", "plain", "wide"], [["x", *expected]])


def test_bursts_are_told():
    """A few gross errors, which nothing rejects, each throw the analysis off for a while."""
    gross = {"probability": 3e-4, "size": 100}
    path = "cost function.observations.observers.0.gross errors"
    variants = {"clean": {}, "gross": {"set": {path: gross}}}
    settings = {"comparison": {"variants": variants}, "cycling.burn in": 50}
    result = short("l96-3dvar", 500, settings | {"comparison.seeds": 2})
    summary, (clean, gross) = result.summary, result.summary["variants"].values()
    assert "bursts" not in clean and gross["bursts"] == ["x"] and summary["lead"]["bursts"]
    assert "too narrow for “gross”." in sentence(summary)
    (rows,) = (rows for title, _, rows in comparison_tables(summary) if "too narrow" in title)
    assert rows == [["gross", "RMSE and difference"]]
    assert "too narrow for x" in sentence(toyvar.Result(result.out / gross["folders"][0]).summary)


@pytest.mark.slow
def test_the_small_swings_of_a_stable_filter_are_no_bursts():
    settings = {"comparison": {"grid": {SCALE: [0.45, 0.5]}, "seeds": 3}, "cycling.burn in": 100}
    assert "bursts" not in short("l96-3dvar", 1300, settings).summary["lead"]


def test_round_off_is_no_difference():
    nudged = {"same": 1 + 1e-12, "plain": 1, "other": 1 + 1e-4}
    variants = {name: {"set": {SCALE: scale}} for name, scale in nudged.items()}
    comparison = {"variants": variants, "seeds": 3, "reference": "plain"}
    found = short("l96-3dvar", 30, {"comparison": comparison}).summary["variants"]
    assert found["same"]["rmse"] != found["plain"]["rmse"]
    assert found["same"]["difference"]["x"] == {"mean": 0, "interval": [0, 0], "clear": False}
    assert found["other"]["difference"]["x"]["mean"]


def test_windows_of_any_length_see_the_same_observations():
    window = {"cost function.time window.length": "PT12H", "cost function.cost type": "4D-Var"}
    exact = {
        SCALE: 1e-9,
        "cycling.initial error.saber outer blocks": [
            {"saber block name": "StdDev", "stddev scale factor": 1e-9}
        ],
    }
    first, second = (
        short("l96-3dvar", cycles, exact | more | {"cycling.burn in": 0}).summary["departures"][
            "stations"
        ]["x"]
        for cycles, more in ((8, {}), (4, window))
    )
    assert first["mean O-B"] == pytest.approx(second["mean O-B"], abs=1e-7)
    assert first["R"] == pytest.approx(second["R"], abs=1e-7)


def test_a_finer_nature_run_with_other_parameters():
    coarse = {"cost function.geometry.cells": 162, "cost function.model.hyperdiffusion time": "P2D"}
    nature = {
        "nature run.initial condition.date": "2000-01-01T00:00Z",
        "nature run.geometry.cells": 642,
    }
    same, finer = (
        short("sw-3dvar", 3, coarse | more | {"cycling.training.sub-ensembles": 1})
        for more in ({}, nature | {"nature run.model.hyperdiffusion time": "P1D"})
    )
    assert finer["truth"].sizes["cell"] == 162
    assert finer.summary["rmse"]["background"]["u"] > 2 * same.summary["rmse"]["background"]["u"]
    with pytest.raises(toyvar.InputError, match="h on 2 levels"):
        short("sw-3dvar", 3, coarse | {"nature run.model.layers": 2})


@pytest.mark.parametrize(
    ("comparison", "message"),
    [
        (
            {"variants": {"a": {"set": {"cycling.cyles": 3}}}},
            r'(?s)Did you mean "cycles".*variant "a"',
        ),
        ({"grid": {"cost function.geometry.resol": [40, 3]}}, r'(?s)at least 4 points.*"resol=3"'),
        ({"grid": {SCALE: []}}, "cannot be empty"),
        ({"grid": {SCALE: [1, 1]}}, "two variants"),
        ({"grid": {"seed": [1, 2]}}, 'Use "seeds"'),
        ({"seeds": [1, 1]}, "different seeds"),
        ({"seeds": 2, "reference": "best"}, 'no variant is named "best"'),
        ({"seeds": 2, "ranked by": "h"}, 'no variable "h"'),
    ],
)
def test_faults(comparison, message):
    with pytest.raises(toyvar.InputError, match=message):
        short("l96-3dvar", 6, {"comparison": comparison})


B = "cost function.background error"
L95_ERROR = {"covariance model": "L95Error", "length_scale": 1.0, "standard_deviation": 0.6}
OLDER_WINDOW = {"window begin": "2010-01-01T00:00:00Z", "window length": "PT6H"}


def older_window():
    cost = plain(load("l96-3dvar")[1]["cost function"])
    del cost["time window"]
    return {"cost function": cost | OLDER_WINDOW}


@pytest.mark.parametrize(
    ("base", "comparison"),
    [
        ({B: L95_ERROR}, {"tune": {f"{B}.standard_deviation": [0.4, 0.8]}}),
        (older_window(), {"grid": {"cost function.window length": ["PT6H", "PT12H"]}}),
    ],
)
def test_key_paths_in_a_translated_spelling_are_rerun_and_resumed(base, comparison):
    first = short("l96-3dvar", 12, base | {"comparison": comparison}, out="out")
    resolved, rmse = first.out / "config.resolved.yaml", first["comparison"]["rmse"].load()
    assert toyvar.run(resolved, "again", report=False)["comparison"]["rmse"].equals(rmse)
    toyvar.run(resolved, "out", {"cycling.cycles": 14}, report=False, resume=True)


def test_l95_errors_keys_reach_the_chain_that_earlier_releases_recorded():
    grid = {f"{B}.length_scale": [0.5, 1.5], f"{B}.standard_deviation": [0.3]}
    written = plan("l96-3dvar", {B: L95_ERROR, "comparison": {"grid": grid}}).options
    recorded = plan(written.dump()).options
    for ours, theirs in zip(written.variants(), recorded.variants(), strict=True):
        assert (ours.name, ours.options.dump()) == (theirs.name, theirs.options.dump())


@pytest.mark.parametrize(("name", "same"), [("qg-3dvar", True), ("l96-3dvar", False)])
def test_seeds_that_share_their_truth_are_told(name, same, caplog):
    plan(name, {"comparison.seeds": 2}).prepare()
    assert ("all seeds start the truth from one state" in caplog.text) is same
