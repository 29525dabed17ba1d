"""Lorenz-96 time steps, with their tangent-linear and adjoint.

A padded array repeats two points at each end of the ring, so that the loops have no branch.
An ensemble is flattened with its `m` members last: a point's neighbour lies m places on.
"""

import numpy as np

from toyvar.core.arrays import Array, kernel
from toyvar.models.runge_kutta import OFFSET, WEIGHT


@kernel
def _pad(base: Array, factor: float, slope: Array, m: int, padded: Array) -> None:
    """padded = base + factor · slope"""
    n = len(base)
    inner, tail = padded[2 * m :], padded[n:]
    for i in range(n):
        inner[i] = base[i] + factor * slope[i]
    for i in range(2 * m):
        padded[i] = tail[i]
        inner[n + i] = inner[i]


@kernel
def _add(total: Array, factor: float, term: Array) -> None:
    for i in range(len(total)):
        total[i] += factor * term[i]


@kernel
def _tendency(x: Array, m: int, forcing: float, out: Array) -> None:
    left, here, right = x[m:], x[2 * m :], x[3 * m :]
    for i in range(len(out)):
        out[i] = (right[i] - x[i]) * left[i] - here[i] + forcing


@kernel
def _tendency_tangent(x: Array, dx: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = (dx[i + 3] - dx[i]) * x[i + 1] + (x[i + 3] - x[i]) * dx[i + 1] - dx[i + 2]


@kernel
def _tendency_adjoint(x: Array, dy: Array, out: Array) -> None:
    for i in range(len(out)):
        advection = dy[i + 1] * x[i] - dy[i + 4] * x[i + 3] + dy[i + 3] * (x[i + 4] - x[i + 1])
        out[i] = advection - dy[i + 2]


@kernel
def _stages(x: Array, forcing: float, dt: float, slope: Array, stages: Array) -> None:
    """The four padded states at which one step evaluates the tendency."""
    _pad(x, 0.0, x, 1, stages[0])
    for s in range(3):
        _tendency(stages[s], 1, forcing, slope)
        _pad(x, OFFSET[s] * dt, slope, 1, stages[s + 1])


@kernel
def advance(x: Array, m: int, forcing: float, dt: float, steps: int) -> Array:
    end, slope, stage = x.copy(), np.empty(len(x)), np.empty(len(x) + 4 * m)
    for _ in range(steps):
        start = end.copy()
        _pad(start, 0.0, start, m, stage)
        for s in range(4):
            _tendency(stage, m, forcing, slope)
            _add(end, WEIGHT[s] * dt, slope)
            if s < 3:
                _pad(start, OFFSET[s] * dt, slope, m, stage)
    return end


@kernel
def record(x: Array, forcing: float, dt: float, tape: Array) -> Array:
    for step in range(len(tape)):
        for i in range(len(x)):
            tape[step, i] = x[i]
        x = advance(x, 1, forcing, dt, 1)
    return x


@kernel
def tangent(tape: Array, dx: Array, forcing: float, dt: float) -> Array:
    n = len(dx)
    end, slope, stage, stages = dx.copy(), np.empty(n), np.empty(n + 4), np.empty((4, n + 4))
    for step in range(len(tape)):
        _stages(tape[step], forcing, dt, slope, stages)
        start = end.copy()
        _pad(start, 0.0, start, 1, stage)
        for s in range(4):
            _tendency_tangent(stages[s], stage, slope)
            _add(end, WEIGHT[s] * dt, slope)
            if s < 3:
                _pad(start, OFFSET[s] * dt, slope, 1, stage)
    return end


@kernel
def adjoint(tape: Array, dx: Array, forcing: float, dt: float) -> Array:
    n = len(dx)
    start, stage, slope, stages = dx.copy(), np.empty(n), np.empty(n + 4), np.empty((4, n + 4))
    for step in range(len(tape) - 1, -1, -1):
        _stages(tape[step], forcing, dt, stage, stages)
        end = start.copy()
        for s in range(3, -1, -1):
            # `stage` holds the sensitivity to stage s + 1, in units of WEIGHT[s + 1]·dt.
            feedback = OFFSET[s] * dt * WEIGHT[min(s + 1, 3)] / WEIGHT[s]
            _pad(end, feedback, stage, 1, slope)
            _tendency_adjoint(stages[s], slope, stage)
            _add(start, WEIGHT[s] * dt, stage)
    return start
