"""The tendencies of one layer, each followed by its tangent-linear and its adjoint.

    ∂h/∂t = −∇·F        ∂u/∂t = q F⊥ − ∇(K + M)        ∂c/∂t = −(F/h)·∇c

F = h u is the flux, q = (ζ + f)/h the potential vorticity, K the kinetic energy, M the
Montgomery potential and c a tracer. In an adjoint, `a_x` is the sensitivity to x.
Every loop gathers: none writes to a neighbour.
"""

import numpy as np

from toyvar.core.arrays import Array, kernel
from toyvar.models.shallow_water.grid import Grid


@kernel
def diagnose(g: Grid, h: Array, u: Array) -> tuple[Array, Array, Array, Array]:
    """The flux through each edge and q there, then q and 1/h at each vertex."""
    q_vertex, per_depth = np.empty(len(g.coriolis)), np.empty(len(g.coriolis))
    for v in range(len(q_vertex)):
        depth, vorticity = 0.0, g.coriolis[v]
        for k in range(3):
            depth += g.vertex_shares[v, k] * h[g.vertex_cells[v, k]]
            vorticity += g.vertex_curl[v, k] * u[g.vertex_edges[v, k]]
        per_depth[v] = 1 / depth
        q_vertex[v] = vorticity * per_depth[v]
    flux, q = np.empty(len(u)), np.empty(len(u))
    for e in range(len(u)):
        flux[e] = g.lengths[e] * u[e] * (h[g.edge_cells[e, 0]] + h[g.edge_cells[e, 1]]) / 2
        q[e] = (q_vertex[g.edge_vertices[e, 0]] + q_vertex[g.edge_vertices[e, 1]]) / 2
    return flux, q, q_vertex, per_depth


@kernel
def flow(g: Grid, h: Array, u: Array, potential: Array, h_t: Array, u_t: Array) -> Array:
    """Sets the tendencies h_t and u_t, adds K to `potential`, and returns the flux."""
    flux, q, _, _ = diagnose(g, h, u)
    for i in range(len(h)):
        outflow, energy = 0.0, 0.0
        for k in range(len(g.sides)):
            e = g.cell_edges[i, k]
            outflow += g.outward[i, k] * flux[e]
            energy += g.cell_energy[i, k] * u[e] * u[e]
        h_t[i] = -outflow * g.per_area[i]
        potential[i] += energy
    for e in range(len(u)):
        turning = 0.0
        for k in range(len(g.partner_slots)):
            j = g.partners[e, k]
            turning += g.partner_weights[e, k] * flux[j] * (q[e] + q[j])
        rise = potential[g.edge_cells[e, 1]] - potential[g.edge_cells[e, 0]]
        u_t[e] = (turning / 2 - rise) * g.per_span[e]
    return flux


@kernel
def flow_tangent(
    g: Grid, h: Array, u: Array, dh: Array, du: Array, d_potential: Array, h_t: Array, u_t: Array
) -> tuple[Array, Array]:
    """Returns the flux and its perturbation."""
    flux, q, q_vertex, per_depth = diagnose(g, h, u)
    dq_vertex, d_flux, dq = np.empty(len(q_vertex)), np.empty(len(u)), np.empty(len(u))
    for v in range(len(q_vertex)):
        depth, vorticity = 0.0, 0.0
        for k in range(3):
            depth += g.vertex_shares[v, k] * dh[g.vertex_cells[v, k]]
            vorticity += g.vertex_curl[v, k] * du[g.vertex_edges[v, k]]
        dq_vertex[v] = (vorticity - q_vertex[v] * depth) * per_depth[v]
    for e in range(len(u)):
        a, b = g.edge_cells[e, 0], g.edge_cells[e, 1]
        d_flux[e] = g.lengths[e] * (du[e] * (h[a] + h[b]) + u[e] * (dh[a] + dh[b])) / 2
        dq[e] = (dq_vertex[g.edge_vertices[e, 0]] + dq_vertex[g.edge_vertices[e, 1]]) / 2
    for i in range(len(h)):
        outflow, energy = 0.0, 0.0
        for k in range(len(g.sides)):
            e = g.cell_edges[i, k]
            outflow += g.outward[i, k] * d_flux[e]
            energy += g.cell_energy[i, k] * u[e] * du[e]
        h_t[i] = -outflow * g.per_area[i]
        d_potential[i] += 2 * energy
    for e in range(len(u)):
        turning = 0.0
        for k in range(len(g.partner_slots)):
            j = g.partners[e, k]
            turning += g.partner_weights[e, k] * (
                d_flux[j] * (q[e] + q[j]) + flux[j] * (dq[e] + dq[j])
            )
        rise = d_potential[g.edge_cells[e, 1]] - d_potential[g.edge_cells[e, 0]]
        u_t[e] = (turning / 2 - rise) * g.per_span[e]
    return flux, d_flux


@kernel
def flow_adjoint(
    g: Grid,
    h: Array,
    u: Array,
    diagnosed: tuple[Array, Array, Array, Array],
    a_h_t: Array,
    a_u_t: Array,
    a_flux: Array,
    a_h: Array,
    a_u: Array,
) -> Array:
    """Adds to a_flux and a_h, sets a_u, and returns the sensitivity to the potential."""
    flux, q, q_vertex, per_depth = diagnosed
    push, a_q = np.empty(len(u)), np.empty(len(u))
    for e in range(len(u)):
        push[e] = a_u_t[e] * g.per_span[e]
    for e in range(len(u)):
        turned_flux, turned_push, turned_q_push = 0.0, 0.0, 0.0
        for k in range(len(g.partner_slots)):
            j, weight = g.partners[e, k], g.partner_weights[e, k]
            turned_flux += weight * flux[j]
            turned_push += weight * push[j]
            turned_q_push += weight * push[j] * q[j]
        a, b = g.edge_cells[e, 0], g.edge_cells[e, 1]
        a_flux[e] += a_h_t[b] * g.per_area[b] - a_h_t[a] * g.per_area[a]
        a_flux[e] -= (q[e] * turned_push + turned_q_push) / 2
        a_q[e] = (push[e] * turned_flux - flux[e] * turned_push) / 2
    a_vorticity, a_potential = np.empty(len(q_vertex)), np.empty(len(h))
    for v in range(len(q_vertex)):
        total = a_q[g.vertex_edges[v, 0]] + a_q[g.vertex_edges[v, 1]] + a_q[g.vertex_edges[v, 2]]
        a_vorticity[v] = total / 2 * per_depth[v]
    for i in range(len(h)):
        outflow, depth = 0.0, 0.0
        for k in range(len(g.sides)):
            e, v, sign = g.cell_edges[i, k], g.cell_vertices[i, k], g.outward[i, k]
            outflow += sign * push[e]
            depth += sign * sign * g.lengths[e] * u[e] * a_flux[e] / 2
            depth -= g.cell_shares[i, k] * q_vertex[v] * a_vorticity[v]
        a_potential[i] = outflow
        a_h[i] += depth
    for e in range(len(u)):
        total = 0.0
        for k in range(2):
            i = g.edge_cells[e, k]
            total += (
                g.lengths[e] * h[i] * a_flux[e] / 2
                + 2 * g.edge_energy[e, k] * u[e] * a_potential[i]
            )
            total += g.edge_curl[e, k] * a_vorticity[g.edge_vertices[e, k]]
        a_u[e] = total
    return a_potential


@kernel
def _inflow(g: Grid, flux: Array, c: Array, i: int) -> float:
    """−F·∇c in cell i, with c at an edge the mean of its two cells."""
    total = 0.0
    for k in range(len(g.sides)):
        total += g.outward[i, k] * flux[g.cell_edges[i, k]] * (c[i] - c[g.cell_neighbours[i, k]])
    return total * g.per_area[i] / 2


@kernel
def tracer(g: Grid, h: Array, flux: Array, c: Array, c_t: Array) -> None:
    for i in range(len(h)):
        c_t[i] = _inflow(g, flux, c, i) / h[i]


@kernel
def tracer_tangent(
    g: Grid, h: Array, flux: Array, c: Array, dh: Array, d_flux: Array, dc: Array, c_t: Array
) -> None:
    for i in range(len(h)):
        change = _inflow(g, d_flux, c, i) + _inflow(g, flux, dc, i)
        c_t[i] = (change - _inflow(g, flux, c, i) * dh[i] / h[i]) / h[i]


@kernel
def tracer_adjoint(
    g: Grid, h: Array, flux: Array, c: Array, a_c_t: Array, a_h: Array, a_flux: Array, a_c: Array
) -> None:
    """Adds to a_h and a_flux, and sets a_c."""
    weight = np.empty(len(h))
    for i in range(len(h)):
        weight[i] = a_c_t[i] * g.per_area[i] / (2 * h[i])
        a_h[i] -= a_c_t[i] * _inflow(g, flux, c, i) / (h[i] * h[i])
    for i in range(len(h)):
        total = 0.0
        for k in range(len(g.sides)):
            both = weight[i] + weight[g.cell_neighbours[i, k]]
            total += g.outward[i, k] * flux[g.cell_edges[i, k]] * both
        a_c[i] = total
    for e in range(len(flux)):
        a, b = g.edge_cells[e, 0], g.edge_cells[e, 1]
        a_flux[e] += (c[a] - c[b]) * (weight[a] + weight[b])
