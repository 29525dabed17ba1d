"""Multiplicative inflation that follows the innovations.

Each window says by what share s the members' variance falls short. An update takes away a share c
of the variance, so a lasting change of c s / 2 in log λ makes up that much. λ goes a small part of
that way in each window. It answers at once to a shortfall over the last few windows that is too
large for chance, as when the filter begins to lose the truth.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.obs.errors.robust import robust_excess_variance
from toyvar.observing.result import ObsResult

RECENT = 10  # windows, over which a shortfall is answered at once
MEMORY = 50  # windows, over which the size of chance is measured
MOST = 8.0  # that one window may ask for, so that a gross error does not rule
FIRST = 1.05  # which the first windows soon correct


def gain(count: int) -> float:
    """Return the share of one window's estimate that is taken, after so many windows.

    It falls as in a mean that favours the later windows, and then stays, to follow a slow change.
    """
    return 2 / min(count + 2 * RECENT, 1000)


def margin(members: int) -> float:
    """Return the members' variance that is aimed at, over that of the errors.

    It is 1 plus the relative variance of a sample variance. A filter that aims at 1 has too little
    half of the time, and that costs far more than too much.
    """
    return 1 + 2 / (members - 1)


class Trend:
    """The mean of the last few values, and how much of it chance does not explain."""

    def __init__(self) -> None:
        self.state = np.zeros(3)  # their count, their recent mean, and their variance about it

    def beyond_chance(self, value: float) -> float:
        """Take another value, and return how far the mean is beyond two standard deviations."""
        count, mean, variance = self.state.tolist()
        variance += ((value - mean) ** 2 - variance) / min(count + 1, MEMORY)
        mean += (value - mean) / RECENT
        self.state = np.array([count + 1, mean, variance])
        return math.copysign(max(abs(mean) - 2 * math.sqrt(variance / (2 * RECENT)), 0.0), mean)


class AdaptiveInflation:
    def __init__(self, members: int) -> None:
        self.margin = margin(members)
        self.count = 0
        self.level = math.log(FIRST)
        self.trend = Trend()
        self.spread = 0.0  # the mean of tr(R⁻¹ H P Hᵀ)
        self._shortfall: float | None = None

    def excess(self, observed: Sequence[ObsResult], simulated: Sequence[Array]) -> float | None:
        """Return the errors' variance over the members', less 1.

        It follows from E[dᵀ R⁻¹ d] = p + tr(R⁻¹ H P Hᵀ), so it trusts R. In a robust obs space,
        it allows for gross errors.
        """
        unexplained = spread = 0.0
        for result, members in zip(observed, simulated, strict=True):
            used = result.last.qc.used & np.isfinite(members).all(axis=0)
            r = result.last.weighting
            own = r.normalized(members)[:, used].var(axis=0, ddof=1)
            z = r.normalized(result.ombg)[used] / np.sqrt(1 + own)
            unexplained += (1 + own) @ (robust_excess_variance(z) if r.robust else z**2 - 1)
            spread += own.sum()
        if not spread > 0:
            return None
        self.spread += (spread - self.spread) / min(self.count + 1, RECENT)
        return unexplained / self.spread

    def update(self, excess: float | None, weight: float) -> None:
        """Take a window whose errors had (1 + `excess`) `weight` times the members' variance."""
        self._shortfall = None
        if excess is not None:
            self._shortfall = min(max(excess, -MOST), MOST) + 1 - 1 / (self.margin * weight)

    def next_factor(self, contraction: float) -> float:
        """Return λ after an update that took away this share. If it took nothing, λ is 1."""
        if (shortfall := self._shortfall) is None:
            return math.exp(self.level) if contraction > 1e-9 else 1.0
        response = max(contraction, 0.0) / 2
        self.level = max(self.level + gain(self.count) * shortfall * response, 0.0)
        self.count += 1
        return math.exp(self.level + max(self.trend.beyond_chance(shortfall), 0.0) * response)

    def save(self) -> dict[str, Any]:
        return {"own": [self.count, self.level, self.spread], "trend": self.trend.state}

    def restore(self, saved: Mapping[str, Any]) -> None:
        count, self.level, self.spread = saved["own"].tolist()
        self.count, self.trend.state = int(count), saved["trend"]
