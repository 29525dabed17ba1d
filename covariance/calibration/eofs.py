"""The EOFs of samples, and how much of their correlations is noise."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.fields import Space

ROUNDING = 1e-20  # a mode with less than this share of the first one's variance is none
TIE = 1e-9


def area_shares(space: Space) -> Array:
    """Return each value's share of the area. They sum to 1 over each level of each variable."""
    areas = space.geometry.areas
    return np.tile(areas / areas.sum(), space.size // len(areas))


def level_scales(space: Space, variance: Array) -> Array:
    """Return each value's root mean variance over its variable and level, or 1 if that is 0."""
    points = space.geometry.size
    means = (area_shares(space) * variance).reshape(-1, points).sum(axis=1)
    return np.sqrt(np.where(means > 0, means, 1.0)).repeat(points)


def eof_weights(space: Space, variance: Array) -> Array:
    """Return W, in which points count by area and every level of every variable counts the same."""
    return np.sqrt(area_shares(space)) / level_scales(space, variance)


def eofs(samples: Array, weights: Array) -> tuple[Array, Array]:
    """Return F with F Fᵀ = X Xᵀ, and the squared norms of W F's orthogonal columns, descending."""
    _, singular, rows = np.linalg.svd(weights[:, None] * samples, full_matrices=False)
    rows = rows[singular**2 > ROUNDING * singular[0] ** 2]
    signs = np.where(rows[:, 0] < 0, -1.0, 1.0)  # so that pictures agree between processors
    return samples @ (rows.T * signs), singular[: len(rows)] ** 2


def with_ties(variances: Array, count: int) -> int:
    """Return `count`, raised so as not to part modes of equal variance, which have no order."""
    return int(np.count_nonzero(variances >= variances[count - 1] * (1 - TIE)))


def shrinkage_intensity(samples: Array, shares: Array, sizes: Sequence[int]) -> float:
    """Return ρ = Σ var(rᵢⱼ) / Σ rᵢⱼ² over i ≠ j, by area, for the samples' correlation r.

    It gives (1 − ρ) r the least expected error (Ledoit and Wolf 2004; Schäfer and Strimmer 2005).
    r is a sum over samples of the matrices Pₖ = zₖ zₖᵀ. Those of a run are correlated in time,
    so var(r) takes in their covariances, up to the first lag at which they are gone.
    """
    norms = np.linalg.norm(samples, axis=1)
    z = samples * (np.sqrt(shares) / np.where(norms > 0, norms, np.inf))[:, None]
    count = z.shape[1]
    gram = z.T @ z if count < len(z) else z @ z.T
    squares = np.sum(gram**2) - np.sum(np.vecdot(z, z) ** 2)
    if squares <= 0:
        return 1.0

    def lagged(lag: int) -> float:
        """Return Σₖ ⟨Pₖ − P̄, Pₖ₊ₗ − P̄⟩ within each sub-ensemble, off the diagonal."""
        total = 0.0
        for part in np.split(z, list(accumulate(sizes))[:-1], axis=1):
            both = part[:, lag:] * part[:, : part.shape[1] - lag]
            total += np.sum(both.sum(axis=0) ** 2) - np.sum(both**2)
            total -= both.shape[1] * squares / count**2
        return total

    noise = lagged(0)
    for lag in range(1, min(sizes) // 4):
        if (more := lagged(lag)) <= 0:
            break
        noise += 2 * more
    return float(np.clip(noise / squares * count / (count - 1), 0, 1))
