"""Drawings of one field of a dataset: a curve on the ring, and a map on a sphere or a plane."""

from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError, suggestion
from toyvar.core.geometry import Geometry
from toyvar.core.levels import Levels
from toyvar.geometry.flat_grid import FlatGrid
from toyvar.geometry.points import FilePoints, Horizontal
from toyvar.io.quantities import quantity_of
from toyvar.obs.names import canonical
from toyvar.obs.quality import Flag
from toyvar.report.coastlines import MAP, add_coastlines
from toyvar.report.style import BLUE, WIDTH, captioned, grid, literal, styled, with_units

Extent = tuple[float, float, float, float]  # west, east, south and north
GLOBE: Extent = (-180, 180, -90, 90)
RASTER = 65_000  # about so many points are drawn of a map
SHAPES = 1 / 8, 2.0  # a plane whose height over its width is outside these is stretched
_WINDS = {
    "u": ("u", "u10", "ua", "windeastward", "ureconstructzonal"),
    "v": ("v", "v10", "va", "windnorthward", "ureconstructmeridional"),
}


def on_ring(dataset: Any) -> bool:
    return "point" in dataset.coords and not on_plane(dataset)


def few_points(dataset: Any) -> bool:
    """Tell whether a ring is too small to draw as a curve, as Lorenz-63's three numbers are."""
    return on_ring(dataset) and dataset.sizes["point"] <= 4


def on_plane(dataset: Any) -> bool:
    return "grid_x" in dataset.coords


def coordinate_names(dataset: Any) -> tuple[str, str]:
    """Return the names of the coordinates that run across a map, and up it."""
    return ("grid_x", "grid_y") if on_plane(dataset) else ("lon", "lat")


def field_names(dataset: Any) -> list[str]:
    """Return the names of the variables at the points."""
    return [
        str(name)
        for name, variable in dataset.data_vars.items()
        if set(coordinate_names(dataset)) <= set(variable.coords) and "units" in variable.attrs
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
    return quantity.name if quantity else {"h": "height", "stream": "x"}.get(plain, plain)


def wind_names(dataset: Any) -> list[str]:
    """Return the names of the eastward and the northward wind, or none if either is lacking."""
    kinds = {plain_name(name): name for name in field_names(dataset)}
    pair = [kinds.get(part, "") for part in "uv"]
    return pair if all(pair) and not on_ring(dataset) else []


def mapped_names(dataset: Any) -> list[str]:
    """Return the variables that need a map of their own, if the wind is drawn on it as arrows."""
    names = field_names(dataset)
    return [name for name in names if name not in wind_names(dataset)] or names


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


class Frame(NamedTuple):
    """The axes of a map. They are in degrees, or on a plane in `metres` to a unit."""

    extent: Extent
    metres: float | None = None
    periods: tuple[float, float] = (360, 0)  # zero along an axis that does not wrap round

    @classmethod
    def flat(cls, x: Array, y: Array, periods: tuple[float, float] = (0, 0)) -> "Frame":
        """Return the frame of places on a plane: their span, or one period."""
        edges = []
        for values, period in zip((x, y), periods, strict=True):
            low, high = float(np.nanmin(values)), float(np.nanmax(values))
            start = 0.0 if period and low >= 0 and high < period else low
            edges += [start, start + period] if period else [low, high]
        metres = 1e3 if max(edges[1] - edges[0], edges[3] - edges[2]) >= 5e3 else 1.0
        west, east, south, north = (edge / metres for edge in edges)
        return cls((west, east, south, north), metres, (periods[0] / metres, periods[1] / metres))

    @property
    def units(self) -> str:
        return "m" if self.metres == 1 else "km"

    @property
    def labels(self) -> tuple[str, str]:
        if self.metres:
            return f"x ({self.units})", f"y ({self.units})"
        return "longitude (°E)", "latitude (°N)"

    @property
    def coordinates(self) -> tuple[str, str]:
        """Return the names of an observation's coordinates across the map, and up it."""
        return ("x", "y") if self.metres else ("longitude", "latitude")

    @property
    def aspect(self) -> float:
        """Return the aspect ratio that gives true shapes: on the sphere, at the middle latitude."""
        west, east, south, north = self.extent
        if self.metres:
            shape = (north - south) / (east - west) if west < east and south < north else 1.0
            return float(np.clip(shape, *SHAPES) / shape)
        return 1.0 if east - west > 180 else 1 / max(np.cos(np.radians((south + north) / 2)), 0.3)

    @property
    def shape(self) -> float:
        """Return the map's height over its width."""
        west, east, south, north = self.extent
        return self.aspect * (north - south) / (east - west or 1)

    def positions(self, x: Any, y: Any) -> tuple[Array, Array]:
        """Return where places are drawn. On a plane they are given in metres."""
        x, y = (
            start + (values - start) % period if period else values
            for values, start, period in zip(
                np.divide([x, y], self.metres or 1), self.extent[::2], self.periods, strict=True
            )
        )
        return x, y

    def holding(self, table: Any) -> "Frame":
        """Return a plane's frame, widened to the observations in use, as beside a wall."""
        if not self.metres or table is None:
            return self
        used = table["EffectiveQC"].values <= Flag.PASSIVE
        rows = used.any(axis=1) if used.ndim > 1 else used
        x, y = self.positions(table["x"].values[rows], table["y"].values[rows])
        x, y = np.append(x, self.extent[:2]), np.append(y, self.extent[2:])
        return self._replace(extent=(x.min(), x.max(), y.min(), y.max()))

    def apply(self, panel: Any) -> None:
        west, east, south, north = self.extent
        panel.set(gid=None if self.metres else MAP, aspect=self.aspect)
        if west < east and south < north:
            panel.set(xlim=(west, east), ylim=(south, north))
        globe = not self.metres and east - west > 180
        panel.locator_params(nbins=4 if globe else 5, steps=[4.5, 9] if globe else [1, 2, 5, 10])
        if self.metres:
            panel.set(xlabel=self.labels[0], ylabel=self.labels[1])
            panel.ticklabel_format(useOffset=False)
        else:
            panel.xaxis.set_major_formatter(lambda x, _: _degrees((x + 180) % 360 - 180, "WE"))
            panel.yaxis.set_major_formatter(lambda y, _: _degrees(y, "SN"))


def _degrees(angle: float, sides: str) -> str:
    angle = round(angle, 6)
    return f"{abs(angle):g}°{sides[int(angle > 0)] if angle % 180 else ''}"


def colour_bar(panel: Any, image: Any, label: str, signed: bool) -> None:
    inset = panel.inset_axes((1.02, 0, 0.03, 1))
    if panel.get_aspect() * panel.get_data_ratio() < 0.35 and len(label) > 14:  # a short bar
        label = label.replace(" (", "\n(")
    panel.figure.colorbar(image, cax=inset, label=label, ticks=MaxNLocator(5, symmetric=signed))
    inset.ticklabel_format(scilimits=(-3, 5), useOffset=False)
    inset.yaxis.set_offset_position("left")  # so that a factor such as 1e8 is clear of a key


@lru_cache(maxsize=4)  # most of a report's maps have the same points
def _raster(
    frame: Frame, places: bytes, shape: tuple[int, ...], regular: bool, periods: tuple[float, float]
) -> tuple[Array, Array, Array, Array]:
    """Return a raster's x and y, and the entries and weights that interpolate a field to it."""
    x, y = np.frombuffer(places).reshape(2, *shape).copy()
    every, levels = np.ones(shape, dtype=bool), Levels.numbered(1)  # the masked points too
    points: Geometry
    if frame.metres:
        wraps = {axis: period for axis, period in zip("xy", periods, strict=True) if period}
        points = FlatGrid((), x, y, ("x", "y"), regular, wraps).geometry(every, levels)
    else:
        points = FilePoints(Horizontal((), y, x, ("lat", "lon"), False), every, levels)
    # Multiples of 12 intervals, of which the player and the arrows take some.
    sides = np.sqrt(RASTER * np.clip(frame.shape, *SHAPES) ** np.array([-1, 1]))
    columns, rows = 12 * np.rint(sides / 12).astype(int) + 1
    west, east, south, north = frame.extent
    x, y = np.meshgrid(np.linspace(west, east, columns), np.linspace(south, north, rows))
    targets = np.multiply([x.ravel(), y.ravel()], frame.metres or 1)
    corners, weights, inside = points.interpolation(
        dict(zip(frame.coordinates, targets, strict=True))
    )
    weights[~inside] = np.nan
    return x, y, points.layouts["point"].entries[corners], weights


class Canvas:
    """A painter of the fields of one dataset. A map is interpolated to an even raster."""

    def __init__(self, dataset: Any, frame: Frame | None = None) -> None:
        self.dataset = dataset
        x, y = (dataset[name] for name in coordinate_names(dataset))
        self.regular = x.dims != y.dims
        self.x, self.y = np.meshgrid(x, y) if self.regular else (x.values, y.values)
        self.periods = x.attrs.get("period", 0.0), y.attrs.get("period", 0.0)
        if not frame and on_plane(dataset):
            frame = Frame.flat(self.x, self.y, self.periods)
        self.frame: Frame = frame or Frame(extent_of(self.x, self.y))

    def panels(self, count: int, *caption: object, columns: int = 1) -> tuple[Figure, Any]:
        """Return a captioned figure, and panels whose height suits the maps."""
        if on_ring(self.dataset):
            figure, axes = grid(count, columns, WIDTH, 2.4)
            return captioned(figure, *caption), axes
        shape, labels = float(np.clip(self.frame.shape, *SHAPES)), 0.3 * bool(self.frame.metres)
        width = min((WIDTH - 1.3) / columns - 0.3 - labels, 3.3 / shape)
        figure, axes = grid(count, columns, WIDTH, max(width * shape + 0.6 + labels, 1.9))
        for panel in axes:  # the layout cuts off labels unless it starts from the map's own shape
            panel.set_position((0, 0, width / WIDTH, width * shape / figure.get_figheight()))
            panel.set_in_layout(True)
        return captioned(figure, *caption), axes

    def close_views(self, chosen: Array, centres: Array) -> list["Canvas"]:
        """Return a view round each centre, with the chosen points that are nearest to it.

        If one of them would be wide, there is only the whole view.
        """
        frame, views = self.frame, []
        west, east, south, north = frame.extent
        centres = np.array(frame.positions(*centres.T)).T
        offsets = np.array(frame.positions(self.x[chosen], self.y[chosen])).T - centres[:, None]
        if round_the_globe := not frame.metres and east - west == 360:
            offsets[..., 0] = (offsets[..., 0] + 180) % 360 - 180
        nearest = np.linalg.norm(offsets, axis=2).argmin(axis=0)
        for number, (x, y) in enumerate(centres):
            reach = np.abs(offsets[number, nearest == number]).max(axis=0, initial=0)
            dx, dy = 1.15 * np.maximum(reach, (east - west) / 40)
            if dx > (east - west) / 4:
                return [self]
            sides = (x - dx, x + dx) if round_the_globe else (max(x - dx, west), min(x + dx, east))
            extent = (*sides, max(y - dy, south), min(y + dy, north))
            views.append(Canvas(self.dataset, frame._replace(extent=extent)))
        return views

    @cached_property
    def _raster(self) -> tuple[Array, Array, Array, Array]:
        places = np.array([self.x, self.y], dtype=float).tobytes()
        return _raster(self.frame, places, self.x.shape, self.regular, self.periods)

    def sample(self, values: Array, step: int = 1) -> Array:
        """Return one level at every `step`-th row and column of the raster, from the south-west."""
        x, _, entries, weights = self._raster
        entries, weights = (a.reshape(*x.shape, -1)[::step, ::step] for a in (entries, weights))
        return np.vecdot(values.ravel()[entries], weights)

    def wind(self, state: Any) -> tuple[Array, ...]:
        """Return x, y, u and v, at places far enough apart for arrows."""
        inner = np.s_[1::2, 1::2]
        places = (raster[::6, ::6] for raster in self._raster[:2])
        parts = (self.sample(top_level(state[name])[0].values, 6) for name in wind_names(state))
        return tuple(raster[inner] for raster in (*places, *parts))

    def arrows(
        self, panel: Any, state: Any, speed: float | None = None, every: int = 1
    ) -> float | None:
        """Draw the state's wind, if it has one, and return the speed of the key's arrow."""
        if not (names := wind_names(state)):
            return None
        x, y, u, v = (part[::every, ::every] for part in self.wind(state))
        speed = speed or key_speed(u, v)
        if speed:  # the key's arrow is a little longer than the distance between two
            size = {"scale": 0.7 * speed * x.shape[1], "scale_units": "width", "units": "inches"}
            drawn = panel.quiver(x, y, u, v, width=0.013, minlength=0, pivot="middle", **size)
            label = f"{speed:g} {state[names[0]].attrs['units']}".removesuffix(" 1")
            above = 1 + 0.025 * every / min(self.frame.shape, 1)
            font = {"size": 10}
            panel.quiverkey(drawn, 0.92, above, speed, label, labelpos="W", fontproperties=font)
            captioned(panel.figure, "Arrows are the wind, and the one above a map gives its scale.")
        return speed

    def draw(
        self,
        panel: Any,
        field: Any,
        title: str,
        signed: bool = False,
        interval: float | None = None,
        limits: tuple[float, float] | None = None,
        bar: bool = True,
    ) -> None:
        """Draw a field's first level, as a curve or a map.

        `signed` centres the colours on zero. `interval` adds contour lines that far apart. `limits`
        are the lowest and highest values, for maps that share their colours and perhaps a `bar`.
        """
        label = with_units(field.name, field)
        field, level = top_level(field)
        panel.set_title(literal(title) + level if title else level.removeprefix(", "))
        if on_ring(self.dataset):
            if few_points(field):
                panel.plot(field["point"], field, "o", color=BLUE)
                panel.set_xticks(field["point"])
            else:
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
            captioned(panel.figure, "Grey points are masked, as land is in an ocean model.")
        image = panel.contourf(x, y, values, levels, cmap="RdBu_r" if signed else "viridis")
        if interval and 1 < (high - low) / interval < 80:
            lines = interval * np.arange(low // interval, high // interval + 1)
            panel.contour(x, y, values, lines, colors="black", linewidths=0.4)
            step = f"{interval:.3g} {field.attrs.get('units', '1')}".removesuffix(" 1")
            captioned(panel.figure, f"The contours are {step} apart.")
        self.frame.apply(panel)
        if bar:
            colour_bar(panel, image, label, signed)


def draw_fields(dataset: Any, title: str, ax: Any, variable: str | None, coastlines: bool) -> Any:
    """Draw a dataset's fields in a new figure, or in a user's axes, and return the figure."""
    names, canvas = field_names(dataset), Canvas(dataset)
    if coastlines and on_plane(dataset):
        raise InputError("coastlines are of the Earth, and these fields are on a plane.")
    if variable is not None:
        if not isinstance(variable, str) or variable not in names:
            raise InputError(
                f'there is no variable "{variable}". {suggestion(str(variable), names)}'
            )
        names = [variable]
    with styled(own_axes=ax is None):
        if ax is None:
            axes = list(canvas.panels(len(names))[1])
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
            field, label = dataset[name], panel.figure.get_label()
            canvas.draw(panel, field, title, signed=bool(field.min() <= 0 < field.max()))
            if name not in wind_names(dataset):
                canvas.arrows(panel, dataset)
            panel.figure.set_label(label)  # pyplot knows a figure by it, so it is no caption here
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
