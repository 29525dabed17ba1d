"""The two Schur products in (L ∘ X Xᵀ) x, one before L and one after it.

`rows` gives, for each value of the state, the value of the localization that serves it.
"""

import numpy as np

from toyvar.core.arrays import Array, kernel


@kernel
def add_products(members: Array, increment: Array, rows: Array, out: Array) -> None:
    """Add xₘ ∘ increment to column m, for each member m."""
    for row in range(len(members)):
        target, value = rows[row], increment[row]
        for m in range(members.shape[1]):
            out[target, m] += members[row, m] * value


@kernel
def combine(members: Array, weights: Array, rows: Array) -> Array:
    """Return Σₘ xₘ ∘ column m of the weights."""
    out = np.empty(len(members))
    for row in range(len(members)):
        source, total = rows[row], 0.0
        for m in range(members.shape[1]):
            total += members[row, m] * weights[source, m]
        out[row] = total
    return out
