"""The Lanczos method. It has the iterates of conjugate gradients, and the Hessian's eigenvalues.

It builds an orthonormal basis V of the residuals, in which the preconditioned Hessian is a
tridiagonal T. As T grows, T s = ‖r‖ e₁ is solved through T = L D Lᵀ, and δx = B V s.

Fisher (1998), "Minimization algorithms for variational data assimilation", ECMWF Seminar.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from toyvar.core.arrays import Array
from toyvar.variational.minimizers.krylov import Krylov, Step


class RitzPairs(NamedTuple):
    """Estimated eigenvalues of the preconditioned Hessian, from the largest down."""

    values: Array
    errors: Array  # bounds on each value's error
    weights: Array  # each row combines the Lanczos vectors into one Ritz vector


class Lanczos(Krylov):
    def begin(self, r: Array, again: bool = False) -> None:
        super().begin(r, again)
        self.diagonal: list[float] = []
        self.off_diagonal: list[float] = []

    def steps(self) -> Iterator[Step]:
        w, z_hat, z, beta = self.first
        right, coupling = beta, 0.0  # the last entries of L⁻¹ ‖r‖ e₁ and of L's subdiagonal
        directions: list[Array | float] = [0.0, 0.0, 0.0]  # p, p_hat and G p
        while self.resolves(beta) and self.resolves(abs(right)):
            self.remember(w, z, beta)
            z_hat, z = z_hat / beta, z / beta
            a_z, image = self.system.hessian_product(z)
            alpha = float(z @ (z_hat + a_z))
            pivot = self.positive(alpha - coupling * beta, z, z_hat, image)
            recurrence = [beta, alpha] if self.diagonal else [alpha]
            w = self.orthogonalize(z_hat + a_z - recurrence @ self.vectors[-2:])
            directions = [
                new - coupling * old for new, old in zip((z, z_hat, image), directions, strict=True)
            ]
            length = right / pivot
            z_hat, z, beta = self.precondition(w, length)
            self.diagonal.append(alpha)
            self.off_diagonal.append(beta)
            coupling = beta / pivot
            right = -coupling * right
            delta, delta_hat, image = (np.multiply(length, part) for part in directions)
            yield Step(delta, delta_hat, image, abs(right), abs(right) / self.reference)

    def ritz_pairs(self) -> RitzPairs:
        """Return the eigenvalues and eigenvectors of T."""
        beside = self.off_diagonal[:-1]
        tridiagonal = np.diag(self.diagonal) + np.diag(beside, -1) if self.diagonal else np.eye(0)
        values, vectors = np.linalg.eigh(tridiagonal)
        vectors *= np.where(vectors[:1] < 0, -1.0, 1.0)  # each leans toward the first residual
        errors = np.abs(vectors[-1] * self.off_diagonal[-1]) if self.diagonal else values
        return RitzPairs(values[::-1], errors[::-1], vectors.T[::-1])

    def combine(self, weights: Array) -> Array:
        """Return Z⁻¹ times a combination of the Lanczos vectors, in state space."""
        return self.system.to_state(self.preconditioner(weights @ self.vectors))

    def product(self, weights: Array, value: float) -> Array:
        """Return (I + A K) times `combine` of a Ritz pair, which the recurrence gives for free."""
        beyond = weights[-1] * self.residuals[0]
        return self.system.to_state(value * (weights @ self.vectors) + beyond)
