"""One cycle with 40 variables, against DAPPER."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import toyvar
from benchmarks.timing import Figures

HERE = Path(__file__).resolve().parent
ENVIRONMENT = HERE.parent / "build" / "dapper"
CYCLES, BURN_IN, SEEDS = 600, 100, range(1, 6)


def _newer_python() -> str | None:
    """Return a Python of version 3.12 or later, which DAPPER 1.8.1 needs, or None."""
    pyenv = Path(os.environ.get("PYENV_ROOT", "~/.pyenv")).expanduser()
    named = [
        os.environ.get("DAPPER_PYTHON"),
        sys.executable,
        *map(shutil.which, ("python3.12", "python3.13")),
    ]
    for python in filter(
        None, [*named, *map(str, sorted(pyenv.glob("versions/3.1[2-9]*/bin/python")))]
    ):
        probe = [python, "-c", "import sys; sys.exit(sys.version_info < (3, 12))"]
        if subprocess.run(probe, capture_output=True).returncode == 0:
            return python
    return None


def _dapper() -> Path:
    python = ENVIRONMENT / "bin" / "python"
    if not (ENVIRONMENT / "installed").exists():
        newer = _newer_python()
        release = "1.8.1" if newer else "1.7.1"
        print(f"Installing DAPPER {release} in {ENVIRONMENT}", flush=True)
        subprocess.run([newer or sys.executable, "-m", "venv", "--clear", ENVIRONMENT], check=True)
        subprocess.run(
            [python, "-m", "pip", "install", "--quiet", f"dapper=={release}"], check=True
        )
        (ENVIRONMENT / "installed").touch()
    return python


def _ours(name: str, seed: int) -> tuple[float, float]:
    """Return the least seconds that a cycle takes in three runs, and the analysis RMSE."""
    settings = {"cycling.cycles": CYCLES, "cycling.burn in": BURN_IN, "seed": seed}
    runs = [toyvar.run(f"l96-{name}", overrides=settings, report=False).summary for _ in range(3)]
    return min(run["seconds"]["cycling"] for run in runs) / CYCLES, runs[0]["rmse"]["analysis"]["x"]


def _theirs(name: str, seed: int) -> list[float]:
    """Return the same for DAPPER."""
    command = [_dapper(), HERE / "dapper_cycle.py", name, *map(str, (CYCLES, BURN_IN, seed))]
    settings = {"MPLBACKEND": "agg", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    output = subprocess.check_output(command, env=os.environ | settings, text=True)
    return json.loads(output.splitlines()[-1])


def measure() -> Figures:
    for name in ("3dvar", "envar", "en4dvar"):
        found = np.array([(_ours(name, seed), _theirs(name, seed)) for seed in SEEDS])
        seconds, errors = found[..., 0].min(axis=0), found[..., 1].mean(axis=0)
        for side, who in enumerate((f"l96-{name}", f"DAPPER's match for l96-{name}")):
            yield f"one cycle of {who}, ms", 1e3 * seconds[side]
            yield f"RMSE of {who}", errors[side]
        yield f"{name}_vs_dapper", seconds[1] / seconds[0]
