"""The hydrostatics of stacked layers, which the model and the balance operator share."""

import numpy as np

from toyvar.core.arrays import Array
from toyvar.geometry.spherical import GRAVITY

DENSITY_RATIO = 0.7  # of each layer to the one below it, by default


def montgomery_coupling(layers: int, density_ratio: float) -> Array:
    """Return ∂Mₖ/∂hⱼ, from the top down: g for a layer at or below k, and g ρⱼ/ρₖ for one above."""
    above = np.subtract.outer(np.arange(layers), np.arange(layers))
    return GRAVITY * density_ratio ** np.maximum(above, 0)
