"""Eliminates β from the inner loop, with the exact inverse of its own Hessian.

For any δx, the best δβ is A (Pᵀ W (d − G δx) − b), with A = (B_β⁻¹ + Pᵀ W P)⁻¹. Every iterate
takes that δβ. What is left is a problem in δx with the weight W − W P A Pᵀ W, which is at most
W. So its Hessian is never worse conditioned than with no bias correction.
"""

from typing import NamedTuple

import numpy as np

from toyvar.biascorr.matrix import InverseHessian
from toyvar.core.arrays import Array
from toyvar.core.operator import LinearOperator
from toyvar.variational.cost_function import CostFunction


class BestBeta(NamedTuple):
    """The best δβ for some δx."""

    departures: Array  # d − G δx − P δβ
    jb: float  # what δβ adds to Jb
    steps: list[tuple[slice, Array, Array]]  # its parts of z, with δβ and B_β⁻¹ δβ


class Eliminated(NamedTuple):
    """The P, A and W of one term's β, and where that lies in the departures and in z."""

    p: LinearOperator
    a: LinearOperator
    w: LinearOperator
    variances: Array  # ∞ in place of 0, to divide by
    rows: slice
    part: slice


class Elimination:
    """The exact solution for β in the terms that are `eliminated`. `gradient` is b for all of z."""

    def __init__(self, cost: CostFunction, precision: LinearOperator, gradient: Array) -> None:
        self.precision = precision
        self.gradient = gradient
        self.blocks = []
        for term, rows in cost.rows.items():
            if term.block and term.eliminated:
                p, w = term.block_operator, term.precision
                variances = term.block.covariance.diagonal()
                a = InverseHessian(p, w, variances)
                variances = np.where(variances > 0, variances, np.inf)
                self.blocks.append(Eliminated(p, a, w, variances, rows, cost.parts[term]))

    def remaining_gradient(self) -> Array:
        """Return Jb's gradient, with zeros for the eliminated blocks."""
        gradient = self.gradient.copy() if self.blocks else self.gradient
        for block in self.blocks:
            gradient[block.part] = 0.0
        return gradient

    def weigh(self, image: Array) -> Array:
        """Return (W − W P A Pᵀ W) times a vector in observation space."""
        weighted = self.precision.forward(image)
        for p, a, w, _, rows, _ in self.blocks:
            weighted[rows] -= w.forward(p.forward(a.forward(p.adjoint(weighted[rows]))))
        return weighted

    def best_beta(self, departures: Array) -> BestBeta:
        """Return the best δβ, given d − G δx."""
        left, jb, steps = departures.copy() if self.blocks else departures, 0.0, []
        for p, a, w, variances, rows, part in self.blocks:
            b = self.gradient[part]
            delta = a.forward(p.adjoint(w.forward(departures[rows])) - b)
            delta_hat = delta / variances
            left[rows] -= p.forward(delta)
            jb += float(delta @ (b + delta_hat / 2))
            steps.append((part, delta, delta_hat))
        return BestBeta(left, jb, steps)
