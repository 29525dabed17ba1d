"""Confidence intervals for the mean of series that are correlated in time.

The slowest cosines of a series vary as much as its mean does, and almost independently of it and
of each other. So they give Student's interval. Müller (2007), "A theory of robust long-run
variance estimation", J. Econometrics 141.

The best of many variants is partly the luckiest. Differences from it have simultaneous intervals,
with a larger critical value than Student's.
"""

from collections.abc import Mapping
from functools import cache
from math import cos, pi, sin, tan
from typing import Any

import numpy as np

from toyvar.core.arrays import Array

LEVEL = 0.95
ROUND_OFF = 1e-9  # variants whose errors differ by no more than this share are one method
SEEDS = 3  # with so many, their means give an interval, however short each run is
# Fewer seeds need so many times in all, and so many correlation times. A short series
# hides its slow changes, so a test on the second alone would pass just the ones that mislead.
TIMES, SPANS = 400, 8
SPANS_FOR_A_COSINE = 20
STRETCHES, BURST = 40, 4.5  # of each series; and standard deviations of their means
QUARTILE = 0.6745  # of the standard normal distribution
RISE = 0.5  # of the usual RMSE. An RMSE is skewed in any case, so a lesser rise is no burst
DRAWS = 100_000  # they give a critical value to about 1%


def correlation_time(series: Array) -> float:
    """Return 1 + 2 Σ ρₖ, in steps, for (seeds, times). The sum stops by Geyer's (1992) rule."""
    length = series.shape[1]
    power = np.abs(np.fft.rfft(series - series.mean(), 2 * length)) ** 2
    covariance = np.fft.irfft(power.mean(axis=0))[: length - length % 2]
    pairs = covariance.reshape(-1, 2).sum(axis=1)
    pairs = pairs[np.logical_and.accumulate(pairs > 0)]
    return max(2 * pairs.sum() / covariance[0] - 1, 1.0) if len(pairs) else 1.0


def has_bursts(series: Array, usual: float) -> bool:
    """Tell whether some stretch of (seeds, times) lies far outside the scatter of the others.

    The mean then depends on rare events, and the largest have probably not been seen. The scatter
    is taken from the median absolute deviation, which a burst does not raise. A burst is also
    more than half of the `usual` RMSE from the median.
    """
    if series.shape[1] < STRETCHES:
        return False
    means = np.array([part.mean(axis=1) for part in np.array_split(series, STRETCHES, axis=1)])
    away = np.abs(means - np.median(means))
    return bool(away.max() > max(BURST * np.median(away) / QUARTILE, RISE * usual))


def bursts_in(errors: Mapping[str, Array]) -> dict[str, list[str]]:
    """Return a summary's entry for the variables whose intervals are too narrow, if any are."""
    names = [
        name
        for name, series in errors.items()
        if has_bursts(series, float(np.median(series))) and bounds(series)
    ]
    return {"bursts": names} if names else {}


def _student(freedom: int) -> float:
    """Return the |t| that Student's distribution passes in 5%. SciPy's takes long to import.

    With t = √ν tan θ, the density of θ is proportional to cosⁿ θ, where n = ν − 1. Its integral
    from 0 is Iₙ = (cosⁿ⁻¹ θ sin θ + (n − 1) Iₙ₋₂) / n. Newton's method finds θ, from below.
    """

    def integral(angle: float) -> float:
        total = angle if freedom % 2 else sin(angle)
        for n in range(3 - freedom % 2, freedom, 2):
            total = (cos(angle) ** (n - 1) * sin(angle) + (n - 1) * total) / n
        return total

    angle, wanted = 0.0, LEVEL * integral(pi / 2)
    for _ in range(12):
        angle += (wanted - integral(angle)) / cos(angle) ** (freedom - 1)
    return freedom**0.5 * tan(angle)


@cache
def critical_value(freedom: int, among: int) -> float:
    """Return the t that some difference from the best of `among` equal variants passes in 5%.

    For two variants it is Student's. For more it is found by simulation. Variant j has a mean zⱼ
    and a vector eⱼ of ν = `freedom` amplitudes, all standard normal. With b the best,

        tⱼ = (zⱼ − z_b) / √(|eⱼ − e_b|² / ν),  and for a given e_b, |eⱼ − e_b|² is noncentral χ².

    Tukey's value is too small here, as each pair has its own variance.
    """
    if among <= 2:
        return _student(freedom)
    rng, draws = np.random.default_rng(0), min(DRAWS, 20 * DRAWS // among)
    z = np.sort(rng.standard_normal((draws, among)))
    of_best = rng.chisquare(freedom, (draws, 1))
    squares = rng.noncentral_chisquare(freedom, of_best, (draws, among - 1))
    t = (z[:, 1:] - z[:, :1]) / np.sqrt(squares / freedom)
    return float(np.quantile(t.max(axis=1), LEVEL))


def bounds(series: Array, among: int = 2) -> list[float] | None:
    """Return the interval as a list for JSON, or None if it is infinite."""
    low, high = interval(series, among)
    return [low, high] if np.isfinite(low) else None


def verdict(paired: Array, among: int = 2) -> dict[str, Any]:
    """Return a summary's entry for paired differences. They are `clear` if more than noise."""
    span = bounds(paired, among)
    clear = bool(span and span[0] * span[1] > 0)
    return {"mean": float(paired.mean()), "interval": span, "clear": clear}


def interval(series: Array, among: int = 2) -> tuple[float, float]:
    """Return the mean's 95% interval, for (seeds, times) with independent seeds.

    It is infinite if the series are too short. For a difference from the best variant, `among` is
    the number of variants. The intervals of all those differences then hold together in 95%.
    """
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
    half = critical_value(freedom, among) * error
    return float(series.mean() - half), float(series.mean() + half)
