"""Hyperdiffusion and relaxation. Both are linear, and follow each Runge-Kutta step.

x ← x − Δt ν ∇⁴x    for the wind and the tracers, with ∇²u = ∇(∇·u) − ∇⊥(∇×u)
x ← target + (x − target) exp(−Δt / time)
"""

from typing import NamedTuple

import numpy as np

from toyvar.core.arrays import Array, subkernel
from toyvar.core.lanes import empty
from toyvar.models.shallow_water.grid import Grid, per_length


class Damping(NamedTuple):
    """The weights of √(Δt ν) ∇², or of its transpose. They are empty with no hyperdiffusion."""

    divergence: Array  # of the wind on each side of a cell
    curl: Array  # on each edge round a vertex
    across: Array  # of the rise of the divergence across an edge
    along: Array  # of the rise of the curl along it
    neighbours: Array  # of a tracer in the cells round a cell
    own: Array  # and in that cell
    retained: float  # the share of x that relaxation leaves

    @classmethod
    def of(cls, g: Grid, scale: float, retained: float, transposed: bool) -> "Damping":
        """Return the weights for a grid, where `scale` is √(Δt ν)."""
        if not scale:
            table, row = np.empty((0, 0)), np.empty(0)
            return cls(table, table, row, row, table, row, retained)
        inner, outer = [g.lengths, 1 / g.per_span], [g.per_span, per_length(g)]
        inner, outer = (outer, inner) if transposed else (inner, outer)
        conductances = scale * g.outward**2 * (g.lengths * g.per_span)[g.cell_edges]
        return cls(
            g.outward * inner[0][g.cell_edges] * g.per_area[:, None],
            g.vertex_curl * (inner[1] * g.per_span)[g.vertex_edges],
            scale * outer[0],
            scale * outer[1],
            conductances * (g.per_area[g.cell_neighbours] if transposed else g.per_area[:, None]),
            -conductances.sum(axis=1) * g.per_area,
            retained,
        )


@subkernel
def diffuse_wind(g: Grid, d: Damping, u: Array) -> None:
    divergence, curl = empty(len(d.divergence), u), empty(len(d.curl), u)
    source, laplacian = u, empty(len(u), u)
    for second in (False, True):
        for i in range(len(divergence)):
            total = 0.0
            for k in range(len(g.sides)):
                total += d.divergence[i, k] * source[g.cell_edges[i, k]]
            divergence[i] = total
        for v in range(len(curl)):
            total = 0.0
            for k in range(3):
                total += d.curl[v, k] * source[g.vertex_edges[v, k]]
            curl[v] = total
        for e in range(len(u)):
            value = d.across[e] * (divergence[g.edge_cells[e, 1]] - divergence[g.edge_cells[e, 0]])
            value -= d.along[e] * (curl[g.edge_vertices[e, 1]] - curl[g.edge_vertices[e, 0]])
            if second:
                u[e] -= value
            else:
                laplacian[e] = value
        source = laplacian


@subkernel
def diffuse_tracer(g: Grid, d: Damping, c: Array) -> None:
    source, laplacian = c, empty(len(c), c)
    for second in (False, True):
        for i in range(len(c)):
            total = d.own[i] * source[i]
            for k in range(len(g.sides)):
                total += d.neighbours[i, k] * source[g.cell_neighbours[i, k]]
            if second:
                c[i] -= total
            else:
                laplacian[i] = total
        source = laplacian
