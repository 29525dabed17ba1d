"""The classical fourth-order Runge-Kutta scheme."""

from toyvar.core.arrays import Array, subkernel
from toyvar.models.shallow_water.folding import Halo, exchange_halo

# Stage s + 1 starts from x + OFFSET[s]·dt·kₛ, and the step ends at x + dt·Σ WEIGHT[s]·kₛ.
OFFSET = (0.5, 0.5, 1.0, 0.0)
WEIGHT = (1 / 6, 1 / 3, 1 / 3, 1 / 6)


@subkernel
def finish_stage(
    s: int, dt: float, halo: Halo, x: Array, slope: Array, end: Array, following: Array
) -> None:
    """Add the slope kₛ to the end of the step, and make the next stage. The last sets x."""
    weight, offset = WEIGHT[s] * dt, OFFSET[s] * dt
    if s == 0:
        for i in range(len(x)):
            end[i], following[i] = x[i] + weight * slope[i], x[i] + offset * slope[i]
    elif s < 3:
        for i in range(len(x)):
            end[i], following[i] = end[i] + weight * slope[i], x[i] + offset * slope[i]
    else:
        for i in range(len(x)):
            x[i] = end[i] + weight * slope[i]
    exchange_halo(halo, following if s < 3 else x)
