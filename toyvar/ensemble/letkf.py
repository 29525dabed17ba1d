"""The local ensemble transform Kalman filter, or LETKF (Hunt et al., 2007).

Each point combines the N members by itself, with the observations near it. For perturbations X,
their images Y in observation space, the mean departure d and a taper ρ that falls with distance:

    A = Yᵀ ρ R⁻¹ Y / (N − 1),    b = Yᵀ ρ R⁻¹ d / (N − 1),    T = (I + A)^(−1/2)
    X ← X T,    mean ← mean + X T² b

At one point, `transform` gives what these lines would, but much sooner, as it never forms T:

    values, vectors = np.linalg.eigh(A)
    T = vectors / np.sqrt(1 + values) @ vectors.T
    X = X @ T + (X @ T @ T @ b)[:, None]

A correlated R whitens Y and d first, and the taper then weighs the whitened values. With a vertical
localization, each level of a point has its own ρ: see `vertical.py`. With no d, as beside a
variational analysis that takes the place of the mean, it updates X alone.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.threads import in_threads
from toyvar.ensemble.local_kernels import add_information, transform
from toyvar.ensemble.localization import Taper, level_of_each
from toyvar.ensemble.transposition import Transposition
from toyvar.ensemble.vertical import VerticalWeights

CHUNK = 56_000  # entries of the points' matrices that are worked on together


class LocalObs(NamedTuple):
    """One obs space, as the analysis of each point sees it."""

    y: Array  # R^(−1/2) [Y d] / √(N − 1), as (rows, channels, columns)
    taper: Taper  # √ρ in the horizontal
    vertical: Sequence[VerticalWeights] = ()  # which are multiplied


def letkf(
    layout: Transposition, perturbations: Sequence[Array], observed: Sequence[LocalObs]
) -> list[Array]:
    """Return X T at each time, for this rank's members. With d, the mean's change is added."""
    states = np.array([layout.to_points(x) for x in perturbations])  # (times, values, members)
    for rows, sources in by_level(layout, observed):
        level = np.ascontiguousarray(states[:, rows])
        _transform_points(level, layout.points, layout.owners[rows], sources)
        states[:, rows] = level
    return [layout.to_members(x) for x in states]


def _transform_points(
    states: Array, points: range, owners: Array, sources: Sequence[tuple[Taper, Array]]
) -> None:
    """Multiply each value in place by the T of the point that owns it."""
    members = states.shape[2]
    width, step = sources[0][1].shape[2] if sources else members, max(CHUNK // members**2, 1)

    def transform_chunk(first: int) -> None:
        information = np.zeros((min(step, points.stop - first), width, width))
        for taper, y in sources:
            add_information(first, *taper, y, information)  # each point's A, with b beside it
        transform(first, owners, information, states)  # X T, plus X T² b

    in_threads(transform_chunk, points[::step], 20 * len(points) * members**3)


def by_level(
    layout: Transposition, observed: Sequence[LocalObs]
) -> Iterator[tuple[Array | slice, Sequence[tuple[Taper, Array]]]]:
    """Yield this rank's rows at each level, with each obs space's √ρ and values at that level."""
    column = next((weights.column for local in observed for weights in local.vertical), None)
    if column is None:
        yield slice(None), [(local.taper, local.y) for local in observed]
        return
    levels = level_of_each(layout.space, column)[layout.rows]
    for level in np.unique(levels).tolist():
        sources = []
        for y, taper, vertical in observed:
            for weights in vertical:
                taper, y = weights.apply(level, taper, y)
            sources.append((taper, y))
        yield np.flatnonzero(levels == level), sources
