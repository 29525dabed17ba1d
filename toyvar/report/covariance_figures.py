"""Figures of covariances side by side. The errors are black, and shading is two standard errors."""

from collections.abc import Callable, Iterator
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from toyvar.core.diagonal import partition
from toyvar.io.results import Results, Summary
from toyvar.report.maps import Canvas, on_plane, on_ring, top_level
from toyvar.report.style import (
    COLOURS,
    WIDTH,
    captioned,
    grid,
    labelled,
    legend_on_top,
    line_style,
    literal,
    panels,
    with_units,
)
from toyvar.report.units import distance_units, squared

MOST_PAIRS = 6  # of variables, that are drawn by latitude


class CovarianceFigures:
    def __init__(self, summary: Summary, data: Any) -> None:
        self.summary, self.data = summary, data
        self.names = data.compared_variables.split("\n")
        self.models = [str(name) for name in data["model"].values]
        second = {name: data[f"stddev_{name}"].dims[1] for name in self.names}
        self.levels = {name: data[d] for name, d in second.items() if d.startswith("level")}
        rows = partition(len(self.levels.get(name, [0])) for name in self.names)
        self.rows = dict(zip(self.names, rows, strict=True))
        frame = Canvas(data).frame
        self.bands, self.band_label = data["band"] / (frame.metres or 1), frame.labels[1]
        self.styles = {name: line_style(k) for k, name in enumerate(summary["covariances"])}

    def makers(self) -> dict[str, Callable[[], Figure]]:
        """Return the function that draws each figure that applies, by the figure's name."""
        ranked = (self.summary.get("likelihood") or {}).get("ranking")
        several, mapped = self.data.sizes["field"] > 1, not on_ring(self.data)
        north = "y" if on_plane(self.data) else "latitude"
        every = {
            "likelihood": ranked and self.likelihood,
            "variance": self.variance,
            "variance-maps": mapped and self.maps,
            "correlation": self.correlation,
            "spectrum": self.spectrum,
            "balance": several and self.balance,
            f"balance-by-{north}": len(self.names) > 1 and mapped and self.by_latitude,
        }
        return {name: make for name, make in every.items() if make}

    def _panels(self, count: int, *caption: object) -> tuple[Figure, Any]:
        figure, axes = panels(count, height=2.5 + 0.8 / count)
        errors = "errors" in self.models and "A good B follows the true errors, which are black."
        return captioned(figure, *caption, errors), axes

    def _curves(self, panel: Any, x: Any, values: Any, stderr: Any = None) -> None:
        for index, name in enumerate(self.models):
            style, y = self.styles.get(name, {"color": "black"}), np.asarray(values[index])
            panel.plot(x, y, label=literal(name), **style)
            if stderr is not None and (margin := 2 * np.asarray(stderr[index])).any():
                panel.fill_between(x, y - margin, y + margin, fc=style["color"], alpha=0.15)
                captioned(panel.figure, "Shading is two standard errors.")

    def _with_legend(self, figure: Figure) -> Figure:
        legend_on_top(figure)
        return figure

    def _means(self, key: str) -> list[Any]:
        """Return the values and their standard errors, as means over any levels."""
        both = self.data[key], self.data[f"uncertainty_{key}"]
        return [array.mean([d for d in array.dims if d.startswith("level")]) for array in both]

    def variance(self) -> Figure:
        """Draw the standard deviations along the ring or by latitude or y, and by any levels."""
        layered = list(self.levels)
        figure, axes = self._panels(
            len(self.names) + len(layered),
            "The standard deviation that each B gives the background's error. Where it is larger,",
            "observations count for more.",
        )
        for name, panel in zip(self.names, axes[: len(self.names)], strict=True):
            if on_ring(self.data):
                self._curves(panel, self.data["point"], *self._means(f"stddev_{name}"))
            else:
                both = (a[..., self.rows[name]] for a in self._means("rms_stddev_by_latitude"))
                self._curves(panel, self.bands, *(array.mean("field") for array in both))
            panel.set(xlabel="grid point" if on_ring(self.data) else self.band_label)
        for name, panel in zip(layered, axes[len(self.names) :], strict=True):
            both = (array[:, self.rows[name]] for array in self._means("rms_stddev"))
            self._curves(panel, self.levels[name], *both)
            panel.set(xlabel=with_units("level", self.levels[name]))
        for name, panel in zip([*self.names, *layered], axes, strict=True):
            label = with_units("standard deviation", self.data[f"stddev_{name}"])
            panel.set(title=literal(name), ylabel=label, ylim=(0, 1.08 * panel.get_ylim()[1]))
        return self._with_legend(figure)

    def maps(self) -> Figure:
        canvas, name = Canvas(self.data), self.names[0]
        fields = self.data[f"stddev_{name}"].rename("stddev")
        caption = f"The standard deviation of the error of {name}. The maps share their colours."
        figure, axes = canvas.panels(len(self.models), caption)
        for model, field, panel in zip(self.models, fields, axes, strict=True):
            canvas.draw(panel, field, model, limits=(0, float(top_level(fields)[0].max())))
        return figure

    def correlation(self) -> Figure:
        figure, axes = self._panels(
            len(self.names),
            "The mean correlation between two points, by their distance. The more slowly a curve",
            "falls, the further an observation reaches.",
        )
        scale, units = distance_units(self.data)
        distance = self.data["distance"].values / scale
        for name, panel in zip(self.names, axes, strict=True):
            values, stderr = self._means(f"correlation_{name}")
            self._curves(panel, distance, values, stderr)
            alive = distance[(np.abs(values) > 0.05 + 3 * stderr).any("model").values]
            reach = min(max(1.5 * alive.max(initial=0), 6 * distance[:2].max()), distance[-1])
            panel.axhline(0, color="0.8", zorder=0)
            panel.set(title=literal(name), xlabel=f"distance ({units})", ylabel="correlation")
            panel.set_xlim(0, reach or 1)
        return self._with_legend(figure)

    def spectrum(self) -> Figure:
        figure, axes = self._panels(
            len(self.names),
            "How the variance is shared among waves, with the longest on the left. The faster a",
            "spectrum falls, the smoother the increments are.",
        )
        for name, panel in zip(self.names, axes, strict=True):
            values, stderr = self._means(f"spectrum_{name}")
            self._curves(panel, self.data["wavenumber"], values, stderr)
            if (top := float(values.max())) > 0:
                least = max(
                    float(values.min()), 1e-7 * float(values.max("wavenumber").min()), 1e-14 * top
                )
                panel.set(yscale="log", ylim=(least / 2, 2 * top))
            label = "wavenumber" if on_ring(self.data) else "total wavenumber"
            units = squared(self.data[f"stddev_{name}"].attrs.get("units", ""))
            panel.set(title=literal(name), xlabel=label)
            panel.set_ylabel(labelled("variance", units))
            panel.locator_params("x", integer=True)
        return self._with_legend(figure)

    def balance(self) -> Figure:
        count, labels = len(self.models), list(map(literal, self.data["field"].values))
        figure, axes = grid(count, 2 if len(labels) <= 4 else 1, WIDTH, 3.2)
        captioned(
            figure,
            "Correlations between the variables and levels at one point, over the whole domain.",
            "Red pairs err together, and blue pairs oppositely. In a white pair, one says nothing",
            "of the other.",
        )
        ticks = range(0, len(labels), len(labels) // 11 + 1)
        matrices = self.data["cross_correlation"].values
        for model, matrix, panel in zip(self.models, matrices, axes, strict=True):
            image = panel.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1)
            panel.set_xticks(ticks, [labels[k] for k in ticks], rotation=90)
            panel.set_yticks(ticks, [labels[k] for k in ticks])
            panel.set_title(literal(model))
            for (row, column), value in np.ndenumerate(matrix) if len(labels) <= 6 else ():
                colour = "white" if abs(value) > 0.6 else "black"
                panel.text(
                    column, row, f"{value:z.2f}", ha="center", va="center", color=colour, size=9
                )
        figure.colorbar(image, ax=list(axes), label="correlation", location="bottom", aspect=40)
        return figure

    def by_latitude(self) -> Figure:
        data, labels = self.data, list(self.data["field"].values)
        first = [rows.start for rows in self.rows.values()]
        shown = {}
        if "geostrophic_correlation_by_latitude" in data:
            for kind in ("correlation", "regression"):
                both = self._means(f"geostrophic_{kind}_by_latitude")
                shown["Wind against geostrophic wind", kind] = both
        for a, b in list(combinations(first, 2))[:MOST_PAIRS]:
            both = self._means("cross_correlation_by_latitude")
            pair = f"{labels[a]} and {labels[b]}"
            shown[pair, "correlation"] = [array[:, :, a, b] for array in both]
        figure, axes = self._panels(
            len(shown),
            "Balance, from south to north. A correlation near 1 or −1 means that an observation",
            "of one variable corrects the other.",
            "geostrophic_correlation_by_latitude" in data
            and "A wind in geostrophic balance has 1 in the first two panels.",
        )
        for ((title, kind), both), panel in zip(shown.items(), axes, strict=True):
            self._curves(panel, self.bands, *both)
            panel.axhline(0, color="0.8", zorder=0)
            panel.set(title=literal(title), xlabel=self.band_label, ylabel=kind)
            if kind == "correlation":
                panel.set_ylim(-1.05, 1.05)
        return self._with_legend(figure)

    def likelihood(self) -> Figure:
        ranking = self.summary["likelihood"]["ranking"]
        figure, (panel,) = panels(1, height=1.2 + 0.35 * len(ranking))
        entries = [self.summary["covariances"][name]["likelihood"] for name in ranking]
        best, rows = entries[0]["log likelihood"], range(len(ranking))
        behind = [-entry["behind the best"] for entry in entries]
        stderr = [2 * entry["behind the best uncertainty"] for entry in entries]
        scaled = [entry["at the best factor"] - best for entry in entries]
        panel.errorbar(behind, rows, xerr=stderr, fmt="o", color=COLOURS[0], label="as it is")
        panel.plot(
            scaled, rows, "D", color=COLOURS[1], fillstyle="none", label="at its best factor"
        )
        panel.axvline(0, color="0.8", zorder=0)
        if min(behind) < -5:
            panel.set_xscale("symlog", linthresh=0.1)
            panel.set_xlim(3 * min(behind), 0.1 + 2 * max(scaled))
        panel.set_yticks(rows, list(map(literal, ranking)))
        panel.set(
            xlabel="log likelihood of each value, less the best", ylim=(len(rows) - 0.5, -0.5)
        )
        return captioned(
            self._with_legend(figure),
            "How likely each B makes the true errors. Further right is better, and the best is at",
            "zero. A diamond far to the right of its dot means that B mainly has the wrong size.",
            any(stderr) and "Bars are two standard errors.",
        )


def figures(result: Results) -> Iterator[tuple[str, Figure]]:
    for name, make in CovarianceFigures(result.summary, result["covariances"]).makers().items():
        yield name, make()
