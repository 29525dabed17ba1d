"""Figures of departures from observations."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from toyvar.apps.result import Result
from toyvar.report.style import BLUE, ORANGE, legend_above, literal, panels


def figures(result: Result) -> Iterator[tuple[str, Figure]]:
    for name in result.summary["datasets"]:
        if not name.startswith("observations-"):
            continue
        table = result[name]
        used = table["EffectiveQC"].values == 0
        groups = [("ombg", "observed − background", ORANGE), ("oman", "observed − analysis", BLUE)]
        groups = [group for group in groups if group[0] in table]
        if not (used.any() and table["ombg"].values[used].any()):
            groups, used = [("hofx", "H(x)", BLUE)], np.isfinite(table["hofx"].values)
        if not used.any():
            continue
        figure, (panel,) = panels(1, height=3.4)
        bins = np.histogram_bin_edges([table[group[0]].values[used] for group in groups], 41)
        for group, label, colour in groups:
            values = table[group].values[used]
            label = f"{label}, RMS {np.sqrt(np.mean(values**2)):.3g}"
            panel.hist(values, bins, histtype="step", color=colour, linewidth=1.5, label=label)
        panel.set(xlabel="value", ylabel="observations", title=literal(table.attrs["title"]))
        legend_above(panel)
        yield name, figure
