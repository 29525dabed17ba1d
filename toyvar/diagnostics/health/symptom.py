"""A symptom, and the allowances for sampling error that the checks share."""

from typing import NamedTuple

import numpy as np
import scipy

from toyvar.core.arrays import Array
from toyvar.io.results import Summary

SIGNIFICANCE = 1e-3  # the chance that sampling error alone takes a mean square past its limit
FEW_WINDOWS = 10  # with fewer, nothing can be told to last


class Symptom(NamedTuple):
    name: str
    seen: str
    cause: str
    remedy: str


def surely_above(mean_square: float, bound: float, count: float) -> bool:
    """Tell whether a mean of p squares passes a bound times the upper critical value of χ²/p."""
    return mean_square > bound and (not bound or _is_rare(mean_square / bound, count))


def surely_below(mean_square: float, bound: float, count: float) -> bool:
    """Tell the same for the lower critical value."""
    return mean_square < bound and _is_rare(mean_square / bound, count)


def _is_rare(x: float, p: float) -> bool:
    """Tell whether χ²/p is beyond x, on that side of 1, with a chance below `SIGNIFICANCE`.

    The chance is at most (x e¹⁻ˣ)^(p/2), which is Chernoff's bound. That settles a clear case
    without the slow import of `scipy.special`.
    """
    if x <= 0 or x == np.inf or (x * np.exp(1 - x)) ** (p / 2) < SIGNIFICANCE:
        return True
    tail = scipy.special.chdtrc if x > 1 else scipy.special.chdtr
    return bool(tail(p, p * x) < SIGNIFICANCE)


def margin(series: Array) -> float:
    """Return three standard errors of a series' mean, from five batches of it."""
    if len(series) < FEW_WINDOWS:
        return np.inf
    batch_means = [batch.mean() for batch in np.array_split(series, 5)]
    return float(3 * np.std(batch_means, ddof=1) / np.sqrt(5))


def spread_sentence(summary: Summary, name: str = "") -> str:
    """Return a sentence on a variable, by default the one whose spread is least for its error."""
    errors, spreads = (summary.get(key, {}).get("background") for key in ("rmse", "spread"))
    if not (errors and spreads):
        return ""
    name = name or max(errors, key=lambda name: errors[name] / (spreads[name] or np.inf))
    error, spread = errors[name], spreads[name]
    return f"In {name}, the background's RMSE is {error:.3g}, and its spread {spread:.3g}."


def first_few(items: list[str]) -> str:
    return ", ".join(items[:3]) + (f", and {len(items) - 3} more" if len(items) > 3 else "")
