"""The public functions that make geometries and fields, and convert and plot them."""

import logging
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from toyvar.api.arguments import as_fields, expect, keywords
from toyvar.core.arrays import real_array
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space, Variable
from toyvar.core.geometry import Geometry
from toyvar.core.layout import with_given_names
from toyvar.io.field_writer import write_fields
from toyvar.io.geometry_options import parse_geometry

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

log = logging.getLogger("toyvar")


def ring(points: int) -> Geometry:
    """Return evenly spaced points on a circle. Distances are in grid points."""
    return parse_geometry(keywords("ring", {"resol": points})).build()


def plane(
    nx: int,
    ny: int,
    dx: float = 1,
    dy: float | None = None,
    periodic: Sequence[str] = ("x", "y"),
    *,
    depths: Sequence[float] | None = None,
) -> Geometry:
    """Return a flat grid, stored row by row. Point (i, j) is at x = i·dx, y = j·dy.

    Args:
        dy: by default, dx.
        periodic: the axes that wrap round: both, one for a channel, or none.
        depths: of the layers of OOPS's QG channel, in m. That has its own spacing and walls.
    """
    keys: dict[str, Any] = {"nx": nx, "ny": ny, "dx": dx, "dy": dy, "periodic": periodic}
    if depths is not None:
        defaults = {"dx": 1, "dy": None, "periodic": ("x", "y")}
        keys = {key: value for key, value in keys.items() if value != defaults.get(key)}
        keys["depths"] = depths
    return parse_geometry(keywords("plane", keys)).build()


def mesh(cells: int) -> Geometry:
    """Return an icosahedral mesh of the Earth. Distances are in metres."""
    return parse_geometry(keywords("mesh", {"cells": cells})).build()


def fields(geometry: Geometry, /, **values: ArrayLike) -> Fields:
    """Return fields on a geometry, with a variable for each keyword.

    A value is a number, (points,), (levels, points) or (levels, points, members).

    A masked value becomes NaN, which `analyse` refuses. A variable may have any name but a
    coordinate's. In a file, a character that netCDF forbids is written as in a URL, and is read
    back as it was. A shallow-water state, with its winds on the edges, can be added to an increment
    that has `u` and `v`.
    """
    expect(geometry, Geometry, "the geometry", "one from toyvar.ring, toyvar.plane or toyvar.mesh")
    arrays = {name: np.atleast_2d(real_array(value, name)) for name, value in values.items()}
    for name, array in arrays.items():
        fits = array.ndim <= 3 and array.size and array.shape[1] in (1, geometry.size)
        if not (fits and np.isfinite(array).all()):
            raise InputError(
                f"{name} must be finite, with a value at each point of {geometry}: (points,), "
                f"(levels, points) or (levels, points, members). Its shape is {array.shape}."
            )
        if array.shape == (geometry.size, 1) != (1, 1):
            log.warning("%s is a column, so it is taken as %d levels.", name, geometry.size)
    if len(members := {array.shape[2:] for array in arrays.values()}) != 1:
        raise InputError("fields need at least one variable, and as many members in each.")
    space = Space(geometry, [Variable(name, len(array)) for name, array in arrays.items()])
    result = space.zeros(*members.pop())
    for name, array in arrays.items():
        result[name] = array
    return result


def to_xarray(fields: Fields) -> "Dataset":
    """Return the fields as a dataset with its coordinates, as they would be in a file."""
    import xarray

    with tempfile.TemporaryDirectory() as folder:
        write_fields(path := Path(folder, "fields.nc"), "fields", as_fields(fields, "fields"))
        return with_given_names(xarray.load_dataset(path))


def plot(
    fields: Fields,
    title: str = "",
    ax: Any = None,
    *,
    variable: str | None = None,
    coastlines: bool = False,
) -> "Figure":
    """Draw a curve or a map of each variable, at the first level and of the first member.

    Args:
        ax: matplotlib's axes to draw in: one for each variable, or one in all. One takes every
            curve, or the map of the first variable.
        variable: the only one to draw.
        coastlines: whether a map has the Earth's coasts.
    """
    from toyvar.report.maps import draw_fields

    fields = as_fields(fields, "what is plotted")
    dataset = to_xarray(fields.member(0) if fields.members else fields)
    return draw_fields(dataset, str(title), ax, variable, coastlines)
