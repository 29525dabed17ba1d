"""A release against today's code, on the release's own YAMLs, with one thread each."""

import io
import json
import os
import subprocess
import sys
import tarfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from numpy.testing import assert_allclose

from benchmarks.timing import Figures

COMMIT = "2cae28f"
HERE = Path(__file__).resolve().parent
FOLDER = HERE.parent / "build" / f"release-{COMMIT}"
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
# With a PYTHONPATH, the release could import today's code.
APART = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
# The cycles of a turn, and the number of turns after the first, which warms the caches.
TURNS = {"sw-hybrid": (6, 6), "sw-4dvar": (4, 6)}
TURNS |= dict.fromkeys(("l96-3dvar", "l96-envar", "l96-4dvar", "l96-selftuned"), (200, 11))
Ask = Callable[..., dict[str, Any]]


def installed() -> Path:
    """Return the release's Python, which has the same numerical libraries as this one."""
    python = FOLDER / "environment" / "bin" / "python"
    pins = [f"{name}=={version(name)}" for name in ("numpy", "scipy", "numba")]
    stamp = FOLDER / "-".join(pins)
    if not stamp.exists():
        print(f"Installing the release {COMMIT} in {FOLDER}", flush=True)
        packed = subprocess.check_output(["git", "archive", COMMIT], cwd=HERE.parent)
        with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
            archive.extractall(FOLDER / "source", filter="data")
        subprocess.run([sys.executable, "-m", "venv", "--clear", python.parents[1]], check=True)
        install = [python, "-m", "pip", "install", "--quiet", FOLDER / "source", *pins]
        subprocess.run(install, check=True)
        stamp.touch()
    return python


@contextmanager
def _worker(python: Path | str) -> Iterator[Ask]:
    command, pipe = [python, HERE / "release_worker.py"], subprocess.PIPE
    environment = APART | ONE_THREAD
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=environment) as process:

        def ask(*request: Any) -> dict[str, Any]:
            assert process.stdin and process.stdout
            print(json.dumps(request), file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield ask


def measure() -> Figures:
    with _worker(sys.executable) as now, _worker(installed()) as then:
        for name in TURNS:
            yield from _cycles(name, now, then)
        for cells in (40_962, 163_842):
            turns = [[ask("nicas", cells) for ask in (now, then)] for _ in range(20)]
            assert_allclose(*(side["norm"] for side in turns[0]), rtol=0.01)
            ours, theirs = np.min([[side["seconds"] for side in turn] for turn in turns], axis=0)
            yield f"nicas_{cells}_vs_release", theirs / ours


def _cycles(name: str, now: Ask, then: Ask) -> Figures:
    path, (count, turns) = str(FOLDER / "source" / "experiments" / f"{name}.yaml"), TURNS[name]
    found = [
        [ask("cycles", path, f"{name}-{n}", count * turn) for n, ask in enumerate((now, then))]
        for turn in range(1, turns + 2)
    ]
    ours, theirs = (np.array(side["rmse"]) for side in found[-1])
    if name == "l96-selftuned":  # its inflation varies in space, and the release's does not
        assert_allclose(ours.mean(axis=1), theirs.mean(axis=1), rtol=0.1)
    else:
        assert_allclose(ours[:, :20], theirs[:, :20], rtol=1e-7)
    yield f"{name}: change in the run's RMSE", np.abs(ours.mean(1) / theirs.mean(1) - 1).max()
    seconds = np.diff([[side["seconds"] for side in turn] for turn in found], axis=0).min(axis=0)
    yield f"one cycle of {name}, ms", 1e3 * seconds[0] / count
    yield f"{name}_vs_release", seconds[1] / seconds[0]
