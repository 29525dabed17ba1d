"""Figures of a cycled experiment."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from toyvar.diagnostics.names import SCORES, TUNED, WHOLE, score_name
from toyvar.io.results import Results, Summary
from toyvar.report.comparison_tables import with_interval
from toyvar.report.configuration import configuration, forecast_model
from toyvar.report.fields import field_panels, model_error
from toyvar.report.forecast_tables import by_region, hours, verified
from toyvar.report.maps import Canvas, field_names, hovmoller, on_ring
from toyvar.report.observations import DEPARTURES, observed_label
from toyvar.report.scorecard import by_lead
from toyvar.report.style import (
    BLUE,
    COLOURS,
    ORANGE,
    SKY,
    STAGE_COLOURS,
    WIDTH,
    captioned,
    grid,
    legend_above,
    legend_on_top,
    line_style,
    literal,
    log_scale,
    panels,
    with_units,
)
from toyvar.report.units import distance_units, key_label

MOST_PANELS = 12
SAWTOOTH_CYCLES = 30


def figures(result: Results) -> Iterator[tuple[str, Figure]]:
    scores, summary = result["scores"], result.summary
    names = list(summary["rmse"]["analysis"])
    if names:
        if summary["cycles"] > 1:
            yield "sawtooth", _sawtooth(scores, names[0])
        yield "scores", _errors_in_time(summary, scores, names)
    else:
        yield from _departures(result)
        yield "last-analysis", _last_analysis(result)
    if "rank histogram" in summary or summary.get("forecast rmse"):
        yield "verification", _verification(result, scores)
    if "tuned" in summary:
        yield "tuning", _tuning(scores, result["analysis"], list(summary["tuned"]))
    if "model error" in result.summary:
        yield "model-error", model_error(result)
    if "parameters" in summary:
        yield "parameters", _parameters(result)


def last_errors(result: Results) -> Iterator[tuple[str, Figure]]:
    if names := list(result.summary["rmse"]["analysis"]):
        yield "errors", _last_errors(result, names)


def _sawtooth(scores: Any, name: str) -> Figure:
    series = [scores[score_name("rmse", stage, name)] for stage in ("background", "analysis")]
    before, after = (errors.values[:SAWTOOTH_CYCLES] for errors in series)
    cycles = np.arange(1, len(after) + 1)
    figure, (panel,) = panels(1)
    teeth = np.column_stack([before, after]).ravel()
    panel.plot(np.repeat(cycles, 2), teeth, color=ORANGE, linewidth=1)
    panel.plot(cycles, before, "o", color=ORANGE, markersize=4, label="background")
    panel.vlines(cycles, before, after, color=BLUE, zorder=2.5)
    panel.plot(cycles, after, "o", color=BLUE, markersize=4, label="analysis")
    panel.set(xlabel="cycle", ylabel=with_units(f"RMSE of {name}", series[0]), ylim=0)
    panel.locator_params("x", integer=True)
    legend_above(panel)
    return captioned(
        figure,
        "The root-mean-square error (RMSE) against the truth, at the end of each of the first",
        f"{len(cycles)} windows. A blue line is an analysis, which lowered the error in",
        f"{np.sum(after < before)} of them. An orange line is the forecast to the next window,",
        "in which errors can grow. Together they make a sawtooth.",
    )


def _shade_burn_in(panel: Any, summary: Summary) -> None:
    if summary["burn in"]:
        panel.axvspan(0.5, summary["burn in"] + 0.5, color="0.92", zorder=0)
        captioned(panel.figure, "The shaded burn-in is left out of the means.")


def _errors_in_time(summary: Summary, scores: Any, names: list[str]) -> Figure:
    figure, axes = panels(len(names), height=3 if len(names) == 1 else 2.3)
    cycles = np.arange(1, scores.sizes["time"] + 1)
    span, marker = max(len(cycles) // 100, 1), "." if len(cycles) < 30 else ""
    captioned(
        figure,
        "The RMSE against the truth through the whole run, at the end of each window.",
        span > 1 and f"The curves are running means of {span} cycles.",
        "Lower is better, and the analysis should lie below the background.",
        "free run rmse" in summary and "The free run is a forecast that takes no observations.",
    )
    for name, panel in zip(names, axes, strict=True):
        top = 0.0
        for score, label, dashes in (("rmse", "RMSE", "-"), ("spread", "spread", ":")):
            for stage in ("free", "background", "analysis"):
                if (series := scores.get(score_name(score, stage, name))) is not None:
                    smooth = series.rolling(time=span, center=True, min_periods=1).mean().values
                    style = {"color": STAGE_COLOURS[stage], "marker": marker}
                    text = "free run" if stage == "free" else f"{stage} {label}"
                    panel.plot(cycles, smooth, linestyle=dashes, label=text, **style)
                    top = max(top, smooth.max())
        if score_name("spread", "analysis", name) in scores:
            spread = "the spread, the method's own estimate of its error"
            captioned(figure, f"A dotted line is {spread}, which should match the solid one.")
        before, after = (summary["rmse"][stage][name] for stage in ("background", "analysis"))
        if np.isclose(before, after, rtol=1e-3, atol=0):
            captioned(figure, f"The analyses hardly change the error of {name}.")
        _shade_burn_in(panel, summary)
        label = with_units(f"error of {name}", scores[score_name("rmse", "analysis", name)])
        panel.set(xlabel="cycle", ylabel=label, ylim=(0, 1.05 * top or 1))
        if "free run rmse" in summary:
            panel.set_ylim(after / 3, 1.5 * top)
            log_scale(panel, "y")
        panel.set_title(f"Analysis RMSE {with_interval(summary, name)}")
    legend_on_top(figure)
    return figure


def _departures(result: Results) -> Iterator[tuple[str, Figure]]:
    for name in result.summary["datasets"]:
        if name.startswith("departures-") and (table := result[name])["count"].any():
            shown = np.flatnonzero(table["count"].any("time"))[:MOST_PANELS]
            figure, axes = grid(len(shown), 1 + (len(shown) > 3), WIDTH, 2.6)
            captioned(
                figure,
                "Observations less the background (O − B) and less the analysis (O − A), in each",
                "window. The RMS of O − A should lie below that of O − B. A mean that stays away",
                "from zero is a bias, of the observations or of the model.",
            )
            cycles = np.arange(1, table.sizes["time"] + 1)
            for column, panel in zip(shown, axes, strict=True):
                series = table.isel(quantity=column)
                for group, label, colour in DEPARTURES:
                    style = {"color": colour, "marker": "." if len(cycles) < 100 else ""}
                    panel.plot(cycles, series[f"rms_{group}"], label=f"RMS {label}", **style)
                    panel.plot(
                        cycles, series[f"mean_{group}"], ":", color=colour, label=f"mean {label}"
                    )
                _shade_burn_in(panel, result.summary)
                panel.set(xlabel="cycle", ylabel=observed_label(series, series["quantity"].item()))
            axes[0].set_title(literal(table.attrs["title"]))
            legend_on_top(figure)
            yield name, figure


def _last_analysis(result: Results) -> Figure:
    background, analysis = (result[name].isel(time=0) for name in ("background", "analysis"))
    names = field_names(analysis)[:MOST_PANELS]
    change = analysis[names].copy(
        data={n: analysis[n].values - background[n].values for n in names}
    )
    caption = "The last analysis, and the increment by which it differs from the background."
    return field_panels({"Analysis": analysis[names], "Increment": change}, caption)


def _verification(result: Results, scores: Any) -> Figure:
    """Draw any rank histogram, and the forecasts' scores with a line for each region."""
    summary, regions = result.summary, by_region(result.summary)
    ranks, shown = summary.get("rank histogram"), [s for s in SCORES if regions[WHOLE][s]]
    if "forecast-scores" in summary["datasets"]:
        units = result["forecast-scores"]["units"].to_series()
    else:
        units = {
            n: scores[score_name("rmse", "analysis", n)].units for n in ranks or verified(summary)
        }
    names, columns = list(ranks or verified(summary))[:MOST_PANELS], bool(ranks) + len(shown)
    figure, axes = grid(len(names) * columns, 2, WIDTH, 2.6)
    captioned(
        figure,
        bool(shown) and "The curves score forecasts from the analyses, by their length.",
        "bias" in shown and "The bias is the mean error.",
        "acc" in shown
        and "The anomaly correlation is 1 for a perfect forecast, and 0 for one "
        "that knows only the climate.",
    )
    for name, row in zip(names, axes.reshape(len(names), -1), strict=True):
        if ranks:
            rank_histogram(row[0], ranks[name], f"Rank histogram of {name}")
        for score, panel in zip(shown, row[bool(ranks) :], strict=True):
            for number, (region, own) in enumerate(regions.items()):
                leads = [hours(lead) for lead in own[score]]
                values = [found.get(name, np.nan) for found in own[score].values()]
                panel.plot(leads, values, marker=".", label=literal(region), **line_style(number))
            by_lead(panel, score, name, units[name])
    if len(regions) > 1 and shown:
        legend_on_top(figure)
    return figure


def rank_histogram(panel: Any, shares: Sequence[float], title: str) -> None:
    panel.bar(range(len(shares)), shares, color=SKY)
    panel.axhline(1 / len(shares), color="black", linewidth=0.8)
    panel.set(xlabel="members below the truth", ylabel="share", title=literal(title))
    panel.xaxis.get_major_locator().set_params(integer=True)
    captioned(
        panel.figure,
        "A rank histogram counts how many of the background's members lie below the truth. It is",
        "flat, like the black line, if the ensemble is reliable. A U means too little spread, a",
        "hump too much, and a slope a bias.",
    )


def _tuning(scores: Any, analysis: Any, tuned: list[str]) -> Figure:
    options = [name for name in tuned if not any(name in own for own in TUNED.values())]
    weights = [kind for kind in ("ensemble", "static") if f"{kind}_weight" in scores]
    if len(weights) == 1 and len(tuned) > 1 and not np.ptp(scores[f"{weights[0]}_weight"].values):
        weights = []  # it would be one level line
    radius, inflation = scores.get("localization_radius"), scores.get("inflation")
    count = (radius is not None) + (inflation is not None) + bool(weights)
    figure, axes = panels(len(options) + count, height=2.4)
    captioned(
        figure,
        "The settings that the run chose for itself, cycle by cycle. Each should settle. One that",
        "keeps rising or falling needs more cycles, or is making up for another fault.",
    )
    cycles, free = np.arange(1, scores.sizes["time"] + 1), iter(axes)
    for name in options:
        (panel := next(free)).plot(cycles, scores[name.replace(" ", "_")], color=BLUE)
        panel.set(xlabel="cycle", ylim=0, title=name)
    if inflation is not None:
        (panel := next(free)).plot(cycles, inflation, color=BLUE)
        panel.set(xlabel="cycle", ylabel="factor", title="Inflation")
    if radius is not None:
        scale, units = distance_units(analysis)
        (panel := next(free)).plot(cycles, radius / scale, color=BLUE)
        label = f"support radius ({units})"
        panel.set(xlabel="cycle", ylabel=label, ylim=0, title="Localization")
    for kind, colour in zip(weights, COLOURS[: len(weights)], strict=True):
        axes[-1].plot(cycles, scores[f"{kind}_weight"], color=colour, label=kind)
        axes[-1].set(xlabel="cycle", ylabel="weight")
        legend_above(axes[-1])
    return figure


def _parameters(result: Results) -> Figure:
    series, means = result["parameters"], result.summary["parameters"]
    nature = (configuration(result).get("nature run") or {}).get("model") or {}
    truths = nature if nature.get("name") == forecast_model(result).get("name") else {}
    figure, axes = panels(len(means))
    captioned(
        figure,
        "What each analysis estimated for the model's parameters. An estimate should settle early,",
        "and then wander round its mean.",
    )
    for (name, mean), panel in zip(means.items(), axes, strict=True):
        values = series[name.replace(" ", "_")].values
        panel.plot(np.arange(1, len(values) + 1), values, color=BLUE, label="estimate")
        panel.axhline(mean, color="black", linewidth=0.8, label="mean after the burn-in")
        if isinstance(truth := truths.get(name), float):
            panel.axhline(truth, color="black", linestyle="--", label="truth")
        _shade_burn_in(panel, result.summary)
        panel.set(xlabel="cycle", ylabel=key_label(name, on_ring(result["analysis"])))
        legend_above(panel)
    return figure


def _last_errors(result: Results, names: list[str]) -> Figure:
    truth, analysis = (result[name].isel(time=0) for name in ("truth", "analysis"))
    canvas = Canvas(truth)
    samples = result["error-samples"] if "error-samples" in result.summary["datasets"] else None
    figure, axes = canvas.panels(2 * len(names))
    for name, (left, right) in zip(names, axes.reshape(-1, 2), strict=True):
        error = (analysis[name] - truth[name]).assign_attrs(truth[name].attrs)
        canvas.draw(left, truth[name], "Truth in the last cycle")
        if on_ring(truth) and samples is not None and samples.sizes["member"] > 1:
            axis = "sampled cycle"
            hovmoller(right, samples[name], samples["member"], axis, f"error of {name}", True)
        else:
            canvas.draw(right, error, "Analysis − truth", signed=True)
    return figure
