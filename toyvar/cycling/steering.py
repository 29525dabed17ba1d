"""Steers B towards the least mean of (O − B)², with no truth.

A setting of B pays off only in later backgrounds. So each setting has a shadow: a second estimate
that is cycled with the same members and observations, but with that setting a notch up. With the
innovations d, the shadow's dₛ, and u = d − dₛ, the best turn in notches is

    uᵀ R⁻¹ d / mean(uᵀ R⁻¹ u)

Each window takes a small share of it, and more while the last few windows agree.
This is the recursive prediction-error method: Ljung and
Söderström (1983), "Theory and Practice of Recursive Identification", MIT Press.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.errors import RunError
from toyvar.core.fields import Fields, Space
from toyvar.covariance.blocks.hybrid import Hybrid
from toyvar.cycling.dials import NOTCH, Dial, without_static
from toyvar.ensemble.adaptive import MEMORY, MOST, RECENT, Trend, gain
from toyvar.obs.errors.weighting import Weighting
from toyvar.observing.result import ObsResult

LARGEST_TURN = 0.4  # notches in a window
OWN_SHARE = 0.2  # of a setting's effect, the least that is taken to differ from the first's

# From the last analysis, or else from the control's: the departures, and the next state.
Repeat = Callable[[Fields | None], tuple[Sequence[ObsResult], Fields]]


class Steering:
    """With `adaptive` inflation, the first dial is the Scale, whose call the inflation meets.

    The static parts of the hybrids `left_out` have no say: one more shadow then stands for the
    control, and it and the others have the ensemble alone.
    """

    def __init__(
        self, dials: Sequence[Dial], adaptive: bool = False, left_out: Sequence[Hybrid] = ()
    ) -> None:
        self.dials, self.adaptive, self.left_out = dials, adaptive, left_out
        self.shadows: dict[int, Fields] = {}  # by dial. Any that stands for the control is last
        self.trends = [Trend() for _ in dials]
        self._weightings: list[Weighting] = []  # the control's, in the last window
        self.count = 0  # of the windows that it has learnt from
        self.effects = np.zeros((len(dials),) * 2)  # the mean of uᵀ R⁻¹ u, for each pair
        self.usual = 0.0  # the mean of dᵀ R⁻¹ d
        self.excess: float | None = None  # the last window's call for more variance, as a share

    def apply(self) -> None:
        for dial in self.dials:
            dial.set()

    def follow(self, observed: Sequence[ObsResult], repeat: Repeat) -> None:
        """Takes the shadows through the window in which the control had these observed."""
        self._weightings = [result.last.weighting for result in observed]
        control, self.excess = self._innovations(observed), None
        self.usual += (control @ control - self.usual) / min(self.count + 1, RECENT)
        found = []
        with without_static(self.left_out):
            for number, dial in enumerate(self.dials):
                dial.set(up=True)
                found.append(self._shadow(number, repeat, control))
                dial.set()
            d = self._shadow(len(self.dials), repeat, control) if self.left_out else control
        if d is None:
            self.shadows = {}
            return
        u = np.array([0 * d if each is None else d - each for each in found])
        if u[0].any():
            self._learn(u @ d, u @ u.T)

    def _shadow(self, number: int, repeat: Repeat, control: Array) -> Array | None:
        """Its innovations, unless it is so far off that it must start anew from the control."""
        try:
            observed, state = repeat(self.shadows.pop(number, None))
        except RunError:
            return None
        d = self._innovations(observed)
        if not np.sum((d - control) ** 2) <= max(control @ control, self.usual):
            return None
        self.shadows[number] = state
        return d

    def _innovations(self, observed: Sequence[ObsResult]) -> Array:
        """O − B, whitened as the control's analysis weighed it."""
        pairs = zip(self._weightings, observed, strict=True)
        return np.concatenate([[], *(r.whitened(o.ombg)[o.last.qc.used] for r, o in pairs)])

    def _learn(self, slopes: Array, effects: Array) -> None:
        share, self.count = gain(self.count), self.count + 1
        self.effects += (effects - self.effects) / min(self.count, MEMORY)
        known, most = self.effects, MOST / math.log(NOTCH)
        first = float(np.clip(slopes[0] / known[0, 0], -most, most))
        self.excess = first * math.log(NOTCH)
        turns = [0.0 if self.adaptive else first]
        for k in range(1, len(self.dials)):  # each is judged with the first at its best
            own = max(known[k, k] - known[0, k] ** 2 / known[0, 0], OWN_SHARE * known[k, k])
            turns.append((slopes[k] - first * known[0, k]) / own if own > 0 else 0.0)
        for dial, trend, turn in zip(self.dials, self.trends, turns, strict=True):
            urgent = 0.0 if dial.slow else trend.beyond_chance(turn) / RECENT
            dial.turn(float(np.clip(share * turn + urgent, -LARGEST_TURN, LARGEST_TURN)))

    def save(self) -> dict[str, Any]:
        return {
            "count": self.count,
            "effects": self.effects,
            "usual": self.usual,
            "trends": [trend.state for trend in self.trends],
            "dials": {f"dial {n}": dial.save() for n, dial in enumerate(self.dials)},
            "shadows": {f"shadow {n}": state.data for n, state in self.shadows.items()},
        }

    def restore(self, saved: Mapping[str, Any], space: Space) -> None:
        self.count, self.usual = int(saved["count"]), float(saved["usual"])
        self.effects = saved["effects"]
        for number, (dial, trend) in enumerate(zip(self.dials, self.trends, strict=True)):
            dial.restore(saved["dials"][f"dial {number}"])
            trend.state = saved["trends"][number]
        shadows = saved["shadows"].items()
        self.shadows = {int(name.split()[1]): Fields(space, data) for name, data in shadows}
