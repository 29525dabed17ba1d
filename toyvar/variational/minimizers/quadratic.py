"""The inner loop's linear system, posed in state space or in observation space.

Both have the form (K⁻¹ + A) δ = r, with K and A symmetric. A solver keeps δ_hat = K⁻¹ δ beside δ,
so no inverse is ever needed.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.operator import LinearOperator

_NO_DIRECTIONS = np.empty((0, 0))


class Quadratic(NamedTuple):
    """The cost J(δ) = Jb₀ + δᵀb + ½ δᵀ Z⁻¹ δ + ½ ‖d − G δ‖² in the norm W."""

    covariance: Callable[[Array], Array]  # Z
    operator: LinearOperator  # G
    weigh: Callable[[Array], Array]  # W
    weighted: Array  # W d
    gradient: Array  # b: Z⁻¹ times the increment of the earlier outer loops


class System(ABC):
    """The system in one space. The rows of `directions` are vectors that a preconditioner needs."""

    residual: Array  # r
    gradient: Array  # b in this space
    directions: Array  # the given directions in this space

    @abstractmethod
    def __init__(self, problem: Quadratic, directions: Sequence[Array] = ()) -> None: ...

    @abstractmethod
    def covariance(self, v: Array) -> Array:
        """Return K v."""

    @abstractmethod
    def hessian_product(self, delta: Array) -> tuple[Array, Array]:
        """Return A δ, and the image G δ."""

    @abstractmethod
    def to_state(self, v: Array) -> Array:
        """Return a gradient of this space as one in state space."""

    @abstractmethod
    def increment(self, delta_hat: Array, delta: Array) -> Array:
        """Return δ in state space, given δ_hat in state space and δ in this space."""


class StateSpace(System):
    """The system with K = Z, A = Gᵀ W G, r = Gᵀ W d − b."""

    def __init__(self, problem: Quadratic, directions: Sequence[Array] = ()) -> None:
        self.problem = problem
        self.gradient = problem.gradient
        self.directions = np.array(directions) if directions else _NO_DIRECTIONS
        self.residual = problem.operator.adjoint(problem.weighted) - problem.gradient

    def covariance(self, v: Array) -> Array:
        return self.problem.covariance(v)

    def hessian_product(self, delta: Array) -> tuple[Array, Array]:
        image = self.problem.operator.forward(delta)
        return self.problem.operator.adjoint(self.problem.weigh(image)), image

    def to_state(self, v: Array) -> Array:
        return v

    def increment(self, delta_hat: Array, delta: Array) -> Array:
        return delta


class ObservationSpace(System):
    """The system with K = Ĝ Z Ĝᵀ, A = W, r = [W d, −1, 0].

    Ĝ is G with b and the directions as more rows, of weight zero. Every state-space vector
    of the method is then Ĝᵀ of one here, so the two spaces give the same iterates.
    """

    def __init__(self, problem: Quadratic, directions: Sequence[Array] = ()) -> None:
        self.problem = problem
        self.count = len(problem.weighted)
        self.extra = np.vstack([problem.gradient, *directions])
        units = np.eye(len(self.extra), self.count + len(self.extra), self.count)
        self.gradient, self.directions = units[0], units[1:]
        self.padding = np.zeros(len(self.extra))
        self.residual = -self.gradient
        self.residual[: self.count] = problem.weighted

    def covariance(self, v: Array) -> Array:
        delta = self.problem.covariance(self.to_state(v))
        return np.concatenate([self.problem.operator.forward(delta), self.extra @ delta])

    def hessian_product(self, delta: Array) -> tuple[Array, Array]:
        image = delta[: self.count]
        return np.concatenate([self.problem.weigh(image), self.padding]), image

    def to_state(self, v: Array) -> Array:
        return self.problem.operator.adjoint(v[: self.count]) + v[self.count :] @ self.extra

    def increment(self, delta_hat: Array, delta: Array) -> Array:
        return self.problem.covariance(delta_hat)
