"""The two ways in which a run can fail, and helpers that word the message."""

import difflib
from collections.abc import Iterable


class ToyvarError(Exception):
    """A failure with a message for the user. The command prints it without a traceback."""


class InputError(ToyvarError):
    """A fault in a YAML, a file or an argument. The command exits with status 2."""

    located = False  # whether the message already starts with the YAML key at fault


class RunError(ToyvarError):
    """A run that started and could not finish. The command exits with status 1."""


class WriteError(RunError):
    """A result could not be written."""


class ConvergenceWarning(UserWarning):
    """An inner loop ran out of iterations before it had reduced the gradient as asked."""


def suggestion(name: str, valid: Iterable[str], listing: str = "Valid here") -> str:
    """Return the nearest valid name as a question, or else the whole list."""
    names = {candidate.lower(): candidate for candidate in valid}
    if close := difflib.get_close_matches(name.lower(), names, n=1):
        return f'Did you mean "{names[close[0]]}"?'
    return f"{listing}: {', '.join(sorted(names.values())) or 'none'}."


def in_any_case(name: str, valid: Iterable[str]) -> str:
    """Return the valid name that differs at most in letter case, or else the name as it is."""
    return next((other for other in valid if other.lower() == name.lower()), name)
