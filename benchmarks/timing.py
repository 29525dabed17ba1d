"""What the benchmarks share."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from time import perf_counter
from typing import Any
from unittest.mock import patch

import numpy as np
import yaml

Figures = Iterator[tuple[str, float]]


def best(*functions: Callable[[], object], rounds: int = 15) -> list[float]:
    """Return each function's least seconds. They take turns, so that a drift slows all alike."""
    times = np.empty((rounds + 1, len(functions)))
    for row in times:
        for index, function in enumerate(functions):
            started = perf_counter()
            function()
            row[index] = perf_counter() - started
    return times[1:].min(axis=0).tolist()


def best_on_one_thread(*functions: Callable[[], object], rounds: int = 15) -> list[float]:
    """Return the same with toyvar held to one thread, for a rival that has only one."""
    with patch.dict(os.environ, OMP_NUM_THREADS="1"):
        return best(*functions, rounds=rounds)


def peer_python(name: str, *requirements: str) -> Path | None:
    """Return the Python of a peer's own environment under build/, or say why there is none."""
    folder = Path(__file__).resolve().parent.parent / "build" / name
    python = folder / ("Scripts" if os.name == "nt" else "bin") / "python"
    if not (folder / "installed").exists():
        print(f"Installing {name} in {folder}", flush=True)
        subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
        if subprocess.run([python, "-m", "pip", "install", "--quiet", *requirements]).returncode:
            print(f"Skipped, as pip could not install {name}.")
            return None
        (folder / "installed").touch()
    return python


def whole_process(config: dict[str, Any], rounds: int = 3) -> tuple[float, float]:
    """Return the seconds and peak megabytes of `toyvar run`, whose results are in `out`."""
    Path("job.yaml").write_text(yaml.safe_dump(config))
    command = [sys.executable, "-m", "toyvar", "run", "job.yaml", "--out", "out", "--overwrite"]
    # A child's peak counts its parent's, so a small parent stands between.
    between = (
        "import resource, subprocess, sys\n"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)\n"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    found = []
    for _ in range(rounds):
        started = perf_counter()
        peak = subprocess.check_output(
            [sys.executable, "-c", between, *command, "--no-report"], env=os.environ
        )
        found.append(
            (perf_counter() - started, int(peak) / (1e6 if sys.platform == "darwin" else 1e3))
        )
    return min(found)
