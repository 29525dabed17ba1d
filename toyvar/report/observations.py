"""Figures of observations and their departures."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from toyvar.core.arrays import Array
from toyvar.io.quantities import quantity_of
from toyvar.io.results import Results, open_dataset
from toyvar.obs.quality import Flag
from toyvar.report.configuration import configuration, entries
from toyvar.report.maps import GLOBE, Canvas, Frame, colour_bar, extent_of, on_plane
from toyvar.report.style import BLUE, ORANGE, captioned, labelled, legend_above, literal, panels

DEPARTURES = (("ombg", "O − B", ORANGE), ("oman", "O − A", BLUE))
MOST_DOTS = 20_000
_MEANINGS = {
    "H(x)": "H(x) is the value that the model's state gives for each observation.",
    "O − B": "O − B is an observation less the background. It should centre on zero.",
    "O − A": "O − A is an observation less the analysis, and should be the smaller.",
}


def figures(result: Results) -> Iterator[tuple[str, Figure]]:
    for name in result.summary["datasets"]:
        if name.startswith("observations-") and (table := result[name])["hofx"].size:
            frame, count = _frame(result, table), table.sizes["quantity"]
            by_channel = "channel" in table and count > 1
            rows = 1 if by_channel else count
            figure, axes = panels(rows + 1 if frame else rows, height=2.8)
            figure.suptitle(literal(table.attrs["title"]))
            kinds = [label for _, label, _ in _series(table)]
            captioned(figure, *(_MEANINGS[kind] for kind in kinds))
            if by_channel:
                _by_channel(axes[0], table)
            else:
                for index in range(count):
                    _histogram(axes[index], table.isel(quantity=index))
            if frame:
                captioned(figure, count > 1 and "The map has the quantity that was used most.")
                _coverage(axes[-1], table, frame)
            yield name, figure


def _series(table: Any) -> list[tuple[Any, str, str]]:
    """Return the departures that were used or, for observations just made, H(x)."""
    used = table["EffectiveQC"] <= 1
    if not table["ombg"].where(used, 0).fillna(0).any():
        return [(table["hofx"], "H(x)", BLUE)]
    return [
        (table[group].where(used), label, colour)
        for group, label, colour in DEPARTURES
        if group in table
    ]


def observed_units(name: str, stated: str) -> str:
    """Return the stated units or, if there are none, SI for a quantity that toyvar knows."""
    quantity = quantity_of(name)
    units = str(stated or (quantity.units[0] if quantity else ""))
    return "" if units == "1" else units


def observed_label(table: Any, text: str) -> str:
    units = observed_units(*(np.ravel(table[key].values)[0] for key in ("quantity", "units")))
    return labelled(text, units)


def _histogram(panel: Any, column: Any) -> None:
    series = [
        (values.dropna("row").values, label, colour) for values, label, colour in _series(column)
    ]
    bins = np.histogram_bin_edges(np.concatenate([values for values, _, _ in series]), 41)
    for values, label, colour in series:
        size = f", RMS {np.sqrt(np.mean(values**2)):.3g}" if len(values) else ", none used"
        panel.hist(values, bins, histtype="step", color=colour, linewidth=1.5, label=label + size)
    panel.set(xlabel=observed_label(column, column["quantity"].item()), ylabel="observations")
    legend_above(panel)


def _by_channel(panel: Any, table: Any) -> None:
    for number, (values, label, colour) in enumerate(_series(table)):
        shift = 0.2 * number - 0.1
        counts = values.count("row").clip(min=1)
        mean = (values.sum("row") / counts).where(values.count("row") > 0)
        stddev = np.sqrt(((values - mean) ** 2).sum("row") / counts)
        panel.errorbar(table["channel"] + shift, mean, stddev, fmt="o", color=colour, label=label)
    panel.set(xlabel="channel", ylabel=observed_label(table, "mean ± stddev"))
    panel.xaxis.get_major_locator().set_params(integer=True)
    legend_above(panel)


def _frame(result: Results, table: Any) -> Frame | None:
    """Return the axes for a map of observations, or None on the ring."""
    if "analysis" in result.summary["datasets"]:
        with open_dataset(result, "analysis") as analysis:
            if on_plane(analysis):
                return Canvas(analysis).frame.holding(table)
    gridded = any(key == "nx" for key, _ in entries(configuration(result)))
    flat = {"x", "y"} <= set(table.variables) and (gridded or "latitude" not in table)
    if not (flat or "latitude" in table):
        return None
    x, y = (table[key].values for key in (("x", "y") if flat else ("longitude", "latitude")))
    if not (placed := np.isfinite(x + y)).any():
        return None if flat else Frame(GLOBE)
    x, y = x[placed], y[placed]
    if flat:
        edge = np.array([-1, 1]) * (max(np.ptp(x), np.ptp(y)) / 40 or 1.0)
        return Frame.flat(*(np.array([v.min(), v.max()]) + edge for v in (x, y)))
    west, east, south, north = extent_of(x, y)
    if east - west >= 180:
        return Frame(GLOBE)
    edge = max(east - west, north - south, 20) / 20
    return Frame((west - edge, east + edge, max(south - edge, -90), min(north + edge, 90)))


def _coverage(panel: Any, table: Any, frame: Frame) -> None:
    """Map the departures of the quantity that has the most values in use."""
    table = table.isel(row=slice(None, None, table.sizes["row"] // MOST_DOTS + 1))
    column = table.isel(quantity=int((table["EffectiveQC"] <= 1).sum("row").values.argmax()))
    x, y, flags = (column[key].values for key in (*frame.coordinates, "EffectiveQC"))
    values, name, _ = _series(column)[0]
    shown = np.isfinite(x + y) & (flags != Flag.MISSING)
    label = observed_label(column, f"{name} of {column['quantity'].item()}")
    dots = Dots(x[shown], y[shown], values.values[shown], flags[shown])
    departure_map(panel, frame, dots, label, signed=name != "H(x)")


class Dots(NamedTuple):
    """The places, departures and flags of the observations of one quantity."""

    x: Array  # longitude, metres, or grid point
    y: Array
    departure: Array
    flag: Array


def departure_map(panel: Any, frame: Frame, dots: Dots, label: str, signed: bool = True) -> None:
    """Map departures. The colours end at the 98th percentile, so that no outlier pales the rest."""
    (x, y), size = frame.positions(dots.x, dots.y), np.clip(12_000 / max(len(dots.x), 1), 3, 26)
    known = dots.departure[(dots.flag <= Flag.PASSIVE) & np.isfinite(dots.departure)]
    most = (np.percentile(np.abs(known), 98) if known.size else 0) or 1.0
    colours = ScalarMappable(Normalize(-most, most), "RdBu_r")
    if not signed and known.size:
        colours = ScalarMappable(Normalize(known.min(), known.max()), "viridis")
    style = {"s": size, "rasterized": len(x) > 3000, "zorder": 3}
    for flag, marker, name in ((Flag.PASSED, "o", "used"), (Flag.PASSIVE, "s", "monitored")):
        if (rows := dots.flag == flag).any():
            fills, text = colours.to_rgba(dots.departure[rows]), f"{rows.sum():,} {name}"
            edge = {"edgecolors": "0.35", "linewidths": 0.3 if size > 4 else 0.1}
            panel.scatter(x[rows], y[rows], c=fills, marker=marker, label=text, **edge, **style)
            mark = "dot" if flag == Flag.PASSED else "square"
            captioned(
                panel.figure,
                f"A {mark} is an observation that was {'only ' * (flag != Flag.PASSED)}{name}.",
                signed and "It is red if it lies above the background, and blue if below.",
            )
    if (rows := dots.flag > Flag.PASSIVE).any():
        style |= {"linewidths": 0.8, "label": f"{rows.sum():,} rejected"}
        style["zorder"] = 2.5 if rows.mean() > 0.2 else 4  # a thinned swath would hide the rest
        panel.scatter(x[rows], y[rows], c="black", marker="x", **style)
        captioned(panel.figure, "A cross is an observation that was rejected.")
    frame.apply(panel)
    colour_bar(panel, colours, label, signed)
    if len(x):
        place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        key = panel.legend(ncols=2, handletextpad=0, columnspacing=0.3, borderpad=0.2, **place)
        for handle in key.legend_handles:
            handle.set(sizes=[20], facecolor="black" if "rej" in handle.get_label() else "0.8")
