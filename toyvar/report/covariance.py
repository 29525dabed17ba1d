"""Figures of calibrated blocks, Dirac responses and draws from B."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from toyvar.geometry.correlation import gaspari_cohn
from toyvar.io.results import Results
from toyvar.report.maps import Canvas, field_names, on_plane, on_ring
from toyvar.report.style import COLOURS, grid, literal, panels
from toyvar.report.units import common, distance_units, product


def figures(result: Results) -> Iterator[tuple[str, Figure]]:
    for name in result.summary["datasets"]:
        if name.startswith("operator-"):
            from toyvar.covariance.trained import LAYOUT  # slow to load, and few runs need it

            if LAYOUT not in result[name]:  # a user's has no fields
                yield name, _operator(result[name])
        elif name.startswith("dirac"):
            yield name, _dirac(result[name], result.summary["dirac"])
        elif name == "randomized":
            yield name, _draws(result[name])
    if tests := result.summary.get("block tests"):
        yield "block-tests", _tests(tests)


def _grid(count: int, maps: Canvas | None = None) -> tuple[Figure, Any]:
    """Return a figure and its panels, whose height suits the `maps` if they hold nothing else."""
    width, height = (6, 3.1) if count > 1 else (8, 4)
    return grid(count, 2, width * min(count, 2), maps.height(height, width) if maps else height)


def _operator(data: Any) -> Figure:
    canvas = Canvas(data)
    names = [variable["name"] for variable in json.loads(data.block_variables)]
    if data.block == "NICAS":
        kind = "Localization" if data["localization"] else "Correlation"
        fitted = all(f"curve_raw_{name}" in data for name in names)
        shapes = [key for key in field_names(data) if key.startswith(("axis_ratio", "angle"))]
        figure, axes = _grid(len(names) * (1 + fitted) + len(shapes))
        for name, panel in zip(shapes, axes[len(axes) - len(shapes) :], strict=True):
            label = "angle" if name.startswith("angle") else "axis ratio"
            canvas.draw(panel, data[name].rename(label), data[name].long_name.capitalize())
        for index, name in enumerate(names):
            if fitted:
                _curves(axes[2 * index], data, name, kind)
            scale, units = distance_units(data)
            radius = (data[f"horizontal_radius_{name}"] / scale).assign_attrs(units=units)
            panel = axes[(1 + fitted) * index + fitted]
            canvas.draw(panel, radius.rename("support radius"), f"{kind} of {name}")
        return figure
    if data.block == "Spectral":
        return _spectra(data, names)
    shown = field_names(data)
    if data.block == "diffusion":
        shown = [name for name in shown if not name.startswith("vertical_length_scale")]
    if data.block == "Climatological":
        shown = [name for name in shown if data[name].any()]
    if data.block == "StdDev":
        shown = [f"{prefix}stddev_{name}" for name in names for prefix in ("raw_", "")]
    figure, axes = _grid(len(shown), canvas)
    for name, panel in zip(shown, axes, strict=True):
        field, balance = data[name], data.block == "VerticalBalance"
        title = field.long_name.capitalize()
        if balance:
            title = name.split("_", 1)[1].replace("_on_", " on ")
        label = field.long_name.split(" ")[0].rstrip("0123456789").replace("raw", "stddev")
        canvas.draw(panel, field.rename(label), title, signed=balance or name.startswith("eof"))
    return figure


def _spectra(data: Any, names: list[str]) -> Figure:
    figure, axes = _grid(len(names))
    for name, panel in zip(names, axes, strict=True):
        variances = np.einsum("nkk->kn", data[f"spectrum_{name}"].values)
        totals = variances.sum(axis=1, keepdims=True)
        shares = variances / np.where(totals, totals, 1)
        shown = range(0, len(variances), len(variances) // 4 + 1)
        for level, colour in zip(shown, COLOURS[: len(shown)], strict=True):
            panel.plot(shares[level], "o-", color=colour, markersize=3, label=f"level {level + 1}")
        left = np.trace(data[f"remainder_{name}"].values)
        share = left / ((variances.sum() + left) or 1)
        panel.set_title(f"Spectrum of {literal(name)}: {share:.0%} lies beyond it")
        label = "wavenumber" if on_ring(data) else "total wavenumber"
        panel.set(xlabel=label, ylabel="share of the waves' variance")
        if variances.any():
            panel.set_yscale("log", nonpositive="mask")
        if len(shown) > 1:
            panel.legend()
    return figure


def _curves(panel: Any, data: Any, name: str, kind: str) -> None:
    distance, raw, radius, amplitude = (
        data[f"curve_{part}_{name}"].values for part in ("distance", "raw", "radius", "amplitude")
    )
    scale, units = distance_units(data)
    levels = np.flatnonzero(np.isfinite(radius))
    reach = 1.6 * radius[levels].max(initial=1.0)
    along = np.linspace(0, reach, 200)
    shown = levels[:: len(levels) // 4 + 1]
    for level, colour in zip(shown, COLOURS[: len(shown)], strict=True):
        label = f"support radius {radius[level] / scale:.4g} {units}"
        if len(radius) > 1:
            label = f"level {level + 1}: {label}"
        panel.plot(distance[level] / scale, raw[level], "o", color=colour, markersize=4)
        fit = amplitude[level] * gaspari_cohn(along, radius[level])
        panel.plot(along / scale, fit, color=colour, label=label)
    panel.axhline(0, color="0.8", zorder=0)
    panel.set(xlim=(0, reach / scale), xlabel=f"distance ({units})", ylabel=kind.lower())
    panel.set_title(f"{literal(name)}: raw values (dots) and Gaspari-Cohn fit")
    if len(levels):
        panel.legend()


def _dirac(data: Any, impulses: list[dict[str, Any]]) -> Figure:
    """Draw the responses at the first impulse's level: near land, as a close view with contours."""
    names, canvas, level = field_names(data), Canvas(data), impulses[0]["level"]
    sizes = [np.abs(data[name].values).reshape(-1, *canvas.x.shape) for name in names]
    if coast := not on_ring(data) and any(np.isnan(size).any() for size in sizes):
        reached = [(size > 0.03 * np.nan_to_num(size).max()).any(axis=0) for size in sizes]
        canvas = canvas.zoomed_to(np.any(reached, axis=0))
    figure, axes = _grid(len(names), canvas)
    for name, panel in zip(names, axes, strict=True):
        field = data[name].assign_attrs(units=_response_units(data, name, impulses))
        field = field.isel(
            {d: [min(level, n) - 1] for d, n in field.sizes.items() if d.startswith("level")}
        )
        title, peak = f"{data.title.capitalize()}: {name}", float(np.abs(field).max())
        canvas.draw(panel, field.rename("response"), title, True, peak / 10.5 if coast else None)
        for impulse in impulses if coast else ():
            place = (impulse[key] for key in (("x", "y") if on_plane(data) else ("lon", "lat")))
            panel.plot(*canvas.frame.positions(*place), "w+", scalex=False)
    return figure


def _response_units(data: Any, name: str, impulses: list[dict[str, Any]]) -> str:
    """Return the units of a covariance with the impulse's variable, or 1 for a localization."""
    if data.title.endswith("localization"):
        return "1"
    own, *others = (
        data[variable].attrs.get("units", "1")
        for variable in (name, *(i["variable"] for i in impulses))
    )
    return common([product(own, other) for other in others])


def _draws(data: Any) -> Figure:
    names, canvas = field_names(data), Canvas(data)
    figure, axes = _grid(2 * len(names), canvas)
    for name, (left, right) in zip(names, axes.reshape(-1, 2), strict=True):
        canvas.draw(left, data[name].isel(member=0), "One draw", signed=True)
        spread = np.sqrt((data[name] ** 2).mean("member")).assign_attrs(data[name].attrs)
        canvas.draw(right, spread, f"Standard deviation of {data.sizes['member']} draws")
    return figure


def _tests(tests: list[dict[str, Any]]) -> Figure:
    figure, (panel,) = panels(1, height=1 + 0.25 * len(tests))
    rows = range(len(tests))
    panel.plot([max(test["error"], 1e-17) for test in tests], rows, "o", color=COLOURS[0])
    panel.set_yticks(rows, [literal(f"{test['block']}: {test['test']}") for test in tests])
    panel.set(xscale="log", xlabel="relative error (zero is drawn at 1e-17)", ylim=(len(tests), -1))
    panel.grid(axis="y", color="0.9")
    return figure
