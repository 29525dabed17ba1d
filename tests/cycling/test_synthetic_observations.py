"""Each window's observations are the truth, plus the bias and the noise that were asked for."""

import numpy as np
from numpy.testing import assert_allclose

import toyvar
from support import ring_distances

OBSERVER = "cost function.observations.observers.0"


def errors(cycles, keys):
    """Return the observations less the truth, as (windows, points)."""
    settings = {f"{OBSERVER}.{key}": value for key, value in keys.items()}
    steps = toyvar.cycle("l96-3dvar", settings | {"cycling.cycles": cycles, "cycling.burn in": 0})
    return np.array([step.observations[0].values - step.truth.data for step in steps])


def test_a_true_bias_drifts_and_jumps_through_the_windows():
    jump = {"date": "2000-01-08T03:00:00Z", "by": -2}
    bias = {"predictor": {"name": "constant"}, "coefficient": 0.7, "drift": 0.1, "jumps": [jump]}
    days = np.arange(1, 61) / 4
    expected = 0.7 + 0.1 * days - 2 * (days > 7.125)
    found = errors(60, {"true bias": [bias]}) - errors(60, {})
    assert_allclose(found, np.tile(expected[:, None], 40), atol=1e-12)


def test_noise_is_correlated_within_a_window_and_not_between_windows():
    """A timescale joins only the times of one window. These means have errors of about 0.02."""
    model = {"correlation function": "markov", "correlation lengthscale": 2}
    model["correlation timescale"] = "P1D"
    noise = errors(400, {"true error": {"covariance model": "spatial covariances"} | model})
    within, between = noise.T @ noise / 400, noise[1:].T @ noise[:-1] / 399
    for distance in range(5):
        pairs = ring_distances(40) == distance
        assert_allclose(within[pairs].mean(), np.exp(-distance / 2), atol=0.08)
        assert_allclose(between[pairs].mean(), 0, atol=0.08)
