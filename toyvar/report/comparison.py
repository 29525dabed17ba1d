"""Figures of a comparison."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from toyvar.io.results import Results, Summary
from toyvar.report import scorecard, sweeps
from toyvar.report.bias import against_time
from toyvar.report.comparison_tables import bursts_of, health_faults, score_of
from toyvar.report.cycling import rank_histogram
from toyvar.report.maps import on_ring
from toyvar.report.search import search_figure
from toyvar.report.style import BLUE, ORANGE, RED, grid, labelled, line_style, literal, panels
from toyvar.report.sweeps import FAR

MOST = 24  # variants in a figure that has a line or a panel for each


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
    yield from sweeps.figures(result, label, ring)
    yield "ranking", _ranking(data, summary, label)
    yield from scorecard.figures(result)
    for number, name in enumerate(summary["ranking"][:MOST], start=1):
        if "search" in summary["variants"][name]:
            yield f"search-{number}", search_figure(name, summary["variants"][name], label, ring)
    data = data.isel(variant=slice(MOST))
    yield "growth", _curves(data, label, score == "rmse")
    histograms = {
        n: h[variable] for n in names[:MOST] if (h := summary["variants"][n].get("rank histogram"))
    }
    if histograms:
        figure, axes = grid(len(histograms), 3, width=4 * min(len(histograms), 3), height=2.4)
        for panel, (name, shares) in zip(axes, histograms.items(), strict=True):
            rank_histogram(panel, shares, name)
        yield "rank-histograms", figure
    for number, (name, run) in enumerate(runs.items(), start=1):
        for dataset in run.summary["datasets"]:
            if dataset.startswith("bias-"):
                yield f"{dataset}-{number}", against_time(run, dataset, f"{name}: ")


def _ranking(data: Any, summary: Summary, label: str) -> Figure:
    """Draw the variants in order. One that diverged, or is far behind, is left out of the scale."""
    figure, (scores, differences, *costs) = panels(
        1, 4, width=13, height=1.2 + 0.32 * data.sizes["variant"]
    )
    scores.get_gridspec().set_width_ratios([3, 3, 1.2, 1.2])
    variants = [summary["variants"][name] for name in data["variant"].values]
    reference, errors = summary["reference"], data["score"].sel(stage="analysis").mean("seed")
    diverged = (data["status"] == "diverged").values
    off_scale = diverged | (errors.values > FAR * errors.values.min())
    shown, rows = ~off_scale | off_scale.all(), np.arange(len(off_scale))
    paired = [variant["difference"].get(summary["ranked by"], {}) for variant in variants]
    changes = np.array([change.get("mean", np.nan) for change in paired])
    spans = np.array([change.get("interval") or [np.nan] * 2 for change in paired])
    bursts = [bursts_of(variant, summary["ranked by"]) for variant in variants]
    for panel, kind, mean, bounds in (
        (scores, "RMSE", errors.values, data["interval"].values),
        (differences, "difference", changes, spans),
    ):
        colours = [ORANGE if kind in bursts[row] else BLUE for row in rows[shown]]
        panel.hlines(rows[shown], *bounds[shown].T, color=colours)
        panel.plot(mean[shown], rows[shown], "o", color=BLUE)
        panel.set(ylim=(len(rows) - 0.5, -0.5), yticks=rows, yticklabels=[])
        panel.grid(axis="y", color="0.92")
    for row in rows[~shown]:
        text, colour = f"{errors.values[row]:.3g} →", RED if diverged[row] else BLUE
        across = scores.get_yaxis_transform()
        scores.text(0.98, row, text, color=colour, ha="right", va="center", transform=across)
    scores.set(xlabel=f"analysis {label}", title="Mean and 95% interval")
    notes = [", ".join(health_faults(variant)) for variant in variants]
    pairs = zip(data["variant"].values, notes, strict=True)
    texts = scores.set_yticklabels([literal(f"{a} ({b})" if b else a) for a, b in pairs])
    for text, note in zip(texts, notes, strict=True):
        text.set_color(RED if note else "black")
    seconds = [1e3 * variant["seconds"].get("per cycle", np.nan) for variant in variants]
    steps = np.array([variant.get("model steps") for variant in variants], float).tolist()
    for panel, values, name in zip(costs, (seconds, steps), ("ms", "model steps"), strict=True):
        texts = [f"{v:.{2 if v < 10 and v % 1 else 0}f}" if v >= 0 else "" for v in values]
        panel.bar_label(panel.barh(rows, values, 0.6, color="0.75"), texts, padding=2, size="small")
        panel.set(ylim=(len(rows) - 0.5, -0.5), yticks=rows, yticklabels=[], xlabel=name)
        panel.margins(x=0.3)
    costs[0].set_title("Cost of a cycle")
    differences.axvline(0, color="0.6", zorder=0)
    differences.set(xlabel=label, title=literal(f"Paired difference from {reference}"))
    return figure


def _curves(data: Any, label: str, has_truth: bool) -> Figure:
    figure, (in_time, by_lead) = panels(1, 2, width=12, height=4.2)
    if not (has_truth and data["forecast_rmse"].notnull().any()):
        by_lead.set_visible(False)
        in_time.get_gridspec().set_width_ratios([1, 1e-3])
    for number, name in enumerate(data["variant"].values):
        own, style = data.sel(variant=name), line_style(number)
        series = own["history"].mean("seed").dropna("time")
        smooth = series.rolling(time=max(len(series) // 20, 1), center=True, min_periods=1).mean()
        days = (series["time"] - data["time"][0]) / np.timedelta64(1, "D")
        in_time.plot(days, smooth, label=literal(name), **style)
        growth = own["forecast_rmse"].dropna("lead")
        by_lead.plot(
            [0, *growth["lead"].values], [series.mean(), *growth.values], marker=".", **style
        )
    errors = data["score"].sel(stage="analysis").mean("seed")
    scale = "log" if errors.max() > FAR * errors.min() else "linear"
    in_time.set(
        xlabel="days after the burn-in", ylabel=label, title="Analysis, smoothed", yscale=scale
    )
    by_lead.set(xlabel="lead time (h)", ylabel=label, title="Forecast", yscale=scale)
    figure.legend(loc="outside right center")
    return figure
