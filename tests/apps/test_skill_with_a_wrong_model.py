"""The figures of docs/analysis.md: a wrong model, and cheaper inner loops. Run `make skill`."""

import pytest

import toyvar

pytestmark = pytest.mark.skill
COST = "cost function."


def test_the_estimated_forcing_is_as_good_as_the_true_one():
    unknown = {COST + "model aux control": None, COST + "model aux error": None}
    rivals = {"estimated": {}, "perfect": {"set": unknown | {COST + "model.f": 8}}}
    settings = {"comparison": {"seeds": 3, "variants": rivals}}
    found = toyvar.run("l96-parameter", overrides=settings, report=False).summary["variants"]
    own, perfect = (found[name]["rmse"]["analysis"]["x"] for name in rivals)
    print(own, perfect, found["estimated"]["parameters"])
    assert found["estimated"]["parameters"]["f"] == pytest.approx(8, abs=0.1)
    assert own == pytest.approx(perfect, rel=0.03) and not found["estimated"]["health"]


def test_the_weak_constraint_takes_out_a_bias():
    found = toyvar.run("l96-weak", report=False).summary["variants"]
    errors = [found[name]["rmse"]["analysis"]["x"] for name in ("strong", "weak")]
    assert errors == pytest.approx([0.462, 0.295], rel=0.03)
    assert not found["weak"]["health"]


def test_a_coarse_inner_loop_on_the_sphere_loses_little():
    """The run on one grid has 2.72 m and 0.344 m/s."""
    settings = {"variational.iterations.0.geometry": {"cells": 642}, "cycling.free run": False}
    summary = toyvar.run("sw-4dvar", overrides=settings, report=False).summary
    assert summary["rmse"]["analysis"] == pytest.approx(
        {"h": 2.84, "u": 0.345, "v": 0.342}, rel=0.1
    )
    assert not summary["health"]
