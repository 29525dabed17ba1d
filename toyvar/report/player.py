"""What the report's player shows, packed so that the page stays small. `player.js` draws it."""

import base64
from typing import Any

import numpy as np
from matplotlib import colormaps

from toyvar.core.arrays import Array
from toyvar.io.results import Results, dataset_path
from toyvar.obs.quality import Flag
from toyvar.report.coastlines import coasts_within, mountain_outlines, on_earth
from toyvar.report.history import ObsSeries, RunHistory, date_text
from toyvar.report.maps import key_speed, top_level, wind_names

MOST_BYTES = 2_200_000  # of the states, before base64
MOST_FRAMES = 2000
MOST_VARIABLES = 4
MOST_POINTS = 1000  # of the ring
STEP = 4  # a map has every fourth row and column of a figure's raster


def player(result: Results) -> dict[str, Any] | None:
    """Return the player's data, or None if the run kept one time, or has only a few points."""
    if result.summary["application"] != "cycling":
        return None
    with RunHistory(result, whole=True) as run:
        if (count := len(run.times)) < 2 or run.few_points:
            return None
        names = list(dict.fromkeys([run.first_observed(), *run.names]))[:MOST_VARIABLES]
        make = _curves if run.on_ring else _maps
        first = make(run, names[0], [0])["fields"]
        frame_bytes = sum(len(base64.b64decode(packed["data"])) for packed in first.values())
        most = min(MOST_BYTES // (frame_bytes * len(names)), MOST_FRAMES)
        every = -(-count // most)
        frames = np.arange(count - 1, -1, -every)[::-1]
        variables = []
        for name in names:
            field, obs = run.states["analysis"][name], run.observations(name)
            about = {"name": name + top_level(field)[1], "units": field.attrs["units"]}
            if obs and (obs.direct or (name == names[0] and not run.on_ring)):
                about["observations"] = _observations(run, obs, run.times[frames])
            variables.append(about | make(run, name, frames))
        shown = {
            "source": dataset_path(result, run.source).name,
            "every": every,
            "times": [date_text(time) for time in run.times[frames]],
            "variables": variables,
        }
        if run.on_ring:
            return shown
        return shown | {"map": _map(run, on_earth(result)), "wind": _wind(run, frames)}


def _packed(values: Array, size: int = 2, limits: tuple[float, float] | None = None) -> Any:
    """Pack values as integers of `size` bytes between two limits. The largest stands for NaN."""
    known, top = np.isfinite(values), 256**size - 1
    low, high = limits or _limits(values)
    steps = np.rint((np.clip(values, low, high) - low) / (high - low) * (top - 1))
    data = base64.b64encode(np.where(known, steps, top).astype(f"<u{size}").tobytes()).decode()
    return {"low": low, "high": high, "size": size, "data": data}


def _limits(values: Array) -> tuple[float, float]:
    known = values[np.isfinite(values)]
    low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)
    return (low, high) if low < high else (low - (abs(low) or 1), high + (abs(high) or 1))


def _reach(values: Array, percentile: float) -> float:
    """Return a scale that a few large values, such as those of the first cycles, do not set."""
    known = np.abs(values[np.isfinite(values)])
    return float((np.percentile(known, percentile) or known.max()) if known.size else 0) or 1.0


def _curves(run: RunHistory, name: str, frames: Any) -> dict[str, Any]:
    points = run.states["analysis"].sizes["point"]
    step = -(-points // MOST_POINTS)
    values = {stage: states[:, ::step] for stage, states in run.values(name, frames).items()}
    changes = np.array([values[stage] - values[run.base] for stage in values if stage != run.base])
    fields = {stage: _packed(states) for stage, states in values.items()}
    reach = 1.2 * _reach(changes, 99.9)
    return {"fields": fields, "base": run.base, "reach": reach, "points": points, "step": step}


def _maps(run: RunHistory, name: str, frames: Any) -> dict[str, Any]:
    rasters: dict[str, list[Array]] = {stage: [] for stage in run.states}
    for frame in frames:  # one at a time, as a state may be large
        for stage, state in run.values(name, frame).items():
            rasters[stage].append(run.canvas.sample(state, STEP))
    values = {stage: np.array(frames_of_stage) for stage, frames_of_stage in rasters.items()}
    limits = _limits(np.array(list(values.values())))
    fields = {stage: _packed(states, 1, limits) for stage, states in values.items()}
    for base in ("background", "truth"):
        if base in values:
            most = _reach(change := values["analysis"] - values[base], 99.8)
            fields[f"analysis − {base}"] = _packed(change, 1, (-most, most)) | {"signed": True}
    return {"fields": fields, "shape": values["analysis"].shape[1:]}


def _wind(run: RunHistory, frames: Any) -> dict[str, Any] | None:
    names = wind_names(run.states["analysis"])
    if not names or not set(names) <= set(run.names):
        return None
    winds = {
        stage: np.array([run.canvas.wind(series[names].isel(time=frame)) for frame in frames])
        for stage, series in run.states.items()
    }
    x, y, u, v = winds["analysis"].swapaxes(0, 1)
    if not (speed := key_speed(u, v)):
        return None
    return {
        "x": _packed(x[0]),
        "y": _packed(y[0]),
        "speed": speed,
        "across": max(x.shape[2], 30),
        "units": run.states["analysis"][names[0]].attrs["units"],
        "stages": {s: [_packed(wind[:, part], 1) for part in (2, 3)] for s, wind in winds.items()},
    }


def _observations(run: RunHistory, obs: ObsSeries, times: Array) -> dict[str, Any]:
    """Pack the observations. Those of frame k are from `starts[k]` up to `starts[k + 1]`."""
    rows, dots = np.isin(obs.window, times), obs.dots
    # 0 is used, 1 monitored and 2 rejected. On the ring, 3 more is before the window's end.
    kind = np.minimum(dots.flag, 2) + 3 * (run.on_ring & (obs.time < obs.window))
    x, y = (dots.x, obs.value) if run.on_ring else run.canvas.frame.positions(dots.x, dots.y)
    most = _reach(dots.departure[dots.flag <= Flag.PASSIVE], 98)
    return {
        "name": obs.name,
        "units": obs.units,
        "rejected": bool(np.any(dots.flag[rows] > Flag.PASSIVE)),
        "starts": [*np.searchsorted(obs.window[rows], times).tolist(), int(rows.sum())],
        "x": _packed(x[rows]),
        "y": _packed(y[rows]),
        "kind": _packed(kind[rows], 1, (0, 254)),
        "departure": _packed(dots.departure[rows], 1, (-most, most)) | {"signed": True},
    }


def _map(run: RunHistory, real: bool) -> dict[str, Any]:
    frame = run.canvas.frame
    coasts = coasts_within(*frame.extent) if real and not frame.metres else np.empty((0, 2))
    mountains = mountain_outlines(run.result)
    shades = np.linspace(0, 1, 255)
    return {
        "extent": [float(edge) for edge in frame.extent],
        "shape": float(frame.shape if frame.metres else np.clip(frame.shape, 0.2, 1.5)),
        "label": "{}, and {} upward".format(*frame.labels),
        "coasts": [_packed(coordinate) for coordinate in np.vstack([coasts, mountains]).T],
        "mountains": bool(mountains.size),
        "colours": [
            colormaps[n](shades, bytes=True)[:, :3].tolist() for n in ("viridis", "RdBu_r")
        ],
    }
