"""The checks of the exercises. They stay in the package, so that a notebook shows no answer."""

import re
import sys
import traceback
from collections.abc import Mapping
from typing import Any

from toyvar.core.errors import InputError, suggestion
from toyvar.course.scripts import read_cells, scripts


class _NotDoneError(Exception):
    """A value is still the `...` of the exercise's starter."""


def check(exercise: str) -> None:
    """Check the caller's work on the exercise of this title, and print what is wrong with it."""
    cells = [cell for script in scripts() for cell in read_cells(script)]
    checks = {cell.exercise: cell.text for cell in cells if cell.tag == "check"}
    if exercise not in checks:
        raise InputError(f'the course has no exercise "{exercise}". {suggestion(exercise, checks)}')
    student = sys._getframe(1).f_globals
    names = student | {"done": done, "expect": expect}
    try:
        exec(compile(checks[exercise], f'<the check of "{exercise}">', "exec"), names)
    except _NotDoneError:
        print("Not done yet: put your own code in place of each `...`, and run this cell again.")
    except AssertionError as error:
        print(f"Not right yet. {error}")
    except NameError as error:
        print(f"Not right yet: {error}. Run the cells above, and keep the names that they use.")
    except (TypeError, ValueError, AttributeError, LookupError) as error:
        if "'ellipsis'" in str(error):
            print("Not done yet: a `...` is left, in this exercise or in an earlier one.")
        elif any(frame.f_globals is student for frame, _ in traceback.walk_tb(error.__traceback__)):
            raise  # the traceback shows the line of the student's own code
        else:
            print(
                f"Not right yet. Your answer has another type or shape than is asked for: {error}"
            )
    else:
        print("Right.")


def unfinished(text: str) -> bool:
    """Tell whether an exercise's YAML still has a `...` to fill in. Comments do not count."""
    return bool(re.search(r"^[^#\n]+\.\.\.", text, re.MULTILINE))


def done(*values: Any) -> None:
    """Stop a check if any of these values, or of those in a tuple or list, is still `...`."""
    for value in values:
        if value is ...:
            raise _NotDoneError
        if isinstance(value, tuple | list):
            done(*value)


def expect(
    what: str,
    value: Any,
    right: Any,
    mistakes: Mapping[str, Any] | None = None,
    tolerance: float = 1e-6,
) -> None:
    """Stop a check, with what is wrong, unless a student's value is the right one.

    Args:
        what: the value's name in a message, such as "The gain".
        value: the student's numbers.
        right: the right numbers, which no message shows.
        mistakes: for each usual mistake, the advice to give and the numbers that it leads to.
        tolerance: the error that is allowed, as a fraction of the largest right number.
    """
    import numpy as np  # not needed to write the notebooks

    done(value)
    assert value is not None, f"{what} is None. Does your function end with `return`?"
    try:
        value = _numbers(value)
    except (TypeError, ValueError):
        raise AssertionError(f"{what} must be numbers, not {value!r:.60}.") from None

    def equals(other: Any) -> bool:
        other = _numbers(other)
        limit = tolerance * (np.abs(other).max() or 1)
        return value.shape == other.shape and bool(np.all(np.abs(value - other) <= limit))

    if equals(right := _numbers(right)):
        return
    usual = {"It has the wrong sign.": -right, "It is transposed.": right.T}
    for advice, wrong in {**(mistakes or {}), **usual}.items():
        assert not equals(wrong), f"{what} is wrong. {advice}"
    assert value.shape == right.shape, f"{what} has the shape {value.shape}, not {right.shape}."
    assert np.isfinite(value).all(), f"{what} has NaN or infinity in it."
    factor = np.vdot(value, right) / (np.vdot(right, right) or 1)
    if right.size > 1 and factor and equals(factor * right):
        raise AssertionError(f"{what} has the right pattern, but is {factor:.3g} times its size.")
    if right.size == 1:
        raise AssertionError(f"{what} is too {'high' if value > right else 'low'}.")
    error = np.abs(value - right)
    worst = [int(index) for index in np.unravel_index(error.argmax(), error.shape)]
    raise AssertionError(f"{what} is off by up to {error.max():.3g}, at the index {worst}.")


def _numbers(value: Any) -> Any:
    import numpy as np

    from toyvar.core.fields import Fields

    return np.asarray(value.data if isinstance(value, Fields) else value, dtype=float)
