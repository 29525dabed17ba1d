"""Lorenz-96 time steps, with their tangent-linear and adjoint.

A step works on one tile of the ring at a time, which stays in cache. Each stage
spoils two points at each end of the tile, so a tile is loaded with a halo.
An ensemble is flattened with its `m` members last: a point's neighbour lies m places on.
"""

import numpy as np

from toyvar.core.arrays import Array, kernel

FACTORS = (0.5, 0.5, 1.0, 0.5)  # Runge-Kutta's stage s + 1 is x + FACTORS[s]·dt·kₛ
TILE = 1500
HALO = 16  # enough for four stages of the adjoint, about states that took three


@kernel
def _copy(source: Array, target: Array) -> None:
    for i in range(min(len(source), len(target))):
        target[i] = source[i]


@kernel
def _load(ring: Array, first: int, tile: Array) -> None:
    """From position `first` on, round the ring."""
    done, first = 0, first % len(ring)
    while done < len(tile):
        _copy(ring[first:], tile[done:])
        done, first = done + len(ring) - first, 0


@kernel
def _stage(x: Array, factor: float, y: Array, m: int, forcing: float, out: Array) -> None:
    """x + factor · (the tendency at y)"""
    left, here, right, x, out = y[m:], y[2 * m :], y[3 * m :], x[2 * m :], out[2 * m :]
    for i in range(len(right)):
        out[i] = x[i] + factor * ((right[i] - y[i]) * left[i] - here[i] + forcing)


@kernel
def _stage_tangent(dx: Array, factor: float, y: Array, d: Array, out: Array) -> None:
    for i in range(len(y) - 4):
        slope = (d[i + 3] - d[i]) * y[i + 1] + (y[i + 3] - y[i]) * d[i + 1] - d[i + 2]
        out[i + 2] = dx[i + 2] + factor * slope


@kernel
def _stage_adjoint(dx: Array, factor: float, y: Array, d: Array, out: Array) -> None:
    for i in range(len(y) - 4):
        slope = d[i + 1] * y[i] - d[i + 4] * y[i + 3] + d[i + 3] * (y[i + 4] - y[i + 1]) - d[i + 2]
        out[i + 2] = dx[i + 2] + factor * slope


@kernel
def _finish(stages: Array, halo: int, out: Array) -> None:
    """x + dt (k₁ + 2k₂ + 2k₃ + k₄)/6, written with the stages, so that no slope is stored."""
    x, a, b, c, d = (
        stages[0, halo:],
        stages[1, halo:],
        stages[2, halo:],
        stages[3, halo:],
        stages[4, halo:],
    )
    for i in range(min(len(x) - halo, len(out))):
        out[i] = x[i] + ((a[i] - x[i]) + 2 * (b[i] - x[i]) + (c[i] - x[i]) + (d[i] - x[i])) * (
            1 / 3
        )


@kernel
def step(x: Array, m: int, forcing: float, dt: float, stages: Array) -> Array:
    """`stages` is (tiles, 5, width) to keep those of every tile, or (1, 5, width)."""
    halo, end = HALO * m, np.empty(len(x))
    size = stages.shape[2] - 2 * halo
    for first in range(0, len(x), size):
        y = stages[first // size % len(stages)]
        _load(x, first - halo, y[0])
        for s in range(4):
            _stage(y[0], FACTORS[s] * dt, y[s], m, forcing, y[s + 1])
        _finish(y, halo, end[first:])
    return end


def tiling(points: int) -> tuple[int, int, int]:
    """The shape of the stages that the linear models need of one step."""
    tiles = -(-points // TILE)
    return tiles, 5, -(-points // tiles) + 2 * HALO


@kernel
def advance(x: Array, m: int, forcing: float, dt: float, steps: int) -> Array:
    stages = np.zeros((1, 5, min(max(TILE // m, 64) * m, len(x)) + 2 * HALO * m))
    for _ in range(steps):
        x = step(x, m, forcing, dt, stages)
    return x


@kernel
def linear(stages: Array, dx: Array, dt: float, backward: bool) -> Array:
    """One tangent-linear step or, `backward`, its adjoint: the same, with the stages reversed."""
    d, end, size = np.zeros(stages.shape[1:]), np.empty(len(dx)), stages.shape[2] - 2 * HALO
    for tile in range(len(stages)):
        _load(dx, tile * size - HALO, d[0])
        for s in range(4):
            if backward:
                _stage_adjoint(d[0], FACTORS[s] * dt, stages[tile, 3 - s], d[s], d[s + 1])
            else:
                _stage_tangent(d[0], FACTORS[s] * dt, stages[tile, s], d[s], d[s + 1])
        _finish(d, HALO, end[tile * size :])
    return end
