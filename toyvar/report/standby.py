"""A second process, which loads the report's libraries while the first one runs the experiment.

Loading them takes longer than drawing, and a thread would only take turns with the run.
"""

import gc
import json
import logging
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from toyvar.core.threads import cores, end_with

if TYPE_CHECKING:
    from toyvar.io.results import Results

_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


def _worthwhile() -> bool:
    """Tell whether there is a second core, and nothing here has loaded or styled matplotlib."""
    return cores() > 1 and "matplotlib" not in sys.modules


@contextmanager
def report_writer(ahead: bool) -> Iterator[Callable[["Results"], Path]]:
    """Give a function that does what `write_report` does, once.

    With `ahead` and a second core, another process gets ready to do it. If that one fails in any
    way, this one writes the report, and so raises any error itself.
    """
    process, pipe = None, subprocess.PIPE
    if ahead and _worthwhile():
        with suppress(OSError):
            command = [sys.executable, "-c", _START, *sys.path]
            process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.STDOUT)

    def write(result: "Results") -> Path:
        from toyvar.report.page import report_path, write_report

        if process and _worthwhile():  # a plugin may have changed its settings since
            said, _ = process.communicate(json.dumps(str(result.out)).encode())
            if process.returncode == 0:
                for line in said.decode(errors="replace").splitlines():
                    logging.getLogger("toyvar").warning("%s", line)
                return report_path(result)
        return write_report(result)

    try:
        yield write
    finally:
        if process:
            with process:
                process.kill()


def serve() -> None:
    """Get ready, and then write the report of the folder that standard input names."""
    end_with(os.getppid())
    gc.set_threshold(500_000)  # imports make many lasting objects, which are costly to collect
    sys.stderr.reconfigure(encoding="utf-8")  # type: ignore[union-attr]
    sys.modules["dask"] = None  # type: ignore[assignment]  # or xarray would load it, for nothing
    from toyvar.io.results import Results
    from toyvar.report.page import load_libraries, write_report

    load_libraries()
    gc.freeze()
    write_report(Results(json.load(sys.stdin)))
    os._exit(0)  # without the wait to take the libraries down
