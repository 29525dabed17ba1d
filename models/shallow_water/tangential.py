"""The flux along each edge, F⊥ = W F, from the fluxes across the other edges of its two cells.

In one cell, let fₖ be what flows out through side k, and pₖ the share of its area that is passed on
the way round to that side. Thuburn et al. (2009) weigh side j, seen from an earlier side k, by
½ − (pⱼ − pₖ), and W is antisymmetric. So the cell adds to side k, in that side's direction,

    (pₖ + ½) Σ fⱼ − Σ pⱼ fⱼ − (f₀ + … + fₖ₋₁) − ½ fₖ

Two passes round the cell give this for all its sides, where the weights one by one would take five.
"""

from toyvar.core.arrays import Array, subkernel
from toyvar.core.lanes import empty, grouped
from toyvar.models.shallow_water.grid import Grid


@subkernel
def tangential_flux(g: Grid, fluxes: Array) -> tuple[Array, Array]:
    """Return W F and the outflow from each cell, for two fluxes whose entries alternate."""
    tangential, outflows = empty(len(fluxes), fluxes), empty(2 * len(g.per_area), fluxes)
    flux, along, outflow = grouped(fluxes, 2), grouped(tangential, 2), grouped(outflows, 2)
    for e in range(len(flux)):
        along[e] = -1.0 * flux[e]  # the terms in ½ fₖ, from both its cells
    for i in range(len(outflow)):
        total, rest = 0.0, 0.0
        for k in range(len(g.sides)):
            f = g.outward[i, k] * flux[g.cell_edges[i, k]]
            total += f
            rest -= g.area_before[i, k] * f
        outflow[i] = total
        rest += 0.5 * total
        for k in range(len(g.sides)):
            e, sign = g.cell_edges[i, k], g.outward[i, k]
            f = sign * flux[e]
            along[e] += sign * (g.area_before[i, k] * total + rest)
            rest -= f
    return tangential, outflows
