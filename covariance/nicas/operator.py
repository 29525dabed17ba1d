"""The square root of a NICAS correlation, for one variable."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from toyvar.core.arrays import Array, indices, kernel
from toyvar.core.geometry import Geometry
from toyvar.core.sparse import Sparse
from toyvar.covariance.nicas.subgrid import Subgrid, hat_convolution, subgrid
from toyvar.geometry.correlation import gaspari_cohn, symmetric_root

# A hat of radius r/2, convolved with itself in three dimensions, is Gaspari and Cohn's function
# of support radius r. In fewer dimensions, the closest fit comes from a hat of this radius / r.
HAT_RADIUS = {1: 0.476, 2: 0.481}
# A thinned grid is uneven, and its widest gaps must still meet the resolution.
MARGIN = {1: 1.2, 2: 1.15}
HAT_VARIANCE = {1: 1 / 6, 2: 3 / 20}  # along one axis, for a radius of 1


class NicasRoot:
    """The square root N S U V, which acts on white noise of shape (levels, subgrid[, members]).

    V correlates the levels, U convolves with a hat, S interpolates to all points, and N scales
    each point to unit variance. There is one pair (N S, U) for all levels, or one for each.
    """

    def __init__(self, horizontal: Sequence[tuple[Sparse, Sparse]], vertical: Array) -> None:
        self.horizontal = horizontal
        self.vertical = vertical  # (1 or subgrid, levels, levels)
        self.shape = (vertical.shape[1], horizontal[0][1].shape[1])
        self.size = self.shape[0] * self.shape[1]
        self._mixes = not (vertical == np.eye(self.shape[0])).all()

    @classmethod
    def build(
        cls,
        geometry: Geometry,
        radius: Array,
        vertical_radius: Array,
        resolution: float,
        heights: Array,
        stretch: Array | None = None,
    ) -> "NicasRoot":
        """Build the root from two support radii and any `stretch`, each (levels, points).

        The vertical radius is in the units of `heights`, which is (levels, 1 or points). With one
        level, it shortens the reach across slopes.
        """
        alike = (radius == radius[0]).all() and (stretch is None or (stretch == stretch[0]).all())
        radius = np.maximum(radius[:1] if alike else radius, 1e-6 * geometry.spacing)
        shortest = radius if stretch is None else radius * np.exp(-np.abs(stretch) / 2)
        curved = 1.2 * geometry.radius  # past this, the curvature adds an error of its own
        spacings = MARGIN[geometry.dimension] * resolution
        grid = subgrid(geometry, np.minimum(shortest.min(axis=0), curved) / spacings)
        shapes = [None] * len(radius) if stretch is None else stretch[: len(radius), grid.points]
        terrain = None
        if len(heights) == 1 and np.ptp(heights):
            terrain = heights[0, grid.points], vertical_radius[0, grid.points]
        horizontal = [
            _horizontal(geometry, grid, level[grid.points], shape, terrain)
            for level, shape in zip(radius, shapes, strict=True)
        ]
        even = heights.shape[1] == 1 and (vertical_radius == vertical_radius[:, :1]).all()
        columns = [0] if even else grid.points
        heights = np.broadcast_to(heights, vertical_radius.shape)
        return cls(horizontal, _vertical(vertical_radius[:, columns].T, heights[:, columns].T))

    def at_level(self, level: int) -> "NicasRoot":
        pair = self.horizontal[level if len(self.horizontal) > 1 else 0]
        return NicasRoot([pair], np.ones((1, 1, 1)))

    def forward(self, noise: Array) -> Array:
        return self._by_level(self._smooth, self._mix(self.vertical, noise))

    def adjoint(self, field: Array) -> Array:
        return self._mix(self.vertical.mT, self._by_level(self._gather, field))

    def _by_level(self, apply: Callable[[int, Array], Array], x: Array) -> Array:
        if len(self.horizontal) == 1:
            return apply(0, x)
        return np.concatenate([apply(level, x[level : level + 1]) for level in range(len(x))])

    def _smooth(self, level: int, x: Array) -> Array:
        interpolation, convolution = self.horizontal[level]
        return interpolation.apply(convolution.apply(x))

    def _gather(self, level: int, x: Array) -> Array:
        interpolation, convolution = self.horizontal[level]
        return convolution.apply_adjoint(interpolation.apply_adjoint(x))

    def _mix(self, matrices: Array, x: Array) -> Array:
        if not self._mixes:
            return x
        if len(matrices) == 1:
            return (matrices[0] @ x.reshape(len(x), -1)).reshape(x.shape)
        columns = x.reshape(*self.shape, -1).swapaxes(0, 1)
        return (matrices @ columns).swapaxes(0, 1).reshape(x.shape)


def _horizontal(
    geometry: Geometry,
    grid: Subgrid,
    radius: Array,
    stretch: Array | None,
    terrain: tuple[Array, Array] | None,
) -> tuple[Sparse, Sparse]:
    """Return N S and U. Each axis of the hat is narrowed by as much as S will widen it."""

    def narrowed(axis: Array) -> Array:
        square = (HAT_RADIUS[geometry.dimension] * axis) ** 2
        blur = grid.blur / HAT_VARIANCE[geometry.dimension]
        return np.sqrt(np.maximum(square - blur, square / 4))

    if stretch is None:
        hats = hat_convolution(geometry, grid.points, narrowed(radius))
    else:
        long, short = (narrowed(radius * np.exp(half * np.abs(stretch))) for half in (0.5, -0.5))
        stretch = np.log(long / short) * np.exp(1j * np.angle(stretch))
        hats = hat_convolution(geometry, grid.points, np.sqrt(long * short), stretch)
    if terrain:
        _taper_by_height(hats, *terrain)
    hats.data *= np.sqrt(grid.areas)[hats.indices]
    norms = np.add.reduceat(hats.data**2, hats.indptr[:-1]) ** 0.5
    hats.data /= np.repeat(norms, np.diff(hats.indptr))
    convolution = Sparse(hats.astype(np.float32))  # N is exact for U as it is rounded
    spread = Sparse(grid.interpolation)
    tables = spread.arrays, spread.transposed.arrays, convolution.arrays
    # With indices of one width, the kernel is compiled once.
    variance = _variances(*((starts, indices(at), values) for starts, at, values in tables))
    normalized = grid.interpolation.copy()
    normalized.data *= np.repeat(variance**-0.5, np.diff(normalized.indptr))
    return Sparse(normalized), convolution


def _taper_by_height(hats: Any, heights: Array, radius: Array) -> None:
    """Multiply each weight by BUMP's vertical hat, max(0, 1 − 2 |zᵢ − zⱼ| / radiusᵢ)."""
    rows = np.repeat(np.arange(len(heights)), np.diff(hats.indptr))
    rise = np.abs(heights[rows] - heights[hats.indices])
    hats.data *= np.maximum(1 - 2 * rise / np.maximum(radius[rows], 1e-30), 0)
    hats.eliminate_zeros()


def _vertical(radii: Array, heights: Array) -> Array:
    """Return for each row of radii a root of the correlation between levels, with unit rows."""
    gap = np.diff(np.sort(heights, axis=1), axis=1).min(initial=np.inf)
    if radii.max() <= gap:
        return np.eye(radii.shape[1])[None]
    support = np.maximum((radii[:, :, None] + radii[:, None]) / 2, max(gap, 1e-30))
    root = symmetric_root(gaspari_cohn(heights[:, :, None] - heights[:, None], support))
    return root / np.linalg.norm(root, axis=2, keepdims=True)


@kernel
def _variances(s: tuple[Array, ...], s_t: tuple[Array, ...], u: tuple[Array, ...]) -> Array:
    """Return the diagonal of S G Sᵀ, from the compressed rows of S, Sᵀ and U.

    Of G = U Uᵀ it needs only the entries between corners of one triangle, and finds each once.
    """
    starts, columns, values = u
    variances, row = np.zeros(len(s[0]) - 1), np.zeros(len(starts) - 1)
    g, known = np.zeros(len(row)), np.zeros(len(row))  # G[a, b] is g[b] if known[b] is a + 1
    for a in range(len(row)):
        for k in range(starts[a], starts[a + 1]):
            row[columns[k]] = values[k]
        for m in range(s_t[0][a], s_t[0][a + 1]):
            point = s_t[1][m]
            for n in range(s[0][point], s[0][point + 1]):
                b = s[1][n]
                if known[b] != a + 1:
                    total = 0.0
                    for k in range(starts[b], starts[b + 1]):
                        total += row[columns[k]] * values[k]
                    g[b], known[b] = total, a + 1
                variances[point] += s_t[2][m] * g[b] * s[2][n]
        for k in range(starts[a], starts[a + 1]):
            row[columns[k]] = 0.0
    return variances
