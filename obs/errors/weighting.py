"""How much the departures of one window count.

    z = C^(−1/2) Σ⁻¹ d,    Jo = Σ ρ(z),    W = Σ⁻¹ C^(−1/2) diag(ρ′(z)/z) C^(−1/2) Σ⁻¹

With no robust norm, ρ = z²/2 and W = R⁻¹.
"""

from dataclasses import dataclass, replace

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.diagonal import Diagonal
from toyvar.core.operator import LinearOperator
from toyvar.obs.errors.correlation import Roots
from toyvar.obs.errors.robust import OUTLIER, RobustNorm, spread


@dataclass(frozen=True)
class Weighting:
    """R and any robust weights. Its arrays are (rows, columns), and arguments may have more."""

    errors: Array  # ∞ for a value that is not used
    roots: Roots | None = None
    robust: RobustNorm | None = None
    robust_weights: Array | float = 1.0  # ρ′(z)/z

    def normalized(self, departures: Array) -> Array:
        """Return z, which is 0 for what is not used."""
        z = np.where(np.isfinite(departures), departures, 0.0) / self.errors
        return self.roots.whiten(_flat(z)).reshape(z.shape) if self.roots else z

    def whitened(self, departures: Array) -> Array:
        """Return W^(1/2) d, whose sum of squares is dᵀ W d."""
        z = self.normalized(departures)
        return z * np.sqrt(self.robust_weights) if self.robust else z

    def noise(self, normals: Array) -> Array:
        """Return a draw from R, given independent standard normals."""
        if self.roots:
            normals = self.roots.colour(normals.ravel()).reshape(normals.shape)
        return normals * np.where(np.isfinite(self.errors), self.errors, 0.0)

    def at(self, departures: Array, by_spread: bool = False) -> "Weighting":
        """Return it with the robust weights of these departures.

        O − B has the background's error too, so it may be judged by its own spread instead of R.
        """
        if not self.robust:
            return self
        z = self.normalized(departures)
        scale = spread(z[np.isfinite(self.errors)]) if by_spread else 1.0
        return replace(self, robust_weights=self.robust.weight(z / scale))

    def costs(self, departures: Array) -> Array:
        """Return ρ(z)."""
        z = self.normalized(departures)
        return self.robust.cost(z) if self.robust else z**2 / 2

    def outliers(self, departures: Array) -> Array:
        """Tell which departures a robust norm takes for outliers."""
        return np.abs(self.normalized(departures)) > OUTLIER

    def precision(self) -> LinearOperator:
        """Return W."""
        if not self.roots:
            return Diagonal((self.robust_weights * self.errors**-2).ravel())
        robust_weights = np.broadcast_to(self.robust_weights, self.errors.shape).ravel()
        return CorrelatedPrecision(1 / self.errors.ravel(), self.roots, robust_weights)


class CorrelatedPrecision(LinearOperator):
    def __init__(self, scales: Array, roots: Roots, robust_weights: Array) -> None:
        self.scales, self.roots, self.robust_weights = scales, roots, robust_weights
        self.shape = (len(scales), len(scales))

    def forward(self, x: Array) -> Array:
        return self.scales * self.roots.whiten(
            self.robust_weights * self.roots.whiten(self.scales * x)
        )

    def adjoint(self, y: Array) -> Array:
        return self.forward(y)

    def diagonal(self) -> Array:
        return self.scales**2 * self.roots.apply(
            self.robust_weights, lambda block: block.inverse_root**2
        )


def _flat(table: Array) -> Array:
    return table.reshape(*table.shape[:-2], -1)
