"""Figures of a comparison's forecasts: the score card, and the scores against the lead time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure

from toyvar.diagnostics.names import SCORES, WHOLE
from toyvar.io.results import Results
from toyvar.report.style import labelled, line_style, literal, panels
from toyvar.report.sweeps import FAR

MOST_VARIANTS = 24
MOST_ROWS = 120  # of the card, for all variants together
MOST_VARIABLES = 4  # that have curves
PERCENTS = (-50, -20, -10, -5, -2, -1, 1, 2, 5, 10, 20, 50)  # where the card's colour changes


def figures(result: Results) -> Iterator[tuple[str, Figure]]:
    summary, reference = result.summary, result.summary["reference"]
    if "forecast-scores" not in summary["datasets"]:
        return
    data = result["forecast-scores"].dropna("variable", how="all", subset=["rmse"])
    data[list(SCORES)] = data[list(SCORES)].mean("seed")
    base = data.sel(variant=reference, drop=True)
    for score, whole in (("rmse", base["rmse"]), ("acc", base["acc"] - 1)):  # so less is better
        data[f"{score}_change"] = 100 * data[f"{score}_difference"] / whole
        data[f"{score}_span"] = 100 * data[f"{score}_interval"] / whole
    data = data.sel(variant=summary["ranking"]).dropna("variant", how="all", subset=["rmse"])
    data = data.isel(variant=slice(MOST_VARIANTS))
    others = data.drop_sel(variant=reference, errors="ignore")
    if others["rmse_change"].notnull().any():
        yield "scorecard", _card(others, reference)
    yield "forecast-scores", _curves(data.sel(region=WHOLE), reference)


def _card(data: Any, reference: str) -> Figure:
    """Draw a row of panels for each variant: one for the RMSE, and one for any ACC."""
    for axis in ("variant", "lead", "region", "variable"):
        data = data.dropna(axis, how="all", subset=["rmse_change"])
    scores = [score for score in ("rmse", "acc") if data[f"{score}_change"].notnull().any()]
    count, leads, regions = data.sizes["variant"], data["lead"].values, data["region"].values
    data = data.isel(variable=slice(max(MOST_ROWS // (count * len(regions)), 1)))
    labels = [literal(f"{v}, {r}") for v in data["variable"].values for r in regions]
    width = min(3.5 + len(scores) * max(0.24 * len(leads), 3), 16)
    height = 0.6 + 0.22 * len(labels) + 1.3 / count
    figure, axes = panels(count, len(scores), width, height)
    norm, step = BoundaryNorm(PERCENTS, 256, extend="both"), -(-len(leads) // 6)
    for name, row in zip(data["variant"].values, axes.reshape(count, -1), strict=True):
        own = data.sel(variant=name).transpose("variable", "region", "lead", ...)
        for score, panel in zip(scores, row, strict=True):
            change = own[f"{score}_change"].values.reshape(len(labels), -1)
            span = own[f"{score}_span"].values.reshape(*change.shape, 2)
            mesh = panel.pcolormesh(change, cmap="RdBu_r", norm=norm, edgecolors="white")
            for marker, clear in (("^", span.max(axis=2) < 0), ("v", span.min(axis=2) > 0)):
                y, x = np.array(np.nonzero(clear)) + 0.5
                panel.scatter(x, y, 28, "black", marker=marker, edgecolors="white", linewidths=0.5)
            for line in range(len(regions), len(labels), len(regions)):
                panel.axhline(line, color="black", linewidth=0.8)
            ticks = np.arange(len(leads))[::-step]
            panel.set_xticks(ticks + 0.5, [f"{lead:g}" for lead in leads[ticks]])
            panel.set_yticks(np.arange(len(labels)) + 0.5, labels if panel is row[0] else [])
            unsure = np.isfinite(change).any() and np.isnan(span).all()
            short = "\n(too few samples to tell from noise)" if unsure else ""
            title = literal(f"{name}: {SCORES[score]}{short}")
            panel.set(title=title, ylim=(len(labels), 0), facecolor="0.75")
    for panel in axes[-len(scores) :]:
        panel.set_xlabel("lead time (h)")
    label = "change in the RMSE" + ", or in 1 − ACC" * ("acc" in scores)
    bar = {"location": "bottom", "ticks": PERCENTS, "fraction": 0.5 / (count * height), "pad": 0.02}
    figure.colorbar(mesh, ax=axes, label=f"{label} (%)", aspect=40, **bar)
    figure.suptitle(literal(f"Against {reference}: ▲ better and ▼ worse, by more than noise"))
    return figure


def _curves(data: Any, reference: str) -> Figure:
    """Draw the whole grid's scores. The change leaves out variants that are far behind."""
    names = data["variable"].values[:MOST_VARIABLES]
    scores = [score for score in SCORES if data[score].notnull().any()]
    height = max(2.8, 0.22 * data.sizes["variant"] / len(names))
    figure, axes = panels(len(names), len(scores) + 1, 14, height)
    for name, (*row, paired) in zip(names, axes.reshape(len(names), -1), strict=True):
        table = data.sel(variable=name)
        far = (table["rmse"] > FAR * table["rmse"].min("variant")).any("lead")
        for number, variant in enumerate(table["variant"].values):
            style = line_style(number)
            own = table.sel(variant=variant).dropna("lead", subset=["rmse"])
            for score, panel in zip(scores, row, strict=True):
                label = literal(variant) if panel is axes[0] else None
                panel.plot(own["lead"], own[score], marker=".", label=label, **style)
            if not far.sel(variant=variant):
                paired.plot(own["lead"], own["rmse_change"], marker=".", **style)
                low, high = own["rmse_span"].values.T
                paired.fill_between(own["lead"], low, high, color=style["color"], alpha=0.2, lw=0)
        for score, panel in zip(scores, row, strict=True):
            by_lead(panel, score, name, table["units"].item())
        row[0].set_yscale("log" if far.any() else "linear")
        paired.set(xlabel="lead time (h)", ylabel="change in RMSE (%)")
        paired.set_title(literal(f"Against {reference}"))
    figure.legend(loc="outside right center")
    return figure


def by_lead(panel: Any, score: str, name: str, units: str) -> None:
    """Label a panel that has one score of a variable against the lead time."""
    label = labelled(SCORES[score], "" if score == "acc" else units)
    panel.set(xlabel="lead time (h)", ylabel=label, title=literal(f"Forecast of {name}"))
    if score == "bias":
        panel.axhline(0, color="0.6", linewidth=0.8, zorder=0)
