"""Limited-memory preconditioners: a P for which K P is closer than K to the inverse Hessian.

Each is built from what an earlier outer loop found of the matrix I + A K. Its vectors come as the
system's `directions`. See Tshimanga, Gratton, Weaver and Sartenaer (2008).
"""

from collections.abc import Callable

import numpy as np

from toyvar.core.arrays import Array
from toyvar.variational.minimizers.quadratic import System

Preconditioner = Callable[[Array], Array]

LARGEST_EIGENVALUE = 10.0  # as in OOPS, a larger Ritz value counts as this
CANCELLED = 1e-3  # of a sum, against the size of its terms
ASYMMETRY = 1e-6  # a pair for which yᵀ K s and sᵀ K y differ by more is mostly rounding


def _is_clearly_positive(a: Array, b: Array) -> bool:
    """Tell whether aᵀb is positive, and not what is left of far larger terms.

    A direction that fails lies nearly in the null space of K, and would only magnify rounding.
    """
    return bool(a @ b > CANCELLED * (np.abs(a) @ np.abs(b)))


def identity(r: Array) -> Array:
    return r


def spectral(system: System, values: Array) -> Preconditioner:
    """Return P = I + Σᵢ (1/θᵢ − 1) uᵢ (K uᵢ)ᵀ, for Ritz values θ and their vectors u."""
    scales = 1 / np.minimum(values, LARGEST_EIGENVALUE) - 1
    images = np.array([system.covariance(u) for u in system.directions])
    scales *= list(map(_is_clearly_positive, system.directions, images))
    return lambda r: r + (scales * (images @ r)) @ system.directions


class Secant:
    """The P of L-BFGS, from pairs of directions s and y = (I + A K) s, the oldest first.

    Each pair in turn changes P into (I − s (K y)ᵀ/ρ) P (I − y (K s)ᵀ/ρ) + gain s (K s)ᵀ/ρ, with
    ρ = yᵀ K s. So P y = gain s, and K P is symmetric and positive whatever the pairs are.
    """

    def __init__(self, system: System, gains: Array) -> None:
        self.pairs = []
        for s, y, gain in zip(system.directions[::2], system.directions[1::2], gains, strict=True):
            k_s, k_y = system.covariance(s), system.covariance(y)
            if (
                _is_clearly_positive(y, k_s)
                and abs((rho := float(y @ k_s)) - s @ k_y) < ASYMMETRY * rho
            ):
                self.pairs.append((s, y, k_s / rho, k_y / rho, gain))

    def __call__(self, r: Array, scale: float = 1.0, crossed: bool = False) -> Array:
        """Return P r, from `scale` I. With `crossed`, pairs swap their weights, as in OOPS."""
        weights = []
        for _, y, k_s, _, _ in reversed(self.pairs):
            weights.append(k_s @ r)
            r = r - weights[-1] * y
        r = scale * r
        for (s, _, _, k_y, gain), weight in zip(
            self.pairs, weights if crossed else weights[::-1], strict=True
        ):
            r = r + (gain * weight - k_y @ r) * s
        return r


def ritz(system: System, values: Array) -> Preconditioner:
    """Return the secant form for Ritz vectors. With exact eigenvectors it is the spectral one."""
    return Secant(system, np.maximum(values / LARGEST_EIGENVALUE, 1))
