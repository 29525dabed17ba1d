"""Figures of a comparison."""

from collections.abc import Iterator
from itertools import islice
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from toyvar.core.arrays import Array
from toyvar.io.results import Results, Summary
from toyvar.report import scorecard, sweeps
from toyvar.report.bias import against_time
from toyvar.report.comparison_tables import bursts_of, health_faults, score_of
from toyvar.report.cycling import rank_histogram
from toyvar.report.fields import model_error
from toyvar.report.maps import on_ring
from toyvar.report.search import search_figure
from toyvar.report.style import BLUE, ORANGE, RED, WIDTH, captioned, grid, labelled, literal, panels
from toyvar.report.sweeps import FAR

MOST = 24  # variants in a figure that has a panel for each


def figures(result: Results) -> Iterator[tuple[str, Figure]]:
    summary, variable = result.summary, result.summary["ranked by"]
    names = [name for name in summary["ranking"] if summary["variants"][name]["status"] != "failed"]
    data = result["comparison"].sel(variant=names, variable=variable)
    units = data["units"].item()
    score = score_of(summary).replace(" ", "_")
    data = data.rename({score: "score", f"analysis_{score}": "history"})
    label = labelled(f"{'RMSE' if score == 'rmse' else 'MAE'} of {variable}", units)
    runs = {n: Results(result.out / summary["variants"][n]["folders"][0]) for n in names[:MOST]}
    ring = any(on_ring(run["analysis"]) for run in islice(runs.values(), 1))
    yield "ranking", _ranking(data, summary, label)
    yield from sweeps.figures(result, label, ring)
    yield from scorecard.figures(result)
    for number, name in enumerate(summary["ranking"][:MOST], start=1):
        if "search" in summary["variants"][name]:
            yield f"search-{number}", search_figure(name, summary["variants"][name], label, ring)
    yield "growth", _in_time(data, summary["reference"], label)
    histograms = {
        n: h[variable] for n in names[:MOST] if (h := summary["variants"][n].get("rank histogram"))
    }
    if histograms:
        figure, axes = _small_panels(list(histograms), "members below the truth", "share")
        for panel, shares in zip(axes, histograms.values(), strict=True):
            rank_histogram(panel, shares, panel.get_title("left"))
            panel.set(xlabel="", ylabel="")
        yield "rank-histograms", figure
    for number, (name, run) in enumerate(runs.items(), start=1):
        for dataset in run.summary["datasets"]:
            if dataset.startswith("bias-"):
                yield f"{dataset}-{number}", against_time(run, dataset, f"{name}: ")
        if "model error" in run.summary:
            yield f"model-error-{number}", model_error(run, name)


def _far_behind(data: Any) -> Array:
    """Tell which variants are left out of the scale that the others share."""
    errors = data["score"].sel(stage="analysis").mean("seed").values
    far = (data["status"] == "diverged").values | (errors > FAR * errors.min())
    return far & ~far.all()


def _ranking(data: Any, summary: Summary, label: str) -> Figure:
    names, variable, reference = data["variant"].values, summary["ranked by"], summary["reference"]
    variants, rows = [summary["variants"][name] for name in names], np.arange(len(names))
    errors, far = data["score"].sel(stage="analysis").mean("seed").values, _far_behind(data)
    paired = [variant["difference"].get(variable, {}) for variant in variants]
    changes = np.array([change.get("mean", np.nan) for change in paired])
    spans = np.array([change.get("interval") or [np.nan] * 2 for change in paired])
    parts = {"RMSE": ("Analysis error", errors, data["interval"].values, far)}
    if np.isfinite(spans[names != reference]).any():
        # A difference that is clearly larger than the best error would flatten all the others.
        large = far | (spans[:, 0] > errors.min())
        title = fill(literal(f"Difference from {reference}"), 40)
        parts["difference"] = (title, changes, spans, large if (~large).sum() > 1 else far)
    faults = [", ".join(health_faults(variant)) for variant in variants]
    texts = [fill(f"{a} ({b})" if b else a, 32) for a, b in zip(names, faults, strict=True)]
    lines = max(text.count("\n") for text in texts) + 1
    figure, axes = panels(len(parts), height=0.9 + (0.08 + 0.15 * lines) * len(names))
    captioned(
        figure,
        "The variants, with the best at the top.",
        np.isnan(data["interval"].values[~far]).all() and "The runs are too short for intervals.",
        len(parts) > 1
        and "Judge by the lower panel. It subtracts the reference's error in the same weather, "
        "and a difference whose bar is clear of zero is more than noise.",
    )
    for panel, (kind, (title, means, bounds, off)) in zip(axes, parts.items(), strict=True):
        bursts = np.array([kind in bursts_of(variant, variable) for variant in variants])[~off]
        panel.hlines(rows[~off], *bounds[~off].T, color=np.where(bursts, ORANGE, BLUE))
        panel.plot(means[~off], rows[~off], "o", color=BLUE, markersize=5)
        edge = {"ha": "right", "va": "center", "transform": panel.get_yaxis_transform()}
        edge["bbox"] = {"color": "white", "pad": 1}
        for row in rows[off & np.isfinite(means)]:
            panel.text(1, row, f"off the scale, at {means[row]:.3g} ", color=BLUE, size=10, **edge)
        panel.set_yticks(rows, map(literal, texts))
        for text, fault in zip(panel.get_yticklabels(), faults, strict=True):
            text.set_color(RED if fault else "black")
        panel.set(title=title, xlabel=label, ylim=(len(rows) - 0.5, -0.5))
        panel.locator_params("x", nbins=5)
        panel.grid(color="0.92")
        if kind == "difference":
            panel.axvline(0, color="0.4", linewidth=1)
        captioned(
            figure,
            np.isfinite(bounds[~off]).any() and "Bars are 95% intervals.",
            bursts.any() and "An orange one is too narrow, as its errors come in rare bursts.",
        )
    seconds = [variant["seconds"].get("per cycle") for variant in variants]
    costs = [f"{1e3 * s:,.{int(s < 0.01)}f} ms" if s else "" for s in seconds]
    right = axes[0].secondary_yaxis("right")
    right.set_ticks(rows, costs, color="0.4")
    right.tick_params(length=0)
    right.spines["right"].set_visible(False)
    return captioned(
        figure,
        any(costs) and "The time on the right is that of one cycle.",
        any(faults) and "A variant in red failed a check of its health.",
    )


def _small_panels(names: list[str], across: str, up: str) -> tuple[Figure, Any]:
    """Return a figure with a titled panel for each variant, and one label for each axis."""
    columns = 1 if len(names) <= 3 else 2
    figure, axes = grid(len(names), columns, WIDTH, 1.25 + 1.2 / len(names))
    for name, panel in zip(names, axes, strict=True):
        panel.set_title(fill(literal(name), 66 // columns))
    figure.supxlabel(across, fontsize="medium")
    figure.supylabel(up, fontsize="medium")
    return figure, axes


def _in_time(data: Any, reference: str, label: str) -> Figure:
    curves, far = {}, dict(zip(data["variant"].values, _far_behind(data), strict=True))
    for name in far:
        series = data["history"].sel(variant=name).mean("seed").dropna("time")
        smooth = series.rolling(time=max(len(series) // 20, 1), center=True, min_periods=1).mean()
        curves[name] = (series["time"] - data["time"][0]) / np.timedelta64(1, "D"), smooth.values
    names = list(curves)[:MOST]
    top = max(values.max(initial=0) for name, (_, values) in curves.items() if not far[name])
    figure, axes = _small_panels(names, "days after the burn-in", label)
    captioned(
        figure,
        "Each variant's analysis error through the run, smoothed in time and averaged over any",
        "seeds. A curve that climbs and stays high has lost the truth.",
    )
    for name, panel in zip(names, axes, strict=True):
        if reference in curves and name != reference:
            panel.plot(*curves[reference], color="0.78", linewidth=3.5)
            captioned(figure, f"The grey line is the reference, “{reference}”.")
        panel.plot(*curves[name], color=RED if far[name] else BLUE)
        panel.set_ylim(0, 1.1 * (curves[name][1].max(initial=0) if far[name] else top) or 1)
    behind = any(far[name] for name in names)
    return captioned(figure, behind and "A red curve is far behind, and has a scale of its own.")
