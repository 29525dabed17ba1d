"""Figures of one analysis."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from toyvar.diagnostics.names import STDDEV
from toyvar.io.results import Results
from toyvar.report.fields import field_panels, model_error
from toyvar.report.maps import Canvas, days, field_names, hovmoller, on_ring
from toyvar.report.style import BLUE, GREEN, ORANGE, PURPLE, captioned, legend_above, panels


def figures(result: Results) -> Iterator[tuple[str, Figure]]:
    yield "convergence", _convergence(result)
    if "model error" in result.summary:
        yield "model-error", model_error(result)
    if "increment" in result.summary["datasets"]:
        draw = _increment_on_ring if on_ring(result["increment"]) else _increment
        yield "increment", draw(result)


def stddev(result: Results) -> Iterator[tuple[str, Figure]]:
    """Yield the standard deviation of the error of a single analysis, or of a run's last."""
    if STDDEV in result.summary["datasets"]:
        field = result[STDDEV].isel(time=0)
        caption = (
            "How wrong the analysis is likely to be, if B and R are right. It is least near "
            "precise observations, and rises to the background's own error far from any."
        )
        title = "Standard deviation of the analysis's error"
        yield STDDEV, field_panels({title: field}, caption, wind=False)


def _convergence(result: Results) -> Figure:
    record = result["convergence"]
    figure, (cost, gradient) = panels(2, height=2.5)
    count = np.cumsum(record["inner"].values > 0)
    positive = {name: series.where(series > 0).values for name, series in record.items()}
    for loop in np.unique(record["outer"]):
        rows = record["outer"].values == loop
        for name, colour in (("J", "black"), ("Jb", ORANGE), ("Jo", BLUE), ("Jc", GREEN)):
            if name == "J" or record[name].any():
                label = name if loop == 1 else None
                cost.plot(count[rows], positive[name][rows], ".-", c=colour, label=label)
        gradient.plot(count[rows], positive["gradient_norm"][rows], ".-", c=PURPLE)
    for panel, title, name in ((cost, "Cost", "J"), (gradient, "Gradient norm", "gradient_norm")):
        scale = "log" if record[name].any() else "linear"
        panel.set(xlabel="iteration", title=title, yscale=scale)
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    gradient.sharex(cost)
    legend_above(cost)
    return captioned(
        figure,
        "The minimization of the cost function J, which has no units.",
        record["Jb"].values.any()
        and "Jo, the misfit to the observations, falls as Jb, the "
        "distance from the background, rises.",
        record["Jc"].values.any() and "Jc is the cost of the constraints.",
        "The minimum is reached when J is flat and its gradient has fallen by powers of ten.",
        record["outer"].values.max() > 1
        and "The curves break where a new outer loop linearizes the problem again.",
    )


def _increment_on_ring(result: Results) -> Figure:
    series = result["increment"]
    names, in_time = field_names(series), series.sizes["time"] > 1
    figure, axes = panels(len(names))
    for name, panel in zip(names, axes, strict=True):
        if in_time:
            hours, label = 24 * days(series), f"increment of {name}"
            hovmoller(panel, series[name], hours, "hours into the window", label, signed=True)
        else:
            Canvas(series).draw(panel, series[name].isel(time=0), "Increment")
    return captioned(
        figure,
        "The increment is the analysis less the background. It is",
        "red" if in_time else "positive",
        "where the observations raised the state. B sets how far it spreads from them.",
    )


def _increment(result: Results) -> Figure:
    caption = "The analysis less the background. B sets how far it spreads from the observations."
    return field_panels({"Increment": result["increment"].isel(time=0)}, caption)
