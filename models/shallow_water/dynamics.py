"""The tendency of the whole state, which couples the layers, and its time steps.

A state is flat: every layer's h, then every layer's u, then each tracer in the same way.
The potential of layer k is M = `ground` + Σⱼ coupling[k, j] hⱼ.

A row of the tape ends with four stages. Each is a state, and then what was diagnosed in each layer.
"""

from toyvar.core.arrays import Array, kernel, spliced, subkernel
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
def _add(values: Array, x: Array) -> None:
    """Add numbers to x: one for each of its lanes, or one for all of them. There may be none."""
    if len(values) == len(x):
        for i in range(len(x)):
            x[i] += values[i]
    else:
        lanes = viewed(values, x)
        for i in range(len(lanes)):
            x[i] += lanes[i]


@subkernel
def _clear(x: Array) -> None:
    for i in range(len(x)):
        x[i] = 0.0


@spliced
def tendency(
    g: Grid, coupling: Array, ground: Array, x: Array, diagnosed: Array, x_t: Array
) -> None:
    layers = len(coupling)
    (h, u, c), (h_t, u_t, c_t) = _parts(g, layers, x), _parts(g, layers, x_t)
    size = layer.diagnosed_size(g)
    for k in range(layers):
        potential, own = _coupled(coupling[k], h), diagnosed[k * size % len(diagnosed) :][:size]
        _add(ground, potential)
        layer.flow(g, h[k], u[k], potential, own, h_t[k], u_t[k])
        for t in range(k, len(c), layers):
            layer.tracer(g, h[k], own[: u.shape[1]], c[t], c_t[t])


@spliced
def tendency_tangent(g: Grid, coupling: Array, stage: Array, dx: Array, x_t: Array) -> None:
    layers = len(coupling)
    (h, u, c), diagnosed = _parts(g, layers, stage[: len(dx)]), stage[len(dx) :].reshape(layers, -1)
    (dh, du, dc), (h_t, u_t, c_t) = _parts(g, layers, dx), _parts(g, layers, x_t)
    for k in range(layers):
        potential, own = _coupled(coupling[k], dh), diagnosed[k]
        d_flux = layer.flow_tangent(g, h[k], u[k], own, dh[k], du[k], potential, h_t[k], u_t[k])
        for t in range(k, len(c), layers):
            layer.tracer_tangent(g, h[k], own[: u.shape[1]], c[t], dh[k], d_flux, dc[t], c_t[t])


@spliced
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


@spliced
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
def _stage(row: Array, x: Array, diagnosed: int, s: int) -> Array:
    """Return stage s, of the four at the end of a row of the tape."""
    values, size = viewed(row, x), len(x) + diagnosed
    first = len(values) - (4 - s) * size
    return values[first : first + size]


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
    tape: Array,
) -> None:
    """Advance one state or a pack of members in place. Relaxation adds the `source`.

    If the tape has rows, each step fills one.
    """
    x, layers, size = as_lanes(states), len(coupling), len(states)
    end, following, slope = empty(size, x), empty(size, x), empty(size, x)
    diagnosed = empty(layer.diagnosed_size(g), x)  # with no tape, each layer uses it in turn
    for step in range(steps):
        stage = x
        for s in range(4):
            if len(tape):
                count = layers * layer.diagnosed_size(g)
                kept = _stage(tape[step], x, count, s)
                stage, diagnosed = kept[:size], kept[size:]
                following = _stage(tape[step], x, count, min(s + 1, 3))[:size]
                for i in range(0 if s else size):
                    stage[i] = x[i]
            tendency(g, coupling, ground, stage, diagnosed, slope)
            finish_stage(s, dt, halo, x, slope, end, following)
            stage = following
        _damp(g, d, halo, layers, x)
        _add(source, x)


@kernel
def tangent(
    g: Grid, coupling: Array, d: Damping, halo: Halo, dt: float, increment: Array, tape: Array
) -> None:
    dx = as_lanes(increment)
    end, stage, slope = empty(len(dx), dx), empty(len(dx), dx), empty(len(dx), dx)
    for row in range(len(tape)):
        for s in range(4):
            about = _stage(tape[row], dx, len(coupling) * layer.diagnosed_size(g), s)
            tendency_tangent(g, coupling, about, stage if s else dx, slope)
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
        for s in range(4):
            about = _stage(tape[row], dx, len(coupling) * layer.diagnosed_size(g), 3 - s)
            tendency_adjoint(g, coupling, about, stage if s else dx, slope)
            finish_stage(s, dt, halo, dx, slope, end, stage)
