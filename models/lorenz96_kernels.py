"""Lorenz-96 time steps, with their tangent-linear and adjoint.

A step works on one tile of the ring at a time, which stays in cache. Each stage
spoils two points at each end of the tile, so a tile is loaded with a halo.
An ensemble is flattened with its `m` members last: a point's neighbour lies m places on.
The kernels make no arrays themselves, which would make them slow to compile and to load.
"""

import numpy as np

from toyvar.core.arrays import Array, inlined, kernel, spliced

FACTORS = (0.5, 0.5, 1.0, 0.5)  # Runge-Kutta's stage s + 1 is x + FACTORS[s]·dt·kₛ
TILE = 352
HALO = 16  # enough for four stages of the adjoint, about states that took three


@inlined
def _copy(source: Array, target: Array) -> None:
    for i in range(min(len(source), len(target))):
        target[i] = source[i]


@inlined
def _tile(ring: Array, first: int, spare: Array) -> Array:
    """Return len(spare) values from `first` on: a view or, if they wrap round, `spare`."""
    if 0 <= first <= len(ring) - len(spare):
        return ring[first : first + len(spare)]
    done, first = 0, first % len(ring)
    while done < len(spare):
        _copy(ring[first:], spare[done:])
        done, first = done + len(ring) - first, 0
    return spare


@inlined
def _stage(x: Array, factor: float, y: Array, m: int, forcing: float, out: Array) -> None:
    """Set `out` to x + factor · (the tendency at y)."""
    left, here, right, x, out = y[m:], y[2 * m :], y[3 * m :], x[2 * m :], out[2 * m :]
    for i in range(len(right)):
        out[i] = x[i] + factor * ((right[i] - y[i]) * left[i] - here[i] + forcing)


@inlined
def _slope(backward: bool, y: Array, d: Array, i: int) -> float:
    """Return, at point i + 2, the tendency's tangent-linear about y, or its adjoint, times d."""
    if backward:
        return d[i + 1] * y[i] - d[i + 4] * y[i + 3] + d[i + 3] * (y[i + 4] - y[i + 1]) - d[i + 2]
    return (d[i + 3] - d[i]) * y[i + 1] + (y[i + 3] - y[i]) * d[i + 1] - d[i + 2]


@inlined
def _linear_stage(backward: bool, dx: Array, factor: float, y: Array, d: Array, out: Array) -> None:
    for i in range(len(y) - 4):
        out[i + 2] = dx[i + 2] + factor * _slope(backward, y, d, i)


@inlined
def _linear_finish(backward: bool, dx: Array, dt: float, y: Array, d: Array, out: Array) -> None:
    """End a linear step as `_finish` does, and make its last stage on the way."""
    dx, a, b, c, y = dx[HALO:], d[1, HALO:], d[2, HALO:], d[3, HALO - 2 :], y[HALO - 2 :]
    for i in range(min(len(dx) - HALO, len(out))):
        change = (a[i] - dx[i]) + 2 * (b[i] - dx[i]) + (c[i + 2] - dx[i])
        out[i] = dx[i] + (change + dt / 2 * _slope(backward, y, c, i)) * (1 / 3)


@inlined
def _finish(x: Array, stages: Array, halo: int, out: Array) -> None:
    """Set `out` to x + dt (k₁ + 2k₂ + 2k₃ + k₄)/6 from the stages, so that no slope is stored."""
    x, a, b, c, d = x[halo:], stages[1, halo:], stages[2, halo:], stages[3, halo:], stages[4, halo:]
    for i in range(min(len(x) - halo, len(out))):
        change = (a[i] - x[i]) + 2 * (b[i] - x[i]) + (c[i] - x[i]) + (d[i] - x[i])
        out[i] = x[i] + change * (1 / 3)


@spliced
def _step(start: Array, m: int, forcing: float, dt: float, y: Array, end: Array) -> None:
    halo = 8 * m
    for first in range(0, len(start), y.shape[1] - 2 * halo):
        base = _tile(start, first - halo, y[0])
        for s in range(4):
            _stage(base, FACTORS[s] * dt, y[s] if s else base, m, forcing, y[s + 1])
        _finish(base, y, halo, end[first:])


def advance(states: Array, forcing: float, dt: float, steps: int) -> Array:
    """Advance one state or members."""
    x, m, out = states.ravel(), states.size // len(states), np.empty(states.size)
    y = np.zeros((5, min(max(TILE // m, 100) * m, len(x)) + 16 * m))
    _advance(x, m, forcing, dt, steps, y, out, np.empty(len(x)) if steps > 1 else out)
    return out.reshape(states.shape)


@kernel
def _advance(
    x: Array, m: int, forcing: float, dt: float, steps: int, y: Array, out: Array, spare: Array
) -> None:
    ends = out, spare  # the steps end in these by turns
    for left in range(steps - 1, -1, -1):
        _step(x, m, forcing, dt, y, ends[left % 2])
        x = ends[left % 2]
    if not steps:
        _copy(x, out)


def record(x: Array, forcing: float, dt: float, tape: Array) -> Array:
    """Advance one state, and keep the start of each step in a row of the tape."""
    out = np.empty(len(x))
    _record(x, forcing, dt, tape, np.zeros((5, min(TILE, len(x)) + 16)), out)
    return out


@kernel
def _record(x: Array, forcing: float, dt: float, tape: Array, y: Array, out: Array) -> None:
    _copy(x, tape[0] if len(tape) else out)
    for row in range(len(tape)):
        _step(tape[row], 1, forcing, dt, y, tape[row + 1] if row + 1 < len(tape) else out)


def linear(tape: Array, dx: Array, forcing: float, dt: float, backward: bool) -> Array:
    """Apply the tangent-linear or, `backward`, its adjoint: the same step with stages reversed."""
    out, tiles = np.empty(len(dx)), np.zeros((2, 4, min(TILE, len(dx)) + 2 * HALO))
    spare = np.empty(len(dx)) if len(tape) > 1 else out
    _linear(tape, dx, forcing, dt, backward, tiles, out, spare)
    return out


@kernel
def _linear(
    tape: Array,
    dx: Array,
    forcing: float,
    dt: float,
    backward: bool,
    tiles: Array,
    out: Array,
    spare: Array,
) -> None:
    size, ends, y, d = min(TILE, len(dx)), (out, spare), tiles[0], tiles[1]
    if not len(tape):
        _copy(dx, out)
    for step in range(len(tape)):
        start, dx = dx, ends[(len(tape) - 1 - step) % 2]
        for first in range(0, len(dx), size):
            x = _tile(tape[len(tape) - 1 - step if backward else step], first - HALO, y[0])
            for s in range(3):
                _stage(x, FACTORS[s] * dt, y[s] if s else x, 1, forcing, y[s + 1])
            base = _tile(start, first - HALO, d[0])
            for s in range(3):
                about = 3 - s if backward else s
                state, stage = y[about] if about else x, d[s] if s else base
                _linear_stage(backward, base, FACTORS[s] * dt, state, stage, d[s + 1])
            _linear_finish(backward, base, dt, x if backward else y[3], d, dx[first:])
