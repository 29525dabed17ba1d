"""Drawings of one field of a dataset: a curve on the ring, and a map on the sphere."""

from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError, suggestion
from toyvar.core.levels import Levels
from toyvar.geometry.points import FilePoints, Horizontal
from toyvar.io.quantities import quantity_of
from toyvar.obs.names import canonical
from toyvar.report.coastlines import MAP, add_coastlines
from toyvar.report.style import BLUE, grid, literal, styled, with_units

Extent = tuple[float, float, float, float]  # west, east, south and north
GLOBE: Extent = (-180, 180, -90, 90)
_WINDS = {
    "u": ("u", "u10", "ua", "windeastward", "ureconstructzonal"),
    "v": ("v", "v10", "va", "windnorthward", "ureconstructmeridional"),
}


def on_ring(dataset: Any) -> bool:
    return "point" in dataset.coords


def field_names(dataset: Any) -> list[str]:
    """Return the names of the variables at the points."""
    return [
        str(name)
        for name, variable in dataset.data_vars.items()
        if {"lat", "lon"} <= set(variable.coords) and "units" in variable.attrs
    ]


def top_level(field: Any) -> tuple[Any, str]:
    """Return a field's first level, and a note for its title that says which that is."""
    for dimension in field.dims:
        if dimension.startswith("level"):
            units = field[dimension].attrs["units"]
            value = f"{field[dimension].values[0]:g}"
            note = f", level {value}" if units == "1" else f", {value} {units}"
            return field.isel({dimension: 0}), note
    return field, ""


def plain_name(name: str) -> str:
    """Return a name that a field and its observations share, however they are spelt."""
    plain = canonical(name)
    for part, spellings in _WINDS.items():
        if plain in spellings:
            return part
    quantity = quantity_of(name)
    return quantity.name if quantity else {"h": "height"}.get(plain, plain)


def wind_names(dataset: Any) -> list[str]:
    """Return the names of the eastward and the northward wind, or none if either is lacking."""
    kinds = {plain_name(name): name for name in field_names(dataset)}
    pair = [kinds.get(part, "") for part in "uv"]
    return pair if all(pair) and not on_ring(dataset) else []


def key_speed(u: Array, v: Array) -> float:
    """Return the greatest speed, to one digit."""
    return float(f"{np.nan_to_num(np.hypot(u, v)).max():.1g}")


def extent_of(longitude: Array, latitude: Array) -> Extent:
    """Return the extent of a map: the whole globe, unless the points leave most of it empty."""
    longitudes = np.unique(longitude[np.isfinite(longitude)] % 360)
    gaps = np.diff(longitudes, append=longitudes[0] + 360)
    south, north = np.nanmin(latitude), np.nanmax(latitude)
    if gaps.max() < 45:
        return GLOBE if north - south > 130 else (-180, 180, south, north)
    west = (longitudes[(gaps.argmax() + 1) % len(gaps)] + 180) % 360 - 180
    return west, west + 360 - gaps.max(), south, north


def stretch(extent: Extent) -> float:
    """Return the aspect ratio that gives a region its true shape at its middle latitude."""
    west, east, south, north = extent
    return 1.0 if east - west > 180 else 1 / max(np.cos(np.radians((south + north) / 2)), 0.3)


def frame_map(panel: Any, extent: Extent) -> None:
    panel.set(gid=MAP, aspect=stretch(extent), xlabel="longitude (°E)", ylabel="latitude (°N)")
    if extent[0] < extent[1] and extent[2] < extent[3]:
        panel.set(xlim=extent[:2], ylim=extent[2:])


def colour_bar(panel: Any, image: Any, label: str, signed: bool) -> None:
    inset = panel.inset_axes((1.02, 0, 0.025, 1))
    panel.figure.colorbar(image, cax=inset, label=label, ticks=MaxNLocator(5, symmetric=signed))


class Canvas:
    """A painter of the fields of one dataset. A map is interpolated to an even raster."""

    def __init__(self, dataset: Any, extent: Extent | None = None) -> None:
        self.dataset = dataset
        self.latitude, self.longitude = np.broadcast_arrays(
            dataset["lat"].values[:, None] if "lat" in dataset.dims else dataset["lat"].values,
            dataset["lon"].values,
        )
        self.extent = extent or extent_of(self.longitude, self.latitude)

    def zoomed_to(self, chosen: Array) -> "Canvas":
        """Return a closer view, if the chosen points fill only a part of this one."""
        west, east, south, north = self.extent
        x, y = west + (self.longitude[chosen] - west) % 360, self.latitude[chosen]
        if not x.size or np.ptp(x) > (east - west) / 2:
            return self
        margin = max(np.ptp(x), np.ptp(y), (east - west) / 10) / 8
        west, east = max(x.min() - margin, west), min(x.max() + margin, east)
        south, north = max(y.min() - margin, south), min(y.max() + margin, north)
        return Canvas(self.dataset, (west, east, south, north))

    @cached_property
    def _raster(self) -> tuple[Array, Array, Array, Array]:
        west, east, south, north = self.extent
        x, y = np.meshgrid(np.linspace(west, east, 361), np.linspace(south, north, 181))
        places = Horizontal((), self.latitude, self.longitude, ("lat", "lon"), regular=False)
        points = FilePoints(places, np.ones(self.latitude.shape, dtype=bool), Levels.numbered(1))
        corners, weights, inside = points.interpolation(
            {"latitude": y.ravel(), "longitude": x.ravel()}
        )
        weights[~inside] = np.nan
        return x, y, points.layouts["point"].entries[corners], weights

    def sample(self, values: Array, step: int = 1) -> Array:
        """Return one level at every `step`-th row and column of the raster, from the south-west."""
        x, _, entries, weights = self._raster
        entries, weights = (a.reshape(*x.shape, -1)[::step, ::step] for a in (entries, weights))
        return np.vecdot(values.ravel()[entries], weights)

    def wind(self, state: Any) -> tuple[Array, ...]:
        """Return longitudes, latitudes, u and v, at places far enough apart for arrows."""
        inner = np.s_[1::2, 1::2]
        places = (raster[::6, ::6] for raster in self._raster[:2])
        parts = (self.sample(top_level(state[name])[0].values, 6) for name in wind_names(state))
        return tuple(raster[inner] for raster in (*places, *parts))

    def arrows(self, panel: Any, state: Any, speed: float | None = None) -> float | None:
        """Draw the state's wind, if it has one, and return the speed of the key's arrow."""
        if not (names := wind_names(state)):
            return None
        x, y, u, v = self.wind(state)
        speed = speed or key_speed(u, v)
        if speed:
            drawn = panel.quiver(x, y, u, v, scale=22 * speed, width=0.0022, minlength=0.5)
            label = f"{speed:g} {state[names[0]].attrs['units']}"
            panel.quiverkey(
                drawn, 0.97, 1.04, speed, label, labelpos="W", fontproperties={"size": 8}
            )
        return speed

    def draw(
        self,
        panel: Any,
        field: Any,
        title: str,
        signed: bool = False,
        interval: float | None = None,
        limits: tuple[float, float] | None = None,
    ) -> None:
        """Draw a field's first level, as a curve or a map.

        `signed` centres the colours on zero. `interval` adds contour lines that far apart. `limits`
        are the lowest and highest values, for maps that share their colours.
        """
        label = with_units(field.name, field)
        field, level = top_level(field)
        panel.set_title(literal(title) + level)
        if on_ring(self.dataset):
            panel.plot(field["point"], field, color=BLUE)
            panel.set(xlabel="grid point", ylabel=label)
            return
        x, y, _, weights = self._raster
        values = self.sample(field.values)
        known = values[np.isfinite(values)]
        low, high = limits or ((known.min(), known.max()) if known.size else (0.0, 0.0))
        if signed:
            high = max(-low, high) or 1.0
            levels = np.linspace(-high, high, 22)
        else:
            margin = 1e-3 * (abs(high) or 1) if high - low <= 1e-9 * abs(high) else 0.0
            levels = np.array(MaxNLocator(16).tick_values(low - margin, high + margin))
        land = np.isnan(values) & np.isfinite(weights[:, 0]).reshape(x.shape)
        if known.size and land.any():
            panel.contourf(x, y, land, [0.5, 1.5], colors="0.72")
            panel.contour(x, y, land, [0.5], colors="0.2", linewidths=0.8)
        image = panel.contourf(x, y, values, levels, cmap="RdBu_r" if signed else "viridis")
        if interval and 1 < (high - low) / interval < 80:
            lines = interval * np.arange(low // interval, high // interval + 1)
            panel.contour(x, y, values, lines, colors="black", linewidths=0.4)
        frame_map(panel, self.extent)
        colour_bar(panel, image, label, signed)


def draw_fields(dataset: Any, title: str, ax: Any, variable: str | None, coastlines: bool) -> Any:
    """Draw a dataset's fields in a new figure, or in a user's axes, and return the figure."""
    names, canvas = field_names(dataset), Canvas(dataset)
    if variable is not None:
        if not isinstance(variable, str) or variable not in names:
            raise InputError(
                f'there is no variable "{variable}". {suggestion(str(variable), names)}'
            )
        names = [variable]
    with styled():
        if ax is None:
            axes = list(grid(len(names), 2, 11 if len(names) > 1 else 7, 3)[1])
        else:
            listed = ax.ravel() if isinstance(ax, np.ndarray) else ax
            axes = list(listed) if isinstance(listed, list | tuple | np.ndarray) else [ax]
        if not all(isinstance(panel, Axes) for panel in axes) or len(axes) not in (1, len(names)):
            raise InputError(
                f"ax must be matplotlib's axes: one, or one for each of {', '.join(names)}."
            )
        if ax is not None and on_ring(dataset):  # beside what is there, in the next colour
            for name, panel in zip(names, np.resize(axes, len(names)), strict=True):
                field = top_level(dataset[name])[0]
                panel.plot(field["point"], field, label=literal(f"{title} {name}".strip()))
                panel.set(xlabel="grid point", title=literal(title) or panel.get_title())
            return axes[0].figure
        for name, panel in zip(names[: len(axes)], axes, strict=True):
            field = dataset[name]
            canvas.draw(panel, field, title, signed=bool(field.min() <= 0 < field.max()))
            if name not in wind_names(dataset):
                canvas.arrows(panel, dataset)
        if coastlines:
            add_coastlines(axes)
    return axes[0].figure


def hovmoller(
    panel: Any, field: Any, rows: Any, axis: str, label: str, signed: bool = False
) -> None:
    """Draw a field on the ring against time, or whatever its first dimension is."""
    field, level = top_level(field)
    most = float(np.abs(field).max()) or 1.0
    colours = {"cmap": "RdBu_r", "vmin": -most, "vmax": most} if signed else {}
    image = panel.pcolormesh(
        field["point"], rows, field, shading="nearest", rasterized=True, **colours
    )
    panel.set(xlabel="grid point", ylabel=axis)
    panel.figure.colorbar(image, ax=panel, label=with_units(label, field) + level)


def days(series: Any) -> Any:
    return ((series["time"] - series["time"][0]) / np.timedelta64(1, "D")).values
