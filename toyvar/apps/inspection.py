"""Descriptions of the files that toyvar reads, for `toyvar inspect`."""

import logging
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from toyvar.biascorr.files.gsi import is_gsi, read_gsi
from toyvar.biascorr.files.table import BiasTable
from toyvar.biascorr.files.ufo import is_bias_file, read_ufo
from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Space
from toyvar.core.levels import Levels
from toyvar.core.time import format_date, from_seconds
from toyvar.geometry.flat_grid import FlatGrid
from toyvar.geometry.mesh.voronoi import VoronoiMesh
from toyvar.io.conforming import is_possible
from toyvar.io.containers import is_netcdf, refuse_other_formats, refuse_other_observations
from toyvar.io.coordinates import find_grid
from toyvar.io.field_reader import FieldReader, open_fields
from toyvar.io.l95_file import read_l95
from toyvar.io.masks import Masks
from toyvar.io.meaning import with_checked_units, with_columns
from toyvar.io.mpas import read_mpas
from toyvar.io.netcdf import FILL, attribute, numbers, open_netcdf
from toyvar.io.points_from import points_from
from toyvar.io.qg_file import VARIABLES, is_qg, qg_date
from toyvar.io.times import span
from toyvar.io.units import parse_unit
from toyvar.obs.files import NETCDF_SUFFIXES, read_observations
from toyvar.obs.files.ioda import is_ioda
from toyvar.obs.files.qg import is_qg_obs, read_all_qg_obs
from toyvar.obs.repeats import count_duplicates
from toyvar.obs.space import NO_TIME, ObsSpace

Description = dict[str, Any]


class _NoteCollector(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.notes: dict[str, None] = {}

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno > logging.INFO or "Compiling" not in record.getMessage():
            self.notes[record.getMessage()] = None


def describe_file(path: Path) -> Description:
    """Return a file's description, with any messages of its reader under `notes`."""
    log, collector = logging.getLogger("toyvar"), _NoteCollector()
    handlers, log.handlers = log.handlers, [collector]
    try:
        description = _describe(path)
    finally:
        log.handlers = handlers
    return description | ({"notes": list(collector.notes)} if collector.notes else {})


def _describe(path: Path) -> Description:
    if not path.is_file():
        raise InputError(f"the file {path} does not exist.")
    if not is_netcdf(path) and path.suffix.lower() not in NETCDF_SUFFIXES:
        return _describe_text(path)
    with open_netcdf(path) as dataset:
        if not is_ioda(dataset):
            refuse_other_observations(path, dataset)
        kind = getattr(dataset, "toyvar_kind", "fields")
        if is_bias_file(dataset):
            describe = _coefficients
        elif is_ioda(dataset):
            describe = _observations
        elif is_qg_obs(dataset):
            describe = _qg_observations
        elif is_qg(dataset):
            describe = _qg_fields
        elif "cellsOnVertex" in dataset.variables:
            describe = _mesh
        elif kind != "fields":
            shapes = {
                name: {"shape": list(variable.shape)}
                for name, variable in dataset.variables.items()
            }
            return {"kind": kind, "title": attribute(dataset, "title"), "variables": shapes}
        elif find_grid(dataset):
            describe = _fields
        else:
            raise InputError(f"{path} is netCDF, but holds no observations, mesh or fields.")
    return describe(path)


def _describe_text(path: Path) -> Description:
    refuse_other_formats(path)
    suffix = path.suffix.lower()
    if suffix == ".l95":
        time, values = read_l95(path)
        return {
            "kind": "fields",
            "points": len(values),
            **_span([time]),
            "variables": {"x": _statistics(values)},
        }
    if suffix not in (".obt", ".csv", ".tsv") and is_gsi(path):
        tables = read_gsi(path)
        sensors = {name: {"channels": len(table.keys)} for name, table in tables.items()}
        return _bias(next(iter(tables.values()))) | {"sensors": sensors}
    if suffix in (".obt", ".csv", ".tsv", ".txt"):
        return _observations(path)
    kinds = "netCDF, CSV, .obt, .l95 or GSI's coefficients"
    raise InputError(f"{path} is not of a kind that toyvar reads: {kinds}.")


def _bias(table: BiasTable) -> Description:
    holds = [what for what in ("coefficients", "variances") if getattr(table, what)]
    return {
        "kind": "bias",
        "holds": holds,
        "predictors": [*(table.coefficients or table.variances)],
    }


def _coefficients(path: Path) -> Description:
    table = read_ufo(path)
    values = {
        name: _statistics(row) for name, row in (table.coefficients or table.variances).items()
    }
    return _bias(table) | {"channels": list(table.keys), "values": values}


def _statistics(values: Array) -> Description:
    valid = values[np.isfinite(values)]
    extremes = {"min": float(valid.min()), "max": float(valid.max())} if valid.size else {}
    return {"valid": valid.size} | extremes


def _span(times: Iterable[datetime]) -> Description:
    times = sorted(times)
    return {"first": format_date(times[0]), "last": format_date(times[-1])} if times else {}


def _qg_fields(path: Path) -> Description:
    with open_netcdf(path) as dataset:
        levels, ny, nx = (len(dataset.dimensions[name]) for name in ("nz", "ny", "nx"))
        held = {name: numbers(dataset[name]) for name in VARIABLES if name in dataset.variables}
    variables = {
        name: {"levels": levels} | _statistics(values[np.abs(values) < FILL])
        for name, values in held.items()
    }
    return {
        "kind": "fields",
        "points": nx * ny,
        "shape": [ny, nx],
        "geometry": f"a QG channel of {nx} × {ny} points",
        **_span(filter(None, [qg_date(path)])),
        "variables": variables,
    }


def _qg_observations(path: Path) -> Description:
    """Return the description of each obs type in a file, as one."""
    parts = {name: _table(obs) for name, obs in read_all_qg_obs(path).items()}
    dates = sorted(part[key] for part in parts.values() for key in ("first", "last") if key in part)
    return {
        "kind": "observations",
        "locations": sum(part["locations"] for part in parts.values()),
        **({"first": dates[0], "last": dates[-1]} if dates else {}),
        "obs types": list(parts),
        "variables": {k: v for part in parts.values() for k, v in part["variables"].items()},
    }


def _observations(path: Path) -> Description:
    return _table(read_observations(path))


def _table(obs: ObsSpace) -> Description:
    dated = obs.times[obs.times != NO_TIME]

    def column(name: str, values: Array) -> Description:
        found = _statistics(values)
        return found | {"missing": values.size - found["valid"], "units": obs.units.get(name, "")}

    variables = {
        name: column(name, obs.group("ObsValue")[:, obs.columns([name])]) for name in obs.variables
    }
    numeric = {name: values for name, values in obs.metadata.items() if values.dtype.kind == "f"}
    return {
        "kind": "observations",
        "locations": len(obs),
        **_span(map(from_seconds, (dated.min(), dated.max()) if len(dated) else ())),
        **({"channels": list(obs.channels)} if obs.channels else {}),
        "groups": list(obs.groups),
        "metadata": list(obs.metadata),
        "without a time": len(obs) - len(dated),
        "repeats": count_duplicates(obs),
        "variables": variables,
        "numeric metadata": {name: column(name, values) for name, values in numeric.items()},
    }


def _mesh(path: Path) -> Description:
    mesh = read_mpas(path)
    description = {"kind": "mesh", "cells": mesh.size, "global": isinstance(mesh, VoronoiMesh)}
    if isinstance(mesh, VoronoiMesh):
        spans = mesh.edges.spans / 1e3
        description |= {
            "edges": len(spans),
            "vertices": len(mesh.vertices),
            "sides": np.unique(mesh.rings[1].sum(axis=1)).tolist(),
            "spacing in km": [float(spans.min()), float(spans.max())],
        }
    with open_netcdf(path) as dataset:
        has_state = "xtime" in dataset.variables
    if has_state:
        description = _fields(path) | description
    return description


def _fields(path: Path) -> Description:
    geometry = points_from(path)
    with open_fields(path, geometry) as file:
        members, times, masks = len(file.members), len(file.dates), Masks(file)
        names = [name for name in file.space().names if file.has_time(name, 0)]
        first = masks.read(file.space([*names, *sorted(file.derived)]))
        space = with_columns(with_checked_units(first, path), file, 0, 0).space
        levels = {
            file.axes.vertical(file.source(name)) or name: _levels(variable.vertical)
            for name, variable in space.variables.items()
            if variable.vertical is not None
        }
        return {
            "kind": "ensemble" if members > 1 else "fields",
            "points": geometry.size,
            "shape": list(geometry.layouts["point"].points.shape),
            **_flat_grid(file),
            **_nest(file),
            **({"members": members} if members > 1 else {}),
            "times": times,
            **_times(file),
            "levels": levels,
            "variables": {name: _variable(file, masks, space, name) for name in space.names},
        }


def _flat_grid(file: FieldReader) -> Description:
    """Return the range and any even spacing of x and y, for a file that is read onto a plane."""
    if not isinstance(grid := find_grid(file.dataset), FlatGrid):
        return {}
    found: Description = {"geometry": str(file.geometry), "coordinates": list(grid.names)}
    for axis, values in file.geometry.places.items():
        found[f"{axis} in m"] = [float(values.min()), float(values.max())]
    found |= {f"d{axis} in m": abs(step) for axis, step in grid.steps.items()}
    return found | {"periodic": list(grid.periods)}


def _nest(file: FieldReader) -> Description:
    """Say if the grid moves, and let all its records be read, as their ranges need no places."""
    arrangement = file.arrangement
    try:
        for record in range(file.axes.size(time) if (time := arrangement.moves_along) else 0):
            arrangement.require_in_place({time: record})
    except InputError:
        arrangement.moves_along = ""
        return {"grid": "a nest that moves"}
    return {}


def _times(file: FieldReader) -> Description:
    if not file.timeline:
        return {"time from": "; ".join(file.axes.time_faults) or "nothing: any date is taken"}
    source = file.timeline.source
    calendar = attribute(file.source(source.split(" + ")[0]), "calendar")
    first, *_, last = 2 * span(file.dates).split(" to ")
    return {"first": first, "last": last, "time from": source, "calendar": calendar or "standard"}


def _levels(levels: Levels) -> Description:
    kinds: list[str] = [levels.kind if levels.kind in ("pressure", "height", "sigma") else ""]
    kinds += [f"{kind} at each point" for kind in levels.columns]
    pressures = levels.pressures()
    return {
        "count": len(levels),
        "values": str(levels),
        "taken as": ", ".join(filter(None, kinds)) or "layers of equal mass",
        "from": "the bottom" if pressures[0] > pressures[-1] else "the top",
    } | ({"note": note} if (note := levels.fault or levels.doubt) else {})


def _variable(file: FieldReader, masks: Masks, space: Space, name: str) -> Description:
    variable, parts, size = space.variables[name], [], 0
    timed, numbered = (file.axes.having(file.source(name), role) for role in ("time", "member"))
    for time in range(len(file.dates) if timed else 1):
        for member in range(len(file.members) if numbered else 1):
            if file.has_time(name, time):
                values = masks.apply(variable, file.values(name, time, member), time, member)
                parts.append(_statistics(values))
                size += values.size
    parts, valid = [part for part in parts if part["valid"]], sum(part["valid"] for part in parts)
    found = {"levels": variable.levels, "units": variable.units, "valid": valid}
    found["missing"] = size - valid
    if parts:
        found |= {"min": min(p["min"] for p in parts), "max": max(p["max"] for p in parts)}
    taken = [variable.quantity]
    if variable.quantity and variable.sample is not None and not is_possible(variable):
        taken = [f"impossible for {variable.quantity}"]
    taken.append(file.vectors.treatment(name))
    if variable.units != file.variables[name].units:
        taken.append("units from its values")
    elif variable.units != "1" and not parse_unit(variable.units):
        taken.append("units not known")
    return found | {"taken as": ", ".join(filter(None, taken))}
