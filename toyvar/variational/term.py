"""What the cost function asks of each term other than Jb."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Literal

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.operator import LinearOperator


class Term(ABC):
    """½ Σᵢ wᵢ (dᵢ − (G δz)ᵢ)², for departures d and weights w.

    A term sees the centred variables at its time slots, one slot after another, so that no
    window of states is ever held. It may own parameters, which are its part of z.
    """

    kind: Literal["Jo", "Jc"]
    name: str
    size: int
    slots: Collection[int]
    parameters: Array = np.empty(0)  # their background values
    variances: Array = np.empty(0)  # and the variances of those, known after the first pass
    parameter_operator: LinearOperator  # their columns of G, if there are any
    eliminated = False  # whether they are solved for exactly, with `inverse_hessian`

    departures: Array
    weights: Array

    @abstractmethod
    def start(self) -> None:
        """Begins a nonlinear pass through the window."""

    @abstractmethod
    def collect(self, slot: int, x: Array) -> None: ...

    @abstractmethod
    def finish(self, parameters: Array) -> None:
        """Ends the pass: sets the departures and weights."""

    def linearize(self) -> None:
        """Makes `tangent` and `adjoint` ready, about the last pass."""

    @abstractmethod
    def tangent(self, slot: int, dx: Array, dy: Array) -> None:
        """Adds this slot's share of G δz to dy."""

    @abstractmethod
    def adjoint(self, slot: int, dy: Array, dx: Array) -> None:
        """Adds this slot's share of Gᵀ dy to dx."""

    def inverse_hessian(self) -> LinearOperator:
        """Of J with respect to the term's own parameters."""
        raise NotImplementedError

    def __str__(self) -> str:
        return f"{self.kind} ({self.name})"
