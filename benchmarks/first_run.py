"""The first run after an install, most of which is compiling, against the earlier release."""

import json
import subprocess
import sys
from pathlib import Path
from tempfile import mkdtemp
from time import perf_counter

from numpy.testing import assert_allclose

from benchmarks.release import APART, FOLDER, installed
from benchmarks.timing import Figures

# All 80 cycles would take longer than the compiling, and `release.py` times those.
SHORTER = {"sw-4dvar": ["--set", "cycling.cycles=4", "--set", "cycling.burn in=0"]}


def measure() -> Figures:
    sides = sys.executable, installed()
    for name, rounds in ("l96-3dvar", 2), ("sw-4dvar", 1):
        turns = [[_first_run(name, side) for side in sides] for _ in range(rounds)]
        assert_allclose(*(errors for _, errors in turns[0]), rtol=0.02)
        ours, theirs = (min(seconds for seconds, _ in side) for side in zip(*turns, strict=True))
        yield f"first run of {name}, s", ours
        yield f"first_{name}_vs_release", theirs / ours


def _first_run(name: str, python: Path | str) -> tuple[float, list[float]]:
    """Return the seconds and the analysis's RMSEs of the release's YAML, with empty caches."""
    folder = Path(mkdtemp(dir=".")).resolve()
    caches = {key: str(folder / key) for key in ("NUMBA_CACHE_DIR", "TOYVAR_CACHE")}
    path = FOLDER / "source" / "experiments" / f"{name}.yaml"
    command = [python, "-m", "toyvar", "run", path, "--out", folder / "out"]
    command += SHORTER.get(name, [])
    started = perf_counter()
    subprocess.run(command, env=APART | caches, check=True, capture_output=True)
    seconds = perf_counter() - started
    summary = json.loads((folder / "out" / "summary.json").read_bytes())
    return seconds, list(summary["rmse"]["analysis"].values())
