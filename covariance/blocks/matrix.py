from functools import cached_property
from typing import Any

import numpy as np

from toyvar.core.arrays import Array, real_array
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space
from toyvar.core.operator import LinearOperator, as_operator, is_operator
from toyvar.covariance.block import BlockOptions, CentralBlock, central_blocks
from toyvar.covariance.context import BuildContext
from toyvar.geometry.correlation import symmetric_root

ROUNDING = 1e-5  # of a matrix that was made in single precision


class Opaque:
    """A wrapper in which a Python object passes through the options unchanged."""

    def __init__(self, value: Any) -> None:
        self.value = value


@central_blocks.register("matrix")
class Matrix(CentralBlock, static=True, in_place=False):
    """A covariance that is given as a matrix, for the flat array of the variables.

    From Python it may also be a sparse matrix or a linear operator.
    """

    class Options(BlockOptions):
        values: Any  # the matrix, as a list of rows

    def __init__(self, options: Options, space: Space, context: BuildContext) -> None:
        super().__init__(options, space, context)
        given = options.values.value if isinstance(options.values, Opaque) else options.values
        self.dense = None if is_operator(given) else real_array(given, "a covariance")
        self.matrix, self.matrix_key = as_operator(given), self.dense
        if self.matrix.shape != self.shape:
            shapes = f"the shape {self.shape}, not {self.matrix.shape}"
            raise InputError(f"a covariance of {space} has {shapes}.")
        for own in (given.spaces() or ()) if isinstance(given, LinearOperator) else ():
            if own.signature != space.signature or not own.geometry.same_as(space.geometry):
                raise InputError(f"this operator is for {own}, not for {space}.")
        self._check()

    def _check(self) -> None:
        """Check that it is a covariance, with two random vectors and any explicit diagonal."""
        x, y = np.random.default_rng(0).standard_normal((2, self.space.size))
        cx, cy = self.forward(x), self.forward(y)
        if not np.isfinite([cx, cy]).all():
            raise InputError("a covariance must be finite.")
        if abs(y @ cx - x @ cy) > ROUNDING * np.linalg.norm([cx, cy]):
            raise InputError("a covariance must be symmetric.")
        variances = [x @ cx, y @ cy, *(() if self.dense is None else self.dense.diagonal())]
        if min(variances) < 0:
            raise InputError("a covariance cannot have negative variances.")

    def multiply(self, increment: Fields) -> Fields:
        return Fields(self.space, self.matrix @ increment.data)

    @cached_property
    def _root(self) -> Array:
        dense = self.todense()
        root = symmetric_root(dense)
        if np.abs(root @ root - dense).max() > ROUNDING * np.abs(dense).max():
            raise self.options.error("values", "has negative eigenvalues, and so no square root.")
        return root

    def root(self, control: Array) -> Fields:
        return Fields(self.space, self._root @ control)

    def root_adjoint(self, increment: Fields) -> Array:
        return self._root @ increment.data
