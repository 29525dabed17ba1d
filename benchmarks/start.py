"""Small runs as whole processes, most of which is their start, against the earlier release."""

import json
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

from numpy.testing import assert_allclose

from benchmarks.oops import REFERENCE
from benchmarks.release import APART, installed
from benchmarks.timing import Figures, best


def measure() -> Figures:
    if (REFERENCE / "oops-l95").is_dir():
        shutil.copytree(REFERENCE / "oops-l95", ".", dirs_exist_ok=True)
        yield from _race("small_4dvar", "testinput/4dvar_drpcg.2022.yaml", "--no-report")
        assert_allclose(*(summary["cost"][-1]["J"] for summary in _summaries()), rtol=1e-7)
    else:
        print("Skipped: TOYVAR_REFERENCE names no folder with oops-l95.")
    yield from _race("reported_3dvar", "l96-3dvar")
    assert_allclose(*(summary["rmse"]["analysis"]["x"] for summary in _summaries()), rtol=0.01)


def _race(name: str, *arguments: str) -> Figures:
    def run(python: Path | str, out: str) -> None:
        command = [python, "-m", "toyvar", "run", *arguments, "--out", out, "--overwrite"]
        subprocess.run(command, env=APART, check=True, capture_output=True)

    ours, theirs = best(
        partial(run, sys.executable, "now"),
        partial(run, installed(), "then"),
        rounds=5,
    )
    yield f"{name}, whole process, s", ours
    yield f"{name}_vs_release", theirs / ours


def _summaries() -> list[dict]:
    return [json.loads(Path(out, "summary.json").read_bytes()) for out in ("now", "then")]
