"""Linear operators: a forward product and its adjoint, with the manners of a matrix."""

from abc import ABC, abstractmethod
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from toyvar.core.arrays import FLOAT, Array, real_array
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space
from toyvar.core.memory import require_memory


class LinearOperator(ABC):
    """A matrix known by its products. Neither product changes its argument.

    `A @ x` checks x, which may be a flat array, columns, fields or another operator. SciPy's
    `aslinearoperator` takes A.
    """

    shape: tuple[int, int]  # (outputs, inputs)
    dtype: ClassVar = FLOAT
    __array_ufunc__ = None  # so that `array @ A` comes here
    takes_columns = False  # whether both products take many vectors at once

    @abstractmethod
    def forward(self, x: Array) -> Array:
        """Return A x."""

    @abstractmethod
    def adjoint(self, y: Array) -> Array:
        """Return Aᵀ y."""

    def spaces(self) -> tuple[Space, Space] | None:
        """Return the spaces of the outputs and of the inputs, if those are fields."""
        return None

    def as_input(self, fields: Fields, space: Space) -> Fields:
        """Return a user's fields in the space of the inputs."""
        return space.matched(fields)

    def adapter_from(self, space: Space) -> "LinearOperator | None":
        """Return the operator that maps increments in another space to the inputs, if any."""
        return None

    @cached_property
    def T(self) -> "LinearOperator":
        return Transposed(self)

    def __matmul__(self, other: Any) -> Any:
        if is_operator(other):
            return Composition(self, as_operator(other))
        if not isinstance(other, Fields):
            return self.matvec(other)
        if not (spaces := self.spaces()):
            raise InputError("this operator acts on flat arrays, not on fields.")
        product = Fields(spaces[0], self.matvec(self.as_input(other, spaces[1]).data))
        alike = sorted(other.space.signature) == sorted(spaces[0].signature)
        return other.space.matched(product) if alike else product

    def __rmatmul__(self, other: Any) -> Any:
        if is_operator(other):
            return Composition(as_operator(other), self)
        if isinstance(other, Fields):
            raise InputError("fields go on the right of an operator: write A.T @ fields.")
        return self.rmatvec(real_array(other, "what an operator acts on").T).T

    def __mul__(self, factor: Any) -> "LinearOperator":
        if not isinstance(factor, Real):
            raise InputError("an operator is multiplied by a number. For a product, write A @ x.")
        return LinearCombination([(float(factor), self)])

    __rmul__ = __mul__

    def __add__(self, other: Any) -> "LinearOperator":
        return LinearCombination([(1.0, self), (1.0, as_operator(other))])

    __radd__ = __add__

    def __sub__(self, other: Any) -> "LinearOperator":
        return LinearCombination([(1.0, self), (-1.0, as_operator(other))])

    def matvec(self, x: Any) -> Array:
        """Return A x, for a vector or for columns."""
        x = columns_for(x, self.shape[1])
        if x.ndim == 1 or self.takes_columns:
            product = self.forward(x)
            return product.copy() if np.may_share_memory(product, x) else product
        return np.column_stack([self.forward(np.ascontiguousarray(column)) for column in x.T])

    def rmatvec(self, y: Any) -> Array:
        return Transposed(self).matvec(y)

    matmat, rmatmat = matvec, rmatvec

    def todense(self) -> Array:
        rows, columns = self.shape
        require_memory(2 * rows * columns, f"a dense matrix of {rows:,} × {columns:,}")
        dense = np.empty(self.shape)
        for first in range(0, columns, 256):
            units = np.eye(columns, min(256, columns - first), -first)
            dense[:, first : first + 256] = self.matvec(units)
        return dense

    def diagonal(self) -> Array:
        return np.diagonal(self.todense())


def columns_for(values: Any, size: int) -> Array:
    """Return a user's vector, or columns, checked against the size of an operator."""
    if isinstance(values, Fields):
        raise InputError("this takes a flat array. For fields, write A @ fields.")
    x = real_array(values, "what an operator acts on")
    if not (0 < x.ndim < 3 and len(x) == size <= x.size):
        raise InputError(f"this operator takes {size:,} values, not the shape {x.shape}.")
    return np.ascontiguousarray(x)


class Transposed(LinearOperator):
    def __init__(self, operator: LinearOperator) -> None:
        self.T = self.operator = operator
        self.shape = operator.shape[::-1]
        self.takes_columns = operator.takes_columns

    def forward(self, x: Array) -> Array:
        return self.operator.adjoint(x)

    def adjoint(self, y: Array) -> Array:
        return self.operator.forward(y)

    def spaces(self) -> tuple[Space, Space] | None:
        spaces = self.operator.spaces()
        return spaces and spaces[::-1]


class MatrixOperator(LinearOperator):
    """An array, a sparse matrix, or SciPy's LinearOperator, which may be written for one vector."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix
        self.shape = matrix.shape
        self.takes_columns = not hasattr(matrix, "matvec")

    def forward(self, x: Array) -> Array:
        return real_array(self.matrix @ x, "an operator's product")

    def adjoint(self, y: Array) -> Array:
        return real_array(self.matrix.T @ y, "an operator's product")


def is_operator(value: Any) -> bool:
    return hasattr(value, "matvec") or hasattr(value, "tocsr")


def as_operator(value: Any) -> LinearOperator:
    if isinstance(value, LinearOperator):
        return value
    matrix = value if is_operator(value) else real_array(value, "a matrix").copy()
    if len(matrix.shape) != 2:
        raise InputError(f"a matrix has two axes, not the shape {matrix.shape}.")
    return MatrixOperator(matrix)


def _differ(first: Space, second: Space) -> bool:
    return first.signature != second.signature or not first.geometry.same_as(second.geometry)


class LinearCombination(LinearOperator):
    """The sum Σ aᵢ Aᵢ."""

    takes_columns = True

    def __init__(self, terms: list[tuple[float, LinearOperator]]) -> None:
        self.terms = terms
        self.shape = terms[0][1].shape
        known = [spaces for _, term in terms if (spaces := term.spaces())]
        self._spaces = known[0] if known else None
        alike = not any(any(map(_differ, known[0], spaces)) for spaces in known)
        if not alike or any(term.shape != self.shape for _, term in terms):
            raise InputError("operators that are added need the same shape and variables.")

    def forward(self, x: Array) -> Array:
        return np.sum([factor * term.matvec(x) for factor, term in self.terms], axis=0)

    def adjoint(self, y: Array) -> Array:
        return np.sum([factor * term.rmatvec(y) for factor, term in self.terms], axis=0)

    def spaces(self) -> tuple[Space, Space] | None:
        return self._spaces


class Composition(LinearOperator):
    """The product of two operators: `left` after `right`."""

    takes_columns = True

    def __init__(self, left: LinearOperator, right: LinearOperator) -> None:
        self.shape = (left.shape[0], right.shape[1])
        outer, inner = left.spaces(), right.spaces()
        self._spaces = outer and inner and (outer[0], inner[1])
        if outer and inner and _differ(takes := outer[1], gives := inner[0]):
            if adapter := left.adapter_from(gives):
                right = Composition(adapter, right)
            elif adapter := right.T.adapter_from(takes):
                right = Composition(adapter.T, right)
            else:
                raise InputError(
                    f"an operator that takes {takes} cannot follow one that gives {gives}."
                )
        self.left, self.right = left, right
        if left.shape[1] != right.shape[0]:
            raise InputError(f"operators of the shapes {left.shape} and {right.shape} do not fit.")

    def forward(self, x: Array) -> Array:
        return self.left.matvec(self.right.matvec(x))

    def adjoint(self, y: Array) -> Array:
        return self.right.rmatvec(self.left.rmatvec(y))

    def spaces(self) -> tuple[Space, Space] | None:
        return self._spaces


class Identity(LinearOperator):
    def __init__(self, size: int) -> None:
        self.shape = (size, size)

    def forward(self, x: Array) -> Array:
        return x

    def adjoint(self, y: Array) -> Array:
        return y


def dot_product_test(operator: LinearOperator, rng: np.random.Generator) -> float:
    """Return |⟨Ax, y⟩ − ⟨x, Aᵀy⟩| for random x and y, relative to the size of the terms summed."""
    x = rng.standard_normal(operator.shape[1])
    y = rng.standard_normal(operator.shape[0])
    left, right = operator.forward(x) * y, x * operator.adjoint(y)
    scale = max(np.linalg.norm(left), np.linalg.norm(right))
    return float(abs(left.sum() - right.sum()) / scale) if scale else 0.0
