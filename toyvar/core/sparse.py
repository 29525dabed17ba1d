"""Sparse products for every level and member in one call."""

from functools import cached_property
from typing import Any

import numpy as np

from toyvar.core.arrays import Array, indices, kernel
from toyvar.core.operator import LinearOperator


class Sparse(LinearOperator):
    """A SciPy matrix, applied by our kernels. The adjoint is stored too, so both only gather."""

    def __init__(self, matrix: Any) -> None:
        matrix = matrix.tocsr()
        matrix.sum_duplicates()
        self.shape = matrix.shape
        self.arrays = indices(matrix.indptr), indices(matrix.indices), matrix.data.astype(float)

    @property
    def matrix(self) -> Any:
        from scipy.sparse import csr_array

        starts, columns, values = self.arrays
        return csr_array((values, columns.view(np.int32), starts.view(np.int32)), shape=self.shape)

    @cached_property
    def transposed(self) -> "Sparse":
        return Sparse(self.matrix.T)

    def apply(self, x: Array) -> Array:
        """On a variable: (levels, points) or (levels, points, members)."""
        x = np.ascontiguousarray(x)
        out = np.empty((len(x), self.shape[0], *x.shape[2:]))
        (_product if x.ndim == 2 else _batch_product)(*self.arrays, x, out)
        return out

    def forward(self, x: Array) -> Array:
        return self.apply(x[None])[0]

    def adjoint(self, y: Array) -> Array:
        return self.transposed.forward(y)


def from_rows(columns: Array, values: Array, width: int) -> Any:
    """A SciPy matrix from the same number of entries in every row. Zeros are left out."""
    from scipy.sparse import csr_array

    starts = np.arange(len(columns) + 1) * columns.shape[1]
    data = (values.flatten(), columns.astype(np.int32).ravel(), starts)
    matrix = csr_array(data, shape=(len(columns), width))
    matrix.eliminate_zeros()
    return matrix


@kernel
def _product(starts: Array, columns: Array, values: Array, x: Array, out: Array) -> None:
    for level in range(len(x)):
        source, target = x[level], out[level]
        for row in range(len(target)):
            total = 0.0
            for k in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                total += values[k] * source[columns[k]]
            target[row] = total


@kernel
def _batch_product(starts: Array, columns: Array, values: Array, x: Array, out: Array) -> None:
    for level in range(len(x)):
        source, target = x[level], out[level]
        for row in range(len(target)):
            for member in range(target.shape[1]):
                target[row, member] = 0.0
            for k in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                value, column = values[k], columns[k]
                for member in range(target.shape[1]):
                    target[row, member] += value * source[column, member]
