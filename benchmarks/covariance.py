"""NICAS and the localized ensemble product, against the same matrices in SciPy."""

import numpy as np
from numpy.testing import assert_allclose

import toyvar
from benchmarks.timing import Figures, best_on_one_thread, whole_process

NICAS = {"saber block name": "BUMP_NICAS", "horizontal radius": 2e6, "resolution": 8}


def measure() -> Figures:
    for cells in (40_962, 163_842):
        yield from _products(cells)
        config = {
            "geometry": {"cells": cells},
            "background error": {"variables": ["h"], "saber central block": NICAS},
            "dirac": {"lon": 0, "lat": 0, "variable": "h"},
        }
        yield f"NICAS set-up, {cells} cells, whole process, s", whole_process(config)[0]


def _products(cells: int) -> Figures:
    rng, mesh = np.random.default_rng(0), toyvar.mesh(cells)
    x = toyvar.fields(mesh, h=rng.standard_normal(cells))
    members = toyvar.fields(mesh, h=rng.standard_normal((1, cells, 32)))
    nicas = toyvar.chain(x, NICAS)
    ensemble = toyvar.chain(x, toyvar.block("Ensemble", localization=NICAS), ensemble=members)
    s, u = (factor.matrix for factor in nicas.central.roots["h"].horizontal[0])
    s, u, s_t, u_t = (matrix.tocsr().astype(float) for matrix in (s, u, s.T, u.T))
    perturbations = (members.data.T - members.data.mean(axis=1)).copy() / np.sqrt(31)

    def in_scipy(v: np.ndarray = x.data) -> np.ndarray:
        return s @ (u @ (u_t @ (s_t @ v)))

    def ensemble_in_scipy() -> np.ndarray:
        return sum(member * in_scipy(member * x.data) for member in perturbations)

    assert_allclose(nicas.multiply(x).data, in_scipy(), atol=1e-10)
    assert_allclose(ensemble.multiply(x).data, ensemble_in_scipy(), atol=1e-10)
    ours, theirs = best_on_one_thread(lambda: nicas.multiply(x), in_scipy, rounds=60)
    batch, localized, loop = best_on_one_thread(
        lambda: nicas.multiply(members), lambda: ensemble.multiply(x), ensemble_in_scipy, rounds=7
    )
    yield f"NICAS product, {cells} cells, ms", 1e3 * ours
    yield f"NICAS product, {cells} cells, for each of 32 members, ms", 1e3 * batch / 32
    if cells == 40_962:
        yield "nicas_vs_scipy", theirs / ours
        yield "ensemble_b_vs_scipy", loop / localized
