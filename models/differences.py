"""The derivative of a model's step as a matrix, by finite differences.

    column i of M = (𝓜(x + ε eᵢ) − 𝓜(x − ε eᵢ)) / 2ε

Its error is near ε² from the curvature and u/ε from a rounding error u, so ε = ∛u is best.
"""

from collections.abc import Callable

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.fields import Space

MOST_VALUES = 1000  # in a state. A step's matrix then takes 2000 calls of the model, and 8 MB


def centred_differences(
    step: Callable[[Array], Array], x: Array, space: Space, rounding: float
) -> Array:
    """Return M, with ε in proportion to each value, or to its variable's size if that is more."""
    sizes = np.abs(x)
    for part in space.slices.values():
        sizes[part] = np.maximum(sizes[part], sizes[part].mean() or 1.0)
    matrix = np.empty((len(x), len(x)))
    for i, epsilon in enumerate(np.cbrt(rounding) * sizes):
        above, below = x.copy(), x.copy()
        above[i] += epsilon
        below[i] -= epsilon
        matrix[:, i] = (step(above) - step(below)) / (above[i] - below[i])
    return matrix
