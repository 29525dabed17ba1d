"""Figures of a comparison's forecasts: the score card, and the scores against the lead time."""

from collections.abc import Iterator
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure

from toyvar.core.arrays import Array
from toyvar.diagnostics.names import SCORES, WHOLE
from toyvar.io.results import Results
from toyvar.report.style import (
    COLOURS,
    VARIANT_COLOURS,
    WIDTH,
    captioned,
    grid,
    labelled,
    legend_on_top,
    literal,
    log_scale,
    panels,
)
from toyvar.report.sweeps import FAR

MOST_VARIANTS = 24
MOST_ROWS = 120  # of the card, for all variants together
MOST_NUMBERS = 10  # that fit across the card
PERCENTS = (-50, -20, -10, -5, -2, -1, 1, 2, 5, 10, 20, 50)  # where the card's colour changes
_BROAD = {"linewidth": 5, "alpha": 0.4}  # so that no other curve can hide the reference's
_TRIANGLES = (
    "△ is better and ▽ is worse by more than noise. Up to one cell in twenty has a triangle by "
    "chance, and neighbours share their luck, so trust a broad pattern and not a few cells."
)


def figures(result: Results, on_request: bool = False) -> Iterator[tuple[str, Figure]]:
    """Yield the figures. A card of one variable in one region only repeats the curves."""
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
    rows = others["rmse_change"].notnull().any(["variant", "lead"]).sum()
    if rows > 1 or (rows and on_request):
        yield "scorecard", _card(others, reference)
    names = data["variable"].values
    name = summary["ranked by"] if summary["ranked by"] in names else names[0]
    yield "forecast-scores", _curves(data.sel(region=WHOLE, variable=name), reference)


def _card(data: Any, reference: str) -> Figure:
    """Draw a row of panels for each variant: one for the RMSE, and one for any ACC."""
    for axis in ("variant", "lead", "region", "variable"):
        data = data.dropna(axis, how="all", subset=["rmse_change"])
    scores = [score for score in ("rmse", "acc") if data[f"{score}_change"].notnull().any()]
    count, leads, regions = data.sizes["variant"], data["lead"].values, data["region"].values
    most = max(MOST_ROWS // (count * len(regions)), 1)
    cut, data = data.sizes["variable"] > most, data.isel(variable=slice(most))
    places = [f", {region}" for region in regions] if list(regions) != [WHOLE] else [""]
    labels = [literal(f"{v}{place}") for v in data["variable"].values for place in places]
    height = 0.75 + 0.18 * len(labels) + 0.9 / count
    figure, axes = panels(count, len(scores), WIDTH, height)
    captioned(
        figure,
        f"Each variant's forecasts against those of “{reference}”, by variable, region and lead",
        "time. Blue is better, and red is worse.",
        "acc" in scores and "ACC is the anomaly correlation.",
        cut and "The card is cut short, and forecast-scores.csv has all of it.",
    )
    norm, ticks = BoundaryNorm(PERCENTS, 256, extend="both"), _labelled_leads(len(leads))
    for name, row in zip(data["variant"].values, axes.reshape(count, -1), strict=True):
        own = data.sel(variant=name).transpose("variable", "region", "lead", ...)
        for score, panel in zip(scores, row, strict=True):
            change = own[f"{score}_change"].values.reshape(len(labels), -1)
            span = own[f"{score}_span"].values.reshape(*change.shape, 2)
            mesh = panel.pcolormesh(change, cmap="RdBu_r", norm=norm, edgecolors="white")
            _mark_cells(panel, change, span, len(leads) * len(scores))
            for line in range(len(regions), len(labels), len(regions)):
                panel.axhline(line, color="black", linewidth=0.8)
            panel.set_xticks(ticks + 0.5, [f"{lead:g}" for lead in leads[ticks]])
            panel.set_yticks(np.arange(len(labels)) + 0.5, labels if panel is row[0] else [])
            unsure = np.isfinite(change).any() and np.isnan(span).all()
            captioned(
                figure,
                unsure and "Some runs have too few samples to tell a change from noise.",
                np.isnan(change).any() and "A grey cell has no score.",
            )
            title = fill(literal(f"{name}: {score.upper()}"), 54 // len(scores))
            panel.set(title=title, ylim=(len(labels), 0), facecolor="0.75")
    for panel in axes[-len(scores) :]:
        panel.set_xlabel("lead time (h)")
    label = "change in the RMSE" + ", or in 1 − ACC" * ("acc" in scores)
    bar = {"location": "bottom", "ticks": PERCENTS, "fraction": 0.5 / (count * height), "pad": 0.02}
    figure.colorbar(mesh, ax=axes, label=f"{label} (%)", aspect=40, **bar)
    return figure


def _mark_cells(panel: Any, change: Array, span: Array, across: int) -> None:
    """Put triangles on the clear changes, and numbers on those that are beyond the colours.

    `across` is the number of cells in one row of the whole card.
    """
    numbered = (np.abs(change) > PERCENTS[-1]) & (across <= MOST_NUMBERS)
    for y, x in np.argwhere(numbered):
        text = f"{change[y, x]:.0f}" if change[y, x] < 999 else ">999"
        panel.text(x + 0.93, y + 0.55, text, color="white", size=9, ha="right", va="center")
        captioned(panel.figure, "A change too large for the colour scale is written in percent.")
    size = min(36, 800 / across)  # so that a narrow cell's colour is still seen
    for marker, clear in (("^", span.max(axis=2) < 0), ("v", span.min(axis=2) > 0)):
        y, x = np.array(np.nonzero(clear)) + 0.5
        x -= 0.3 * numbered[clear]
        panel.scatter(x, y, size, "white", marker=marker, edgecolors="black", linewidths=0.7)
        captioned(panel.figure, clear.any() and _TRIANGLES)


def _labelled_leads(count: int) -> Array:
    """Return the indices of up to five evenly spaced leads, of which the last is the longest."""
    step = max(-(-count // 5), 1)
    return np.arange((count - 1) % step, count, step)


def _curves(data: Any, reference: str) -> Figure:
    """Draw one variable's scores against the lead time."""
    every = list(data["variant"].values)
    others = [name for name in every if name != reference][: len(COLOURS)]
    pairs = zip([reference, *others], VARIANT_COLOURS[: len(others) + 1], strict=True)
    colours = {name: colour for name, colour in pairs if name in every}
    data, name = data.sel(variant=list(colours)), data["variable"].item()
    scores = [score for score in SCORES if data[score].notnull().any()]
    spread_out = (data["rmse"] > FAR * data["rmse"].min("variant")).any()
    far = (data["rmse_change"] > 100 * (FAR - 1)).any("lead")
    figure, (*axes, paired) = grid(len(scores) + 1, 2, WIDTH, 2.9)
    captioned(
        figure,
        f"Forecasts of {name} from each variant's analyses, over the whole grid.",
        len(colours) < len(every) and f"Only the best {len(others)} and the reference are drawn.",
        "bias" in scores and "The bias is the mean error.",
        "acc" in scores and "An anomaly correlation of 1 is perfect.",
        f"The last panel is the change from “{reference}”.",
        bool(far.any())
        and f"A variant with over {FAR} times the reference's error shows only its RMSE and bias.",
    )
    aside = 0.012 * np.ptp(data["lead"].values) * (np.arange(len(colours)) - len(others) / 2)
    for (variant, colour), shift in zip(colours.items(), aside, strict=True):
        own = data.sel(variant=variant).dropna("lead", subset=["rmse"])
        style = {"color": colour} | (_BROAD if variant == reference else {})
        for score, panel in zip(scores, axes, strict=True):
            if score != "acc" or not far.sel(variant=variant):
                panel.plot(own["lead"], own[score], ".-", label=literal(variant), **style)
        if not far.sel(variant=variant):
            paired.plot(own["lead"] + shift, own["rmse_change"], ".-", **style)
            low, high = own["rmse_span"].values.T
            paired.vlines(own["lead"] + shift, low, high, color=colour, linewidth=1)
            bars = "Where its 95% bar is clear of zero, it is more than noise."
            captioned(figure, (high > low).any() and bars)
    for score, panel in zip(scores, axes, strict=True):
        by_lead(panel, score, name, data["units"].item())
        panel.set_title("")
        if score == "bias":  # the axis spans at least a tenth of the RMSE, so noise looks flat
            least, (low, high) = 0.1 * float(data["rmse"].min()), panel.get_ylim()
            panel.set_ylim(min(low, -least), max(high, least))
    if spread_out:
        log_scale(axes[0], "y")
    paired.set(xlabel="lead time (h)", ylabel="change in RMSE (%)")
    paired.set_xticks(axes[0].get_xticks())
    legend_on_top(figure)
    return figure


def by_lead(panel: Any, score: str, name: str, units: str) -> None:
    """Label a panel that has one score of a variable against the lead time."""
    label = labelled(SCORES[score], "" if score == "acc" else units)
    panel.set(xlabel="lead time (h)", ylabel=label, title=literal(f"Forecast of {name}"))
    leads = np.unique(np.concatenate([line.get_xdata() for line in panel.lines]))
    panel.set_xticks(leads[_labelled_leads(len(leads))])
    if score == "bias":
        panel.axhline(0, color="0.6", linewidth=0.8, zorder=0)
