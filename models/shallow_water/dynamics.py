"""The tendency of the whole state, which couples the layers, and its time steps.

A state is flat: every layer's h, then every layer's u, then each tracer in the same way.
The potential of layer k is M = `ground` + Σⱼ coupling[k, j] hⱼ.

A row of the tape ends with four stages. Each is a state, and then what was diagnosed in each layer.
"""

from toyvar.core.arrays import Array, kernel, subkernel
from toyvar.core.lanes import as_lanes, empty, viewed
from toyvar.models.shallow_water import layer
from toyvar.models.shallow_water.damping import Damping, diffuse_tracer, diffuse_wind
from toyvar.models.shallow_water.folding import Halo, exchange_halo
from toyvar.models.shallow_water.grid import Grid
from toyvar.models.shallow_water.runge_kutta import finish_stage


@subkernel
def _parts(g: Grid, layers: int, x: Array) -> tuple[Array, Array, Array]:
    """Return views of h, u and the tracers, with layer k of tracer t in row t · layers + k."""
    cells, edges = len(g.per_area), len(g.lengths)
    winds, tracers = layers * cells, layers * (cells + edges)
    return (
        x[:winds].reshape(layers, cells),
        x[winds:tracers].reshape(layers, edges),
        x[tracers:].reshape((len(x) - tracers) // cells, cells),
    )


@subkernel
def _coupled(weights: Array, h: Array) -> Array:
    total = empty(h.shape[1], h)
    for i in range(len(total)):
        total[i] = weights[0] * h[0, i]
    for j in range(1, len(h)):
        for i in range(len(total)):
            total[i] += weights[j] * h[j, i]
    return total


@subkernel
def _clear(x: Array) -> None:
    for i in range(len(x)):
        x[i] = 0.0


@subkernel
def tendency(
    g: Grid, coupling: Array, ground: Array, x: Array, diagnosed: Array, x_t: Array
) -> None:
    layers = len(coupling)
    (h, u, c), (h_t, u_t, c_t) = _parts(g, layers, x), _parts(g, layers, x_t)
    for k in range(layers):
        potential, own = _coupled(coupling[k], h), diagnosed[k % len(diagnosed)]
        for i in range(len(ground)):
            potential[i] += ground[i]
        layer.flow(g, h[k], u[k], potential, own, h_t[k], u_t[k])
        for t in range(k, len(c), layers):
            layer.tracer(g, h[k], own[: u.shape[1]], c[t], c_t[t])


@subkernel
def tendency_tangent(g: Grid, coupling: Array, stage: Array, dx: Array, x_t: Array) -> None:
    layers = len(coupling)
    (h, u, c), diagnosed = _parts(g, layers, stage[: len(dx)]), stage[len(dx) :].reshape(layers, -1)
    (dh, du, dc), (h_t, u_t, c_t) = _parts(g, layers, dx), _parts(g, layers, x_t)
    for k in range(layers):
        potential, own = _coupled(coupling[k], dh), diagnosed[k]
        d_flux = layer.flow_tangent(g, h[k], u[k], own, dh[k], du[k], potential, h_t[k], u_t[k])
        for t in range(k, len(c), layers):
            layer.tracer_tangent(g, h[k], own[: u.shape[1]], c[t], dh[k], d_flux, dc[t], c_t[t])


@subkernel
def tendency_adjoint(g: Grid, coupling: Array, stage: Array, a_x_t: Array, a_x: Array) -> None:
    layers, size = len(coupling), len(a_x)
    (h, u, c), diagnosed = _parts(g, layers, stage[:size]), stage[size:].reshape(layers, -1)
    (a_h_t, a_u_t, a_c_t), (a_h, a_u, a_c) = _parts(g, layers, a_x_t), _parts(g, layers, a_x)
    _clear(a_x[: a_h.size])
    a_flux = empty(u.shape[1], a_x)
    for k in range(layers):
        own = diagnosed[k]
        _clear(a_flux)
        for t in range(k, len(c), layers):
            layer.tracer_adjoint(g, h[k], own[: u.shape[1]], c[t], a_c_t[t], a_h[k], a_flux, a_c[t])
        a_potential = layer.flow_adjoint(
            g, h[k], u[k], own, a_h_t[k], a_u_t[k], a_flux, a_h[k], a_u[k]
        )
        for j in range(layers):
            weight, target = coupling[k, j], a_h[j]
            for i in range(len(a_potential)):
                target[i] += weight * a_potential[i]


@subkernel
def _damp(g: Grid, d: Damping, halo: Halo, layers: int, x: Array) -> None:
    if len(d.own):
        _, u, c = _parts(g, layers, x)
        for k in range(len(u)):
            diffuse_wind(g, d, u[k])
        for t in range(len(c)):
            diffuse_tracer(g, d, c[t])
        exchange_halo(halo, x)
    for i in range(len(x) if d.retained != 1 else 0):
        x[i] *= d.retained


@subkernel
def _finish_step(g: Grid, d: Damping, halo: Halo, layers: int, source: Array, x: Array) -> None:
    _damp(g, d, halo, layers, x)
    for i in range(len(source)):
        x[i] += source[i]


@subkernel
def _stages(g: Grid, layers: int, row: Array, x: Array) -> Array:
    """Return the four stages at the end of a row of the tape."""
    stages = viewed(row, x)
    return stages[len(stages) - 4 * (len(x) + layers * layer.diagnosed_size(g)) :].reshape(4, -1)


@kernel
def advance(
    g: Grid,
    coupling: Array,
    d: Damping,
    halo: Halo,
    dt: float,
    ground: Array,
    source: Array,
    states: Array,
    steps: int,
) -> None:
    """Advance one state or a pack of members in place. Relaxation adds the `source`."""
    x, potential = as_lanes(states), as_lanes(ground)
    end, stage, slope = empty(len(x), x), empty(len(x), x), empty(len(x), x)
    diagnosed = empty(layer.diagnosed_size(g), x).reshape(1, -1)  # each layer uses it in turn
    for _ in range(steps):
        for s in range(4):
            tendency(g, coupling, potential, stage if s else x, diagnosed, slope)
            finish_stage(s, dt, halo, x, slope, end, stage)
        _finish_step(g, d, halo, len(coupling), as_lanes(source), x)


@kernel
def record(
    g: Grid,
    coupling: Array,
    d: Damping,
    halo: Halo,
    dt: float,
    ground: Array,
    source: Array,
    state: Array,
    tape: Array,
) -> None:
    """Advance by a step for each row of the tape, and fill the rows."""
    x, potential = as_lanes(state), as_lanes(ground)
    size, end, slope = len(x), empty(len(x), x), empty(len(x), x)
    for row in range(len(tape)):
        stages = _stages(g, len(coupling), tape[row], x)
        for i in range(size):
            stages[0, i] = x[i]
        for s in range(4):
            diagnosed = stages[s, size:].reshape(len(coupling), -1)
            tendency(g, coupling, potential, stages[s, :size], diagnosed, slope)
            finish_stage(s, dt, halo, x, slope, end, stages[min(s + 1, 3), :size])
        _finish_step(g, d, halo, len(coupling), as_lanes(source), x)


@kernel
def tangent(
    g: Grid, coupling: Array, d: Damping, halo: Halo, dt: float, increment: Array, tape: Array
) -> None:
    dx = as_lanes(increment)
    end, stage, slope = empty(len(dx), dx), empty(len(dx), dx), empty(len(dx), dx)
    for row in range(len(tape)):
        stages = _stages(g, len(coupling), tape[row], dx)
        for s in range(4):
            tendency_tangent(g, coupling, stages[s], stage if s else dx, slope)
            finish_stage(s, dt, halo, dx, slope, end, stage)
        _damp(g, d, halo, len(coupling), dx)


@kernel
def adjoint(
    g: Grid, coupling: Array, d: Damping, halo: Halo, dt: float, increment: Array, tape: Array
) -> None:
    """Apply Mᵀ: the same step through the stages in reverse, for a `d` that is transposed."""
    dx = as_lanes(increment)
    end, stage, slope = empty(len(dx), dx), empty(len(dx), dx), empty(len(dx), dx)
    for row in range(len(tape) - 1, -1, -1):
        _damp(g, d, halo, len(coupling), dx)
        stages = _stages(g, len(coupling), tape[row], dx)
        for s in range(4):
            tendency_adjoint(g, coupling, stages[3 - s], stage if s else dx, slope)
            finish_stage(s, dt, halo, dx, slope, end, stage)
