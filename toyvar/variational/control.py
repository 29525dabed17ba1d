"""The control vector z = [x, β] and its covariance Z = diag(B, B_β)."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.fields import Fields
from toyvar.covariance.block import Covariance
from toyvar.variational.term import Term


def partition(sizes: Sequence[int], start: int = 0) -> list[slice]:
    """Consecutive slices of these sizes."""
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=start))]


class Control:
    """The layout of z: the analysis variables, then the parameters of each term in turn."""

    def __init__(self, covariance: Covariance, times: int | None, terms: Sequence[Term]) -> None:
        self.covariance = covariance
        self.times = times
        self.state_size = covariance.space.size * (times or 1)
        self.variances = np.concatenate([[], *(term.variances for term in terms)])
        self.parts = partition([len(term.variances) for term in terms], self.state_size)
        self.size = self.state_size + len(self.variances)

    def state(self, z: Array) -> Fields:
        x = z[: self.state_size]
        return Fields(self.covariance.space, x.reshape(-1, self.times) if self.times else x)

    def multiply(self, z: Array) -> Array:
        """Z z"""
        product = self.covariance.multiply_in_time if self.times else self.covariance.multiply
        x = product(self.state(z)).data.ravel()
        return np.concatenate([x, self.variances * z[self.state_size :]])
