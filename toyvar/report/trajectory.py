"""Figures of a model of a few numbers, such as Lorenz-63: series in time, and the attractor."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from toyvar.core.arrays import Array
from toyvar.report.configuration import configuration, forecast_model
from toyvar.report.history import RunHistory, observation_marks
from toyvar.report.style import BLUE, ORANGE, WIDTH, captioned, legend_on_top, panels

SERIES_CYCLES = 20
ATTRACTOR_CYCLES = 120


def _paths(run: RunHistory, start: Array, end: Array, model: Any) -> Array:
    """Return the path from each state to the next, as (cycles, steps, points).

    A run keeps one state in each cycle, so Lorenz-63 is run again between them. The path is
    straight for any other model, or if that run does not arrive at the state that was kept.
    """
    if model.get("name") == "L63":
        from toyvar.geometry.ring import Ring
        from toyvar.models.lorenz63 import Lorenz63  # not by its name, which a plugin may take

        keys = {key: model[key] for key in ("name", "tstep", *Lorenz63.parameters) if key in model}
        lorenz = Lorenz63(Lorenz63.Options.model_validate(keys), Ring(3))
        path = [np.ascontiguousarray(start[:-1].T)]
        for _ in range((run.times[1] - run.times[0]).item() // lorenz.step):
            path.append(lorenz.advance(path[-1], 1))
        if np.allclose(path[-1].T, end[1:], atol=0.1):
            return np.transpose(path, (2, 0, 1))
    return np.stack([start[:-1], end[1:]], axis=1)


def _recent(run: RunHistory, cycles: int) -> tuple[dict[str, Array], dict[str, Array]]:
    """Return the last states by stage, and the paths of the forecasts and of any truth."""
    states = run.values(run.first_observed(), slice(-cycles, None))
    model = forecast_model(run.result)
    paths = {"forecast": _paths(run, states["analysis"], states["background"], model)}
    if "truth" in states:
        model = configuration(run.result).get("nature run", {}).get("model", model)
        paths["truth"] = _paths(run, states["truth"], states["truth"], model)
    return states, paths


def _draw(panel: Any, x: dict[str, Array], y: dict[str, Array]) -> None:
    if "truth" in x:
        panel.plot(
            x["truth"].ravel(), y["truth"].ravel(), c="black", lw=0.8, label="truth", zorder=3
        )
    if "forecast" in x:
        apart = [np.insert(v["forecast"], 0, np.nan, axis=1).ravel() for v in (x, y)]
        panel.plot(*apart, color=ORANGE, linewidth=2, label="forecast")
    panel.plot(
        x["analysis"], y["analysis"], "o", c=BLUE, ms=7, mfc="none", label="analysis", zorder=6
    )


def series(run: RunHistory) -> Figure:
    name, (states, paths) = run.first_observed(), _recent(run, SERIES_CYCLES)
    times, day = run.times[-SERIES_CYCLES:], np.timedelta64(1, "D")
    days = {"analysis": (times - times[0]) / day}
    for stage, path in paths.items():
        days[stage] = np.linspace(days["analysis"][:-1], days["analysis"][1:], path.shape[1]).T
    figure, axes = panels(states["analysis"].shape[1], height=1.8)
    captioned(
        figure,
        f"The last {len(times)} cycles. Each forecast starts from an analysis, and ends as the",
        "next background. The observations correct that, which gives the next analysis.",
        "truth" in paths and "The forecasts drift from the truth, and the analyses pull them back.",
        any(path.shape[1] == 2 for path in paths.values())
        and "Lines join the states that were kept.",
    )
    obs = run.observations(name)
    for point, panel in enumerate(axes):
        lines = paths | {"analysis": states["analysis"]}
        _draw(panel, days, {stage: values[..., point] for stage, values in lines.items()})
        if obs and obs.direct:
            rows = (np.rint(obs.dots.x) == point) & (obs.time >= times[0])
            when = (obs.time[rows] - times[0]) / day
            observation_marks(panel, when, obs.value[rows], obs.dots.flag[rows])
        panel.set(ylabel=run.point_names()[point])
    axes[-1].set(xlabel="days")
    legend_on_top(figure)
    return figure


def attractor(run: RunHistory) -> Figure:
    states, paths = _recent(run, ATTRACTOR_CYCLES)
    stage, names = "truth" if "truth" in paths else "forecast", run.point_names()
    lines = {stage: paths[stage], "analysis": states["analysis"]}
    figure, (panel,) = panels(1, height=0.7 * WIDTH)
    _draw(panel, *({s: values[..., point] for s, values in lines.items()} for point in (0, -1)))
    if stage == "truth":
        ends = np.array([states["analysis"], states["truth"]])
        panel.plot(ends[..., 0], ends[..., -1], color=BLUE, linewidth=1.2)
    panel.set(xlabel=names[0], ylabel=names[-1])
    legend_on_top(figure)
    return captioned(
        figure,
        f"The last {len(states['analysis'])} cycles in phase space, where each state is a point.",
        f"The path of the {stage} traces the model's attractor.",
        stage == "truth" and "A short line joins each analysis to the truth at that time.",
    )
