"""The control vector z = [x, β] and its covariance Z = diag(B, B_β)."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Protocol

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.fields import Fields, Space
from toyvar.variational.term import Term


def partition(sizes: Sequence[int], start: int = 0) -> list[slice]:
    """Consecutive slices of these sizes."""
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=start))]


class Products(Protocol):
    """All that a minimization asks of B."""

    space: Space

    def multiply(self, increment: Fields) -> Fields: ...

    def multiply_in_time(self, increments: Fields) -> Fields: ...


class Control:
    """The layout of z: the analysis variables, then the parameters of each term in turn."""

    def __init__(self, covariance: Products, times: int | None, terms: Sequence[Term]) -> None:
        self.covariance = covariance
        self.times = times
        self.state_size = covariance.space.size * (times or 1)
        self.terms = terms
        self.parts = partition([len(term.parameters) for term in terms], self.state_size)
        self.size = self.state_size + sum(len(term.parameters) for term in terms)

    def state(self, z: Array) -> Fields:
        x = z[: self.state_size]
        return Fields(self.covariance.space, x.reshape(-1, self.times) if self.times else x)

    def multiply(self, z: Array) -> Array:
        """Z z"""
        product = self.covariance.multiply_in_time if self.times else self.covariance.multiply
        x = product(self.state(z)).data.ravel()
        if self.size == self.state_size:
            return x
        variances = np.concatenate([term.variances for term in self.terms])
        return np.concatenate([x, variances * z[self.state_size :]])
