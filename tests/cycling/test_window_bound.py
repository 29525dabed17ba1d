"""`bound to include: begin`, under which a time acts as the next second does by default."""

from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import toyvar
from obs_archive import CYCLES, Archive
from support import BEGIN, HOUR, Twin, iso, short
from toyvar.core.time import SECOND, Window, to_seconds
from toyvar.obs.networks.base import ticks

BOUND = "time window.bound to include"


@pytest.mark.parametrize("named", [None, 0, 30, 60])
def test_cycling_uses_each_report_once(named, rng):
    archive = Archive(rng)
    archive.times = np.array([BEGIN + int(n) * HOUR for n in archive.window])
    archive.times[::2] += HOUR - SECOND
    archive.write("all.obt", archive.window >= 0)
    settings = {f"cost function.{BOUND}": "begin"} | (
        {} if named is None else archive.series(named)
    )
    found = archive.run(settings)["history"]["analysis_x"].values
    assert_allclose(found.reshape(CYCLES, -1), archive.dense()[1:, :-1], atol=1e-8)


@pytest.mark.parametrize("application", ["4D-Var", "4D-Ens-Var", "hofx", "LETKF"])
def test_ties_go_to_the_later_step(application):
    twin = Twin(application if application.startswith("4D") else "4D-Ens-Var")
    config, prefix = twin.config(), "cost function."
    cost = config["cost function"]
    if not application.startswith("4D"):
        config, prefix = {key: cost[key] for key in ("geometry", "time window")}, ""
        config["observations"] = {"observers": [{"obs space": twin.spaces[0]}]}
    if application == "hofx":
        config |= {"model": cost["model"], "initial condition": cost["background"]["states"][0]}
    elif application == "LETKF":
        members = cost["background error"]["components"][1]["covariance"]["members"]
        config |= {"background": {"members": members}, "local ensemble DA": {"solver": "LETKF"}}

    def departures(delay, bound):
        times = [BEGIN + timedelta(minutes=90 * k, seconds=delay) for k in range(9)]
        rows = [f"{k} {iso(time)} {k / 10} 1 3\n" for k, time in enumerate(times)]
        Path("anchor.obt").write_text(f"2\nObsError\nObsValue\n9\n{''.join(rows)}")
        result = toyvar.run(config, overrides={prefix + BOUND: bound}, report=False)
        return result["observations-anchor"]["ombg"].values

    found = departures(0, "begin")
    assert len(found) == 8
    assert_allclose(found, departures(1, "end"))


def test_a_network_reports_at_the_beginning():
    window = Window(BEGIN, BEGIN + 2 * HOUR, holds_begin=True)
    assert [t - to_seconds(BEGIN) for t in ticks(window, BEGIN, HOUR, 1)] == [0, 3600]
    assert str(window).startswith("[") and str(window).endswith(")")


@pytest.mark.parametrize("name", ["l96-4dvar", "l96-hybrid"])
def test_a_twin_experiment_keeps_its_observations(name):
    results = [short(name, 4, {f"cost function.{BOUND}": bound}) for bound in ("begin", "end")]
    begin, end = (
        [r[key]["count"].values for key in r.datasets if "departures" in key] for r in results
    )
    assert begin and np.array_equal(begin, end)
