"""One step of shallow water, against the same scheme in SciPy's sparse matrices."""

from typing import Any

import numpy as np
from numpy.testing import assert_allclose
from scipy.sparse import coo_array, diags_array

from benchmarks.timing import Figures, best_on_one_thread
from toyvar.apps.runner import plan
from toyvar.core.sparse import from_rows
from toyvar.geometry.spherical import GRAVITY
from toyvar.models.shallow_water.grid import Grid

STEPS = 5


def _turning(g: Grid) -> Any:
    """Return Thuburn et al.'s (2009) weights: ±(½ − the share of the cell between two edges)."""
    first, second = np.triu_indices(len(g.sides), 1)
    weights = g.outward[:, first] * g.outward[:, second]
    weights *= 0.5 - g.area_before[:, second] + g.area_before[:, first]
    ends = (g.cell_edges[:, side].ravel().astype(np.int32) for side in (first, second))
    upper = coo_array((weights.ravel(), tuple(ends)), (len(g.lengths),) * 2)
    return (upper - upper.T).tocsr()


def measure() -> Figures:
    forecast = plan("sw-williamson2", {"geometry.cells": 10_242}).prepare()
    model, x = forecast.model, forecast.initial.data
    g, d, dt = model.grid, model.derivatives, model.dt
    cells, edges, vertices = len(g.per_area), len(g.lengths), len(g.coriolis)
    to_edges = from_rows(g.edge_cells, np.full((edges, 2), 0.5), cells)
    from_vertices = from_rows(g.edge_vertices, np.full((edges, 2), 0.5), vertices)
    to_vertices = from_rows(g.vertex_cells, g.vertex_shares, cells)
    energy = from_rows(g.cell_edges, g.cell_energy, edges)
    turn = diags_array(g.per_span) @ _turning(g) @ diags_array(g.lengths)

    def tendency(state: np.ndarray) -> np.ndarray:
        h, u = state[:cells], state[cells:]
        flux = (to_edges @ h) * u
        q = from_vertices @ ((d.curl @ u + g.coriolis) / (to_vertices @ h))
        turning = (q * (turn @ flux) + turn @ (q * flux)) / 2
        return np.concatenate(
            [-(d.divergence @ flux), turning - d.gradient @ (energy @ u**2 + GRAVITY * h)]
        )

    def in_scipy() -> np.ndarray:
        state = x
        for _ in range(STEPS):
            k1 = tendency(state)
            k2 = tendency(state + dt / 2 * k1)
            k3 = tendency(state + dt / 2 * k2)
            state = state + dt / 6 * (k1 + 2 * k2 + 2 * k3 + tendency(state + dt * k3))
        return state

    tape = np.empty((STEPS, model.tape_width))
    assert_allclose(model.record(x, tape), in_scipy(), atol=1e-8)
    ours, adjoint, theirs = best_on_one_thread(
        lambda: model.advance(x, STEPS), lambda: model.adjoint(tape, x), in_scipy, rounds=30
    )
    yield "shallow-water step, 10242 cells, ms", 1e3 * ours / STEPS
    yield "sw_step_vs_scipy", theirs / ours
    yield "sw_adjoint_cost", adjoint / ours
