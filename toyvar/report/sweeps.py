"""A comparison over numbers: a curve for each, and a heat map for two.

The numbers are those in the variants' names, as in `hybrid members=10`. A `grid` writes such names.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from toyvar.core.display import three_digits
from toyvar.core.errors import InputError
from toyvar.io.results import Results
from toyvar.report.comparison_tables import score_of
from toyvar.report.configuration import configuration
from toyvar.report.forecast_tables import hours
from toyvar.report.style import RED, captioned, legend_on_top, line_style, literal, panels
from toyvar.report.units import key_label

MOST = 12  # curves in a figure, or heat maps
FAR = 3  # times the least error: the end of the scale


class Point(NamedTuple):
    """One variant."""

    stem: str  # its name without the numbers
    numbers: dict[str, float]
    error: float  # NaN if it failed
    interval: list[float] | None
    status: str

    def label(self, *but: str) -> str:
        rest = (f"{key}={value:g}" for key, value in self.numbers.items() if key not in but)
        return " ".join([self.stem, *rest]).strip()


def figures(result: Results, label: str, on_ring: bool) -> Iterator[tuple[str, Figure]]:
    points = list(_points(result))
    keys = dict.fromkeys(key for point in points for key in point.numbers)
    curves = {key: lines for key in keys if (lines := _groups(points, key))}
    pairs = [(a, b) for a, b in product(curves, curves) if a != b]
    for x, y in pairs:
        if tables := _groups(points, x, y):
            yield "heat-map", _heat_maps(tables, x, y, label, on_ring)
            break
    for number, (key, lines) in enumerate(curves.items(), start=1):
        yield f"curve-{number}", _curves(lines, key, label, on_ring)


def _points(result: Results) -> Iterator[Point]:
    """Yield each variant. The configuration's grids tell a key of several words from the name."""
    section, variable = configuration(result).get("comparison") or {}, result.summary["ranked by"]
    score = score_of(result.summary)
    owners = (section, *(section.get("variants") or {}).values())
    paths = [path for owner in owners for path in (owner or {}).get("grid") or ()]
    keys = sorted({*paths, *(path.split(".")[-1] for path in paths)}, key=len, reverse=True)
    known = "".join(f"{re.escape(key)}|" for key in keys)
    pattern = re.compile(rf'(?<!\S)({known}[^\s=]+)="?([^\s"]+)"?')
    for name, variant in result.summary["variants"].items():
        numbers, stem = {}, name
        for match in pattern.finditer(name):
            if found := _number(*match.groups()):
                numbers[found[0]], stem = found[1], stem.replace(match[0], "", 1)
        error, interval = np.nan, None
        if variant["status"] != "failed":
            error, interval = variant[score]["analysis"][variable], variant["interval"][variable]
        yield Point(" ".join(stem.split()), numbers, error, interval, variant["status"])


def _number(key: str, text: str) -> tuple[str, float] | None:
    with suppress(ValueError):
        return (key, float(text)) if np.isfinite(float(text)) else None
    with suppress(ValueError, InputError):
        return f"{key} (h)", hours(text)
    return None


def _groups(points: list[Point], *keys: str) -> dict[str, list[Point]]:
    """Return the sets of variants that differ in each of these keys, and in nothing else."""
    groups: dict[str, list[Point]] = {}
    for point in points:
        if all(key in point.numbers for key in keys):
            groups.setdefault(point.label(*keys), []).append(point)
    swept = [
        (name, group)
        for name, group in groups.items()
        if all(len({point.numbers[key] for point in group}) > 1 for key in keys)
        and any(point.status != "failed" for point in group)
    ]
    return dict(swept[:MOST])


def _scale(groups: Mapping[str, list[Point]]) -> tuple[float, float]:
    """Return the least error, and the largest that is not far behind it."""
    errors = np.array([point.error for group in groups.values() for point in group])
    return (least := np.nanmin(errors)), errors[errors <= FAR * least].max()


def _curves(lines: Mapping[str, list[Point]], key: str, label: str, on_ring: bool) -> Figure:
    figure, (panel,) = panels(1, height=4)
    top = _scale(lines)[1]
    captioned(
        figure,
        f"The analysis error against “{key}”. Lower is better.",
        len(lines) > 1 and "A line joins the variants that differ in nothing else.",
    )
    edge: dict[str, Any] = {"transform": panel.get_xaxis_transform(), "clip_on": False}
    for number, (name, line) in enumerate(lines.items()):
        colour = (style := line_style(number))["color"]
        line = sorted(line, key=lambda point: point.numbers[key])
        x, y = np.array([(point.numbers[key], point.error) for point in line]).T
        panel.plot(x, np.where(y <= top, y, np.nan), marker="o", label=literal(name), **style)
        for at, point in zip(x, line, strict=True):
            if not point.error <= top:
                failed = point.status == "failed"
                panel.plot(at, 1, "x" if failed else "^", color=colour, **edge)
                mark = "cross is a variant that failed" if failed else "triangle is off the scale"
                captioned(figure, f"A {mark}.")
            elif point.interval:
                panel.vlines(at, *point.interval, color=colour, alpha=0.6)
                captioned(figure, "Bars are 95% intervals.")
    values = sorted({point.numbers[key] for line in lines.values() for point in line})
    if values[0] > 0 and values[-1] >= 8 * values[0]:
        panel.set_xscale("log")
    if len(values) <= 12:
        panel.set_xticks(values, [f"{value:g}" for value in values])
        panel.set_xticks([], minor=True)
    panel.set(xlabel=key_label(key, on_ring), ylabel=f"analysis {label}")
    panel.grid(color="0.92")
    if any(lines):
        legend_on_top(figure)
    return figure


def _heat_maps(
    tables: Mapping[str, list[Point]], x: str, y: str, label: str, on_ring: bool
) -> Figure:
    figure, axes = panels(len(tables), height=3.5)
    captioned(
        figure,
        "The analysis error against two settings. Yellow is best. If the least error lies on an",
        "edge, a better one may lie beyond. The ranking tells which differences are noise.",
    )
    low, high = _scale(tables)
    for (name, table), panel in zip(tables.items(), axes, strict=True):
        columns, rows = (sorted({point.numbers[key] for point in table}) for key in (x, y))
        errors = np.full((len(rows), len(columns)), np.nan)
        for point in table:
            row, column = rows.index(point.numbers[y]), columns.index(point.numbers[x])
            errors[row, column] = point.error if point.error <= high else np.nan
            colour = "white" if (low + high) / 2 < point.error <= high else "black"
            text = "failed" if point.status == "failed" else three_digits(point.error)
            if point.status == "diverged":
                text, colour = f"{text}\ndiverged", colour if point.error <= high else RED
            weight = "bold" if point.error == low else "normal"
            if errors.size <= 150:
                style = {"color": colour, "weight": weight, "size": 10 if len(columns) < 8 else 7}
                panel.text(column, row, text, ha="center", va="center", **style)
        colours = {"cmap": "viridis_r", "vmin": low, "vmax": high}
        image = panel.imshow(errors, origin="lower", aspect="auto", interpolation="none", **colours)
        panel.set_xticks(range(len(columns)), [f"{value:g}" for value in columns])
        panel.set_yticks(range(len(rows)), [f"{value:g}" for value in rows])
        panel.set(xlabel=key_label(x, on_ring), ylabel=key_label(y, on_ring))
        panel.set(title=literal(name), facecolor="0.92")
        captioned(figure, np.isnan(errors).any() and "A grey cell has no score, or is far behind.")
    figure.colorbar(image, ax=list(axes), label=f"analysis {label}")
    return figure
