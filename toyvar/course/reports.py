"""A run's report inside a notebook, since a hosted one cannot open a file in the browser."""

import html
import sys
from typing import TYPE_CHECKING

from toyvar.core.errors import InputError

if TYPE_CHECKING:
    from toyvar.report.result import Result


def show_report(result: "Result") -> None:
    """Show a run's report in a frame below the notebook's cell. In a script, print its path."""
    path = result.out / "report.html"
    if not path.is_file():
        raise InputError(f"{result.out} has no report. Run it again, with report=True.")
    ipython = sys.modules.get("IPython")
    if ipython is None or ipython.get_ipython() is None:
        print(f"The report is {path}")
        return
    page = html.escape(path.read_text(encoding="utf-8"))
    frame = f'<iframe srcdoc="{page}" width="100%" height="600"></iframe>'
    ipython.display.display({"text/html": frame, "text/plain": str(path)}, raw=True)
