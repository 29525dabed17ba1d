"""Figures of what the observations gave to the analysis and to the forecast."""

from collections.abc import Iterator, Mapping, Sequence
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from toyvar.core.fields import WIND_NAMES
from toyvar.diagnostics.names import ALL
from toyvar.io.results import Results, Summary
from toyvar.report.configuration import configuration
from toyvar.report.maps import Canvas, field_names, on_ring
from toyvar.report.style import (
    COLOURS,
    SKY,
    VARIANT_COLOURS,
    captioned,
    labelled,
    legend_on_top,
    literal,
    panels,
)
from toyvar.report.units import common, squared

MOST_VARIANTS = len(COLOURS)
MOST_QUANTITIES = 40  # of more, those with the largest impacts are drawn

_IMPACT = (
    "The impact is the change that observations made in the forecast's squared error, so a "
    "negative one means that they helped."
)

Bars = Mapping[str, Mapping[str, float]]  # by variant, and then by the row's name


def figures(result: Results) -> Iterator[tuple[str, Figure]]:
    """Yield the figures of a cycled run."""
    summary = result.summary
    if "impact" in summary or "degrees of freedom" in summary:
        yield from _by_instrument({"": summary}, {"": [result]})
    if "impact" in summary["datasets"]:
        yield "impact-in-time", _in_time(result)
        yield "impact-map", _maps([result], "")


def _runs(comparison: Results) -> dict[str, list[Results]]:
    """Return the runs, on all seeds, of the first variants that have impacts."""
    variants = comparison.summary["variants"]
    names = [name for name, variant in variants.items() if "impact" in variant][:MOST_VARIANTS]
    return {n: [Results(comparison.out / f) for f in variants[n]["folders"]] for n in names}


def comparison_figures(result: Results) -> Iterator[tuple[str, Figure]]:
    if runs := _runs(result):
        summary = result.summary
        order = [name for name in (summary["reference"], *summary["ranking"]) if name in runs]
        yield from _by_instrument({name: summary["variants"][name] for name in order}, runs)


def comparison_maps(result: Results) -> Iterator[tuple[str, Figure]]:
    for number, (name, seeds) in enumerate(_runs(result).items(), start=1):
        if _recorded(seeds):
            yield f"impact-map-{number}", _maps(seeds, name)


def _recorded(seeds: Sequence[Results]) -> bool:
    return all("impact" in run.summary["datasets"] for run in seeds)


def _label(run: Results) -> str:
    """Return the impact's label. Its units are the weighted variables' squared."""
    analysis, section = run["analysis"], configuration(run).get("diagnostics") or {}
    winds = next((pair for pair in WIND_NAMES if set(pair) <= set(analysis)), None)
    names = (section.get("impact") or {}).get("weights") or winds or field_names(analysis)
    units = common([squared(analysis[name].attrs.get("units", "")) for name in names])
    return labelled("change in squared error", units)


def _by_instrument(
    summaries: Mapping[str, Summary], runs: Mapping[str, Sequence[Results]]
) -> Iterator[tuple[str, Figure]]:
    label = _label(next(iter(runs.values()))[0])
    intervals = {
        (variant, space if quantity == ALL else f"{space}: {quantity}"): bounds
        for variant, summary in summaries.items()
        for space, own in summary.get("impact interval", {}).items()
        for quantity, bounds in own.items()
    }
    totals, signal = (
        {variant: summary[key] for variant, summary in summaries.items() if key in summary}
        for key in ("impact", "degrees of freedom")
    )
    sums = {variant: _sums(seeds) for variant, seeds in runs.items() if _recorded(seeds)}
    per_value, beneficial = (
        {v: {name: s[key] / s["count"] for name, s in own.items()} for v, own in sums.items()}
        for key in ("impact", "beneficial")
    )
    columns = {
        "degrees of freedom for signal, in one window": (signal, {}),
        f"{label}, in one window": (totals, intervals),
        f"{label}, for one value": (per_value, {}),
        "share of the values that lowered the error": (beneficial, {}),
    }
    figure = _bar_charts(
        {text: pair for text, pair in columns.items() if pair[0]},
        "What each set of observations gave.",
        bool(signal) and "More degrees of freedom for signal mean more information.",
        bool(totals) and _IMPACT,
        bool(beneficial) and "It is usual that little more than half (dotted) of the values help.",
    )
    yield "impact", figure
    parts = {
        variant: {
            f"{space}: {quantity}": mean
            for space, own in summary.get("impact by quantity", {}).items()
            for quantity, mean in own.items()
            if mean
        }
        for variant, summary in summaries.items()
    }
    if any(len(own) > len(sums.get(variant, own)) for variant, own in parts.items()):
        sizes = {name: abs(mean) for own in parts.values() for name, mean in own.items()}
        least = sorted(sizes.values())[-MOST_QUANTITIES:][0]
        parts = {v: {n: own[n] for n in own if sizes[n] >= least} for v, own in parts.items()}
        columns = {f"{label}, in one window": (parts, intervals)}
        yield "impact-quantities", _bar_charts(columns, "Each variable or channel alone.", _IMPACT)


def _sums(seeds: Sequence[Results]) -> dict[str, dict[str, float]]:
    """Return the sums over seeds, cycles and quantities, for each obs space that was used."""
    tables = [run["impact"] for run in seeds]
    spaces = tables[0]["obs_space"].values
    sums = {
        name: {
            key: sum(float(table[key][:, spaces == name].sum()) for table in tables)
            for key in ("impact", "count", "beneficial")
        }
        for name in dict.fromkeys(spaces)
    }
    return {name: own for name, own in sums.items() if own["count"]}


def _bar_charts(
    columns: Mapping[str, tuple[Bars, Mapping[tuple[str, str], Any]]], *caption: object
) -> Figure:
    """Draw a panel for each column's bars and intervals, with a colour for each variant."""
    variants = list(dict.fromkeys(variant for bars, _ in columns.values() for variant in bars))
    rows = list(dict.fromkeys(n for bars, _ in columns.values() for b in bars.values() for n in b))
    height = 0.7 + 0.4 / len(columns) + len(rows) * (0.12 + 0.1 * len(variants))
    figure, axes = panels(len(columns), height=height)
    captioned(figure, *caption)
    width = 0.8 / len(variants)
    for panel, (text, (bars, intervals)) in zip(axes, columns.items(), strict=True):
        for variant, values in bars.items():
            number = variants.index(variant)
            y = [rows.index(name) - 0.4 + (number + 0.5) * width for name in values]
            colour = VARIANT_COLOURS[number] if variant else SKY
            panel.barh(y, list(values.values()), width, color=colour, label=literal(variant))
            for at, name in zip(y, values, strict=True):
                if bounds := intervals.get((variant, name)):
                    panel.hlines(at, *bounds, color="black", linewidth=1.2)
                    captioned(figure, "A black line is a 95% interval.")
        panel.set_yticks(range(len(rows)), [fill(literal(name), 24) for name in rows])
        panel.set(xlabel=text, ylim=(max(len(rows), 1) - 0.5, -0.5))
        panel.axvline(0, color="black", linewidth=0.8)
        panel.locator_params(axis="x", nbins=4)
        if text.startswith("share"):
            panel.axvline(0.5, color="black", linestyle=":")
    if any(variants):
        legend_on_top(figure)
    return figure


def _in_time(run: Results) -> Figure:
    table = run["impact"]
    figure, (panel,) = panels(1, height=3.6)
    cycles = run.summary["burn in"] + 1 + np.arange(table.sizes["time"])
    span, marker = max(len(cycles) // 50, 1), "." if len(cycles) < 30 else ""

    def plot(series: Any, name: str, **style: Any) -> None:
        smooth = series.rolling(time=span, center=True, min_periods=1).mean()
        panel.plot(cycles, smooth, label=literal(name), marker=marker, **style)

    for number, name in enumerate(_sums([run])):
        own = table["impact"][:, table["obs_space"].values == name]
        plot(own.sum("quantity", skipna=False), name, color=COLOURS[number % len(COLOURS)])
    plot(table["impact"].sum("quantity", skipna=False), "sum", color="0.6")
    plot(table["actual"], "actual change", color="black", linestyle=":")
    panel.axhline(0, color="black", linewidth=0.8)
    panel.set(xlabel="cycle", ylabel=_label(run))
    legend_on_top(figure)
    smoothed = span > 1 and f"The curves are running means of {span} cycles."
    return captioned(figure, _IMPACT, "The sum should follow the actual change.", smoothed)


def _maps(seeds: Sequence[Results], title: str) -> Figure:
    """Draw the mean impact at each point: of each obs space that was used, and of them all."""
    maps = [run["impact-map"] for run in seeds]
    names, mean = field_names(maps[0]), sum(maps[1:], maps[0]) / len(maps)
    fields = {maps[0][name].attrs["long_name"]: mean[name] for name in names if mean[name].any()}
    if len(fields) != 1:
        fields["all observations"] = mean[names].to_dataarray().sum("variable", skipna=False)
    canvas = Canvas(maps[0])
    figure, axes = canvas.panels(
        len(fields),
        f"The mean {_label(seeds[0])} of the forecast, from the observations near each point in",
        "one window. It is negative where they helped. One point needs many cycles: a positive",
        "spot may be chance, but one that stays is a bad station.",
    )
    for panel, (name, field) in zip(axes, fields.items(), strict=True):
        if on_ring(maps[0]):
            panel.fill_between(field["point"], field, step="mid", color=SKY)
            panel.axhline(0, color="black", linewidth=0.8)
            panel.set(title=literal(name), xlabel="grid point", ylabel="impact")
        else:
            canvas.draw(panel, field.rename("impact").drop_attrs(deep=False), name, signed=True)
    figure.suptitle(literal(title))
    return figure
