"""The square root of a diffusion correlation between levels, in each column by itself."""

import numpy as np

from toyvar.core.arrays import Array
from toyvar.covariance.diffusion.polynomial import HalfDiffusion, Scheme, laplacian

ALL_LEVELS = 1e9  # as a length


class VerticalRoot:
    """The square root V = N F, on (levels, points, columns). Its rows have a norm of exactly 1.

    `lengths` and `heights` are (levels, 1 or points). No flux passes a length of zero, and
    `ALL_LEVELS` makes them all one. Where all columns are alike, V is a small matrix.
    """

    def __init__(self, lengths: Array, heights: Array, scheme: Scheme) -> None:
        count = len(lengths)
        self.matrix: Array | None = np.full((count, count), count**-0.5)
        if lengths.min() >= ALL_LEVELS:
            return
        lengths, heights = np.broadcast_arrays(lengths, heights)
        if (lengths == lengths[:, :1]).all() and (heights == heights[:, :1]).all():
            lengths, heights = lengths[:, :1], heights[:, :1]
        self.half = _half(lengths, heights, scheme)
        variances, level = np.zeros(lengths.size), np.arange(count).repeat(lengths.shape[1])
        for probed in np.array_split(np.arange(count), count // 8 + 1):
            variances += (self.half((level[:, None] == probed) * 1.0) ** 2).sum(axis=1)
        self.norms = variances[:, None] ** -0.5
        self.matrix = self.norms * self.half(np.eye(count)) if lengths.size == count else None

    def forward(self, x: Array) -> Array:
        if self.matrix is not None:
            return np.tensordot(self.matrix, x, 1)
        return (self.norms * self.half(x.reshape(len(self.norms), -1))).reshape(x.shape)

    def adjoint(self, y: Array) -> Array:
        if self.matrix is not None:
            return np.tensordot(self.matrix.T, y, 1)
        return self.half(self.norms * y.reshape(len(self.norms), -1)).reshape(y.shape)


def _half(lengths: Array, heights: Array, scheme: Scheme) -> HalfDiffusion:
    """Return the diffusion between levels in order of height. End cells reach half a gap beyond."""
    order = heights.argsort(axis=0, kind="stable")
    nodes = order * lengths.shape[1] + np.arange(lengths.shape[1])
    lengths, heights = lengths.ravel()[nodes], heights.ravel()[nodes]
    span = np.where(heights[-1] > heights[0], heights[-1] - heights[0], 1.0)
    gaps = np.maximum(np.diff(heights, axis=0), 1e-4 * span)
    lengths = np.minimum(lengths, 10 * span)
    squares = (lengths[1:] ** 2 + lengths[:-1] ** 2) / 2 * (lengths[1:] * lengths[:-1] > 0)
    links = nodes[:-1].ravel(), nodes[1:].ravel(), (squares / gaps).ravel()
    around, sizes, correction = np.pad(gaps, [(1, 1), (0, 0)], "edge"), *np.empty((2, nodes.size))
    sizes[nodes] = (around[1:] + around[:-1]) / 2
    correction[nodes] = (sizes[nodes] / np.maximum(lengths, sizes[nodes] / 1.5)) ** 2 / 12
    return HalfDiffusion(laplacian(*links, nodes.size), sizes, correction, scheme, 1)
