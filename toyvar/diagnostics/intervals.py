"""Confidence intervals for the mean of series that are correlated in time.

The slowest cosines of a series vary as much as its mean does, and almost independently of it and
of each other. So they give Student's interval. Müller (2007), "A theory of robust long-run
variance estimation", J. Econometrics 141.
"""

import numpy as np

from toyvar.core.arrays import Array

LEVEL = 0.95
SEEDS = 3  # with so many, their means give an interval, however short each run is
# Fewer seeds need so many times in all, and so many correlation times. A short series
# hides its slow changes, so a test on the second alone would pass just the ones that mislead.
TIMES, SPANS = 400, 8
SPANS_FOR_A_COSINE = 20


def correlation_time(series: Array) -> float:
    """Return 1 + 2 Σ ρₖ, in steps, for (seeds, times). The sum stops by Geyer's (1992) rule."""
    length = series.shape[1]
    power = np.abs(np.fft.rfft(series - series.mean(), 2 * length)) ** 2
    covariance = np.fft.irfft(power.mean(axis=0))[: length - length % 2]
    pairs = covariance.reshape(-1, 2).sum(axis=1)
    pairs = pairs[np.logical_and.accumulate(pairs > 0)]
    return max(2 * pairs.sum() / covariance[0] - 1, 1.0) if len(pairs) else 1.0


def bounds(series: Array) -> list[float] | None:
    """Return the interval as a list for JSON, or None if it is infinite."""
    low, high = interval(series)
    return [low, high] if np.isfinite(low) else None


def interval(series: Array) -> tuple[float, float]:
    """Return the mean's 95% interval, for (seeds, times) with independent seeds.

    It is infinite if the series are too short.
    """
    from scipy.special import stdtrit

    seeds, length = series.shape
    if series.size < (TIMES if seeds < SEEDS else 1):
        return -np.inf, np.inf
    spans = length / correlation_time(series)
    if seeds < SEEDS and seeds * spans < SPANS:
        return -np.inf, np.inf
    least = {1: 3, 2: 1}.get(seeds, 0)  # three degrees of freedom
    count = int(np.clip(spans / SPANS_FOR_A_COSINE, least, 15)) if length >= TIMES else least
    cosines = np.cos(np.pi * np.outer(np.arange(length) + 0.5, np.arange(count + 1)) / length)
    amplitudes = (series - series.mean()) @ (cosines / np.linalg.norm(cosines, axis=0))
    freedom = amplitudes.size - 1
    error = np.sqrt(np.sum(amplitudes**2) / freedom / series.size)
    half = stdtrit(freedom, (1 + LEVEL) / 2) * error
    return float(series.mean() - half), float(series.mean() + half)
