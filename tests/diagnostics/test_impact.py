"""The impact of each observation, and its sums by cycle, quantity and place."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import toyvar
from support import complex_step_jacobian, l96_run, short
from toyvar.report.tables import tables

SPACE = "cost function.observations.observers.0.obs space."
IMPACT = {"diagnostics.impact.lead": "PT12H"}


def test_each_impact_is_the_departure_times_the_dense_sensitivity():
    settings = {SPACE + "obsdataout.obsfile": "y%d%H.obt", SPACE + "generate.obs_density": 20}
    result = short("l96-3dvar", 3, IMPACT | settings, out="out")
    states, expected = result["last-cycles"], []
    for cycle, path in enumerate(sorted(Path("out").glob("y*.obt"))[1:], start=1):
        count, *lines = path.read_text().splitlines()
        groups, rows = lines[: int(count)], lines[int(count) + 1 :]
        table = dict(zip(groups, np.array([row.split()[3:] for row in rows], float).T, strict=True))
        truth, *starts = (
            states[f"{s}_x"][cycle].values for s in ("truth", "background", "analysis")
        )

        def error(x, truth=truth):
            return np.mean((l96_run(x, 0.05, 2)[-1] - l96_run(truth, 0.05, 2)[-1]) ** 2)

        gradient = sum(complex_step_jacobian(error, x)[0] for x in starts) / 2
        expected.append(table["ombg"] * gradient[::2] * 0.25 / (0.25 + 1))
        assert_allclose(table["ObsImpact"], expected[-1], rtol=1e-6)
        assert result["impact"]["actual"][cycle - 1] == pytest.approx(
            error(starts[1]) - error(starts[0])
        )
    series, by_point = result["impact"].isel(quantity=0), result["impact-map"]["impact_stations"]
    assert_allclose(series["impact"], np.sum(expected, axis=1))
    assert_allclose(series["beneficial"], np.sum(np.less(expected, 0), axis=1))
    assert_allclose(series["count"], 20)
    assert_allclose(by_point[::2], np.mean(expected, axis=0))
    assert not by_point[1::2].any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("qg-3dvar", {}),
        ("sw-3dvar", {"cost function.geometry.cells": 642, "cycling.training.sub-ensembles": 1}),
    ],
)
def test_the_quantities_and_the_map_sum_to_the_obs_space(name, settings):
    result = short(name, 3, IMPACT | settings)
    table = result["impact"]
    for space, total in result.summary["impact"].items():
        own = table.isel(quantity=table["obs_space"] == space)
        means = dict(zip(own["observed"].values, own["impact"].mean("time").values, strict=True))
        assert result.summary["impact by quantity"][space] == pytest.approx(means)
        assert result["impact-map"][f"impact_{space}"].sum() == pytest.approx(total)
    assert result.figure("impact-quantities").axes and result.figure("impact-map").axes


@pytest.mark.slow
def test_a_comparison_has_the_interval_of_its_seeds():
    variants = {"all": {}, "none": {"set": {"stations.monitoring only": True}}}
    variants["no impact"] = {"set": {"diagnostics.impact": None}}
    result = short("l96-3dvar", 6, IMPACT | {"comparison": {"seeds": 3, "variants": variants}})
    found = result.summary["variants"]
    runs = [toyvar.Result(result.out / folder) for folder in found["all"]["folders"]]
    means = [run.summary["impact"]["stations"] for run in runs]
    low, high = stats.t.interval(0.95, 2, np.mean(means), stats.sem(means))
    assert found["all"]["impact interval"]["stations"]["all"] == pytest.approx([low, high])
    assert found["none"]["impact interval"]["stations"]["all"] is None
    _, header, rows = next(table for table in tables(result.summary) if "Impact" in table[0])
    assert header == ["", "all", "none"]
    assert rows[0] == ["stations", f"{np.mean(means):.3g} ± {(high - low) / 2:.2g}", "0"]
    (line,) = result.figure("impact").axes[0].collections
    assert_allclose(line.get_segments()[0][:, 0], [low, high])
    assert result.figure("impact-map-2").axes
