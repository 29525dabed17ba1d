"""OOPS's files of QG states and increments. Each holds x, q, u and v at one date."""

import logging
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space
from toyvar.core.geometry import Geometry
from toyvar.core.layout import Entry
from toyvar.core.time import format_date, parse_date
from toyvar.geometry.channel import Channel, to_degrees
from toyvar.geometry.vorticity import (
    heat_source,
    stream_function,
    walls_in,
    with_diagnostics,
)
from toyvar.io.containers import is_netcdf
from toyvar.io.netcdf import FILL, add_entries, attribute, create_netcdf, numbers, open_netcdf

log = logging.getLogger("toyvar")

VARIABLES = ("x", "q", "u", "v")
WALLS = ("x_south", "x_north", "q_south", "q_north")
MISSING = -3.3687953e38  # JEDI's mark for a missing value


def is_qg(dataset: Any) -> bool:
    return {"nx", "ny", "nz"} <= dataset.dimensions.keys() and "sdate" in dataset.ncattrs()


def qg_date(path: Path) -> datetime | None:
    """Return the date of one of OOPS's QG files, or None for any other file."""
    if not is_netcdf(path):
        return None
    status = path.stat()
    return _date(path.resolve(), (status.st_ino, status.st_ctime_ns, status.st_size))


@lru_cache(4096)
def _date(path: Path, version: object) -> datetime | None:
    """Return the date in this version of a file. It is asked for several times, and slow to get."""
    with open_netcdf(path) as dataset:
        try:
            return parse_date(attribute(dataset, "sdate")) if is_qg(dataset) else None
        except ValueError as error:
            raise InputError(f"{path}: its sdate cannot be read: {error}.") from None


def read_qg(path: Path, geometry: Geometry, state: bool = True) -> Fields:
    """Return a file's x, and its walls if it is a state. q, u and v follow from those."""
    with open_netcdf(path) as dataset:
        shape = tuple(len(dataset.dimensions[name]) for name in ("nz", "ny", "nx"))
        if not isinstance(geometry, Channel) or shape != geometry.shape:
            size = f"nx = {shape[2]}, ny = {shape[1]} and {shape[0]} depths"
            raise InputError(f"{path} is a QG file with {size}, but the geometry is {geometry}.")
        has_walls = state and attribute(dataset, "bc") == "1"
        names = ("x", *(WALLS if has_walls else ()))
        if lacking := [name for name in names if name not in dataset.variables]:
            raise InputError(f'{path} has no variable "{lacking[0]}".')
        found = {name: numbers(dataset[name]) for name in names}
        heights = numbers(dataset["z"]) if "z" in dataset.variables else geometry.levels.values
    for name, values in found.items():
        if bad := np.count_nonzero(~(np.abs(values) < FILL)):
            raise InputError(f"{name} in {path} has {bad} values that are NaN or missing.")
    if not np.allclose(heights, geometry.levels.values):
        message = "%s: its layers have other depths. As in OOPS, they are taken as the geometry's."
        log.warning(message, path)
    walls = {name: found[name].reshape(shape[0], -1) for name in names[1:]}
    return Fields(Space(geometry, [stream_function(geometry, walls or None)]), found["x"].ravel())


def write_qg(path: Path, time: datetime, fields: Fields, kind: str) -> None:
    """Write a "state" or an "increment" with all four variables, or "statistics" as they are."""
    channel = fields.space.geometry
    assert isinstance(channel, Channel)
    if kind != "statistics":
        fields = with_diagnostics(fields, increment=kind == "increment")
    variable, grid = fields.space.variables.get("x") or stream_function(channel), ("ny", "nx")
    longitude, latitude = to_degrees(*np.meshgrid(channel.x, channel.y))
    entries = {
        "lon": Entry.longitude(grid, longitude),
        "lat": Entry.latitude(grid, latitude),
        "z": Entry(("nz",), channel.levels.values, {"units": "m"}),
        "area": Entry(grid, channel.dx * channel.dy * np.cos(np.radians(latitude))),
        "heat": Entry(grid, heat_source(channel)),
    }
    for name in VARIABLES:
        values = fields[name] if name in fields else np.full(channel.shape, MISSING)
        entries[name] = Entry(("nz", *grid), values.reshape(channel.shape), {"_FillValue": MISSING})
    for name, values in walls_in(channel, variable).items() if kind == "state" else ():
        along = name.startswith("q")
        entries[name] = Entry(("nz", "nx"), values) if along else Entry(("nz",), values[:, 0])
    with create_netcdf(path, "fields", path.stem) as dataset:
        dataset.setncatts({"bc": np.int32(kind == "state"), "sdate": format_date(time)})
        add_entries(dataset, entries)
