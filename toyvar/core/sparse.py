"""Sparse products for every level and member in one call."""

from functools import cached_property
from typing import Any

import numpy as np

from toyvar.core import sparse_kernels as kernels
from toyvar.core.arrays import Array, aligned_empty, indices, require_rows
from toyvar.core.operator import LinearOperator
from toyvar.core.threads import in_threads, pieces


class Sparse(LinearOperator):
    """A SciPy matrix, applied by our kernels. The adjoint is stored too, so that it gathers.

    A large product waits on memory, so a float32 matrix is kept compact. Sums are in float64.
    """

    takes_columns = True

    def __init__(self, matrix: Any) -> None:
        matrix = matrix.tocsr()
        matrix.sum_duplicates()
        self.shape = matrix.shape
        columns, values = indices(matrix.indices), matrix.data
        if values.dtype != np.float32:
            values = values.astype(float)
        self._three_per_row = (
            len(values) == 3 * self.shape[0] and (np.diff(matrix.indptr) == 3).all()
        )
        if self.shape[1] <= 2**16 and (self._three_per_row or values.dtype == np.float32):
            columns = columns.astype(np.uint16)
        self.arrays = indices(matrix.indptr), columns, values

    @property
    def matrix(self) -> Any:
        from scipy.sparse import csr_array

        starts, columns, values = self.arrays
        return csr_array(
            (values, columns.astype(np.int32), starts.view(np.int32)), shape=self.shape
        )

    @cached_property
    def transposed(self) -> "Sparse":
        return Sparse(self.matrix.T)

    @cached_property
    def _panels(self) -> tuple[Array, Array, Array] | None:
        """Return the rows in blocks of eight that share their columns, or None if that wastes.

        One value of x then serves eight rows in one instruction. Near rows have like columns.
        """
        if self.arrays[2].dtype != np.float32 or len(self.arrays[2]) < 16 * self.shape[0]:
            return None
        matrix = self.matrix
        matrix.resize(-(-self.shape[0] // 8) * 8, self.shape[1])
        panels = matrix.tobsr((8, 1))
        if panels.data.size > 3 * matrix.nnz:
            return None
        columns = panels.indices.astype(self.arrays[1].dtype)
        return indices(panels.indptr), columns, panels.data.ravel()

    def apply(self, x: Array) -> Array:
        """Return the product with a variable, which is (levels, points[, members])."""
        x = np.ascontiguousarray(x, dtype=float)
        require_rows(x[0], self.shape[1])
        rows, work = self.shape[0], len(self.arrays[1]) * (x.size // self.shape[1])
        arrays = self.arrays
        product = kernels.three_product if self._three_per_row else kernels.product
        if x.ndim > 2:
            product, work = kernels.batch_product, work // 4
            out = aligned_empty((len(x), rows, *x.shape[2:]))
        elif self._panels:
            arrays, product = self._panels, kernels.panel_product
            rows, work = -(-rows // 8), work // 3
            out = np.empty((len(x), 8 * rows))
        else:
            out = np.empty((len(x), rows))
        parts = pieces(rows, work)
        in_threads(lambda part: product(*arrays, part.start, part.stop, x, out), parts, work)
        return out[:, : self.shape[0]]

    def apply_adjoint(self, y: Array) -> Array:
        """Return the transpose's product. A lone thread scatters, to keep one table in cache."""
        work = len(self.arrays[1]) * len(y)
        can_scatter = y.ndim <= 2 and (self._three_per_row or self._panels)
        if not can_scatter or len(pieces(len(y[0]), work // 3)) > 1:
            return self.transposed.apply(y)
        require_rows(y[0], self.shape[0])
        out = np.zeros((len(y), self.shape[1]))
        if self._panels:
            padded = np.concatenate([y, np.zeros((len(y), -self.shape[0] % 8))], axis=1)
            kernels.panel_adjoint(*self._panels, padded, out)
        else:
            kernels.three_adjoint(*self.arrays[1:], np.ascontiguousarray(y, dtype=float), out)
        return out

    def forward(self, x: Array) -> Array:
        return self.apply(x[None])[0]

    def adjoint(self, y: Array) -> Array:
        return self.apply_adjoint(y[None])[0]


def from_rows(columns: Array, values: Array, width: int, even: bool = False) -> Any:
    """Return a SciPy matrix with the same number of entries in every row.

    Zeros are left out, unless rows are to stay `even`, which makes a product of short rows faster.
    """
    from scipy.sparse import csr_array

    starts = np.arange(len(columns) + 1) * columns.shape[1]
    data = (values.flatten(), columns.astype(np.int32).ravel(), starts)
    matrix = csr_array(data, shape=(len(columns), width))
    if not even:
        matrix.eliminate_zeros()
    return matrix
