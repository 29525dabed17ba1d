"""One cycle with 40 variables, against DAPPER."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import toyvar
from benchmarks.timing import Figures

HERE = Path(__file__).resolve().parent
ENVIRONMENT = HERE.parent / "build" / "dapper"
CYCLES = 300


def _newer_python() -> str | None:
    """DAPPER 1.8.1 needs Python 3.12."""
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


def measure() -> Figures:
    python, settings = _dapper(), {"cycling.cycles": CYCLES, "cycling.burn in": 0}
    for name in ("3dvar", "envar", "en4dvar"):
        ours, theirs = [], []
        for _ in range(5):
            runs = [toyvar.run(f"l96-{name}", overrides=settings, report=False) for _ in range(3)]
            ours += [run.summary["seconds"]["cycling"] / CYCLES for run in runs]
            command, quiet = (
                [python, HERE / "dapper_cycle.py", name],
                os.environ | {"MPLBACKEND": "agg"},
            )
            theirs.append(float(subprocess.check_output(command, env=quiet, text=True).split()[-1]))
        yield f"one cycle of l96-{name}, ms", 1e3 * min(ours)
        yield f"{name}_vs_dapper", min(theirs) / min(ours)
