"""Diagonal and block-diagonal operators."""

from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise

import numpy as np

from toyvar.core.arrays import Array, kernel
from toyvar.core.operator import LinearOperator


def partition(sizes: Iterable[int]) -> list[slice]:
    """Return consecutive slices of these sizes."""
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


class Diagonal(LinearOperator):
    def __init__(self, values: Array) -> None:
        self.values = values
        self.shape = (len(values), len(values))

    def forward(self, x: Array) -> Array:
        return self.values * x

    def adjoint(self, y: Array) -> Array:
        return self.forward(y)

    def diagonal(self) -> Array:
        return self.values


class BlockDiagonal(LinearOperator):
    """A block-diagonal operator of square blocks."""

    def __init__(self, blocks: Sequence[LinearOperator]) -> None:
        parts = partition(block.shape[0] for block in blocks)
        self.blocks = list(zip(blocks, parts, strict=True))
        self.shape = (parts[-1].stop, parts[-1].stop)

    def forward(self, x: Array) -> Array:
        return np.concatenate([block.forward(x[part]) for block, part in self.blocks])

    def adjoint(self, y: Array) -> Array:
        return np.concatenate([block.adjoint(y[part]) for block, part in self.blocks])

    def diagonal(self) -> Array:
        return np.concatenate([block.diagonal() for block, _ in self.blocks])


def block_diagonal(blocks: Sequence[LinearOperator]) -> LinearOperator:
    """Return the block-diagonal operator of these blocks, in its simplest form."""
    if len(blocks) == 1:
        return blocks[0]
    if all(isinstance(block, Diagonal) for block in blocks):
        return Diagonal(np.concatenate([[], *(block.diagonal() for block in blocks)]))
    return BlockDiagonal(blocks)


def quadratic_form(operator: LinearOperator, x: Array) -> float:
    """Return xᵀ A x. It overflows in silence."""
    if type(operator) is Diagonal:
        return _weighted_square(operator.values, x)
    return float(np.vdot(x, operator.forward(x)))


@kernel
def _weighted_square(weights: Array, x: Array) -> float:
    even = odd = 0.0  # two sums, so that neither waits for the other
    for k in range(0, len(x) - 1, 2):
        even, odd = even + weights[k] * x[k] * x[k], odd + weights[k + 1] * x[k + 1] * x[k + 1]
    return even + odd + (weights[-1] * x[-1] * x[-1] if len(x) % 2 else 0.0)
