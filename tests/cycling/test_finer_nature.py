"""A nature run on a finer grid than the forecast's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from support import short
from toyvar.apps.runner import plan
from toyvar.core.communicator import ALONE

FINER = {
    "cost function.geometry.cells": 162,
    "cost function.model.hyperdiffusion time": "P2D",
    "nature run.geometry.cells": 642,
    "nature run.initial condition.date": "1999-12-22T00:00:00Z",
    "cycling.training.sub-ensembles": 1,
}


def test_the_first_background_is_not_smoothed():
    system = plan("sw-3dvar", FINER | {"cycling.training.members": 2}).prepare().system
    first = system.start()
    truth = system.nature.truth(first.time)
    found = system.staggering.centre(first.state - system.initial_error.draw("first background"))
    assert np.std(found["u"] - truth["u"]) < 0.01 * np.std(truth["u"])


def test_r_covers_what_the_grid_misses():
    """O − B is all representativeness error and noise, if the background is the truth."""
    still = {
        "cost function.model": {"name": "Identity", "tstep": "PT6H"},
        "nature run.initial condition": {
            "date": "2000-01-01T00:00:00Z",
            "analytic init": {"method": "noise"},
        },
        "cost function.geometry": {"cells": 162},
        "nature run.geometry": {"cells": 642},
        "cycling.initial error.saber outer blocks": [
            {"saber block name": "StdDev", "stddev scale factor": 1e-6}
        ],
        "cost function.background error.saber outer blocks.0.stddev scale factor": 1e-6,
        "cost function.observations.observers.0.obs space.simulated variables": ["x"],
        "cost function.observations.observers.0.obs space.generate": {
            "network": "uniform",
            "count": 3000,
            "frequency": "PT6H",
            "error": 0.3,
        },
    }
    allowed, ignored = (
        short("l96-3dvar", 3, still | {"nature run.unresolved scales": each}).summary
        for each in (True, False)
    )
    assert allowed["2J/p"] == pytest.approx(1, abs=0.05) and ignored["2J/p"] > 3
    assert ignored["departures"]["stations"]["x"]["assumed R"] == pytest.approx(0.09)


def test_members_draw_with_the_mean_square_of_the_model_error():
    system = plan("sw-hybrid", FINER | {"ensemble.members": 3}).prepare().system
    system.start()
    errors = system.nature.model_error
    draws = errors.perturbations(4000, ALONE, 0).data
    assert_allclose(draws.var(axis=1), np.mean(errors.bank**2, axis=1), rtol=0.12)


@pytest.mark.parametrize("name", ["sw-3dvar", "sw-hybrid"])
def test_the_analysis_gains_and_resumes(name):
    settings = FINER | {"cycling.burn in": 6} | ({"ensemble.members": 8} if "hy" in name else {})
    whole = short(name, 12, settings).summary
    ignored = short(name, 12, settings | {"nature run.unresolved scales": False}).summary
    assert whole["2J/p"] < 3 < ignored["2J/p"] / 3
    assert whole["rmse"]["analysis"]["u"] < ignored["rmse"]["analysis"]["u"]
    assert "overconfident" in [entry["name"] for entry in ignored["health"]]
    short(name, 8, settings, out="out")
    assert short(name, 12, settings, out="out", resume=True).summary["rmse"] == whole["rmse"]
