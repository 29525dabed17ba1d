"""Figures of bias correction."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from toyvar.io.results import Results
from toyvar.obs.names import spelling
from toyvar.report.observations import DEPARTURES, observed_label, observed_units
from toyvar.report.style import COLOURS, WIDTH, captioned, grid, literal, panels
from toyvar.report.units import coefficient_label, common

MOST_CHANNELS = 24


def figures(result: Results) -> Iterator[tuple[str, Figure]]:
    corrected = result.summary.get("bias", ())
    for name in result.summary["datasets"]:
        if name.startswith("bias-") and result[name].sizes["time"] > 1:
            yield name, against_time(result, name)
        if name.startswith("observations-") and (table := result[name]).title in corrected:
            angle = spelling("sensorViewAngle", map(str, table.data_vars))
            if angle and (table["EffectiveQC"] <= 1).any():
                yield name.replace("observations", "scan", 1), _against_scan_angle(table, angle)


def against_time(result: Results, dataset: str, heading: str = "") -> Figure:
    """Draw β in each cycle, for as many of the corrected channels as there are colours."""
    history = result[dataset]
    figure, axes = panels(history.sizes["predictor"], height=2.4)
    figure.suptitle(literal(f"{heading}β of {history.title}"), wrap=True)
    corrected = np.flatnonzero(history["background_variance"].any(["time", "predictor"]))
    shown = corrected[:: max(-(-len(corrected) // len(COLOURS)), 1)]
    cycles = np.arange(1, history.sizes["time"] + 1)
    units = _units(result, dataset, history["channel"].values[shown])
    for index, panel in enumerate(axes):
        for channel, colour in zip(shown, COLOURS[: len(shown)], strict=True):
            series = history.isel(predictor=index, channel=channel)
            name = series["channel"].item()
            label = f"channel {name}" if isinstance(name, int) else literal(name)
            panel.plot(cycles, series["coefficient"], color=colour, label=label)
            if "truth" in series:
                panel.plot(cycles, series["truth"], "--", color=colour)
        panel.axhline(0, color="0.8", zorder=0)
        predictor = str(history["predictor"].values[index])
        label = coefficient_label(predictor, units)
        panel.set(xlabel="cycle", ylabel=label, title=literal(predictor))
        panel.locator_params("x", integer=True)
    if len(shown) and history.sizes["channel"] > 1:
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return captioned(
        figure,
        "The bias coefficients β after each analysis. β times its predictor, which is named above",
        "the panel, is that part of the observations' bias. At zero, nothing is corrected.",
        len(shown) > 1 and "Each line is a channel.",
        len(shown) < len(corrected) and f"Only {len(shown)} of the {len(corrected)} are drawn.",
        f"A line should settle{' on the dashed truth' * ('truth' in history)}. One that drifts may",
        "be taking up the model's error.",
    )


def _units(result: Results, dataset: str, channels: Any) -> str:
    """Return the units of the observations that these channels, or variables, correct."""
    tables = (dataset.replace("bias", kind, 1) for kind in ("departures", "observations"))
    table = next((result[name] for name in tables if name in result.summary["datasets"]), None)
    if table is None:  # as in the results of format 1
        return "unit of the observations"
    columns = zip(table["quantity"].values, table["units"].values, strict=True)
    units = {name: observed_units(name, stated) for name, stated in columns}
    return common([units[channel] for channel in channels if channel in units] or units.values())


def _against_scan_angle(table: Any, angle: str) -> Figure:
    used = (table["EffectiveQC"] <= 1).values
    columns = np.flatnonzero(used.any(axis=0))
    columns = columns[:: -(-len(columns) // MOST_CHANNELS)]
    figure, axes = grid(len(columns), 2, WIDTH, 2 if len(columns) > 2 else 3)
    angles = table[angle].values
    bins = np.histogram_bin_edges(angles[np.isfinite(angles)], 30)
    for column, panel in zip(columns, axes, strict=True):
        rows = used[:, column] & np.isfinite(angles)
        counts = np.histogram(angles[rows], bins)[0]
        for group, label, colour in DEPARTURES:
            x, y = (
                np.histogram(angles[rows], bins, weights=values[rows])[0][counts > 0]
                / counts[counts > 0]
                for values in (angles, table[group].values[:, column])
            )
            panel.plot(x, y, ".-", color=colour, label=label)
        panel.axhline(0, color="0.8", zorder=0)
        name = table["quantity"].values[column]
        if "channel" in table:
            name = f"channel {table['channel'].values[column]}"
        panel.set_title(literal(f"{name}: {rows.sum()} used"))
    figure.supxlabel("scan angle (°)", fontsize="medium")
    figure.supylabel(observed_label(table, "mean departure"), fontsize="medium")
    figure.suptitle(literal(table.title))
    axes[0].legend()
    return captioned(
        figure,
        "Mean departures across the scan, before (O − B) and after (O − A) the analysis of the",
        "bias. A slope or a curve in O − B is a bias that depends on the angle. O − A is flat and",
        "near zero if the correction has removed it.",
    )
