"""Landmarks on maps: a toy model's mountains, and for real data the Earth's coasts.

The coasts are traced in the raster of the package global-land-mask.
"""

import logging
import zipfile
from collections.abc import Iterable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from contourpy import contour_generator
from matplotlib.patheffects import withStroke

from toyvar.core.array_cache import read_arrays, write_arrays
from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.geometry.mesh.icosahedral import cache_folder
from toyvar.io.results import Results
from toyvar.report.configuration import configuration, entries, forecast_model
from toyvar.report.style import captioned

log = logging.getLogger("toyvar")

MAP = "map"  # the `gid` of axes that hold a map
CELLS = 4  # to a degree, in the grid on which the coasts are traced
ISLET = 8  # a closed line with no more points than this is left out


def on_earth(result: Results) -> bool:
    """Tell whether the run's data come from files, and not from a formula or a toy model."""
    given = list(entries(configuration(result)))
    keys = {key for key, _ in given}
    if ("method", "latitude-longitude file") in given:
        return True
    if "analytic init" in keys or ("name", "ShallowWater") in given:
        return False
    if "geometry" not in keys:
        return "obsdatain" in keys
    return not keys.isdisjoint({"points from", "mesh file"})


def _land_share(path: Path) -> Array:
    """Return the share of land in each cell, from the north-west.

    The file is true at sea, every 30″. That is a gigabyte, so it is read in strips.
    """
    with zipfile.ZipFile(path) as archive, archive.open("mask.npy") as file:
        np.lib.format.read_magic(file)
        (rows, columns), *_ = np.lib.format.read_array_header_1_0(file)
        side = rows // (180 * CELLS)
        strips = (np.frombuffer(file.read(side * columns), bool) for _ in range(180 * CELLS))
        return 1 - np.array([s.reshape(side, -1, side)[2::5, :, 2::5].mean((0, 2)) for s in strips])


def _traced(land: Array) -> Array:
    """Return the lines on which the share of land is a half."""
    land = np.column_stack([land, land[:, 0]])  # across the date line
    south, east = ((np.arange(size) + 0.5) / CELLS for size in land.shape)
    lines = contour_generator(east - 180, 90 - south, land).lines(0.5)
    kept = [np.asarray(line) for line in lines if len(line) > ISLET or np.any(line[0] != line[-1])]
    return np.concatenate([np.vstack([line, (np.nan, np.nan)]) for line in kept])


@cache
def _coasts() -> Array:
    """Return longitudes and latitudes, with NaN between the lines."""
    kept = cache_folder() / f"coasts-{CELLS}-{ISLET}.npz"
    if (lines := read_arrays(kept).get("lines")) is not None:
        return lines
    spec = find_spec("global_land_mask")  # an import would unpack the whole raster
    folder = Path(spec.origin).parent if spec and spec.origin else None
    if not folder or not (path := folder / "globe_combined_mask_compressed.npz").is_file():
        log.warning("the maps have no coastlines, as the package global-land-mask is missing.")
        return np.empty((0, 2))
    lines = _traced(_land_share(path))
    write_arrays(kept, {"lines": lines})
    return lines


def coasts_within(west: float, east: float, south: float, north: float) -> Array:
    """Return the coasts that reach into a map, as (points, 2). Its longitudes may pass 180°."""
    lines = np.concatenate([_coasts() + np.array([turn, 0]) for turn in (-360, 0, 360)])
    if not len(lines):
        return lines
    inside = ((lines >= (west, south)) & (lines <= (east, north))).all(axis=1)
    near = inside | np.roll(inside, 1) | np.roll(inside, -1)
    return np.where(near[:, None], lines, np.nan)[near | np.roll(near, 1)]


def add_coastlines(axes: Iterable[Any]) -> None:
    """Draw the coasts in those of the axes that hold a map."""
    for panel in axes:
        if panel.get_gid() == MAP:
            x, y = coasts_within(*panel.get_xlim(), *panel.get_ylim()).T
            style = {"color": "0.1", "linewidth": 0.6, "gid": "coastlines"}
            panel.plot(x, y, scalex=False, scaley=False, **style)


def mountain_outlines(result: Results) -> Array:
    """Return a line round each of the model's mountains, as (points, 2) with NaN between them."""
    if (model := forecast_model(result)).get("name") != "ShallowWater":
        return np.empty((0, 2))
    angles = np.linspace(0, 2 * np.pi, 37)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    lines = [
        ((cone["lon"] + 180) % 360 - 180, cone["lat"]) + cone["radius"] * circle
        for cone in model.get("mountains", ())
    ]
    if file := model.get("topography"):
        try:
            lines += _high_ground(Path(file["filename"]), file["variable"])
        except InputError as error:
            log.warning("the maps do not mark the topography: %s", error)
    shifts, gap = np.array([(-360, 0), (0, 0), (360, 0)]), (np.nan, np.nan)
    turned = [np.vstack([line + shift, gap]) for line in lines for shift in shifts]
    return np.concatenate([np.empty((0, 2)), *turned])


def _high_ground(path: Path, variable: str) -> list[Array]:
    """Return the contours of a file's ground, a quarter of the way from its lowest to its top."""
    from toyvar.io.field_reader import open_fields
    from toyvar.io.points_from import points_from

    with open_fields(path, grid := points_from(path)) as file:
        heights = file.read(file.space([variable]))[variable][0]
    x, y = np.meshgrid(np.linspace(-180, 180, 181), np.linspace(-90, 90, 91))
    corners, weights, inside = grid.interpolation({"longitude": x.ravel(), "latitude": y.ravel()})
    ground = np.where(inside, np.vecdot(heights[corners], weights), 0).reshape(x.shape)
    level = ground.min() + np.ptp(ground) / 4
    lines = contour_generator(x, y, ground).lines(level) if np.ptp(ground) > 1 else []
    return [np.asarray(line) for line in lines]


def add_mountains(figure: Any, outlines: Array) -> None:
    for panel in figure.axes:
        if panel.get_gid() == MAP and outlines.size:
            edge = [withStroke(linewidth=2.4, foreground="white")]
            style = {"color": "black", "linewidth": 1, "path_effects": edge, "gid": "mountains"}
            panel.plot(*outlines.T, "--", scalex=False, scaley=False, **style)
            thickness = any(bar.get_ylabel() == "h (m)" for bar in panel.child_axes)
            captioned(
                figure,
                "A dashed line goes round a mountain.",
                thickness and "The fluid's thickness h is less there, as the ground is higher.",
            )
