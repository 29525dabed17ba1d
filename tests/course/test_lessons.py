"""The notebooks, run in Jupyter as a student and a teacher would. They go to build/tutorials."""

import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from toyvar.course.notebooks import notebook, notebook_cells
from toyvar.course.scripts import scripts

pytestmark = [
    pytest.mark.tutorials,
    pytest.mark.parametrize("script", scripts(), ids=lambda path: path.stem),
]
KEPT = Path(__file__).parents[2] / "build" / "tutorials"


@pytest.fixture(autouse=True)
def with_this_python(monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")


def verdicts(cells, kept):
    """Run the cells, and return the last line that each exercise prints."""
    book = nbformat.reads(notebook(cells), as_version=4)
    NotebookClient(book, timeout=300).execute()
    kept.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(book, kept)
    return [
        "".join(out.text for out in ran.outputs if out.get("name") == "stdout").splitlines()[-1]
        for cell, ran in zip(cells, book.cells, strict=True)
        if cell.exercise and cell.kind == "code"
    ]


def test_a_student_can_run_all_and_then_do_the_exercises(script):
    answers = [c for c in notebook_cells(script, True) if c.exercise and c.kind == "code"]
    found = verdicts(notebook_cells(script, False) + answers, KEPT / f"{script.stem}.ipynb")
    expected = ["Not done yet"] * len(answers) + ["Right."] * len(answers)
    assert [line.partition(":")[0] for line in found] == expected, found


def test_the_answers_are_right(script):
    found = verdicts(notebook_cells(script, True), KEPT / "answers" / f"{script.stem}.ipynb")
    assert set(found) == {"Right."}
