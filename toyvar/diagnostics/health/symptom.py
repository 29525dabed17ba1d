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
    """Tell whether a mean of p squares passes a bound times the upper critical value of χ²/p.

    That value is above 1, so the first test spares a healthy run the import of `scipy.special`.
    """
    chance = SIGNIFICANCE
    return mean_square > bound and mean_square > bound * scipy.special.chdtri(count, chance) / count


def surely_below(mean_square: float, bound: float, count: float) -> bool:
    """Tell the same for the lower critical value, which is below 1."""
    chance = 1 - SIGNIFICANCE
    return mean_square < bound and mean_square < bound * scipy.special.chdtri(count, chance) / count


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
