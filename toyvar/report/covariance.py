"""Figures of calibrated blocks, Dirac responses and draws from B."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from toyvar.geometry.correlation import gaspari_cohn
from toyvar.io.results import Results
from toyvar.report.maps import (
    Canvas,
    few_points,
    field_names,
    key_speed,
    mapped_names,
    on_plane,
    on_ring,
    top_level,
    wind_names,
)
from toyvar.report.style import BLUE, COLOURS, captioned, labelled, line_style, literal, panels
from toyvar.report.units import common, distance_units, product

_FOUND = {  # what the calibration of each block found
    "StdDev": "The standard deviation that the calibration found for each variable. Where it is "
    "larger, observations count for more. Behind a balance block, it is that of the unbalanced "
    "part. Speckle is a sign of too few samples.",
    "VerticalBalance": "The regressions that the calibration found. Each is the error to expect "
    "in one variable for a unit error in another, so it lets an observation of one correct both.",
    "diffusion": "The length scales that the calibration found. A longer one spreads an "
    "observation further.",
    "Climatological": "What the calibration found in its samples. An empirical orthogonal "
    "function (EOF) is a pattern of error, and the first holds the most variance.",
}
_GEOSTROPHY = (
    "A wind in geostrophic balance goes clockwise round a high in the northern hemisphere, and "
    "anticlockwise in the southern."
)


def figures(result: Results, on_request: bool = False) -> Iterator[tuple[str, Figure]]:
    for name in result.summary["datasets"]:
        if name.startswith("operator-"):
            from toyvar.covariance.trained import LAYOUT  # slow to load, and few runs need it

            data = result[name]  # a user's has a LAYOUT, and no fields
            if LAYOUT not in data and (on_request or _tells_something(result, data)):
                yield name, _operator(data)
        elif name.startswith("dirac"):
            yield name, _dirac(result[name], result.summary["dirac"])
        elif name == "randomized":
            yield name, _draws(result[name])


def _tells_something(result: Results, data: Any) -> bool:
    """Tell whether a block is worth drawing. A fit is not, if the cycles then tuned its radius."""
    retuned = "localization radius" in result.summary.get("tuned", ())
    retuned = retuned and data.block == "NICAS" and bool(data["localization"])
    noise = data.block == "Climatological" and on_ring(data)  # the climate is alike at all points
    return "cycles" not in result.summary or not (retuned or noise or few_points(data))


def _operator(data: Any) -> Figure:
    names = [variable["name"] for variable in json.loads(data.block_variables)]
    if data.block == "NICAS":
        return _radii(data, names)
    if data.block == "Spectral":
        return _spectra(data, names)
    canvas, shown = Canvas(data), field_names(data)
    if data.block == "diffusion":
        shown = [name for name in shown if not name.startswith("vertical_length_scale")]
    if data.block == "Climatological":
        shown = [name for name in shown if data[name].any()]
    if data.block == "StdDev":
        shown = [f"stddev_{name}" for name in names]
    caption = _FOUND.get(data.block, "What the calibration of one block of B found.")
    figure, axes = canvas.panels(len(shown), caption)
    for name, panel in zip(shown, axes, strict=True):
        field = data[name].rename(data[name].long_name.split(" ")[0].rstrip("0123456789"))
        if data.block == "VerticalBalance":
            title = "Regression of " + name.split("_", 1)[1].replace("_on_", " on ")
            _regression(panel, canvas, field, title)
        else:
            title = field.long_name.replace("stddev", "standard deviation").replace("eof", "EOF")
            canvas.draw(panel, field, title[0].upper() + title[1:], signed=name.startswith("eof"))
            _note_if_uniform(panel, field)
    return figure


def _note_if_uniform(panel: Any, field: Any) -> None:
    """Caption a field that hardly varies, as the scale of its panel makes it look otherwise."""
    first = top_level(field)[0]
    mean, most = float(first.mean()), float(abs(first - first.mean()).max())
    if 0 < most < 0.1 * mean:
        title, share = panel.get_title("left"), np.ceil(100 * most / mean)
        captioned(panel.figure, f"“{title}” stays within {share:.0f}% of its mean.")


def _regression(panel: Any, canvas: Canvas, field: Any, title: str) -> None:
    """Draw a coefficient as a curve if it varies only from south to north, and else as a map."""
    (first, level), order = top_level(field), np.argsort(canvas.y, axis=None)
    values = first.values.ravel()[order]
    order, values = order[np.isfinite(values)], values[np.isfinite(values)]
    if on_ring(canvas.dataset) or np.abs(np.diff(values)).sum() > 8 * np.ptp(values):
        canvas.draw(panel, field, title, signed=True)
        return
    panel.plot(canvas.y.ravel()[order] / (canvas.frame.metres or 1), values, color=BLUE)
    panel.axhline(0, color="0.8", zorder=0)
    panel.set(title=literal(title) + level, xlabel=canvas.frame.labels[1])
    units = field.attrs.get("units", "1").replace(")/(", " per ").strip("()")
    panel.set_ylabel(labelled("coefficient", units))


def _radii(data: Any, names: list[str]) -> Figure:
    """Draw the fits, and a map of each radius that differs from place to place."""
    kind, canvas = "localization" if data["localization"] else "correlation", Canvas(data)
    scale, units = distance_units(data)
    fits = [[name] for name in names if f"curve_raw_{name}" in data]
    if 1 < len(fits) <= len(COLOURS) and all(len(data[f"curve_raw_{n}"]) == 1 for (n,) in fits):
        fits = [[name for (name,) in fits]]
    maps = {}
    for name in names:
        radius = (data[f"horizontal_radius_{name}"] / scale).assign_attrs(units=units)
        first = top_level(radius)[0]
        if first.max() > 1.001 * first.min() or f"curve_raw_{name}" not in data:
            maps[f"Support radius of {name}"] = radius.rename("radius")
    for key in field_names(data):
        if key.startswith(("axis_ratio", "angle")):
            label = "angle" if key.startswith("angle") else "axis ratio"
            maps[data[key].long_name.capitalize()] = data[key].rename(label)
    figure, axes = canvas.panels(
        len(fits) + len(maps),
        f"The {kind} that the calibration found.",
        bool(fits) and "Dots are the samples' values, and should lie near their fitted curve.",
        f"The support radius is the distance at which the {kind} reaches zero. A larger one",
        "spreads an observation further.",
        bool(maps) and bool(fits) and "A radius that is the same everywhere has no panel.",
    )
    for group, panel in zip(fits, axes[: len(fits)], strict=True):
        _fits(panel, data, group, kind)
    for (title, field), panel in zip(maps.items(), axes[len(fits) :], strict=True):
        canvas.draw(panel, field, title)
        _note_if_uniform(panel, field)
    return figure


def _spectra(data: Any, names: list[str]) -> Figure:
    figure, axes = panels(len(names), height=2.6)
    captioned(
        figure,
        "How the calibration shares the variance among waves, with the longest on the left. The",
        "faster a spectrum falls, the smoother the increments are.",
    )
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
        panel.set(xlabel=label, ylabel="share of the variance")
        panel.locator_params("x", integer=True)
        if variances.any():
            panel.set_yscale("log", nonpositive="mask")
        if len(shown) > 1:
            panel.legend()
    return figure


def _fits(panel: Any, data: Any, names: list[str], kind: str) -> None:
    (scale, units), reach = distance_units(data), 0.0
    for name in names:
        distance, raw, radius, amplitude = (
            data[f"curve_{part}_{name}"].values
            for part in ("distance", "raw", "radius", "amplitude")
        )
        levels = np.flatnonzero(np.isfinite(radius))
        reach = max(reach, 1.3 * radius[levels].max(initial=1.0))
        for level in levels[:: len(levels) // 4 + 1]:
            style, along = line_style(len(panel.lines) // 2), np.linspace(0, radius[level], 100)
            label = literal(name) + f", level {level + 1}" * (len(radius) > 1)
            label += f": radius {float(f'{radius[level] / scale:.3g}'):,g} {units}"
            panel.plot(distance[level] / scale, raw[level], "o", color=style["color"], markersize=4)
            fit = amplitude[level] * gaspari_cohn(along, radius[level])
            panel.plot(along / scale, fit, label=label, **style)
    if panel.lines:
        panel.legend(loc="upper right")
    panel.axhline(0, color="0.8", zorder=0)
    panel.set(xlim=(0, reach / scale), xlabel=f"distance ({units})", ylabel=kind)
    panel.set_title("Gaspari-Cohn fit")


def _dirac(data: Any, impulses: list[dict[str, Any]]) -> Figure:
    """Draw the responses on the first impulse's level. One or two impulses get close views."""
    names, canvas, level = field_names(data), Canvas(data), impulses[0]["level"]
    levels = {d: [min(level, n) - 1] for d, n in data.sizes.items() if str(d).startswith("level")}
    data, views, ring = data.isel(levels), [canvas], on_ring(data)
    sizes = {name: np.abs(data[name].values).reshape(canvas.x.shape) for name in names}
    peaks = {name: float(np.nan_to_num(size).max()) for name, size in sizes.items()}
    keys = ("x", "y") if on_plane(data) else ("lon", "lat")
    centres = np.array([[impulse[key] for key in keys] for impulse in impulses])
    if not ring and len(centres) <= 2:
        reached = np.any([sizes[name] > 0.03 * peaks[name] for name in names], axis=0)
        views = canvas.close_views(reached, centres)
    part = data.title.removeprefix("dirac").strip()
    where = " and ".join(dict.fromkeys(impulse["variable"] for impulse in impulses))
    figure, axes = views[0].panels(
        len(names) * len(views),
        f"The response of {f'the {part} of ' if part else ''}B to a unit impulse in {where}"
        + ("." if ring else ", at each cross."),
        "It is the factor by which the ensemble's covariances with that point are multiplied."
        if part.endswith("localization")
        else "It has the shape of the increment that one observation there would make.",
        len(names) > 1 and not part and "A response in another variable is balance.",
        columns=len(views),
    )
    winds = wind_names(data)
    speed = key_speed(*(data[name].values for name in winds)) if winds else None
    for name, row in zip(names, axes.reshape(len(names), -1), strict=True):
        field = data[name].assign_attrs(units=_response_units(data, name, impulses))
        style: dict[str, Any] = {"signed": True, "limits": (0, peaks[name])}
        if not ring and np.isnan(sizes[name]).any():  # contours show how it goes round land
            style["interval"] = peaks[name] / 10.5
        for view, panel in zip(views, row, strict=True):
            view.draw(panel, field.rename("response"), name, bar=panel is row[-1], **style)
            if name not in winds and view.arrows(panel, data, speed, every=len(views)):
                captioned(figure, not on_plane(data) and not part and _GEOSTROPHY)
            if not ring:
                cross = {"marker": "P", "s": 60, "c": "white", "edgecolors": "black", "zorder": 3}
                panel.scatter(*view.frame.positions(*centres.T), **cross)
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
    names, canvas, count = mapped_names(data), Canvas(data), data.sizes["member"]
    figure, axes = canvas.panels(
        2 * len(names),
        "One random draw from B, which looks like the errors that B expects. The standard",
        "deviation of all the draws nears B's own as their number grows.",
    )
    for name, (upper, lower) in zip(names, axes.reshape(-1, 2), strict=True):
        canvas.draw(upper, data[name].isel(member=0), "One draw", signed=True)
        canvas.arrows(upper, data.isel(member=0))
        spread = np.sqrt((data[name] ** 2).mean("member")).assign_attrs(data[name].attrs)
        canvas.draw(lower, spread, f"Standard deviation of {count} draws")
    return figure


def block_tests(result: Results) -> Iterator[tuple[str, Figure]]:
    if tests := result.summary.get("block tests"):
        figure, (panel,) = panels(1, height=1 + 0.25 * len(tests))
        rows = range(len(tests))
        panel.plot([max(test["error"], 1e-17) for test in tests], rows, "o", color=BLUE)
        panel.set_yticks(rows, [literal(f"{test['block']}: {test['test']}") for test in tests])
        panel.set(xscale="log", xlabel="relative error (zero at 1e-17)", ylim=(len(tests), -1))
        panel.grid(axis="y", color="0.9")
        yield "block-tests", figure
