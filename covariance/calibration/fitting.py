"""HDIAG's curves: raw correlation or localization by distance, and Gaspari-Cohn fits to them."""

from typing import NamedTuple

import numpy as np

from toyvar.core.arrays import Array
from toyvar.covariance.calibration.pairs import Moments, Pairs
from toyvar.geometry.correlation import gaspari_cohn


class Curves(NamedTuple):
    """The curves and fits of each level and centre. The first three also run over distance."""

    distance: Array
    raw: Array
    weight: Array  # of each class in the fit
    radius: Array  # the support radius; NaN where there is no variance
    amplitude: Array  # the fit's value at distance zero: the ensemble's weight in a hybrid
    static_weight: Array


def correlation_curves(moments: Moments, pairs: Pairs, bounds: tuple[float, float]) -> Curves:
    weight = np.where(moments.pairs > 0, pairs.widths, 0.0)
    radius, amplitude = fit(moments.distance, moments.correlation, weight, bounds)
    return Curves(moments.distance, moments.correlation, weight, radius, amplitude, 0 * amplitude)


def localization_curves(
    moments: Moments,
    pairs: Pairs,
    bounds: tuple[float, float],
    noise_ratio: float,
    static: Moments | None,
) -> Curves:
    """Return the Lᵢⱼ, or βₑ Lᵢⱼ and βₛ, that minimize E‖βₑ L ∘ B̃ + βₛ Bₛ − B‖².

    Alone, L = E[B²] / E[B̃²]. With a static Bₛ,
        βₛ = Σ (1 − L) E[B̃] Bₛ / Σ (1 − E[B̃]²/E[B̃²]) Bₛ²  and  βₑ L ← L − βₛ Bₛ E[B̃] / E[B̃²].
    The fit weights each class by its share of that same error. `noise_ratio` scales the sampling
    noise from the size of a sub-ensemble to that of the ensemble that will be localized.
    """
    sampled = moments.square > 0
    alone = np.divide(
        moments.true_square, moments.square, out=np.zeros(sampled.shape), where=sampled
    )
    true_square = np.where(_above_noise(alone, sampled), moments.true_square, 0.0)
    square = true_square + noise_ratio * np.maximum(moments.square - true_square, 0)
    per_square = np.divide(1, square, out=np.zeros_like(square), where=square > 0)
    raw, measure = true_square * per_square, np.where(sampled, pairs.measure, 0.0)
    static_weight = np.zeros(raw.shape[:2])
    if static:
        overlap = moments.covariance * static.covariance
        spread = np.maximum(1 - moments.covariance**2 * per_square, 0) * static.covariance**2
        gain, cost = np.vecdot(measure, (1 - raw) * overlap), np.vecdot(measure, spread)
        np.divide(np.maximum(gain, 0), cost, out=static_weight, where=cost > 0)
        # Past this, the ensemble's weight would be negative, and the static B is best alone.
        match, size = np.vecdot(measure, overlap), np.vecdot(measure, static.covariance**2)
        static_weight = np.minimum(static_weight, np.maximum(match, 0) / np.maximum(size, 1e-300))
        raw = raw - static_weight[..., None] * overlap * per_square
    radius, amplitude = fit(
        moments.distance, raw, measure * square, bounds, free_amplitude=bool(static)
    )
    return Curves(moments.distance, raw, measure * square, radius, amplitude, static_weight)


def _above_noise(raw: Array, sampled: Array) -> Array:
    """Mark the classes before the curve sinks into its noise, as measured past its first zero.

    Far classes stand for most pairs, so their noise would otherwise dominate the fit.
    """
    tail = np.logical_or.accumulate(sampled & (raw <= 0), axis=-1) & sampled
    noise = np.sqrt(np.sum(raw**2, axis=-1, where=tail) / np.maximum(tail.sum(axis=-1), 1))
    noise[1.5 * noise >= raw[..., 0]] = 0.0  # too few lengths in the domain: cut at the first zero
    return np.logical_and.accumulate((raw > 1.5 * noise[..., None]) | ~sampled, axis=-1)


def fit(
    distance: Array,
    raw: Array,
    weight: Array,
    bounds: tuple[float, float],
    free_amplitude: bool = False,
) -> tuple[Array, Array]:
    """Return all curves' least-squares radius and amplitude, by a scan refined three times."""
    low, high = (np.full((*raw.shape[:-1], 1), np.log(bound)) for bound in bounds)
    distance, raw, weight = distance[..., None, :], raw[..., None, :], weight[..., None, :]
    for _ in range(4):
        trials = low + (high - low) * np.linspace(0, 1, 25)
        shapes = gaspari_cohn(distance, np.exp(trials)[..., None])
        match, size = np.vecdot(weight * raw, shapes), np.vecdot(weight * shapes, shapes)
        amplitudes = np.ones_like(size)
        if free_amplitude:
            amplitudes = np.maximum(match, 0) / np.maximum(size, 1e-300)
        best = _first_minimum(amplitudes * (amplitudes * size - 2 * match))
        low, high = (np.take_along_axis(trials, (best + step).clip(0, 24), -1) for step in (-1, 1))
    radius = np.take_along_axis(trials, best, -1)[..., 0]
    amplitude = np.take_along_axis(amplitudes, best, -1)[..., 0]
    return np.where(weight.any(axis=(-2, -1)), np.exp(radius), np.nan), amplitude


def _first_minimum(misfits: Array) -> Array:
    """Return the index of the first least misfit, so that rounding does not decide a tie."""
    least = misfits.min(axis=-1, keepdims=True)
    return (misfits <= least + 1e-13 * np.abs(least)).argmax(axis=-1, keepdims=True)
