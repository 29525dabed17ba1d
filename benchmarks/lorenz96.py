"""A large 4D-Var on Lorenz-96, against the same minimization in plain NumPy, and against OOPS."""

import json
import subprocess
import sys
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from numpy.testing import assert_allclose

from benchmarks import oops
from benchmarks.timing import Figures, best, best_on_one_thread, whole_process
from toyvar.apps.runner import plan
from toyvar.core.time import to_seconds
from toyvar.covariance.context import Context
from toyvar.io.l95_file import write_l95
from toyvar.obs.files.obt import write_obt
from toyvar.obs.space import ObsSpace

BEGIN, STEP, STEPS, DT = datetime(2010, 1, 1), timedelta(hours=1), 24, 1 / 120
LENGTH, STDDEV, ERROR = 1.0, 0.6, 0.4


def slope(x: np.ndarray) -> np.ndarray:
    return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8


def slope_tangent(x: np.ndarray, d: np.ndarray) -> np.ndarray:
    return (
        (np.roll(d, -1) - np.roll(d, 2)) * np.roll(x, 1)
        + (np.roll(x, -1) - np.roll(x, 2)) * np.roll(d, 1)
        - d
    )


def slope_adjoint(x: np.ndarray, a: np.ndarray) -> np.ndarray:
    carried = a * np.roll(x, 1)
    return (
        np.roll(carried, 1)
        - np.roll(carried, -2)
        + np.roll(a * (np.roll(x, -1) - np.roll(x, 2)), -1)
        - a
    )


def step(x: np.ndarray, slopes: list[Any]) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return a Runge-Kutta step with one function for each stage, and the stages."""
    stages, total = [x], 0.0
    for function, weight, offset in zip(slopes, (1, 2, 2, 1), (0.5, 0.5, 1, None), strict=True):
        k = function(stages[-1])
        total = total + weight * k
        if offset:
            stages.append(x + offset * DT * k)
    return x + DT / 6 * total, stages


class Problem:
    """A large 4D-Var, whose files go in the working directory."""

    def __init__(self, size: int, count: int, inner: int = 25) -> None:
        rng, self.size, self.inner = np.random.default_rng(0), size, inner
        apart = np.minimum(np.arange(size), size - np.arange(size))
        self.spectrum = STDDEV**2 * np.fft.rfft(np.exp(-0.5 * (apart / LENGTH) ** 2)).real
        truth = 8 + rng.standard_normal(size)
        for _ in range(300):
            truth = step(truth, [slope] * 4)[0]
        self.background = truth + np.fft.irfft(
            self.spectrum**0.5 * np.fft.rfft(rng.standard_normal(size))
        )
        self.points = rng.integers(0, size, (STEPS, count // STEPS + 1))
        self.values = self.observe(truth)[0] + ERROR * rng.standard_normal(self.points.shape)
        times = (to_seconds(BEGIN) + 3600 * np.arange(1, STEPS + 1)).repeat(self.points.shape[1])
        groups = {
            "ObsValue": self.values.reshape(-1, 1),
            "ObsError": np.full((len(times), 1), ERROR),
        }
        write_obt(
            Path("y.obt"), ObsSpace(("x",), times, {"location": self.points.ravel() / size}, groups)
        )
        write_l95(Path("b.l95"), BEGIN, self.background)

    def config(self) -> dict[str, Any]:
        cost = {
            "cost type": "4D-Var",
            "time window": {"begin": BEGIN.isoformat(), "length": "P1D"},
            "geometry": {"resol": self.size},
            "model": {"name": "L95", "tstep": "PT1H"},
            "background": {"date": BEGIN.isoformat(), "filename": "b.l95"},
            "background error": {
                "covariance model": "L95Error",
                "length_scale": LENGTH,
                "standard_deviation": STDDEV,
            },
            "observations": [{"obs space": {"obsdatain": {"obsfile": "y.obt"}}}],
        }
        return {"cost function": cost, "variational": {"iterations": [{"ninner": self.inner}] * 2}}

    def observe(self, x: np.ndarray) -> tuple[np.ndarray, list[list[np.ndarray]]]:
        seen, tape = [], []
        for points in self.points:
            x, stages = step(x, [slope] * 4)
            seen.append(x[points])
            tape.append(stages)
        return np.array(seen), tape

    def tangent(self, tape: list[list[np.ndarray]], d: np.ndarray) -> np.ndarray:
        seen = []
        for points, stages in zip(self.points, tape, strict=True):
            d = step(d, [lambda v, x=x: slope_tangent(x, v) for x in stages])[0]
            seen.append(d[points])
        return np.array(seen)

    def adjoint(self, tape: list[list[np.ndarray]], forcing: np.ndarray) -> np.ndarray:
        a = np.zeros(self.size)
        for points, stages, values in zip(
            self.points[::-1], tape[::-1], forcing[::-1], strict=True
        ):
            a = a + np.bincount(points, values, self.size)
            a = step(a, [lambda v, x=x: slope_adjoint(x, v) for x in stages[::-1]])[0]
        return a

    def in_numpy(self) -> np.ndarray:
        """B-preconditioned conjugate gradients, re-orthogonalized."""
        dx, gradient = np.zeros((2, self.size))
        for _ in range(2):
            seen, tape = self.observe(self.background + dx)
            r = self.adjoint(tape, (self.values - seen) / ERROR**2) - gradient
            basis, p, h, last = [], 0.0, 0.0, 1.0
            for _ in range(self.inner):
                z = np.fft.irfft(self.spectrum * np.fft.rfft(r))
                norm = r @ z
                basis.append((r, z / norm))
                p, h, last = z + norm / last * p, r + norm / last * h, norm
                q = h + self.adjoint(tape, self.tangent(tape, p) / ERROR**2)
                length = norm / (p @ q)
                dx, gradient, r = dx + length * p, gradient + length * h, r - length * q
                for earlier, dual in basis:
                    r = r - (r @ dual) * earlier
        self.observe(self.background + dx)
        return dx


def solve(analysis: Any) -> np.ndarray:
    analysis.chain.update(Context())
    found = analysis.method.analyse(analysis.background, None, analysis.observations)
    return found.minimization.solution.increments[-1]


def measure() -> Figures:
    problem = Problem(40_000, 100_000)
    analysis, found = plan(problem.config()).prepare(), {}
    ours, theirs = best_on_one_thread(
        lambda: found.update(a=solve(analysis)),
        lambda: found.update(b=problem.in_numpy()),
        rounds=7,
    )
    assert_allclose(found["a"], found["b"], atol=1e-6)
    yield "l96_4dvar_vs_numpy", theirs / ours
    seconds, megabytes = whole_process(problem.config())
    yield "large Lorenz-96 4D-Var, whole process, s", seconds
    yield "large Lorenz-96 4D-Var, whole process, MB", megabytes
    if oops.has("l95_4dvar.x"):
        yield from against_oops(problem)


def against_oops(problem: Problem) -> Figures:
    """Both run one YAML, in the words of OOPS 1.4, whose Lorenz-96 has no use for threads."""
    cost, date = problem.config()["cost function"], f"{BEGIN.isoformat()}Z"
    del cost["time window"]
    cost |= {"window begin": date, "window length": "P1D", "analysis variables": ["x"]}
    cost["background"]["date"] = cost["background error"]["date"] = date
    cost["model"]["f"] = 8.0
    observer = {"obs space": {"obsdatain": {"engine": {"obsfile": "y.obt"}}}, "obs operator": {}}
    cost["observations"] = {"observers": [observer]}
    linear = {"name": "L95TLM", "tstep": "PT1H", "trajectory": {"f": 8.0, "tstep": "PT1H"}}
    loop = {"ninner": problem.inner, "gradient norm reduction": 1e-10}
    loop |= {"geometry": cost["geometry"], "linear model": linear}
    variational = {"minimizer": {"algorithm": "DRPCG"}, "iterations": [loop] * 2}
    config = {"cost function": cost, "variational": variational, "final": {}}
    Path("both.yaml").write_text(json.dumps(config))
    command = [sys.executable, "-m", "toyvar", "run", "both.yaml", "--out", "out", "--overwrite"]
    logs = []
    ours, theirs = best(
        lambda: subprocess.run([*command, "--no-report"], check=True, capture_output=True),
        lambda: logs.append(oops.run("l95_4dvar.x", "both.yaml")),
        rounds=2,
    )
    costs = json.loads(Path("out/summary.json").read_bytes())["cost"]
    assert_allclose([row["Jo"] for row in costs], oops.printed_jo(logs[-1]), rtol=1e-5)
    yield "large Lorenz-96 4D-Var in OOPS, s", theirs
    yield "l96_4dvar_vs_oops", theirs / ours
