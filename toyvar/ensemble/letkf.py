"""The local ensemble transform Kalman filter, or LETKF (Hunt et al., 2007).

Each point combines the N members by itself, with the observations near it. For perturbations X,
their images Y in observation space, the mean departure d and a taper ρ that falls with distance:

    A = Yᵀ ρ R⁻¹ Y / (N − 1),    b = Yᵀ ρ R⁻¹ d / (N − 1),    T = (I + A)^(−1/2)
    X ← X T,    mean ← mean + X T² b

At one point, the two kernels give what these lines would, but sooner, as they never form T:

    A, b = Y.T @ (rho[:, None] * Y), Y.T @ (rho * d)  # Y and d are scaled by R^(−1/2) / √(N − 1)
    values, vectors = np.linalg.eigh(A)
    T = vectors / np.sqrt(1 + values) @ vectors.T
    X = X @ T + (X @ T @ T @ b)[:, None]

With no d, as beside a variational analysis that takes the place of the mean, it updates X alone.
`solver.py` makes Y, d and ρ, and shares the points among the ranks.
"""

from collections.abc import Sequence

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.lanes import WIDTH
from toyvar.core.threads import in_threads
from toyvar.ensemble.local_kernels import add_information, transform
from toyvar.ensemble.localization import LocalObs

CHUNK = 56_000  # entries of the points' matrices that are worked on together


def letkf(x: Array, owners: Array, points: range, observed: Sequence[LocalObs]) -> None:
    """Replace X, (times, rows, members), with X T + X T² b. `owners` has each row's point."""
    n = x.shape[2]
    width = max([y.shape[2] for y, _ in observed], default=n)  # with d, it is N + 1
    count = CHUNK // n**2 // WIDTH * WIDTH or 1  # whole packs of points

    def analyse(first: int) -> None:
        a = np.zeros((min(count, points.stop - first), width, width))  # each point's [A b]
        for y, taper in observed:
            add_information(first, *taper, y, a)  # [A b] += Yᵀ ρ R⁻¹ [Y d] / (N − 1)
        transform(first, owners, a, x)  # X ← X T + X T² b

    in_threads(analyse, points[::count], work=20 * len(points) * n**3)
