"""The control vector z: a list of named blocks, each with its covariance."""

from collections.abc import Sequence
from dataclasses import dataclass

from toyvar.core.arrays import Array
from toyvar.core.diagonal import block_diagonal
from toyvar.core.fields import Fields
from toyvar.core.operator import LinearOperator
from toyvar.covariance.base import Covariance


@dataclass(eq=False)
class ControlBlock:
    """A part of z with its covariance, such as x with B. A term sets B_β at the background."""

    name: str
    covariance: LinearOperator


class Control:
    """The layout of z, and Z = diag(the covariances of its blocks). Minimizers know no more."""

    def __init__(self, blocks: Sequence[ControlBlock]) -> None:
        self.parts: dict[ControlBlock, slice] = {}
        self.size = 0
        for block in blocks:
            self.parts[block] = slice(self.size, self.size + block.covariance.shape[0])
            self.size = self.parts[block].stop

    def covariance(self) -> LinearOperator:
        return block_diagonal([block.covariance for block in self.parts])


class StateCovariance(LinearOperator):
    """B on a flat increment, which in 4D-Ens-Var has a column for each of so many `times`."""

    def __init__(self, covariance: Covariance, times: int | None) -> None:
        self.covariance = covariance
        self.times = times
        self.shape = (covariance.space.size * (times or 1),) * 2
        self.matrix = None if times else covariance.small_matrix()

    def by_time(self, x: Array) -> Array:
        """Return a flat increment with a column for each time, if there are several."""
        return x.reshape(-1, self.times) if self.times else x

    def forward(self, x: Array) -> Array:
        if self.matrix is not None:
            return self.matrix.dot(x)
        product = self.covariance.multiply_in_time if self.times else self.covariance.multiply
        return product(Fields(self.covariance.space, self.by_time(x))).data.ravel()

    def adjoint(self, y: Array) -> Array:
        return self.forward(y)
