"""The classical fourth-order Runge-Kutta scheme."""

from toyvar.core.arrays import Array, kernel

# Stage s + 1 starts from x + OFFSET[s]·dt·kₛ, and the step ends at x + dt·Σ WEIGHT[s]·kₛ.
OFFSET = (0.5, 0.5, 1.0, 0.0)
WEIGHT = (1 / 6, 1 / 3, 1 / 3, 1 / 6)


@kernel
def add_scaled(base: Array, factor: float, term: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = base[i] + factor * term[i]


@kernel
def finish_stage(s: int, dt: float, x: Array, slope: Array, end: Array, following: Array) -> None:
    """Adds the slope kₛ to the end of the step, and makes the next stage, if there is one."""
    weight = WEIGHT[s] * dt
    for i in range(len(end)):
        end[i] += weight * slope[i]
    if s < 3:
        add_scaled(x, OFFSET[s] * dt, slope, following)
