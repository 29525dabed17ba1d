"""Preconditions β with the exact inverse of its own Hessian.

For any δx, the best δβ is A (Pᵀ W (d − G δx) − b), with A = (B_β⁻¹ + Pᵀ W P)⁻¹. Every iterate
takes that δβ. What is left is a problem in δx with the weight W − W P A Pᵀ W, which is at most
W. So its Hessian is never worse conditioned than with no bias correction.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from toyvar.core.arrays import Array
from toyvar.variational.term import Term


class Settled(NamedTuple):
    """The best δβ for some δx."""

    departures: Array  # d − G δx − P δβ
    jb: float  # what δβ adds to Jb
    steps: list[tuple[slice, Array, Array]]  # its parts of z, with δβ and B_β⁻¹ δβ


class Elimination:
    """For the terms that have an `inverse_hessian`. `gradient` is b, for the whole of z."""

    def __init__(
        self, terms: Sequence[tuple[Term, slice, slice]], weights: Array, gradient: Array
    ) -> None:
        self.weights = weights
        self.gradient = gradient
        self.blocks = [
            (t, t.inverse_hessian(), rows, part) for t, rows, part in terms if t.eliminated
        ]

    def others(self) -> Array:
        """The gradient, for the rest of z alone."""
        gradient = self.gradient.copy()
        for *_, part in self.blocks:
            gradient[part] = 0.0
        return gradient

    def weigh(self, image: Array) -> Array:
        """(W − W P A Pᵀ W) image"""
        weighted = self.weights * image
        for term, inverse, rows, _ in self.blocks:
            p = term.parameter_operator
            weighted[rows] -= self.weights[rows] * p.forward(
                inverse.forward(p.adjoint(weighted[rows]))
            )
        return weighted

    def settle(self, departures: Array) -> Settled:
        """Given d − G δx."""
        left, jb, steps = departures.copy() if self.blocks else departures, 0.0, []
        for term, inverse, rows, part in self.blocks:
            p, b = term.parameter_operator, self.gradient[part]
            delta = inverse.forward(p.adjoint(self.weights[rows] * departures[rows]) - b)
            h = delta / np.where(term.variances > 0, term.variances, np.inf)
            left[rows] -= p.forward(delta)
            jb += float(delta @ (b + h / 2))
            steps.append((part, delta, h))
        return Settled(left, jb, steps)
