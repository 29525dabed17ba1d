"""The interface of a covariance."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space
from toyvar.core.operator import LinearOperator, columns_for


class Covariance(LinearOperator):
    """A covariance B, known by its product. Only a draw needs a square root U, with B = U Uᵀ."""

    space: Space
    takes_columns = True

    @abstractmethod
    def multiply(self, increment: Fields) -> Fields: ...

    def multiply_in_time(self, increments: Fields) -> Fields:
        """Multiply increments whose last axis is time. A static B is fully correlated in time."""
        product = self.multiply(increments.with_data(increments.data.sum(axis=1)))
        return product.with_data(np.repeat(product.data[:, None], increments.members or 1, axis=1))

    def small_matrix(self, in_a_sum: bool = False) -> Array | None:
        """Return B as a read-only dense matrix, or None unless it is small and cheap to form.

        Rounding blurs the null space of a matrix, so one of low rank is given only `in_a_sum`.
        """
        return None

    @property
    def has_root(self) -> bool:
        return type(self).root is not Covariance.root

    @property
    def root_size(self) -> int:
        """Return the number of columns of U, which by default is square."""
        return self.space.size

    def root(self, control: Array) -> Fields:
        """Return U v, for v of shape (root_size,) or (root_size, members)."""
        raise NotImplementedError

    def root_adjoint(self, increment: Fields) -> Array:
        raise NotImplementedError

    def require_root(self, purpose: str) -> None:
        if not self.has_root:
            raise InputError(f"{purpose} needs a square root of B, and this B has none.")

    def randomize(self, rng: np.random.Generator) -> Fields:
        """Return a draw from N(0, B)."""
        self.require_root("a draw")
        if not callable(getattr(rng, "standard_normal", None)):
            raise InputError(
                f"a draw needs a generator from numpy.random.default_rng, not {rng!r:.60}."
            )
        return self.root(rng.standard_normal(self.root_size))

    @cached_property
    def shape(self) -> tuple[int, int]:  # type: ignore[override]
        return self.space.size, self.space.size

    def spaces(self) -> tuple[Space, Space]:
        return self.space, self.space

    def forward(self, x: Array) -> Array:
        return self.multiply(Fields(self.space, columns_for(x, self.space.size))).data

    def adjoint(self, y: Array) -> Array:
        return self.forward(y)
