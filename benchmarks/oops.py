"""Against OOPS, whose executables are in `OOPS_BIN`, on the data in `TOYVAR_REFERENCE`."""

import os
import re
import subprocess
from pathlib import Path

from benchmarks.timing import Figures

BIN, REFERENCE = (
    Path(os.environ.get(name, "")).resolve() for name in ("OOPS_BIN", "TOYVAR_REFERENCE")
)
# No tracing, and no start of MPI.
SETTINGS = {"OOPS_TRACE": "0", "OOPS_DEBUG": "0", "ECKIT_MPI_FORCE": "serial"}


def has(*executables: str) -> bool:
    """Tell whether these executables of OOPS are there, and say so if they are not."""
    if lacking := [name for name in executables if not (BIN / name).is_file()]:
        print(f"Skipped: OOPS_BIN names no folder with OOPS's {lacking[0]}.")
    return not lacking


def run(executable: str, config: Path | str, threads: int = 1) -> str:
    """Run one of OOPS's executables on a YAML, and return its log."""
    environment = os.environ | SETTINGS | {"OMP_NUM_THREADS": str(threads)}
    command = [BIN / executable, "--no-validate", config]
    return subprocess.check_output(command, env=environment, text=True)


def printed_jo(log: str) -> list[float]:
    """Return Jo before the first outer loop and after each, to the six digits of OOPS's log."""
    return [float(jo) for jo in re.findall(r"^CostJo +: Nonlinear Jo = (\S+)", log, re.MULTILINE)]


def measure() -> Figures:
    yield from ()
