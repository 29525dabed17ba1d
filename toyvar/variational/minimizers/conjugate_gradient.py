"""Derber and Rosati's conjugate gradients for (B⁻¹ + A) δx = r, with B as the preconditioner.

A is Hᵀ R⁻¹ H, or its like for the whole control vector. The direction p is kept together with
p_hat = B⁻¹ p, so B⁻¹ is never applied. In observation space, H B Hᵀ takes the place of B: see
`quadratic.py`. From p = z = B r, each iteration makes

    q = p_hat + A p,    α = rᵀz / pᵀq,    δx ← δx + α p,    r ← r − α q
    z ← B r,    β = rᵀz over its last value,    p ← z + β p,    p_hat ← r + β p_hat

A second-level preconditioner P puts z_hat = P r in the place of r in the second line.

Derber and Rosati (1989), "A global oceanic data assimilation system", J. Phys. Oceanogr. 19.
"""

from collections import deque
from collections.abc import Iterator

from toyvar.core.arrays import Array
from toyvar.variational.minimizers.krylov import Krylov, Step


class ConjugateGradient(Krylov):
    """Conjugate gradients. `pairs` takes the last directions, for a later preconditioner."""

    pairs: deque[tuple[Array, Array]] | None = None

    def remember_pairs(self, count: int) -> None:
        """Keep so many of the last p_hat, each with the Hessian times p."""
        self.pairs = deque(maxlen=count)

    def steps(self) -> Iterator[Step]:
        r, z_hat, z, norm = self.first  # norm is √(rᵀz)
        p_hat, p = z_hat, z
        while self.resolves(norm):
            self.remember(r, z, norm)
            a_p, h_p = self.system.hessian_product(p)
            q = p_hat + a_p  # the Hessian times p
            alpha = norm**2 / self.positive(float(p.dot(q)), p, p_hat, h_p)
            r = self.orthogonalize(r - alpha * q)
            if self.pairs is not None:
                self.pairs.append((p_hat, q))
            del a_p, q, z_hat, z  # a product with B needs much room
            previous, (z_hat, z, norm) = norm, self.precondition(r)
            yield Step(alpha * p, alpha * p_hat, alpha * h_p, norm, self.reduction(r, z, norm))
            beta = self.beta(norm, previous)
            p_hat, p = z_hat + beta * p_hat, z + beta * p

    def beta(self, norm: float, previous: float) -> float:
        """Return how much of the last direction is in the next, by Fletcher and Reeves's rule."""
        return (norm / previous) ** 2
