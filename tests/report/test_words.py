"""What the report says of a run, and its tables in a terminal."""

from functools import reduce
from html import escape
from operator import getitem
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml

import toyvar
from support import block, chain, short
from toyvar.apps.runner import plan
from toyvar.cli import _print_tables
from toyvar.covariance.block import central_blocks, outer_blocks
from toyvar.obs.networks.base import networks
from toyvar.report.description import NETWORKS, STATIC_BLOCKS, description
from toyvar.report.forecast_tables import forecast_tables

B, GRID = "cost function.background error", "cost function.geometry"
OBSERVER = "cost function.observations.observers.0"
RUNS = sorted(path.parent for path in (Path(__file__).parents[1] / "formats").rglob("summary.json"))


def test_the_description_follows_the_configuration():
    settings = {
        "nature run.model.f": 9,
        "cost function.observations.observers.0.obs space.generate.obs_density": 20,
    }
    result = short("l96-hybrid", 3, settings)
    text = description(result)
    for words in (
        "Lorenz-96, on a ring of 40 points",
        "another setting of “f”, so",
        "at 20 places every 6 hours",
        "3D-Var, with a hybrid",
        "5 members",
        "3 cycles",
    ):
        assert words in text
    assert escape(text) in result._repr_html_()
    (result.out / "config.resolved.yaml").unlink()
    assert "Lorenz" not in description(result)


@pytest.mark.parametrize("folder", RUNS, ids=lambda folder: folder.name)
def test_every_earlier_run_is_described(folder):
    assert description(toyvar.Result(folder)).count(".") >= 2


@pytest.mark.parametrize("repeats", [1, 4])
def test_no_number_is_wrapped_at_80_columns(repeats, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    name = "self-tuned hybrid with 20 members (overconfident, diverged)"
    numbers = ["0.1873 ± 0.0041", "-0.00093 ± 0.00071 *", "1.25e-05", "12,000"] * repeats
    header = ["", *["the analysis RMSE", "difference", "spread", "steps"] * repeats]
    _print_tables([("Ranking", header, [[name, *numbers]])])
    text = capsys.readouterr().out
    assert max(map(len, text.splitlines())) <= 80
    assert all(text.count(number) == repeats for number in numbers)
    assert all(word in text for word in name.split())


def test_a_wrapped_heading_stands_on_its_column(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "17")
    _print_tables([("Scores", ["", "mean error"], [["free run", "1.5"], ["3D-Var", "0.25"]])])
    assert capsys.readouterr().out.splitlines() == [
        "Scores",
        "            mean",
        "           error",
        "─" * 16,
        " free run    1.5",
        " 3D-Var     0.25",
        "",
    ]


def test_leads_are_in_hours_and_a_score_has_no_bare_point():
    scores = {"PT30M": {"h": 0.4}, "P1DT12H": {"h": 173.2}}
    [(_, header, rows)] = forecast_tables({"forecast rmse": scores, "rmse": {"analysis": {}}})
    assert header[3:] == ["0.5 h", "36 h"] and rows[0][3:] == ["0.400", "173"]


def described(tmp_path, changes):
    """Return the description of a cycled run whose kept configuration has these values."""
    config = plan("l96-3dvar").options.resolved()
    for path, value in changes.items():
        *keys, last = (int(key) if key.isdecimal() else key for key in path.split("."))
        reduce(getitem, keys, config)[last] = value
    (tmp_path / "config.resolved.yaml").write_text(yaml.safe_dump(config), encoding="utf-8")
    return description(SimpleNamespace(out=tmp_path, summary={"application": "cycling"}))


def hybrid(*parts):
    return chain(block("Hybrid", components=[{"covariance": part} for part in parts]))


STATIC = chain(block("ID"), block("StdDev"))
MIXED = hybrid(STATIC, STATIC)
OWN_NETWORK = {"network": "Buoys", "count": 7, "frequency": 0.5, "errors": "large"}


@pytest.mark.parametrize(
    ("changes", "said", "unsaid"),
    [
        ({B: MIXED}, "a static back", "hybrid"),
        ({B: chain(block("Ensemble", localization=MIXED))}, "an ensemble back", "hybrid"),
        ({B: hybrid(STATIC, chain(block("ID"), block("Propagated")))}, "a hybrid", "static"),
        ({B: chain(block("ID"), block("Follows The Flow"))}, "with a back", "static"),
        ({B: chain(block("No Ensemble"))}, "with a back", "ensemble"),
        ({GRID: {"name": "Tube", "nx": 3}}, "Lorenz-96, on the grid “Tube”. The truth", "plane"),
        ({GRID: {"cells": 162, "mesh file": "/data/x1.nc"}}, "the grid of x1.nc.", "162"),
        ({f"{OBSERVER}.obs space.generate": OWN_NETWORK}, "are simulated. The method", "places"),
        ({f"{OBSERVER}.true error": {"standard deviation": 3}}, "6 hours. The method", "deviation"),
        ({f"{OBSERVER}.obs error.random amplitude": 0}, "6 hours. The method", "deviation"),
        ({"cycling.cycles": 1}, "has 1 cycle, with", "each with"),
        ({"cost function": 3}, "This run is cycled", "Lorenz"),
    ],
)
def test_the_description_says_only_what_it_knows(changes, said, unsaid, tmp_path):
    text = described(tmp_path, changes)
    assert said in text and unsaid not in text


def test_the_description_knows_every_block_and_network():
    def own(registry):
        return {n for n, cls in registry.classes.items() if cls.__module__.startswith("toyvar.")}

    changing = {"Hybrid", "Ensemble", "Multiscale Ensemble", "Propagated"}
    assert own(central_blocks) | own(outer_blocks) == STATIC_BLOCKS | changing
    assert own(networks) == NETWORKS
