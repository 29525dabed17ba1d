"""What the report says of a run, and its tables in a terminal."""

from html import escape
from pathlib import Path

import pytest

import toyvar
from support import short
from toyvar.cli import _print_tables
from toyvar.report.description import description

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
