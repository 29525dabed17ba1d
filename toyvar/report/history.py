"""A run's states and observations in time, from whichever files the run has."""

from contextlib import ExitStack
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.display import three_digits
from toyvar.diagnostics.names import score_name
from toyvar.io.results import Results, dataset_path, open_dataset
from toyvar.obs.quality import Flag
from toyvar.report.configuration import configuration, forecast_model
from toyvar.report.maps import (
    Canvas,
    few_points,
    field_names,
    on_plane,
    on_ring,
    plain_name,
    top_level,
)
from toyvar.report.observations import MOST_DOTS, Dots, observed_units
from toyvar.report.style import GREEN, RED, captioned, literal

STAGES = ("truth", "background", "analysis")


class ObsSeries(NamedTuple):
    """The observations of one quantity, in all the windows that kept any."""

    name: str
    units: str
    direct: bool  # whether it is the variable itself, so that both can share an axis
    dots: Dots
    value: Array
    time: Array
    window: Array

    def during(self, first: Any, last: Any) -> "ObsSeries":
        """Return the observations of the windows that end at these times, and between them."""
        rows = (self.window >= first) & (self.window <= last)
        dots = Dots(*(column[rows] for column in self.dots))
        return ObsSeries(*self[:3], dots, self.value[rows], self.time[rows], self.window[rows])


class Lead(NamedTuple):
    """The index of the time that the first figure shows, and the words that say why."""

    frame: int
    caption: str


class RunHistory(ExitStack):
    """A run's states in time. `states` has a dataset for each stage, with at least the last cycle.

    With `whole`, `history.nc` comes before `last-cycles.nc`. It stays on disk until it is indexed.
    A single analysis has one time: the first for which it is solved.
    """

    def __init__(self, result: Results, whole: bool = False) -> None:
        super().__init__()
        self.result, have = result, result.summary["datasets"]
        self.single = result.summary["application"] == "analysis"
        choices = ("history", "last-cycles") if whole else ("last-cycles",)
        kept = (name for name in choices if name in have and dataset_path(result, name).is_file())
        self.source = next(kept, "")
        if self.source:
            data = self.enter_context(open_dataset(result, self.source))
            self.states = {s: state for s in STAGES if (state := _stage(data, s)).data_vars}
        else:
            times = slice(1 if self.single else None)
            self.states = {s: result[s].isel(time=times) for s in STAGES if s in have}
        analysis = self.states["analysis"]
        self.canvas = Canvas(analysis)
        if Canvas(self.states.get("truth", analysis)).x.shape != self.canvas.x.shape:
            del self.states["truth"]
        self.base = "truth" if "truth" in self.states else "background"  # what errors are from
        self.times, self.on_ring = analysis["time"].values, on_ring(analysis)
        self.few_points = few_points(analysis)
        self.names = [n for n in field_names(analysis) if all(n in s for s in self.states.values())]
        if on_plane(analysis):
            self.canvas = Canvas(analysis, self.canvas.frame.holding(self._table))

    @cached_property
    def lead(self) -> Lead:
        """Choose the analysis to show: of the cycles that were kept, the one that gained most."""
        summary, name, last = self.result.summary, self.first_observed(), len(self.times) - 1
        errors = summary.get("truth rmse" if self.single else "rmse", {})
        if name not in errors.get("analysis", ()):
            return Lead(last, "" if self.single else "This is the last cycle.")
        usual = _from_to(*(errors[stage][name] for stage in STAGES[1:]))
        if self.single:
            return Lead(last, f"The analysis took the RMSE of {name} {usual}.")
        scores = self.result["scores"].sel(time=self.times)
        before, after = (scores[score_name("rmse", stage, name)].values for stage in STAGES[1:])
        first = 0  # of the cycles whose observations were kept too
        if self._table is not None:
            first = int(np.searchsorted(self.times, self._table["window"].values.min()))
        best = first + int(np.argmax((before - after)[first:]))
        rule = f"Of the last {last - first + 1} cycles, this is the one whose analysis gained most"
        return Lead(
            best,
            f"{rule if first < last else 'This is the last cycle'}: it took the RMSE of {name} "
            f"{_from_to(before[best], after[best])}. The average cycle took it {usual}.",
        )

    @property
    def title(self) -> str:
        return f"The analysis of {date_text(self.times[self.lead.frame])}"

    def point_names(self) -> list[str]:
        """Return a label for each point of a small ring."""
        field = self.states["analysis"][name := self.first_observed()]
        if forecast_model(self.result).get("name") == "L63":
            return list("XYZ")
        return [literal(f"{name} at point {point}") for point in range(field.sizes["point"])]

    def values(self, name: str, frames: Any) -> dict[str, Array]:
        """Return a variable's values in each stage, on the first level."""
        return {s: top_level(states[name])[0][frames].values for s, states in self.states.items()}

    @cached_property
    def _table(self) -> Any:
        if self.single:
            place = ("location",) if self.on_ring else self.canvas.frame.coordinates
            return _one_table(self.result, self.times[0], place)
        have = "last-observations" in self.result.summary["datasets"]
        return self.result["last-observations"] if have else None

    def observations(self, name: str) -> ObsSeries | None:
        """Return the observations of a variable or, if it has none, of what is observed most."""
        if (table := self._table) is None:
            return None
        which, labels = table["which"].values, table["observed"].values
        own = np.array([plain_name(label) == plain_name(name) for label in labels])[which]
        rows = own if own.any() else (labels == labels[np.bincount(which).argmax()])[which]
        table, first = table.isel(value=rows), which[rows][0]
        if self.on_ring:
            size = self.states["analysis"].sizes["point"]
            x = y = (table["location"].values * size + 0.5) % size - 0.5
        else:
            x, y = (table[key].values for key in self.canvas.frame.coordinates)
        return ObsSeries(
            str(labels[first]),
            observed_units(labels[first], table["units"].values[first]),
            bool(own.any()),
            Dots(x, y, table["ombg"].values, table["EffectiveQC"].values),
            *(table[key].values for key in ("ObsValue", "time", "window")),
        )

    def first_observed(self) -> str:
        """Return the first variable that is observed, or else the first of all."""
        observed = (name for name in self.names if (obs := self.observations(name)) and obs.direct)
        return next(observed, self.names[0])


def _from_to(before: float, after: float) -> str:
    return f"from {three_digits(before)} to {three_digits(after)}"


def _one_table(result: Results, time: Any, place: tuple[str, ...]) -> Any:
    """Return a single analysis's observations, in the form of `last-observations.nc`."""
    import xarray

    at_once = configuration(result).get("cost function", {}).get("cost type") == "3D-Var"
    parts = []
    labels: list[str] = []
    units: list[str] = []
    for name in result.summary["datasets"]:
        if not (name.startswith("observations-") and (size := result[name]["hofx"].size)):
            continue
        table = result[name].isel(row=slice(None, None, -(-size // MOST_DOTS)))
        rows, columns = np.nonzero(table["EffectiveQC"].values != Flag.MISSING)
        times, window = table["time"].values[rows], np.full(len(rows), time)
        part = {"which": len(labels) + columns, "window": window}
        part["time"] = np.where(at_once | np.isnat(times), window, times)
        part |= {key: table[key].values[rows] for key in place}
        part |= {k: table[k].values[rows, columns] for k in ("ObsValue", "ombg", "EffectiveQC")}
        parts.append(xarray.Dataset({key: ("value", column) for key, column in part.items()}))
        labels.extend(table["quantity"].values)
        units.extend(table["units"].values)
    if not any(part.sizes["value"] for part in parts):
        return None
    texts = {"observed": ("quantity", labels), "units": ("quantity", units)}
    return xarray.concat(parts, "value").assign(texts)


def observation_marks(panel: Any, x: Array, y: Array, flag: Array, other: Any = np.False_) -> None:
    """Draw observations beside curves. `other` marks those that are of another time."""
    used = flag == Flag.PASSED
    kinds = (
        (used & ~other, "observations", {"marker": "o"}),
        (used & other, "observations at other times", {"marker": ".", "alpha": 0.35}),
        (flag == Flag.PASSIVE, "monitored", {"marker": "s", "fillstyle": "none"}),
        (flag > Flag.PASSIVE, "rejected", {"marker": "x", "color": RED, "markersize": 6}),
    )
    for rows, label, style in kinds:
        if rows.any():
            style = {"color": GREEN, "markersize": 4, "linestyle": "", "zorder": 5} | style
            panel.plot(x[rows], y[rows], label=label, **style)
    captioned(
        panel.figure,
        kinds[1][0].any() and "Faint dots were observed at other times in the window.",
        kinds[2][0].any() and "Squares were only monitored, and not assimilated.",
        kinds[3][0].any() and "Crosses were rejected by quality control.",
    )


def _stage(data: Any, stage: str) -> Any:
    names = {n: n.removeprefix(f"{stage}_") for n in data.data_vars if n.startswith(f"{stage}_")}
    return data[list(names)].rename(names)


def date_text(time: Any) -> str:
    return f"{time}Z".replace("T", " ").replace(":00Z", " UTC").replace("Z", " UTC")
