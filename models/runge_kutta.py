"""The classical Runge-Kutta step, with its tangent-linear and adjoint.

A tendency writes into its last argument. `stages` has the four states at which it is evaluated.
"""

from collections.abc import Callable

import numpy as np

from toyvar.core.arrays import Array, kernel

# Stage s + 1 starts from x + OFFSET[s]·dt·kₛ, and the step ends at x + dt·Σ WEIGHT[s]·kₛ.
OFFSET = (0.5, 0.5, 1.0, 0.0)
WEIGHT = (1 / 6, 1 / 3, 1 / 3, 1 / 6)


def step(
    tendency: Callable[[int, Array, Array], None], x: Array, dt: float, stages: Array
) -> Array:
    """The tendency takes the stage's number first. A linear one makes this the tangent-linear."""
    end, slope = x.copy(), np.empty(len(x))
    stages[0] = x
    for s in range(4):
        tendency(s, stages[s], slope)
        add_scaled(end, WEIGHT[s] * dt, slope, end)
        if s < 3:
            add_scaled(x, OFFSET[s] * dt, slope, stages[s + 1])
    return end


def adjoint_step(adjoint: Callable[[int, Array, Array], None], dx: Array, dt: float) -> Array:
    """For this scheme it is the same step, through the stages in reverse."""
    return step(lambda s, a, out: adjoint(3 - s, a, out), dx, dt, np.empty((4, len(dx))))


@kernel
def add_scaled(base: Array, factor: float, term: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = base[i] + factor * term[i]
