"""How an increment at the control time becomes an increment at each time slot."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from toyvar.core.arrays import Array

ModelBlocks = Sequence[Array]  # the parts of δz that the model reads, such as its parameters
Forcing = Callable[[int, Array], None]  # adds the gradient with respect to the state at a slot


class Propagator(ABC):
    """A linear model through the window. `slots` are in rising order, and there is at least one.

    `tangent` reads the increments of the model's `blocks`, and `adjoint` adds to their gradients.
    """

    @abstractmethod
    def tangent(self, dx: Array, blocks: ModelBlocks, slots: Sequence[int]) -> Iterator[Array]: ...

    @abstractmethod
    def adjoint(
        self, forcing: Forcing, blocks: ModelBlocks, slots: Sequence[int], size: int
    ) -> Array: ...


class Persistence(Propagator):
    """The identity as a linear model: δxₖ = δx."""

    def tangent(self, dx: Array, blocks: ModelBlocks, slots: Sequence[int]) -> Iterator[Array]:
        return (dx for _ in slots)

    def adjoint(
        self, forcing: Forcing, blocks: ModelBlocks, slots: Sequence[int], size: int
    ) -> Array:
        dx = np.zeros(size)
        for slot in slots:
            forcing(slot, dx)
        return dx
