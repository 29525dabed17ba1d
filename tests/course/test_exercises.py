from types import SimpleNamespace

import numpy as np
import pytest

import toyvar
from toyvar.course import check, exercises, show_report, unfinished
from toyvar.course.exercises import expect

RIGHT = np.array([[1.0, 2.0], [3.0, 4.0]])
SCRIPT = """\
# %% [markdown]
# ### Exercise: the square

# %% tags=["check"]
right = 9
expect("The square", square(3), right, {"You doubled it.": 6})
"""


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (None, "return"),
        ("four", "must be numbers"),
        (RIGHT + 1, "You added one"),
        (-RIGHT, "wrong sign"),
        (RIGHT.T, "transposed"),
        (RIGHT[0], r"the shape \(2,\), not \(2, 2\)"),
        (RIGHT * np.nan, "NaN"),
        (RIGHT / 4, "0.25 times its size"),
        (RIGHT + np.array([[0, 0], [0.5, 0]]), r"up to 0.5, at the index \[1, 0\]"),
        (0 * RIGHT, "up to 4"),
    ],
)
def test_a_wrong_value_is_told_what_is_wrong(value, message):
    with pytest.raises(AssertionError, match=message):
        expect("K", value, RIGHT, {"You added one.": RIGHT + 1})


def test_the_tolerance_is_a_fraction_of_the_largest_number():
    expect("x", toyvar.fields(toyvar.ring(4), x=RIGHT.ravel() + 0.39), RIGHT.ravel(), tolerance=0.1)
    with pytest.raises(AssertionError, match="too high"):
        expect("x", 4.41, 4, tolerance=0.1)


@pytest.mark.parametrize(
    ("work", "verdict"),
    [
        ("square = lambda x: x * x", "Right."),
        ("square = lambda x: ...", "Not done yet"),
        ("square = lambda x: 2 * x", "Not right yet. The square is wrong. You doubled it."),
        ("one = ...; square = lambda x: one * x * x", "Not done yet: a `...` is left"),
        ("square = 9", "Not right yet. Your answer has another type or shape"),
        ("", "Not right yet: name 'square' is not defined"),
    ],
)
def test_a_check_sees_the_students_names_and_leaves_none(
    work, verdict, tmp_path, monkeypatch, capsys
):
    (script := tmp_path / "00_squares.py").write_text(SCRIPT)
    monkeypatch.setattr(exercises, "scripts", lambda: [script])
    exec(f"{work}\ncheck('the square')", names := {"check": check})
    assert capsys.readouterr().out.startswith(verdict) and "right" not in names
    with pytest.raises(toyvar.InputError, match='Did you mean "the square"'):
        check("the sqare")
    with pytest.raises(TypeError, match="has no len"):  # an error in the student's own code
        exec("square = lambda x: len(x)\ncheck('the square')", names)


def test_dots_are_a_gap_in_a_value_but_not_in_a_comment():
    assert all(map(unfinished, ["a: 1\nb: ...", "a: [...]  # fill in", "a:\n  ...\n"]))
    assert not any(map(unfinished, ["a: 1  # tried 2, 3, ...", "# a: ...\na: 1", "a: 1\n...\n"]))


def test_a_report_is_shown_in_a_notebook_and_named_in_a_script(tmp_path, monkeypatch, capsys):
    result = SimpleNamespace(out=tmp_path)
    with pytest.raises(toyvar.InputError, match="report=True"):
        show_report(result)
    (tmp_path / "report.html").write_text('<p class="a">')
    show_report(result)
    assert str(tmp_path / "report.html") in capsys.readouterr().out
    shown = []
    monkeypatch.setattr("IPython.get_ipython", object)
    monkeypatch.setattr("IPython.display.display", lambda data, raw: shown.append(data))
    show_report(result)
    assert 'srcdoc="&lt;p class=&quot;a&quot;&gt;"' in shown[0]["text/html"]
