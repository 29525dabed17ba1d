"""`sw-hybrid` on one rank and on two, with one thread each."""

import os
import subprocess
import sys
from pathlib import Path

import toyvar
from benchmarks.timing import Figures


def measure() -> Figures:
    run = [
        sys.executable,
        "-m",
        "toyvar",
        "run",
        "sw-hybrid",
        "--out",
        "out",
        "--overwrite",
        "--no-report",
    ]
    run += ["--set", "cycling.cycles=24", "--set", "cycling.burn in=0"]
    seconds: dict[int, list[float]] = {1: [], 2: []}
    for ranks in (2, 1, 2, 1):
        command = [Path(sys.executable).with_name("mpiexec"), "-n", str(ranks), *run]
        subprocess.run(
            command, check=True, capture_output=True, env=os.environ | {"OMP_NUM_THREADS": "1"}
        )
        seconds[ranks].append(toyvar.Result("out").summary["seconds"]["cycling"])
    yield "two_rank_speedup", min(seconds[1]) / min(seconds[2])
