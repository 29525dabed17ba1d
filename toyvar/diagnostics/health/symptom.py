"""A symptom, and the allowances for sampling error that the checks share."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from toyvar.core.arrays import Array
from toyvar.io.results import Summary

SIGNIFICANCE = 1e-3  # the chance that sampling error alone takes a mean square past its limit
FEW_WINDOWS = 10  # with fewer, nothing can be told to last


class Symptom(NamedTuple):
    name: str
    seen: str
    cause: str
    remedy: str


def chi2_limit(count: float, high: bool = True) -> float:
    """Return the upper or lower critical value of χ²/p, for p = `count` observations.

    Its cube root is near normal, of mean 1 − v and variance v = 2/9p (Wilson and Hilferty, 1931).
    """
    v = 2 / (9 * count)
    root = NormalDist(1 - v, v**0.5).inv_cdf(1 - SIGNIFICANCE if high else SIGNIFICANCE)
    return float(max(root, 0) ** 3)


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
