"""The longest time step that the scheme can take."""

from datetime import timedelta
from typing import Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.models.shallow_water.grid import Derivatives

RUNGE_KUTTA_LIMIT = 2 * np.sqrt(2)  # the largest stable frequency times step
DESIGN_SPEED = 460.0  # m/s: a 10 km deep fluid with a 100 m/s jet, and a margin


def largest_eigenvalue(matrix: Any) -> float:
    """Return the largest magnitude of an eigenvalue, to about 1%."""
    from scipy.sparse.linalg import eigs

    start = np.random.default_rng(0).standard_normal(matrix.shape[0])
    return float(abs(eigs(matrix, k=1, v0=start, tol=1e-2, return_eigenvectors=False)[0]))


def longest_step(derivatives: Derivatives, speeds: Array) -> float:
    """Return the longest stable step in seconds, for waves with these speeds at the edges."""
    waves = derivatives.divergence.multiply(speeds**2) @ derivatives.gradient
    return RUNGE_KUTTA_LIMIT / np.sqrt(largest_eigenvalue(waves))


def default_step(derivatives: Derivatives, fraction: float) -> timedelta:
    """Return the longest step that divides an hour, within a fraction of the safe one."""
    limit = longest_step(derivatives, np.full(derivatives.gradient.shape[0], DESIGN_SPEED))
    divisors = (seconds for seconds in range(1, 3601) if 3600 % seconds == 0)
    return timedelta(seconds=max(s for s in divisors if s <= max(fraction * limit, 1)))
