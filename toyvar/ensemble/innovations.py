"""A window's innovations d beside the members' variance v there, both in units of R.

    E[d²] = 1 + (1 + s) v

where s is the share by which the members' variance falls short.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from toyvar.core.arrays import Array
from toyvar.obs.errors.robust import robust_excess_variance
from toyvar.observing.result import ObsResult


class Innovations(NamedTuple):
    """The observations that a window used, from all obs spaces."""

    squares: Array  # d², which a robust norm makes smaller for an outlier
    variances: Array  # v
    unexplained: Array  # d² − 1 − v, with allowance for gross errors in a robust obs space
    weights: Array  # from `relative_weights`

    @classmethod
    def of(cls, observed: Sequence[ObsResult], simulated: Sequence[Array]) -> "Innovations":
        """Return them, given the members' H(x) in each obs space."""
        parts = [np.empty((4, 0))]
        for result, members in zip(observed, simulated, strict=True):
            r, used = result.last.weighting, result.last.qc.used
            known = used & np.isfinite(members).all(axis=0)
            d, v = r.normalized(result.ombg), known * r.normalized(members).var(axis=0, ddof=1)
            z = d / np.sqrt(1 + v)
            unexplained = (1 + v) * (robust_excess_variance(z) if r.robust else z**2 - 1)
            columns = r.robust_weights * d**2, v, unexplained, relative_weights(v, r.errors**-2.0)
            parts.append(np.array(columns)[:, used])
        return cls(*np.concatenate(parts, axis=1))

    def excess(self) -> float:
        """Return the weighted least-squares fit of s. It trusts R.

        d² has the variance 2 (1 + v)², so an observation counts as v / (1 + v)²: not at all if
        its error is far larger than the members' spread.
        """
        v = self.variances
        weights = self.weights * v / (1 + v) ** 2
        return float(weights @ self.unexplained / (weights @ v))


def relative_weights(v: Array, precisions: Array) -> Array:
    """Return min(1, 2 typical σ² / σ²), where σ² = v R is the members' variance.

    The few observations at the edge of a gap have by far the largest errors of the background, and
    would otherwise rule. A channel's typical σ² is its geometric mean, weighted by R⁻¹.
    """
    known = v > 0
    logs = np.log(np.divide(v, precisions, out=np.ones_like(v), where=known))
    precisions = known * precisions
    typical = (precisions * logs).sum(axis=0) / np.maximum(precisions.sum(axis=0), 1e-300)
    return np.exp(known * np.minimum(np.log(2) + typical - logs, 0.0))
