"""A finished run, as Python sees it."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from toyvar.core.errors import suggestion
from toyvar.io.results import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(Results):
    """A finished run. `Result(folder)` opens an earlier one.

    Attributes:
        out: the folder of the results.
        summary: the contents of `summary.json`.
        datasets: the netCDF results as xarray datasets, by name. `result[name]` gives one.
    """

    def figure(self, name: str) -> "Figure":
        """Return one of the report's figures, as a matplotlib figure."""
        from toyvar.report.figures import all_figures
        from toyvar.report.style import styled

        names = []
        with styled():
            for drawn, figure in all_figures(self, on_request=True):
                if drawn == name:
                    return figure
                names.append(drawn)
        raise KeyError(f"{name}. {suggestion(name, dict.fromkeys(names), 'This run has')}")

    def save_figures(
        self, format: str = "pdf", folder: str | os.PathLike[str] | None = None
    ) -> list[Path]:
        """Write every figure of the report to a file, and return their paths.

        Args:
            format: `pdf`, `svg` or `png`.
            folder: where they go. By default, it is the run's own.
        """
        from toyvar.report.figures import draw_figures

        where = None if folder is None else Path(folder).expanduser()
        return [path for path, _ in draw_figures(self, format, where)]

    def _repr_html_(self) -> str:
        from toyvar.report.page import opening

        return opening(self)
