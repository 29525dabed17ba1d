"""Figures of the plain fields that a run wrote: states, a forecast, or an ensemble of them."""

from collections.abc import Iterator, Mapping
from typing import Any

from matplotlib.figure import Figure

from toyvar.io.results import Results
from toyvar.report.maps import (
    Canvas,
    days,
    few_points,
    field_names,
    hovmoller,
    key_speed,
    mapped_names,
    on_ring,
    top_level,
    wind_names,
)
from toyvar.report.style import captioned, legend_above, literal, panels, with_units

# For each figure, its datasets with their titles.
_FIGURES = {
    "fields": {
        "analysis": "Mean of the analyses",
        "state": "New state",
        "increment": "Increment",
        "mean": "Mean",
    },
    "spread": {
        "background-spread": "Background spread",
        "analysis-spread": "Analysis spread",
        "spread": "Spread",
    },
    "sensitivity": {"forecast-error": "Forecast error", "sensitivity": "Sensitivity"},
}
_CAPTIONS = {
    "fields": "What the run made.",
    "spread": "The spread is the standard deviation of the members. It is the ensemble's own "
    "estimate of its error, and an analysis should lower it most near the observations.",
    "sensitivity": "The forecast's error, and its gradient with respect to the initial state. "
    "Where the gradient is far from zero, a small change at the start matters most.",
}
_CORRECTION = "Mean correction to the model"
_SIGNED = ("Increment", "Forecast error", "Sensitivity", _CORRECTION)


def figures(result: Results) -> Iterator[tuple[str, Figure]]:
    for figure, titles in _FIGURES.items():
        if names := [name for name in titles if name in result.summary["datasets"]]:
            datasets = {titles[name]: result[name].isel(time=0) for name in names}
            yield figure, field_panels(datasets, _CAPTIONS[figure], wind=figure != "spread")


def model_error(result: Results, heading: str = "") -> Figure:
    error = result["model-error"].mean("time", keep_attrs=True)
    caption = (
        "What the analysis adds to the model, on average, which is the opposite of the model's "
        "bias. It is positive where the model runs too low."
    )
    figure = field_panels({_CORRECTION: error}, caption, wind=False)
    for panel in figure.axes if on_ring(error) else ():
        panel.axhline(0, color="0.8", zorder=0)  # so that the scale shows its size, not its noise
    if heading:
        figure.suptitle(literal(heading), wrap=True)
    return figure


def field_panels(datasets: Mapping[str, Any], caption: str, wind: bool = True) -> Figure:
    """Draw each variable that all the datasets have. With `wind`, u and v are arrows."""
    first, *others = datasets.values()
    names = mapped_names(first) if wind else field_names(first)
    names, canvas = [n for n in names if all(n in other for other in others)], Canvas(first)
    figure, axes = canvas.panels(
        len(names) * len(datasets),
        caption,
        "Increment" in datasets and "The increment is positive where the state was raised.",
    )
    for name, group in zip(names, axes.reshape(len(names), -1), strict=True):
        for panel, (title, dataset) in zip(group, datasets.items(), strict=True):
            canvas.draw(panel, dataset[name], title, signed=title in _SIGNED)
            if wind:
                canvas.arrows(panel, dataset)
    return figure


def forecast_figures(result: Results) -> Iterator[tuple[str, Figure]]:
    run = result["forecast"]
    if on_ring(run):
        names = field_names(run)
        figure, axes = panels(len(names), height=3 if few_points(run) else 4.5)
        captioned(figure, "The forecast.")
        for name, panel in zip(names, axes, strict=True):
            _in_time(panel, run[name], name)
        yield "forecast", figure
        if few_points(run) and run.sizes["time"] > 1:
            yield "attractor", _phase_space(run[names[0]])
        return
    day = f"day {days(run)[-1]:.3g}"
    states = {"at the start": run.isel(time=0), f"on {day}": run.isel(time=-1)}
    if not {"surface_height", "vorticity"} <= set(run):  # any model but shallow water
        titled = {when.capitalize(): state for when, state in states.items()}
        yield "forecast", field_panels(titled, "The first and the last state of the forecast.")
        return
    canvas, surface = Canvas(run), run["surface_height"][[0, -1]].rename("height")
    limits = float(surface.min()), float(surface.max())
    interval = 100 if limits[1] - limits[0] < 2000 else 200
    figure, axes = canvas.panels(
        3,
        "The height of the fluid's surface, and the relative vorticity, which is red where the",
        "flow turns anticlockwise.",
    )
    winds = [top_level(run[name][[0, -1]])[0].values for name in wind_names(run)]
    speed = key_speed(*winds) if winds else None
    for panel, height, (when, state) in zip(axes[:2], surface, states.items(), strict=True):
        canvas.draw(panel, height, f"Surface {when}", interval=interval, limits=limits)
        canvas.arrows(panel, state, speed)
    canvas.draw(axes[2], run["vorticity"][-1], f"Vorticity on {day}", signed=True)
    yield "forecast", figure
    if "error" in result.summary:
        figure, (panel,) = canvas.panels(
            1,
            "The forecast less the exact solution, which is steady. A pattern with the mesh's own",
            "symmetry comes from the discretization.",
        )
        change = (run["h"][-1] - run["h"][0]).assign_attrs(run["h"].attrs)
        canvas.draw(panel, change, f"Error of h on {day}", signed=True)
        yield "error", figure


def ensemble_figures(result: Results) -> Iterator[tuple[str, Figure]]:
    run = result["ensemble"]
    names = [name for name in field_names(run) if name in result.summary["spread"]["final"]]
    canvas = Canvas(run)
    figure, axes = canvas.panels(
        2 * len(names),
        "The mean of the members, and their spread, which is their standard deviation. Where the",
        "spread is large, the forecast is uncertain.",
    )
    for name, pair in zip(names, axes.reshape(-1, 2), strict=True):
        moments = {
            "mean": run[name].mean("member", keep_attrs=True),
            "spread": run[name].std("member", ddof=int(run.sizes["member"] > 1), keep_attrs=True),
        }
        for panel, (label, field) in zip(pair, moments.items(), strict=True):
            if on_ring(run):
                _in_time(panel, field, f"{label} of {name}")
            else:
                canvas.draw(panel, field[-1], f"Ensemble {label} on day {days(run)[-1]:.3g}")
    yield "ensemble", figure


def _in_time(panel: Any, field: Any, label: str) -> None:
    if few_points(field):
        labels = [f"point {point}" for point in field["point"].values]
        panel.plot(days(field), top_level(field)[0], label=labels)
        panel.set(xlabel="days from the start", ylabel=with_units(label, field))
        legend_above(panel)
    else:
        hovmoller(panel, field, days(field), "days from the start", label)
        captioned(panel.figure, "Time runs upward, so a slanted stripe is a travelling wave.")


def _phase_space(field: Any) -> Figure:
    figure, (panel,) = panels(1, height=4.5)
    values, last = top_level(field)[0].values, field.sizes["point"] - 1
    panel.plot(values[:, 0], values[:, last], color="black", linewidth=0.8)
    panel.set(xlabel=f"{field.name} at point 0", ylabel=f"{field.name} at point {last}")
    return captioned(
        figure, "The forecast in phase space. A long one traces the model's attractor."
    )
