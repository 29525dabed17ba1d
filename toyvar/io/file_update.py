"""A copy of a background's netCDF file, with the analysed values in it and nothing else changed.

The reader's steps are taken backward on the increment, which is then added to what the file has.
So a value with no increment keeps every bit.
"""

import logging
import shutil
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.atomic import atomic
from toyvar.core.fields import Fields, Space
from toyvar.geometry.staggering import at_points
from toyvar.io.conforming import Conforming
from toyvar.io.derived import JEDI_WINDS
from toyvar.io.digests import append_checksum, has_checksum
from toyvar.io.edge_winds import edge_normals, edge_wind, to_edges
from toyvar.io.field_reader import FieldReader, open_fields
from toyvar.io.netcdf import has_false_range
from toyvar.io.state_files import StateFile, read_state
from toyvar.io.vectors import rotated

log = logging.getLogger("toyvar")


def write_copy(source: Path, target: Path, states: Sequence[tuple[StateFile, Fields]]) -> None:
    """Write the copy, from each of the file's states that was analysed and its analysis."""
    with atomic(target) as temporary:
        shutil.copyfile(source, temporary)
        for background, analysis in states:
            with open_fields(source, analysis.space.geometry, background) as file:
                changes = _changes(file, background, analysis)
            with netCDF4.Dataset(temporary, "r+") as copy:
                for name, (index, values) in changes.items():
                    _store(copy[name], index, values, target)
        if has_checksum(source) and not has_checksum(temporary):
            append_checksum(temporary)


def _changes(file: FieldReader, background: StateFile, analysis: Fields) -> dict[str, Any]:
    """Return the state's index in each changed variable, and its values: NaN where one stays."""
    at = background.position(file)
    before = read_state(file, *at, False, background.variables_to_derive())
    given = _increments(before, analysis, file.path)
    for name in file.derived & set((centred := at_points(analysis)).space.names):
        given[name] = centred[name] - file.values(name, *at)
    given = {name: values for name, values in given.items() if np.nan_to_num(values).any()}
    increments = _on_points(file, before.space, given)
    increments = file.vectors.increments(increments, partial(file.stored, time=at[0], member=at[1]))
    changes = {}
    for name, increment in (increments | _on_edges(file, given)).items():
        (index, order), old = file.slab(name, *at), file.stored(name, *at)
        increment = increment[0] if len(increment) == 1 else increment
        values = np.where(increment != 0, old + increment, np.nan)
        changes[file.source(name).name] = index, values.transpose(np.argsort(order))
    return changes


def _increments(before: Fields, analysis: Fields, origin: Path) -> dict[str, Array]:
    """Return each variable's increment in its file's units and levels, with NaN where masked."""
    if not set(analysis.space.names) <= set(before.space.names):  # the model has staggered it
        analysis = at_points(analysis)
    space = analysis.space.select(name for name in analysis.space.names if name in before)
    conform = Conforming(before.space, space, origin, differences=False)
    difference, increments = analysis.select(space) - conform(before), {}
    for name, variable in space.variables.items():
        masked = False if variable.missing is None else variable.missing
        increment = np.where(masked, np.nan, difference[name])
        increments[name] = conform.undone(name, increment, before.space.variables[name].levels)
    return increments


def _on_points(file: FieldReader, space: Space, given: dict[str, Array]) -> dict[str, Array]:
    """Return the increments of the file's own variables, at each entry of its grid."""
    found = {}
    for name in given.keys() & file.variables.keys():
        location = file.variables[name].location
        signs = file.arrangement.edge_signs if location == "edge" else 1.0
        found[name] = file.layouts[location].to_file(given[name] * signs)
    winds, angles = space.winds(), file.arrangement.polar_angles()
    if winds and angles is not None and found.keys() & winds:
        east, north = (found.get(name, 0.0) for name in winds)
        for name, turned in zip(winds, rotated(east, north, -angles), strict=True):
            found[name] = np.where(angles != 0, turned, found.get(name, 0.0))
    return found


def _on_edges(file: FieldReader, given: dict[str, Array]) -> dict[str, Array]:
    """Return the increment of a mesh's wind on edges, from that at its cells."""
    names = edge_wind(file.dataset)
    winds = next((pair for pair in (names[1:], JEDI_WINDS) if given.keys() & pair), None)
    if not (names and winds):
        return {}
    if not (edges := edge_normals(file)):
        message = '%s has no cellsOnEdge, so its %s stays as it is. Make its mesh the "geometry".'
        log.warning(message, file.path, names[0])
        return {}
    zeros = np.zeros_like(next(given[name] for name in winds if name in given))
    return {names[0]: to_edges(given.get(winds[0], zeros), given.get(winds[1], zeros), *edges)}


def _store(variable: Any, index: Any, values: Array, path: Path) -> None:
    """Store the values that are not NaN, packed as the variable is and within its range."""
    variable.set_auto_maskandscale(False)
    raw, changed = np.array(variable[index]), np.isfinite(values)
    unsigned = raw.dtype.kind == "i" and str(getattr(variable, "_Unsigned", "")).lower() == "true"
    packed = raw.view(raw.dtype.str.replace("i", "u")) if unsigned else raw
    scale, offset = getattr(variable, "scale_factor", 1.0), getattr(variable, "add_offset", 0.0)
    wanted, old = (values[changed] - offset) / scale, packed[changed]
    integer = raw.dtype.kind in "iu"
    wanted = np.rint(wanted) if integer else wanted
    kept = wanted.clip(*_valid_range(variable, packed.dtype))
    if integer:  # a value must not become the mark of a missing one
        fill = getattr(variable, "_FillValue", netCDF4.default_fillvals[raw.dtype.str[1:]])
        marks = np.hstack([fill, getattr(variable, "missing_value", [])]).astype(float)
        marks = marks[np.abs(marks) < 2**63].astype(np.int64).astype(packed.dtype)
        for _ in marks:
            kept += np.isin(kept, marks) * np.sign(old - kept)
    if (lost := np.abs(kept - wanted) > integer).any():
        log.warning(
            "%s: %d analysed values of %s are outside the range that it is packed in or declares "
            "valid, and are clipped by up to %.3g. To keep them, widen that range or unpack the "
            "background.",
            *(path, lost.sum(), variable.name, np.abs((kept - wanted) * scale).max()),
        )
    elif integer and changed.any() and (kept == old).all():
        message = "%s: %s is stored in steps of %g, which are too coarse to hold its increment."
        log.warning(message, path, variable.name, scale)
    packed[changed] = kept
    # The library writes to no classic variable whose fill value is of another type, as ERA's is.
    misfit = np.asarray(getattr(variable, "_FillValue", raw)).dtype != raw.dtype
    if hidden := misfit and variable.group().data_model.startswith("NETCDF3"):
        variable.renameAttribute("_FillValue", "_fillValue")
    variable[index] = raw
    if hidden:
        variable.renameAttribute("_fillValue", "_FillValue")


def _valid_range(variable: Any, kind: np.dtype) -> tuple[float, float]:
    """Return the least and the greatest number that can be stored, and read back as a value."""
    limits = np.iinfo(kind) if kind.kind in "iu" else np.finfo(kind)
    low, high = float(limits.min), float(limits.max)
    stated = np.hstack([getattr(variable, "valid_min", low), getattr(variable, "valid_max", high)])
    stated = np.ravel(getattr(variable, "valid_range", stated))
    if stated.dtype.kind not in "fiu" or stated.size != 2 or has_false_range(variable):
        return low, high
    least, most = stated.tolist()
    if kind.kind == "u" and most < 0:  # it is written as a signed number
        most += high + 1
    return max(low, least), min(high, most)
