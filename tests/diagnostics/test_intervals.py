"""By Monte Carlo. With 1,000 trials, a share of 95% has a standard error of 0.7%."""

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from toyvar.diagnostics.intervals import bounds, has_bursts, interval


def red(rng, shape, memory):
    noise = rng.standard_normal((*shape[:-1], shape[-1] + 200))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)[..., 200:]


@pytest.mark.parametrize("skewed", [False, True])
@pytest.mark.parametrize(
    ("seeds", "length", "memory"),
    [(1, 400, 0), (1, 400, 0.9), (1, 2000, 0.95), (2, 200, 0.8), (3, 20, 0.95), (5, 400, 0.5)],
)
def test_those_that_are_given_cover_the_true_mean(seeds, length, memory, skewed, rng):
    series = red(rng, (1000, seeds, length), memory)
    series = np.exp(series / 2) - np.exp(1 / 8) if skewed else series
    low, high = np.array([interval(each) for each in series]).T
    given = np.isfinite(low)
    assert given.mean() > 0.95
    assert np.mean(((low < 0) & (high > 0))[given]) == pytest.approx(0.95, abs=0.03)


def test_short_runs_of_three_seeds_give_students_interval_of_their_means(rng):
    series = rng.standard_normal((3, 30))
    expected = stats.ttest_1samp(series.mean(axis=1), 0).confidence_interval()
    assert interval(series) == pytest.approx(expected)


def test_a_short_or_drifting_series_has_none(rng):
    for shape in ((1, 1), (1, 399), (2, 199)):
        assert bounds(rng.standard_normal(shape)) is None
    assert bounds(np.linspace(0, 1, 2000)[None]) is None


def called_worse(scores, among):
    """Yield whether each variant is clearly worse than the best, for (variants, seeds, times)."""
    best = scores[scores.mean(axis=(1, 2)).argmin()]
    return (interval(series - best, among)[0] > 0 for series in scores)


@pytest.mark.parametrize(
    ("variants", "seeds", "length"),
    [
        (8, 10, 4),
        pytest.param(8, 3, 4, marks=pytest.mark.slow),
        pytest.param(4, 2, 400, marks=pytest.mark.slow),
    ],
)
def test_equal_variants_are_told_apart_in_one_trial_of_twenty(variants, seeds, length, rng):
    trials = red(rng, (1000, variants, seeds, length), 0.7)
    assert np.mean([any(called_worse(scores, 2)) for scores in trials[:100]]) > 0.1
    wrong = np.mean([any(called_worse(scores, variants)) for scores in trials])
    assert wrong == pytest.approx(0.05, abs=0.02)


def test_a_variant_that_is_worse_is_still_found(rng):
    """It is worse by five standard errors of a difference."""
    trials = rng.standard_normal((200, 8, 10, 1))
    trials[:, 0] += 5 * np.sqrt(2 / 10)
    assert np.mean([next(called_worse(scores, 8)) for scores in trials]) > 0.9


def test_a_burst_is_seen_and_red_noise_has_none(rng):
    trials = red(rng, (200, 3, 2000), 0.9)
    assert np.mean([has_bursts(series, 0) for series in trials]) < 0.03
    trials[:, 1, 700:800] -= 5
    assert all(has_bursts(series, 1) for series in trials)
    assert not any(has_bursts(series, 30) for series in trials)  # too small to matter
    assert not has_bursts(np.zeros((3, 100)), 0) and not has_bursts(
        rng.standard_cauchy((500, 1)), 0
    )
