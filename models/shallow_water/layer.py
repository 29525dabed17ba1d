"""The tendencies of one layer, each followed by its tangent-linear and its adjoint.

    ∂h/∂t = −∇·F        ∂u/∂t = q F⊥ − ∇(K + M)        ∂c/∂t = −(F/h)·∇c

F = h u is the flux, q = (ζ + f)/h the potential vorticity, K the kinetic energy, M the
Montgomery potential and c a tracer. In an adjoint, `a_x` is the sensitivity to x.
F⊥ is the flux along each edge, which `tangential.py` reconstructs. The linear models take what was
diagnosed along the trajectory from the tape, and do not work it out again.
"""

from toyvar.core.arrays import Array, subkernel
from toyvar.core.lanes import as_lanes, empty
from toyvar.models.shallow_water.grid import Grid
from toyvar.models.shallow_water.tangential import tangential_flux


@subkernel
def diagnosed_size(g: Grid) -> int:
    return 2 * (len(g.lengths) + len(g.coriolis))


@subkernel
def diagnosed_parts(edges: int, diagnosed: Array) -> tuple[Array, Array, Array, Array]:
    """Return views of F and F⊥ at each edge, and of q and 1/h at each vertex."""
    last = len(diagnosed) // 2 + edges
    flux, tangential = diagnosed[:edges], diagnosed[edges : 2 * edges]
    return flux, tangential, diagnosed[2 * edges : last], diagnosed[last:]


@subkernel
def flow(
    g: Grid, h: Array, u: Array, potential: Array, diagnosed: Array, h_t: Array, u_t: Array
) -> None:
    """Set the tendencies h_t and u_t and what is diagnosed, and add K to the `potential`."""
    flux, tangential, q_vertex, per_depth = diagnosed_parts(len(u), diagnosed)
    coriolis = as_lanes(g.coriolis)
    for v in range(len(q_vertex)):
        depth, vorticity = 0.0, coriolis[v]
        for k in range(3):
            depth += g.vertex_shares[v, k] * h[g.vertex_cells[v, k]]
            vorticity += g.vertex_curl[v, k] * u[g.vertex_edges[v, k]]
        per_depth[v] = inverse = 1 / depth
        q_vertex[v] = vorticity * inverse
    fluxes, half_q = empty(2 * len(u), u), u_t  # F and ½ q F
    for e in range(len(u)):
        a, b, wind = g.edge_cells[e, 0], g.edge_cells[e, 1], u[e]
        f = 0.5 * g.lengths[e] * wind * (h[a] + h[b])
        q = (q_vertex[g.edge_vertices[e, 0]] + q_vertex[g.edge_vertices[e, 1]]) * 0.25
        flux[e], fluxes[2 * e], fluxes[2 * e + 1], half_q[e] = f, f, q * f, q
    along, outflows = tangential_flux(g, fluxes)
    for i in range(len(h)):
        energy = 0.0
        for k in range(len(g.sides)):
            wind = u[g.cell_edges[i, k]]
            energy += g.cell_energy[i, k] * wind * wind
        h_t[i] = outflows[2 * i] * -g.per_area[i]
        potential[i] += energy
    for e in range(len(u)):
        rise = potential[g.edge_cells[e, 1]] - potential[g.edge_cells[e, 0]]
        tangential[e] = f = along[2 * e]
        u_t[e] = (half_q[e] * f + along[2 * e + 1] - rise) * g.per_span[e]


@subkernel
def flow_tangent(
    g: Grid,
    h: Array,
    u: Array,
    diagnosed: Array,
    dh: Array,
    du: Array,
    d_potential: Array,
    h_t: Array,
    u_t: Array,
) -> Array:
    """Set the perturbations of the tendencies, and return that of the flux."""
    flux, tangential, q_vertex, per_depth = diagnosed_parts(len(u), diagnosed)
    dq_vertex, d_fluxes, half_q = empty(len(q_vertex), u), empty(2 * len(u), u), empty(len(u), u)
    for v in range(len(q_vertex)):
        depth, vorticity = 0.0, 0.0
        for k in range(3):
            depth += g.vertex_shares[v, k] * dh[g.vertex_cells[v, k]]
            vorticity += g.vertex_curl[v, k] * du[g.vertex_edges[v, k]]
        dq_vertex[v] = (vorticity - q_vertex[v] * depth) * per_depth[v]
    for e in range(len(u)):
        a, b, wind, d_wind = g.edge_cells[e, 0], g.edge_cells[e, 1], u[e], du[e]
        v, w = g.edge_vertices[e, 0], g.edge_vertices[e, 1]
        df = g.lengths[e] * (d_wind * (h[a] + h[b]) + wind * (dh[a] + dh[b])) * 0.5
        q, dq = (q_vertex[v] + q_vertex[w]) * 0.25, (dq_vertex[v] + dq_vertex[w]) * 0.25
        d_fluxes[2 * e], d_fluxes[2 * e + 1] = df, q * df + dq * flux[e]
        half_q[e], u_t[e] = q, dq * tangential[e]
    along, outflows = tangential_flux(g, d_fluxes)
    for i in range(len(h)):
        energy = 0.0
        for k in range(len(g.sides)):
            e = g.cell_edges[i, k]
            energy += g.cell_energy[i, k] * u[e] * du[e]
        h_t[i] = outflows[2 * i] * -g.per_area[i]
        d_potential[i] += 2 * energy
    for e in range(len(u)):
        rise = d_potential[g.edge_cells[e, 1]] - d_potential[g.edge_cells[e, 0]]
        u_t[e] = (u_t[e] + half_q[e] * along[2 * e] + along[2 * e + 1] - rise) * g.per_span[e]
    return d_fluxes[::2]


@subkernel
def flow_adjoint(
    g: Grid,
    h: Array,
    u: Array,
    diagnosed: Array,
    a_h_t: Array,
    a_u_t: Array,
    a_flux: Array,
    a_h: Array,
    a_u: Array,
) -> Array:
    """Add to a_h, set a_u, and return the sensitivity to the potential."""
    flux, tangential, q_vertex, per_depth = diagnosed_parts(len(u), diagnosed)
    pushes, half_q, a_q = empty(2 * len(u), h), empty(len(u), h), empty(len(u), h)
    for e in range(len(u)):
        push = a_u_t[e] * g.per_span[e]
        q = (q_vertex[g.edge_vertices[e, 0]] + q_vertex[g.edge_vertices[e, 1]]) * 0.25
        pushes[2 * e], pushes[2 * e + 1], half_q[e] = push, q * push, q
    along, outflows = tangential_flux(g, pushes)  # the transpose of W is −W
    a_potential, a_energy, a_outflow = empty(len(h), h), empty(len(h), h), empty(len(h), h)
    for i in range(len(h)):
        a_potential[i] = outflows[2 * i]
        a_energy[i], a_outflow[i] = outflows[2 * i] * g.per_area[i], a_h_t[i] * -g.per_area[i]
    for e in range(len(u)):
        a, b, wind = g.edge_cells[e, 0], g.edge_cells[e, 1], u[e]
        total = (
            a_flux[e] + a_outflow[a] - a_outflow[b] - half_q[e] * along[2 * e] - along[2 * e + 1]
        )
        total *= g.lengths[e] * 0.5
        a_q[e] = (pushes[2 * e] * tangential[e] - flux[e] * along[2 * e]) * 0.25
        a_u[e] = total * (h[a] + h[b]) + 2 * g.energy[e] * wind * (a_energy[a] + a_energy[b])
        a_h[a] += total * wind
        a_h[b] += total * wind
    for v in range(len(q_vertex)):
        total = a_q[g.vertex_edges[v, 0]] + a_q[g.vertex_edges[v, 1]] + a_q[g.vertex_edges[v, 2]]
        a_vorticity = total * per_depth[v]
        depth = a_vorticity * q_vertex[v]
        for k in range(3):
            a_u[g.vertex_edges[v, k]] += g.vertex_curl[v, k] * a_vorticity
            a_h[g.vertex_cells[v, k]] -= g.vertex_shares[v, k] * depth
    return a_potential


@subkernel
def _inflow(g: Grid, flux: Array, c: Array, i: int) -> float:
    """Return −F·∇c in cell i, with c at an edge the mean of its two cells."""
    total = 0.0
    for k in range(len(g.sides)):
        total += g.outward[i, k] * flux[g.cell_edges[i, k]] * (c[i] - c[g.cell_neighbours[i, k]])
    return total * g.per_area[i] / 2


@subkernel
def tracer(g: Grid, h: Array, flux: Array, c: Array, c_t: Array) -> None:
    for i in range(len(h)):
        c_t[i] = _inflow(g, flux, c, i) / h[i]


@subkernel
def tracer_tangent(
    g: Grid, h: Array, flux: Array, c: Array, dh: Array, d_flux: Array, dc: Array, c_t: Array
) -> None:
    for i in range(len(h)):
        change = _inflow(g, d_flux, c, i) + _inflow(g, flux, dc, i)
        c_t[i] = (change - _inflow(g, flux, c, i) * dh[i] / h[i]) / h[i]


@subkernel
def tracer_adjoint(
    g: Grid, h: Array, flux: Array, c: Array, a_c_t: Array, a_h: Array, a_flux: Array, a_c: Array
) -> None:
    """Add to a_h and a_flux, and set a_c."""
    weight = empty(len(h), h)
    for i in range(len(h)):
        weight[i] = a_c_t[i] * g.per_area[i] / (2 * h[i])
        a_h[i] -= a_c_t[i] * _inflow(g, flux, c, i) / (h[i] * h[i])
    for i in range(len(h)):
        total = 0.0
        for k in range(len(g.sides)):
            both = weight[i] + weight[g.cell_neighbours[i, k]]
            total += g.outward[i, k] * flux[g.cell_edges[i, k]] * both
        a_c[i] = total
    for e in range(len(a_flux)):
        a, b = g.edge_cells[e, 0], g.edge_cells[e, 1]
        a_flux[e] += (c[a] - c[b]) * (weight[a] + weight[b])
