"""Figures of the plain fields that a run wrote."""

from collections.abc import Iterator, Mapping
from typing import Any

from matplotlib.figure import Figure

from toyvar.io.results import Results
from toyvar.report.maps import Canvas, field_names, wind_names
from toyvar.report.style import panels

# For each figure, its datasets with their titles.
_FIGURES = {
    "fields": {"analysis": "Mean of the analyses", "state": "New state", "increment": "Increment"},
    "spread": {
        "background-spread": "Background spread",
        "analysis-spread": "Analysis spread",
        "spread": "Spread",
    },
    "sensitivity": {"forecast-error": "Forecast error", "sensitivity": "Sensitivity"},
}
_SIGNED = ("Increment", "Forecast error", "Sensitivity")


def figures(result: Results) -> Iterator[tuple[str, Figure]]:
    for figure, titles in _FIGURES.items():
        if names := [name for name in titles if name in result.summary["datasets"]]:
            yield figure, side_by_side({titles[name]: result[name].isel(time=0) for name in names})


def model_error(result: Results) -> Figure:
    error = result["model-error"].mean("time", keep_attrs=True)
    canvas, names = Canvas(error), field_names(error)
    figure, axes = panels(len(names))
    for name, panel in zip(names, axes, strict=True):
        canvas.draw(panel, error[name], "Mean correction to the model", signed=True)
    return figure


def side_by_side(datasets: Mapping[str, Any]) -> Figure:
    """Draw a column for each dataset, and a row for each variable that they all have."""
    first, *others = datasets.values()
    names = [name for name in field_names(first) if all(name in other for other in others)]
    figure, axes = panels(len(names), len(datasets), width=6 * len(datasets))
    canvas = Canvas(first)
    for name, row in zip(names, axes.reshape(len(names), -1), strict=True):
        for panel, (title, dataset) in zip(row, datasets.items(), strict=True):
            canvas.draw(panel, dataset[name], title, signed=title in _SIGNED)
            if name not in wind_names(dataset) and "spread" not in title.lower():
                canvas.arrows(panel, dataset)
    return figure
