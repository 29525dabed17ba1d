"""The tendency of the whole state, which couples the layers, and its Runge-Kutta step.

A state is flat: every layer's h, then every layer's u, then each tracer in the same way.
The potential of layer k is M = `ground` + Σⱼ coupling[k, j] hⱼ.
"""

import numpy as np

from toyvar.core.arrays import Array, kernel
from toyvar.models.shallow_water import layer
from toyvar.models.shallow_water.grid import Grid
from toyvar.models.shallow_water.runge_kutta import add_scaled, finish_stage


@kernel
def _parts(g: Grid, layers: int, x: Array) -> tuple[Array, Array, Array]:
    """Views of h, of u, and of the tracers with layer k of tracer t in row t · layers + k."""
    cells, edges = len(g.per_area), len(g.lengths)
    winds, tracers = layers * cells, layers * (cells + edges)
    return (
        x[:winds].reshape(layers, cells),
        x[winds:tracers].reshape(layers, edges),
        x[tracers:].reshape((len(x) - tracers) // cells, cells),
    )


@kernel
def _add_coupled(weights: Array, h: Array, total: Array) -> Array:
    for j in range(len(h)):
        for i in range(len(total)):
            total[i] += weights[j] * h[j, i]
    return total


@kernel
def tendency(g: Grid, coupling: Array, ground: Array, x: Array, x_t: Array) -> None:
    layers = len(coupling)
    (h, u, c), (h_t, u_t, c_t) = _parts(g, layers, x), _parts(g, layers, x_t)
    for k in range(layers):
        potential = _add_coupled(coupling[k], h, ground.copy())
        flux = layer.flow(g, h[k], u[k], potential, h_t[k], u_t[k])
        for t in range(k, len(c), layers):
            layer.tracer(g, h[k], flux, c[t], c_t[t])


@kernel
def tendency_tangent(g: Grid, coupling: Array, x: Array, dx: Array, x_t: Array) -> None:
    layers = len(coupling)
    (h, u, c), (dh, du, dc) = _parts(g, layers, x), _parts(g, layers, dx)
    h_t, u_t, c_t = _parts(g, layers, x_t)
    for k in range(layers):
        potential = _add_coupled(coupling[k], dh, np.zeros(h.shape[1]))
        flux, d_flux = layer.flow_tangent(g, h[k], u[k], dh[k], du[k], potential, h_t[k], u_t[k])
        for t in range(k, len(c), layers):
            layer.tracer_tangent(g, h[k], flux, c[t], dh[k], d_flux, dc[t], c_t[t])


@kernel
def tendency_adjoint(g: Grid, coupling: Array, x: Array, a_x_t: Array, a_x: Array) -> None:
    layers = len(coupling)
    (h, u, c), (a_h_t, a_u_t, a_c_t) = _parts(g, layers, x), _parts(g, layers, a_x_t)
    a_h, a_u, a_c = _parts(g, layers, a_x)
    a_h[:] = 0.0
    for k in range(layers):
        diagnosed, a_flux = layer.diagnose(g, h[k], u[k]), np.zeros(u.shape[1])
        for t in range(k, len(c), layers):
            layer.tracer_adjoint(g, h[k], diagnosed[0], c[t], a_c_t[t], a_h[k], a_flux, a_c[t])
        a_potential = layer.flow_adjoint(
            g, h[k], u[k], diagnosed, a_h_t[k], a_u_t[k], a_flux, a_h[k], a_u[k]
        )
        for j in range(layers):
            for i in range(len(a_potential)):
                a_h[j, i] += coupling[k, j] * a_potential[i]


@kernel
def step(g: Grid, coupling: Array, ground: Array, dt: float, x: Array, stages: Array) -> Array:
    """It fills `stages` with the four states at which the tendency is evaluated."""
    end, slope = x.copy(), np.empty(len(x))
    add_scaled(x, 0.0, x, stages[0])
    for s in range(4):
        tendency(g, coupling, ground, stages[s], slope)
        finish_stage(s, dt, x, slope, end, stages[min(s + 1, 3)])
    return end


@kernel
def step_tangent(g: Grid, coupling: Array, dt: float, dx: Array, stages: Array) -> Array:
    end, stage, slope = dx.copy(), dx.copy(), np.empty(len(dx))
    for s in range(4):
        tendency_tangent(g, coupling, stages[s], stage, slope)
        finish_stage(s, dt, dx, slope, end, stage)
    return end


@kernel
def step_adjoint(g: Grid, coupling: Array, dt: float, dx: Array, stages: Array) -> Array:
    """For this scheme it is the same step, through the stages in reverse."""
    end, stage, slope = dx.copy(), dx.copy(), np.empty(len(dx))
    for s in range(4):
        tendency_adjoint(g, coupling, stages[3 - s], stage, slope)
        finish_stage(s, dt, dx, slope, end, stage)
    return end
