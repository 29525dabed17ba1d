"""`sw-hybrid` on one rank and on two, with one thread each."""

import os
import subprocess
import sys
from pathlib import Path

import toyvar
from benchmarks.timing import Figures


def measure() -> Figures:
    """Yield the speed-up on two ranks, and its bound: that of two separate runs at once."""
    seconds: dict[tuple[int, int], list[float]] = {(2, 1): [], (1, 1): [], (1, 2): []}
    for _ in range(3):
        for (ranks, copies), found in seconds.items():
            jobs = [_start(ranks, f"out{copy}") for copy in range(copies)]
            if sum(job.wait() != 0 for job in jobs):
                raise RuntimeError("sw-hybrid failed.")
            found.append(toyvar.Result("out0").summary["seconds"]["cycling"])
    two, one, beside = map(min, seconds.values())
    yield "speed-up of two separate runs at once", 2 * one / beside
    yield "two_rank_speedup", one / two


def _start(ranks: int, out: str) -> subprocess.Popen[bytes]:
    command = [Path(sys.executable).with_name("mpiexec"), "-n", str(ranks), sys.executable]
    command += ["-m", "toyvar", "run", "sw-hybrid", "--out", out, "--overwrite", "--no-report"]
    command += ["--set", "cycling.cycles=24", "--set", "cycling.burn in=0"]
    quiet, environment = subprocess.DEVNULL, os.environ | {"OMP_NUM_THREADS": "1"}
    return subprocess.Popen(command, stdout=quiet, stderr=quiet, env=environment)
