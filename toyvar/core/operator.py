"""Linear operators: a forward product and its adjoint."""

from abc import ABC, abstractmethod

import numpy as np

from toyvar.core.arrays import Array


class LinearOperator(ABC):
    """A matrix known by its products. Neither product changes its argument."""

    shape: tuple[int, int]  # (outputs, inputs)

    @abstractmethod
    def forward(self, x: Array) -> Array:
        """A x"""

    @abstractmethod
    def adjoint(self, y: Array) -> Array:
        """Aᵀ y"""


class Identity(LinearOperator):
    def __init__(self, size: int) -> None:
        self.shape = (size, size)

    def forward(self, x: Array) -> Array:
        return x

    def adjoint(self, y: Array) -> Array:
        return y


def dot_product_test(operator: LinearOperator, rng: np.random.Generator) -> float:
    """|⟨Ax, y⟩ − ⟨x, Aᵀy⟩| for random x and y, relative to the size of the terms summed."""
    x = rng.standard_normal(operator.shape[1])
    y = rng.standard_normal(operator.shape[0])
    left, right = operator.forward(x) * y, x * operator.adjoint(y)
    scale = max(np.linalg.norm(left), np.linalg.norm(right))
    return float(abs(left.sum() - right.sum()) / scale) if scale else 0.0
