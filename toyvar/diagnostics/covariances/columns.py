"""A covariance as columns X with B = X Xᵀ: exactly, or on average over draws.

Every measure is then a sum over columns, whether those are a model's or the errors themselves.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space, stack
from toyvar.core.random import stream
from toyvar.covariance.blocks.matrix import Matrix
from toyvar.covariance.calibration.eofs import level_scales
from toyvar.covariance.chain import Chain, walk

GROUPS = 10  # of draws or errors, whose scatter gives the sampling error
DEGREE = 100  # of the polynomial that stands in for a square root
INDEFINITE = 0.01  # a negative eigenvalue this large, against the largest, is no rounding


def product_on(space: Space, chain: Chain) -> Callable[[Array], Array]:
    """Return a function that multiplies columns by B, with the variables in this space's order."""
    return lambda columns: chain.multiply(Fields(space, columns)).data


def dense_matrix(space: Space, chain: Chain) -> Array:
    product, size = product_on(space, chain), space.size
    return np.hstack([product(np.eye(size, min(256, size - k), -k)) for k in range(0, size, 256)])


class Eigenpairs(NamedTuple):
    """The eigenpairs of B with rows and columns divided by `scales`. Negative values become 0."""

    scales: Array
    values: Array
    vectors: Array
    negative: float  # the least eigenvalue's size against the largest, if it was below zero

    @classmethod
    def of(cls, matrix: Array, scales: Array) -> "Eigenpairs":
        values, vectors = np.linalg.eigh(matrix / scales / scales[:, None])
        if values[-1] <= 0:
            raise InputError("it has no variance.")
        if (negative := max(-values[0] / values[-1], 0.0)) > INDEFINITE:
            raise InputError(
                f"it is no covariance: an eigenvalue is −{negative:.2g} of the largest."
            )
        return cls(scales, np.maximum(values, 0.0), vectors, negative)

    def root(self) -> Array:
        kept = self.values > 1e-15 * self.values[-1]
        return self.scales[:, None] * self.vectors[:, kept] * np.sqrt(self.values[kept])


def in_groups(columns: Array) -> list[Array]:
    """Split columns into groups of neighbours, as the errors of a run are correlated in time."""
    return np.array_split(columns, min(GROUPS, columns.shape[1]), axis=1)


class Draws:
    """Draws from N(0, B), in groups. A B with no square root at hand gets a polynomial for one."""

    def __init__(self, space: Space, chain: Chain, count: int, seed: int) -> None:
        self.space, self.chain, self.count, self.seed = space, chain, count, seed
        given = any(isinstance(block, Matrix) for block in walk(chain.blocks()))
        self.polynomial = None
        if given or not chain.has_root:
            self.polynomial = PolynomialRoot(space, product_on(space, chain), seed)

    def __iter__(self) -> Iterator[Array]:
        return map(self.group, range(GROUPS))

    def group(self, index: int) -> Array:
        numbers = in_groups(np.arange(1, self.count + 1)[None])[index][0]
        streams = [stream(self.seed, "member", int(number)) for number in numbers]
        if self.polynomial:
            draws = self.polynomial(stack(map(self.space.noise, streams)).data)
        else:
            draws = self.space.matched(stack(map(self.chain.randomize, streams))).data
        return draws / np.sqrt(self.count)


class PolynomialRoot:
    """The root S p(S⁻¹ B S⁻¹), for Chebyshev's series p of √λ and a scale S for each level."""

    def __init__(self, space: Space, product: Callable[[Array], Array], seed: int) -> None:
        self.product, rng, points = product, stream(seed, "polynomial root"), space.geometry.size
        variance = np.empty(space.size)
        for first in range(0, space.size, points):
            probes = np.zeros((space.size, 8))
            probes[first : first + points] = rng.choice([-1.0, 1.0], (points, 8))
            variance[first : first + points] = np.sum(probes * product(probes)) / (8 * points)
        self.scales = level_scales(space, variance)[:, None]
        x = rng.standard_normal((space.size, 1))
        for _ in range(50):
            x = self._scaled(x / (np.linalg.norm(x) or 1.0))
        self.top = 1.1 * float(np.linalg.norm(x))  # over the largest eigenvalue
        if not self.top:
            raise InputError("it has no variance.")
        angles = np.pi * (np.arange(DEGREE) + 0.5) / DEGREE
        self.series = scipy.fft.dct(np.sqrt(self.top) * np.cos(angles / 2)) / DEGREE
        self.series[0] /= 2

    @property
    def bias(self) -> float:
        """Return the most that p² misses an eigenvalue or a variance by, over the mean one."""
        x = np.cos(np.linspace(0, np.pi, 20 * DEGREE))
        missed = np.polynomial.chebyshev.chebval(x, self.series) ** 2 - self.top * (x + 1) / 2
        return float(np.abs(missed).max())

    def _scaled(self, x: Array) -> Array:
        return self.product(x / self.scales) / self.scales

    def __call__(self, noise: Array) -> Array:
        before, term = noise, 2 * self._scaled(noise) / self.top - noise
        total = self.series[0] * before + self.series[1] * term
        for coefficient in self.series[2:]:
            before, term = term, 4 * self._scaled(term) / self.top - 2 * term - before
            total += coefficient * term
        if not np.linalg.norm(term) < 2 * np.linalg.norm(noise):  # no term grows if 0 ≤ λ ≤ top
            raise InputError("it has negative eigenvalues, and so cannot be drawn from.")
        return self.scales * total
