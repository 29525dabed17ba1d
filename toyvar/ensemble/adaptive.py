"""Multiplicative inflation that follows the innovations, and leaves gaps in the network alone.

The last few updates took away a mean share cᵢ of the members' variance at point i. Where they act,
the usual share is c = Σ cᵢ² / Σ cᵢ. The perturbations at the point are multiplied by

    λᵢ = λ^min(cᵢ / c, 1)

Each window says by what share s the members' variance falls short. A lasting change of c s / 2 in
log λ makes up that much. λ goes a small part of that way in each window. It answers at once to a
shortfall over the last few windows that is too large for chance, as when the filter begins to lose
the truth.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.ensemble.innovations import Innovations

RECENT = 10  # windows, over which a shortfall is answered at once
MEMORY = 50  # windows, over which the size of chance is measured
MOST = 8.0  # that one window may ask for, so that a gross error does not rule
FIRST = 1.05  # the first λ
SETTLING = 100  # windows in which λ stays at least that, as a shadow shows its gains late
NEGLIGIBLE = 1e-9  # a variance in units of R, or a share of one, that counts as none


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
        self.spread = 0.0  # the recent mean of tr(R⁻¹ H P Hᵀ)
        self.squares = 0.0  # and of dᵀ R⁻¹ d
        self.taken: Array | None = None  # and of cᵢ
        self._shortfall: float | None = None

    def update(self, innovations: Innovations, shadow: tuple[float | None, float] | None) -> None:
        """Learn from a window, by the size of its innovations or else from a `shadow`.

        That gives the share by which it would enlarge B, and the members' present weight in B.
        """
        self._shortfall, spread = None, innovations.variances.sum()
        if not spread > NEGLIGIBLE:
            return
        share = 1 / min(self.count + 1, RECENT)
        self.spread += share * (spread - self.spread)
        self.squares += share * (innovations.squares.sum() - self.squares)
        excess, weight = shadow or (innovations.excess() * spread / self.spread, 1.0)
        if excess is None:
            return
        self._shortfall = min(max(excess, -MOST), MOST) + 1 - 1 / (self.margin * weight)
        # A lasting error of the model makes a shadow ask for ever more. But whatever R is, the
        # background's errors are no larger than the innovations.
        if shadow and (room := self.margin * self.squares / self.spread - 1) < 0:
            self._shortfall = min(self._shortfall, room)

    def next_factors(self, taken: Array) -> Array:
        """Return each λᵢ, after an update that took away these shares of the variance."""
        if not taken.max() > NEGLIGIBLE:
            return np.ones_like(taken)
        if self.taken is not None:
            taken = self.taken + (taken - self.taken) / RECENT
        self.taken = taken
        usual, urgent = taken @ taken / taken.sum(), 0.0
        if (shortfall := self._shortfall) is not None:
            least = math.log(FIRST) if self.count < SETTLING else 0.0
            self.level = max(self.level + gain(self.count) * shortfall * usual / 2, least)
            self.count += 1
            urgent = max(self.trend.beyond_chance(shortfall), 0.0) * usual / 2
        return np.exp((self.level + urgent) * np.minimum(taken / usual, 1.0))

    def save(self) -> dict[str, Any]:
        own = [self.count, self.level, self.spread]
        taken = {} if self.taken is None else {"taken": self.taken}
        return {"own": own, "trend": self.trend.state, "squares": self.squares} | taken

    def restore(self, saved: Mapping[str, Any]) -> None:
        count, self.level, self.spread = saved["own"].tolist()
        self.count, self.trend.state = int(count), saved["trend"]
        # Older checkpoints have neither of these, and a few windows make them good.
        self.squares, self.taken = float(saved.get("squares", 0.0)), saved.get("taken")
