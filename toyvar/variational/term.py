"""What the cost function asks of each term other than Jb."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Literal

from toyvar.biascorr.matrix import PredictorMatrix
from toyvar.core.arrays import Array
from toyvar.core.diagonal import quadratic_form
from toyvar.core.operator import LinearOperator
from toyvar.variational.control import ControlBlock


class Term(ABC):
    """A term ½ (d − G δz)ᵀ W (d − G δz), for departures d and a precision W, such as R⁻¹.

    A term sees the variables at the points, at one of its time slots after another, so that no
    window of states is ever held. It may have a block of z that it alone reads, as Jo has β.
    """

    kind: Literal["Jo", "Jc"]
    name: str
    size: int
    slots: Collection[int]
    block: ControlBlock | None = None
    eliminated = False  # whether its block, whose covariance is diagonal, is solved for exactly

    # Each pass through the window sets these, and the inner loop that follows it uses them.
    departures: Array
    precision: LinearOperator
    value: float  # its share of J
    block_operator: PredictorMatrix  # the block's columns of G
    nobs = 0

    @abstractmethod
    def start(self) -> None:
        """Begin a nonlinear pass through the window."""

    @abstractmethod
    def collect(self, slot: int, x: Array) -> None:
        """Take the state at one of its slots."""

    @abstractmethod
    def finish(self, increment: Array) -> None:
        """End the pass, given the increment of its block."""

    def cost_of(self, departures: Array) -> float:
        """Return its value for these departures."""
        return quadratic_form(self.precision, departures) / 2

    def reject(self) -> None:
        """Forget the last pass, which was not the first."""

    def accept(self, last: bool) -> None:
        """Accept a pass other than the first. No outer loop follows the `last`."""

    def linearize(self) -> None:
        """Make `tangent` and `adjoint` ready, about the last pass."""

    def matrix(self) -> Array | None:
        """Return its rows of G for a state that is the same at all slots, if it can."""
        return None

    @abstractmethod
    def tangent(self, slot: int, dx: Array, dy: Array) -> None:
        """Add this slot's share of G δz to dy."""

    @abstractmethod
    def adjoint(self, slot: int, dy: Array, dx: Array) -> None:
        """Add this slot's share of Gᵀ dy to dx."""

    def __str__(self) -> str:
        return f"{self.kind} ({self.name})"
