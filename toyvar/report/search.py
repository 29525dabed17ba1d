"""The figure of a variant's search."""

from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.artist import setp
from matplotlib.figure import Figure

from toyvar.io.results import Summary
from toyvar.report.comparison_tables import short_names, value_text
from toyvar.report.style import (
    BLUE,
    GREEN,
    ORANGE,
    RED,
    WIDTH,
    captioned,
    grid,
    legend_on_top,
    literal,
    log_scale,
)
from toyvar.report.units import key_label

WORST = 1.5  # times the best score: the top of the scale
ACROSS = 30  # characters that fit side by side under a panel


def search_figure(name: str, variant: Summary, label: str, on_ring: bool) -> Figure:
    """Draw the score against each key. Runs that are off the scale lie along its top."""
    ranges, runs = variant["search"]["ranges"], variant["search"]["runs"]
    blind = not variant["rmse"]["analysis"]  # as there is no truth
    figure, axes = grid(len(ranges), 2, WIDTH, 3 if len(ranges) < 3 else 2.6)
    scores = np.array([run["score"] for run in runs], dtype=float)
    stopped = np.array([bool(run["stopped"]) for run in runs])
    first = np.array([run["seed"] == runs[0]["seed"] for run in runs])
    sound = scores[~stopped] if not stopped.all() else np.nan_to_num(scores, nan=1.0)
    top = 1.02 * min(sound.max(), WORST * sound.min())
    high = ~stopped & (scores > top)
    heights = np.where(stopped | high, top, scores)
    finalists = ~first & ~stopped & ~high
    kinds = (
        ("trial", first & ~stopped & ~high, "o", BLUE),
        ("finalist", finalists, "+", ORANGE),
        ("off the scale", high, "^", BLUE),
        ("stopped", stopped, "x", RED),
    )
    for panel, (path, key) in zip(axes, short_names(ranges).items(), strict=True):
        values = [variant["tuned"][path], *(run["values"][path] for run in runs)]
        chosen, *places = _places(panel, ranges[path], values)
        for kind, rows, marker, colour in kinds:
            if rows.any():
                x = np.array(places)[rows]
                panel.plot(x, heights[rows], marker, color=colour, markersize=5, label=kind)
        panel.axvline(chosen, color=GREEN, zorder=0, label="chosen")
        panel.set_xlabel(fill(key_label(key, on_ring), ACROSS))
        panel.set_title(fill(literal(f"chosen: {value_text(values[0])}"), ACROSS))
    figure.supylabel(f"analysis {label}", fontsize="medium")
    legend_on_top(figure, 5)
    figure.legends[0].set_title(literal(f"The search for the settings of “{name}”"))
    return captioned(
        figure,
        f"The search for the best settings of “{name}”{', by cross-validation' * blind}. Each mark",
        "is a run, and lower is better. The green line is the value that was chosen, which should",
        "lie in a valley, away from the ends of the range.",
        any("min" in span for span in ranges.values()) and "Those ends are dotted.",
        finalists.any() and "Finalists are the best trials, which were run again.",
        (stopped | high).any() and "Marks along the top are worse than their height shows.",
    )


def _places(panel: Any, span: Summary, values: list[Any]) -> list[float]:
    """Set up a panel's x axis for a range, and return where the values lie along it."""
    if choices := span.get("choices"):
        labels = [literal(value_text(choice)) for choice in choices]
        panel.set_xticks(range(len(choices)), labels)
        if max(map(len, labels)) * len(labels) > ACROSS:
            setp(panel.get_xticklabels(), rotation=20, ha="right", fontsize="small")
        return [choices.index(value) for value in values]
    for end in ("min", "max"):
        panel.axvline(span[end], color="0.8", linestyle=":", zorder=0)
    if span["log"]:
        log_scale(panel, "x")
    return values
