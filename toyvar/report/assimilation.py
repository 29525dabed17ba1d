"""The figures that open an assimilation's report: truth, background, observations and analysis."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from toyvar.core.display import three_digits
from toyvar.io.results import Results
from toyvar.obs.quality import Flag
from toyvar.report import trajectory
from toyvar.report.history import RunHistory, observation_marks
from toyvar.report.maps import top_level, wind_names
from toyvar.report.observations import departure_map
from toyvar.report.style import (
    RED,
    STAGE_COLOURS,
    captioned,
    labelled,
    legend_on_top,
    panels,
    with_units,
)

MOST_TIMES = 120
_LINES: dict[str, dict[str, Any]] = {
    "truth": {"color": "black", "linewidth": 1.0, "zorder": 4},
    "background": {"color": STAGE_COLOURS["background"], "linestyle": "--", "linewidth": 1.8},
    "analysis": {"color": STAGE_COLOURS["analysis"], "linewidth": 1.8, "zorder": 3},
}


def figures(result: Results) -> Iterator[tuple[str, Figure]]:
    if "analysis" not in result.summary["datasets"]:  # only β was estimated
        return
    with RunHistory(result) as run:
        if run.few_points and len(run.times) > 1:
            drawn = {"assimilation": trajectory.series(run), "attractor": trajectory.attractor(run)}
        else:
            drawn = {"assimilation": _snapshot(run) if run.on_ring else _maps(run)}
        diagrams = run.on_ring and not run.few_points
    yield from drawn.items()
    if diagrams:
        yield from in_time(result)


def in_time(result: Results) -> Iterator[tuple[str, Figure]]:
    with RunHistory(result, whole="last-cycles" not in result.summary["datasets"]) as run:
        if not run.on_ring or len(run.times) < 2:
            return
        figure = trajectory.series(run) if run.few_points else _space_time(run)
    yield "assimilation-in-time", figure


def _label(run: RunHistory, name: str, text: str = "") -> str:
    field = run.states["analysis"][name]
    return with_units(text or name, field) + top_level(field)[1]


def _snapshot(run: RunHistory) -> Figure:
    """Draw one analysis on the ring, and again less the truth, which hides good estimates."""
    name, end, base = run.first_observed(), run.times[run.lead.frame], run.base
    values, obs = run.values(name, run.lead.frame), run.observations(name)
    points = np.arange(len(values[base]))
    figure, (upper, lower) = panels(2, height=2.7)
    captioned(
        figure,
        "The background is what was known before the observations, and the analysis is the",
        "background after they have corrected it. The lower panel subtracts",
        "the truth, so it shows the errors: the curve nearer to zero is the better one."
        if base == "truth"
        else "the background, so it shows what the observations changed.",
        run.lead.caption,
    )
    marks = {"marker": "_", "markersize": 20, "mew": 2, "linestyle": ""} if run.few_points else {}
    for stage, state in values.items():
        style, change = _LINES[stage] | marks, state - values[base]
        upper.plot(points, state, label=stage, **style)
        lower.plot(points, change, label=stage, **style)
        if not marks:
            lower.fill_between(points, change, color=style["color"], alpha=0.25, linewidth=0)
    if obs and obs.direct:
        now = obs.during(end, end)
        x, flag, rows = now.dots.x, now.dots.flag, now.time == end
        observation_marks(upper, x, now.value, flag, ~rows)
        change = now.value - np.interp(x, points, values[base], period=len(points))
        observation_marks(lower, x[rows], change[rows], flag[rows])
        if base == "truth" and (errors := change[rows & (flag == Flag.PASSED)]).size:
            rmse = three_digits(np.sqrt(np.mean(errors**2)))
            captioned(figure, f"The observations of this time have an RMSE of {rmse}.")
    for panel in (upper, lower):
        panel.locator_params("x", integer=True)
        panel.set_xlim(-0.5, len(points) - 0.5)
        if marks:
            panel.set_xticks(points, run.point_names())
    upper.set(title=run.title, ylabel=_label(run, name))
    lower.set(title="The errors" if base == "truth" else "The change")
    lower.set(xlabel="" if marks else "grid point", ylabel=_label(run, name, f"{name} − {base}"))
    legend_on_top(figure)
    return figure


def _space_time(run: RunHistory) -> Figure:
    name, times, day = run.first_observed(), run.times[-MOST_TIMES:], np.timedelta64(1, "D")
    values, obs = run.values(name, slice(-MOST_TIMES, None)), run.observations(name)
    obs = obs.during(times[0], times[-1]) if obs and obs.direct else None
    stage, days = "truth" if run.base == "truth" else "analysis", (times - times[0]) / day
    state, change = values[stage], values["analysis"] - values[run.base]
    figure, axes = panels(1, 3 if obs else 2, height=4.4)
    points, most = np.arange(state.shape[1]), np.abs(change).max() or 1.0
    plain = {"vmin": state.min(), "vmax": state.max()}
    signed = {"vmin": -most, "vmax": most, "cmap": "RdBu_r"}
    for panel, title, field, style, label, under in (
        (axes[0], stage.capitalize(), state, plain, name, axes[:-1]),
        (axes[-1], f"Analysis − {run.base}", change, signed, "difference", axes[-1:]),
    ):
        image = panel.pcolormesh(points, days, field, shading="nearest", rasterized=True, **style)
        panel.set_title(title, fontsize=10)
        label, aspect = _label(run, name, label), 14 * len(under)
        figure.colorbar(image, ax=list(under), location="bottom", label=label, aspect=aspect)
    captioned(
        figure,
        f"The last {len(times)} states that were kept. Time runs upward, so a slanted stripe is a",
        "travelling wave. On the right is",
        "the error that the analyses left: a streak is an error that lasted for several cycles."
        if run.base == "truth"
        else "what the observations changed: red was raised, and blue was lowered.",
    )
    if obs:
        good, x, when = obs.dots.flag <= Flag.PASSIVE, obs.dots.x, (obs.time - times[0]) / day
        width, height = max(150 / len(points), 1), np.clip(240 / len(days), 1, 12)
        cell = [(-width, -height), (width, -height), (width, height), (-width, height)]
        style = {"marker": cell, "linewidths": 0, "rasterized": True} | plain
        axes[1].scatter(x[good], when[good], max(width, height) ** 2, obs.value[good], **style)
        axes[1].plot(x[~good], when[~good], "x", color=RED, markersize=3)
        axes[1].set_title("Observations", fontsize=10)
        captioned(figure, not good.all() and "Crosses were rejected by quality control.")
    for panel in axes:
        panel.set(xlabel="grid point", xlim=axes[0].get_xlim(), ylim=axes[0].get_ylim())
        panel.tick_params(labelleft=panel is axes[0])
    axes[0].set_ylabel("days")
    return figure


def _maps(run: RunHistory) -> Figure:
    """Draw a state, and then the truth, the observations and the analysis, less the background."""
    name, frame, canvas = run.first_observed(), run.lead.frame, run.canvas
    states = {s: series[run.names].isel(time=frame).load() for s, series in run.states.items()}
    obs, background = run.observations(name), states.pop("background")
    changes = {
        stage: state.copy(data={n: state[n].values - background[n].values for n in run.names})
        for stage, state in states.items()
    }
    order = [*changes][:-1] + ["observations"] * bool(obs) + ["analysis"]
    meaning = run.result["analysis"][name].attrs.get("long_name", name)
    figure, (top, *axes) = canvas.panels(
        1 + len(order),
        meaning != name and f"The colours are {name}, the {meaning}.",
        "The background is what was known before the observations. It is subtracted in the other",
        "maps, from the wind too." if wind_names(background) else "maps.",
        "truth" in changes and "The truth less the background is the correction that was needed.",
        "The analysis less the background is the correction that was made.",
    )
    canvas.draw(top, background[name], "Background")
    canvas.arrows(top, background)
    most = max(float(np.abs(top_level(change[name])[0]).max()) for change in changes.values())
    speed = None
    for stage, panel in zip(order, axes, strict=True):
        if obs and stage == "observations":
            end, label = run.times[frame], labelled(f"O − B of {obs.name}", obs.units)
            departure_map(panel, canvas.frame, obs.during(end, end).dots, label)
            panel.set_title("Observations")
        else:
            title = f"{stage.capitalize()} − background"
            canvas.draw(panel, changes[stage][name], title, signed=True, limits=(0, most))
            speed = canvas.arrows(panel, changes[stage], speed)
    figure.suptitle(run.title)
    return captioned(figure, run.lead.caption)
