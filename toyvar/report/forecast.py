"""Figures of a forecast, or of an ensemble of them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from toyvar.apps.result import Result
from toyvar.report.style import panels


def figures(result: Result) -> Iterator[tuple[str, Figure]]:
    figure, (panel,) = panels(1, height=5)
    _hovmoller(panel, result["forecast"]["x"], "x")
    yield "forecast", figure


def ensemble_figures(result: Result) -> Iterator[tuple[str, Figure]]:
    members = result["ensemble"]["x"]
    figure, (mean, spread) = panels(1, 2, height=4.5)
    _hovmoller(mean, members.mean("member"), "ensemble mean of x")
    _hovmoller(spread, members.std("member", ddof=1), "ensemble spread of x")
    yield "ensemble", figure


def _hovmoller(panel: Any, field: Any, label: str) -> None:
    days = (field["time"] - field["time"][0]) / np.timedelta64(1, "D")
    image = panel.pcolormesh(field["point"], days, field, shading="nearest", rasterized=True)
    panel.set(xlabel="grid point", ylabel=f"days from {field['time'].values[0]}Z")
    panel.figure.colorbar(image, ax=panel, label=label)
