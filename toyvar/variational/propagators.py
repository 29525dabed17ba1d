"""How an increment at the control time becomes an increment at each time slot."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from toyvar.core.arrays import Array
from toyvar.models.trajectory import Trajectory

Forcing = Callable[[int, Array], None]  # adds the gradient with respect to the state at a slot


class Propagator(ABC):
    """`slots` are in rising order, and there is at least one."""

    @abstractmethod
    def tangent(self, dx: Array, slots: Sequence[int]) -> Iterator[Array]: ...

    @abstractmethod
    def adjoint(self, forcing: Forcing, slots: Sequence[int], size: int) -> Array: ...


class Persistence(Propagator):
    """δxₖ = δx"""

    def tangent(self, dx: Array, slots: Sequence[int]) -> Iterator[Array]:
        return (dx for _ in slots)

    def adjoint(self, forcing: Forcing, slots: Sequence[int], size: int) -> Array:
        dx = np.zeros(size)
        for slot in slots:
            forcing(slot, dx)
        return dx


class LinearModel(Propagator):
    """δxₖ = Mₖ δx, along a trajectory."""

    def __init__(self, trajectory: Trajectory) -> None:
        self.trajectory = trajectory

    def tangent(self, dx: Array, slots: Sequence[int]) -> Iterator[Array]:
        for start, stop in zip([0, *slots], slots, strict=False):
            dx = self.trajectory.tangent_between(dx, start, stop)
            yield dx

    def adjoint(self, forcing: Forcing, slots: Sequence[int], size: int) -> Array:
        dx = np.zeros(size)
        for start, stop in reversed(list(zip([0, *slots], slots, strict=False))):
            forcing(stop, dx)
            dx = self.trajectory.adjoint_between(dx, start, stop)
        return dx


class Stacked(Propagator):
    """δxₖ is column k of the control variable."""

    def __init__(self, count: int) -> None:
        self.count = count

    def tangent(self, dx: Array, slots: Sequence[int]) -> Iterator[Array]:
        return (np.ascontiguousarray(dx[:, slot]) for slot in slots)

    def adjoint(self, forcing: Forcing, slots: Sequence[int], size: int) -> Array:
        dx = np.zeros((self.count, size))
        for slot in slots:
            forcing(slot, dx[slot])
        return dx.T
