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

Sizes = tuple[int, int, int]  # the numbers of layers, cells and edges


@subkernel
def _parts(sizes: Sizes, x: Array) -> tuple[Array, Array, Array]:
    """Return views of h, u and the tracers, with layer k of tracer t in row t · layers + k."""
    layers, cells, edges = sizes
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
    g: Grid, sizes: Sizes, coupling: Array, ground: Array, x: Array, diagnosed: Array, x_t: Array
) -> None:
    layers = len(coupling)
    (h, u, c), (h_t, u_t, c_t) = _parts(sizes, x), _parts(sizes, x_t)
    size = layer.diagnosed_size(g)
    for k in range(layers):
        potential, own = _coupled(coupling[k], h), diagnosed[k * size % len(diagnosed) :][:size]
        _add(ground, potential)
        layer.flow(g, h[k], u[k], potential, own, h_t[k], u_t[k])
        for t in range(k, len(c), layers):
            layer.tracer(g, h[k], own[: u.shape[1]], c[t], c_t[t])


@spliced
def tendency_tangent(
    g: Grid, sizes: Sizes, coupling: Array, stage: Array, dx: Array, x_t: Array
) -> None:
    layers = len(coupling)
    (h, u, c), diagnosed = _parts(sizes, stage[: len(dx)]), stage[len(dx) :].reshape(layers, -1)
    (dh, du, dc), (h_t, u_t, c_t) = _parts(sizes, dx), _parts(sizes, x_t)
    for k in range(layers):
        potential, own = _coupled(coupling[k], dh), diagnosed[k]
        d_flux = layer.flow_tangent(g, h[k], u[k], own, dh[k], du[k], potential, h_t[k], u_t[k])
        for t in range(k, len(c), layers):
            layer.tracer_tangent(g, h[k], own[: u.shape[1]], c[t], dh[k], d_flux, dc[t], c_t[t])


@spliced
def tendency_adjoint(
    g: Grid, sizes: Sizes, coupling: Array, stage: Array, a_x_t: Array, a_x: Array
) -> None:
    layers, size = len(coupling), len(a_x)
    (h, u, c), diagnosed = _parts(sizes, stage[:size]), stage[size:].reshape(layers, -1)
    (a_h_t, a_u_t, a_c_t), (a_h, a_u, a_c) = _parts(sizes, a_x_t), _parts(sizes, a_x)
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
def _damp(g: Grid, d: Damping, halo: Halo, sizes: Sizes, x: Array) -> None:
    if len(d.own):
        _, u, c = _parts(sizes, x)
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
    sizes, own = (layers, len(g.per_area), len(g.lengths)), layer.diagnosed_size(g)
    diagnosed = empty(own, x)  # with no tape, each layer uses it in turn
    for step in range(steps):
        stage = x
        for s in range(4):
            if len(tape):
                kept = _stage(tape[step], x, layers * own, s)
                stage, diagnosed = kept[:size], kept[size:]
                following = _stage(tape[step], x, layers * own, min(s + 1, 3))[:size]
                for i in range(0 if s else size):
                    stage[i] = x[i]
            tendency(g, sizes, coupling, ground, stage, diagnosed, slope)
            finish_stage(s, dt, halo, x, slope, end, following)
            stage = following
        _damp(g, d, halo, sizes, x)
        _add(source, x)


@kernel
def linear(
    g: Grid,
    coupling: Array,
    d: Damping,
    halo: Halo,
    dt: float,
    increment: Array,
    tape: Array,
    backward: bool,
) -> None:
    """Apply M or, `backward`, Mᵀ: the same step in reverse, for a `d` that is transposed."""
    dx, sizes = as_lanes(increment), (len(coupling), len(g.per_area), len(g.lengths))
    end, stage, slope = empty(len(dx), dx), empty(len(dx), dx), empty(len(dx), dx)
    count = len(coupling) * layer.diagnosed_size(g)
    for half in range(2 * len(tape)):  # Runge-Kutta and the damping take turns
        if half % 2 != backward:
            _damp(g, d, halo, sizes, dx)
            continue
        row = tape[len(tape) - 1 - half // 2 if backward else half // 2]
        for s in range(4):
            about, start = _stage(row, dx, count, 3 - s if backward else s), stage if s else dx
            if backward:
                tendency_adjoint(g, sizes, coupling, about, start, slope)
            else:
                tendency_tangent(g, sizes, coupling, about, start, slope)
            finish_stage(s, dt, halo, dx, slope, end, stage)
