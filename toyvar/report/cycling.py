"""Figures of a cycled experiment."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from toyvar.apps.result import Result
from toyvar.report.maps import Canvas
from toyvar.report.style import STAGE_COLOURS, legend_above, panels, with_units


def figures(result: Result) -> Iterator[tuple[str, Figure]]:
    scores, summary = result["scores"], result.summary
    names = list(summary["rmse"]["analysis"])
    figure, axes = panels(len(names))
    cycles = np.arange(1, scores.sizes["time"] + 1)
    span = max(len(cycles) // 100, 1)
    for name, panel in zip(names, axes, strict=False):
        top = 0.0
        for score, label, dashes in (("rmse", "RMSE", "-"), ("spread", "spread", ":")):
            for stage in ("free", "background", "analysis"):
                if (series := scores.get(f"{score}_{stage}_{name}")) is not None:
                    smooth = series.rolling(time=span, center=True, min_periods=1).mean().values
                    style = {"color": STAGE_COLOURS[stage], "marker": "." * (len(cycles) < 30)}
                    panel.plot(cycles, smooth, linestyle=dashes, label=f"{stage} {label}", **style)
                    top = max(top, smooth.max())
        panel.axvspan(0.5, summary["burn in"] + 0.5, color="0.92", zorder=0)
        smoothing = f" (running mean of {span}; burn-in shaded)" if span > 1 else ""
        label = with_units(f"error of {name}", scores[f"rmse_analysis_{name}"])
        panel.set(xlabel="cycle" + smoothing, ylabel=label, ylim=(0, 1.05 * top or 1))
        if "free run rmse" in summary:
            panel.set(yscale="log", ylim=(summary["rmse"]["analysis"][name] / 3, 1.5 * top))
        panel.set_title(f"Analysis RMSE {summary['rmse']['analysis'][name]:.3g}")
        legend_above(panel)
    yield "scores", figure
    yield "errors", _last_errors(result, names)


def _last_errors(result: Result, names: list[str]) -> Figure:
    truth, analysis = (result[name].isel(time=0) for name in ("truth", "analysis"))
    canvas = Canvas(truth)
    figure, axes = panels(len(names), 2, width=12)
    for name, (left, right) in zip(names, axes.reshape(-1, 2), strict=True):
        error = (analysis[name] - truth[name]).assign_attrs(truth[name].attrs)
        canvas.draw(left, truth[name], "Truth in the last cycle")
        canvas.draw(right, error, "Analysis − truth", signed=True)
    return figure
