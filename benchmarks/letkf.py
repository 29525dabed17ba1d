"""The LETKF's kernel against that of NEDAS, on a ring of 40,000 points with 40 members.

Both get the same observations and weights for each point, and find the same mean and members.
NEDAS calls its kernel from Python. Here it has a compiled loop, and the quicker of its two solvers.
"""

import subprocess
import sys
from functools import partial
from pathlib import Path

import numba
import numpy as np
from numpy.testing import assert_allclose

from benchmarks.timing import Figures, best_on_one_thread
from toyvar.core.arrays import Array
from toyvar.ensemble.letkf import letkf
from toyvar.ensemble.localization import RadialTaper
from toyvar.geometry.ring import Ring

RELEASE = "1.3.2"
FOLDER = Path(__file__).resolve().parents[1] / "build" / f"nedas-{RELEASE}"
POINTS, MEMBERS = 40_000, 40
RADIUS, ERROR = 15, 1.0  # in grid points, and in the members' spreads; every point is observed
TRIAL = 500  # points, on which the solver is chosen


def _installed() -> bool:
    if not (stamp := FOLDER / "installed").exists():
        print(f"Installing NEDAS {RELEASE} in {FOLDER}", flush=True)
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--upgrade", "--target", FOLDER]
        if subprocess.run([*pip, f"NEDAS=={RELEASE}"]).returncode:
            return False
        stamp.touch()
    sys.path.append(str(FOLDER))  # last, so that both sides have the same NumPy and BLAS
    return True


def measure() -> Figures:
    if not _installed():
        print("Skipping the LETKF against NEDAS, which pip could not install.")
        return
    from NEDAS.assim_tools.assimilators.ETKF.core import (
        apply_ensemble_transform,
        ensemble_transform_weights,
    )

    rng, ring, owners = np.random.default_rng(1), Ring(POINTS), np.arange(POINTS)
    noise = rng.standard_normal((POINTS, MEMBERS + 1))
    fields = sum(np.roll(noise, shift, axis=0) for shift in range(4)) / 2
    x, obs = fields[:, 1:].copy(), fields[:, 0] + ERROR * rng.standard_normal(POINTS)
    taper = starts, rows, roots = RadialTaper(ring, lambda: RADIUS, "Gaspari-Cohn")(ring.places)

    def ours() -> Array:
        mean = x.mean(axis=1, keepdims=True)
        members = x - mean
        y = np.hstack([members, obs[:, None] - mean]) / (ERROR * (MEMBERS - 1) ** 0.5)
        letkf(members[None], owners, range(POINTS), [(y[:, None], taper)])
        return mean + members

    @numba.njit
    def loop(x: Array, obs: Array, starts: Array, rows: Array, roots: Array, eigen: bool) -> Array:
        analysis, unrotated = np.empty((len(starts) - 1, MEMBERS)), np.eye(MEMBERS)
        for point in range(len(analysis)):
            own = slice(starts[point], starts[point + 1])
            near, errors = rows[own], np.full(len(rows[own]), ERROR)
            weights = ensemble_transform_weights(
                obs[near], errors, x[near].T, roots[own], unrotated, eigen
            )
            analysis[point] = apply_ensemble_transform(x[point], weights)
        return analysis

    def theirs(points: int, eigen: bool) -> Array:
        return loop(x, obs, starts[: points + 1], rows, roots, eigen)

    by_svd, by_eigen = best_on_one_thread(
        *(partial(theirs, TRIAL, eigen) for eigen in (False, True)), rounds=3
    )
    found = {}
    seconds = best_on_one_thread(
        lambda: found.update(ours=ours()),
        lambda: found.update(theirs=theirs(POINTS, by_eigen < by_svd)),
        rounds=2,
    )
    assert_allclose(found["ours"], found["theirs"], atol=1e-10)
    yield "our LETKF, s", seconds[0]
    yield "NEDAS's LETKF, s", seconds[1]
    yield "letkf_vs_nedas", seconds[1] / seconds[0]
