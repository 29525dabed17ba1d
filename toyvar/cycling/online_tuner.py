"""The online tuner, which moves B towards the least mean of (O − B)², with no truth.

A parameter of B pays off only in later backgrounds. So each has a shadow: a second estimate that
is cycled with the same members and observations, but with that parameter a step up. With the
innovations d, the shadow's dₛ, and u = d − dₛ, the best move in steps is

    uᵀ R⁻¹ d / mean(uᵀ R⁻¹ u)

Each window takes a small share of it, and more while the last few windows agree.
This is the recursive prediction-error method: Ljung and
Söderström (1983), "Theory and Practice of Recursive Identification", MIT Press.

In a gap of the network, a shadow drifts from the control by chaos alone. The formula takes that
drift for a gain, and asks for half a step up. So with adaptive inflation each observation has a
weight w, which is small at a gap's edge, and d is replaced by d − (1 − w) u. Where w is small, the
same drift then asks for a step down.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.errors import RunError
from toyvar.core.fields import Fields, Space
from toyvar.covariance.block import Block
from toyvar.covariance.chain import cycled_ensembles
from toyvar.covariance.parameters import COMPONENT_WEIGHTS
from toyvar.cycling.tuned_parameters import STEP_FACTOR, TunedParameter
from toyvar.ensemble.adaptive import MEMORY, MOST, RECENT, Trend, gain
from toyvar.obs.errors.weighting import Weighting
from toyvar.observing.result import ObsResult

LARGEST_MOVE = 0.4  # steps in a window
LEAST_EFFECT = 1e-14  # of uᵀ R⁻¹ u, for a window to count as observed
OWN_SHARE = 0.2  # of a parameter's effect, the least that is taken to differ from the first's

# From the last analysis, or else from the control's: the departures, and the next state.
Repeat = Callable[[Fields | None], tuple[Sequence[ObsResult], Fields]]


class OnlineTuner:
    """The shadows of some parameters, and the recursion that moves them.

    With `adaptive` inflation, the first parameter is the ensemble's weight, and the inflation moves
    in its place. The static parts of the `hybrids` have no say: one more shadow then stands for the
    control, and it and the others have the ensemble alone.
    """

    def __init__(
        self,
        parameters: Sequence[TunedParameter],
        adaptive: bool = False,
        hybrids: Sequence[Block] = (),
    ) -> None:
        self.parameters, self.adaptive = parameters, adaptive
        self.weights = [hybrid.tunable_parameters()[COMPONENT_WEIGHTS] for hybrid in hybrids]
        self.ensemble_alone = [_without_static(hybrid) for hybrid in hybrids]
        self.shadows: dict[int, Fields] = {}  # by parameter, and last any for the control
        self.trends = [Trend() for _ in parameters]
        self._weightings: list[Weighting] = []  # the control's, in the last window
        self.count = 0  # of the windows that it has learnt from
        self.effects = np.zeros((len(parameters),) * 2)  # the mean of uᵀ R⁻¹ u, for each pair
        self.usual = 0.0  # the mean of dᵀ R⁻¹ d
        self.excess: float | None = None  # the last window's call for more variance, as a share

    def follow(self, observed: Sequence[ObsResult], repeat: Repeat, weights: Array | float) -> None:
        """Take the shadows through a window, and learn from its departures with these `weights`."""
        self._weightings = [result.last.weighting for result in observed]
        control, self.excess = self._innovations(observed), None
        self.usual += (control @ control - self.usual) / min(self.count + 1, RECENT)
        found, present = [], [hybrid.get() for hybrid in self.weights]
        self._set_weights(self.ensemble_alone)
        for number, parameter in enumerate(self.parameters):
            parameter.observe(observed)
            parameter.apply(up=True)
            found.append(self._shadow(number, repeat, control))
            parameter.apply()
        d = self._shadow(len(found), repeat, control) if self.weights else control
        self._set_weights(present)
        if d is None:
            self.shadows = {}
            return
        u = np.array([0 * d if shadow is None else d - shadow for shadow in found])
        if u[0] @ u[0] > LEAST_EFFECT:
            weighted = weights * u
            self._learn(np.vecdot(weighted, d - (1 - weights) * u), weighted @ u.T)

    def _set_weights(self, values: Sequence[list[Fields]]) -> None:
        for weights, value in zip(self.weights, values, strict=True):
            weights.set(value)

    def _shadow(self, number: int, repeat: Repeat, control: Array) -> Array | None:
        """Return a shadow's innovations, or None if it is so far off that it must start anew."""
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
        """Return O − B, whitened as the control's analysis weighed it."""
        pairs = zip(self._weightings, observed, strict=True)
        return np.concatenate([[], *(r.whitened(o.ombg)[o.last.qc.used] for r, o in pairs)])

    def _learn(self, slopes: Array, effects: Array) -> None:
        share, self.count = gain(self.count), self.count + 1
        self.effects += (effects - self.effects) / min(self.count, MEMORY)
        known, most = self.effects, MOST / math.log(STEP_FACTOR)
        first = float(min(max(slopes[0] / known[0, 0], -most), most))
        self.excess = first * math.log(STEP_FACTOR)
        moves = [0.0 if self.adaptive else first]
        for k in range(1, len(self.parameters)):  # each is judged with the first at its best
            own = max(known[k, k] - known[0, k] ** 2 / known[0, 0], OWN_SHARE * known[k, k])
            moves.append((slopes[k] - first * known[0, k]) / own if own > 0 else 0.0)
        for parameter, trend, move in zip(self.parameters, self.trends, moves, strict=True):
            urgent = 0.0 if parameter.slow else trend.beyond_chance(move) / RECENT
            parameter.move(float(min(max(share * move + urgent, -LARGEST_MOVE), LARGEST_MOVE)))

    def save(self) -> dict[str, Any]:
        """Return the state, under the names that the checkpoint's format fixes."""
        return {
            "count": self.count,
            "effects": self.effects,
            "usual": self.usual,
            "trends": [trend.state for trend in self.trends],
            "dials": {f"dial {n}": tuned.save() for n, tuned in enumerate(self.parameters)},
            "shadows": {f"shadow {n}": state.data for n, state in self.shadows.items()},
        }

    def restore(self, saved: Mapping[str, Any], space: Space) -> None:
        self.count, self.usual = int(saved["count"]), float(saved["usual"])
        self.effects = saved["effects"]
        for number, (parameter, trend) in enumerate(zip(self.parameters, self.trends, strict=True)):
            parameter.restore(saved["dials"][f"dial {number}"])
            trend.state = saved["trends"][number]
        shadows = saved["shadows"].items()
        self.shadows = {int(name.split()[1]): Fields(space, data) for name, data in shadows}


def _without_static(hybrid: Block) -> list[Fields]:
    """Return the weights with which the components that hold the cycled members share 1."""
    cycled = [any(cycled_ensembles(chain)) for _, chain in hybrid.inner_chains()]
    return [hybrid.space.zeros() + holds / sum(cycled) for holds in cycled]
