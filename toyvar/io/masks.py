"""The places where a file's numbers mean nothing: land, and what is under the sea floor."""

import logging
import re
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space, Variable
from toyvar.core.geometry import Geometry, Mask
from toyvar.core.layout import Layout
from toyvar.core.levels import Levels
from toyvar.io.arrangement import Arrangement
from toyvar.io.axes import Axes
from toyvar.io.columns import VANISHED, Columns, of_the_sea
from toyvar.io.conforming import matching_levels
from toyvar.io.conventions import known
from toyvar.io.field_reader import FieldReader
from toyvar.io.netcdf import FILL, attribute, is_numeric, numbers, open_netcdf

log = logging.getLogger("toyvar")

DRY = 1e-4  # a mask is 0 if it is under this, since packing may have rounded it
_LAND_OR_SEA = re.compile(r"mask|land|^lsm|^wet\b", re.I)


def grid_masks(path: Path, geometry: Geometry, named: str | None) -> tuple[Mask, ...]:
    """Return the masks in a geometry's file, which apply to every state on it."""
    with open_netcdf(path) as dataset:
        names = {named or "mask", *known("sea_mask"), *known("wet_levels")} & set(dataset.variables)
        if not names:
            return ()
        layout = Arrangement(dataset, geometry, path).layouts["point"]
        axes = Axes(dataset, path, layout.dimensions)
        sources = [dataset[name] for name in sorted(names)]
        return tuple(_mask(source, axes, layout) for source in sources if _is_on(source, layout))


def _is_on(source: Any, layout: Layout) -> bool:
    return set(layout.dimensions) <= set(source.dimensions) and source.size and is_numeric(source)


def _mask(source: Any, axes: Axes, layout: Layout) -> Mask:
    """Return the mask that is dry where a variable is 0 or missing at all its times."""
    vertical = axes.vertical(source)
    kept = [*([vertical] if vertical else []), *layout.dimensions]
    values = np.moveaxis(
        numbers(source), list(map(source.dimensions.index, kept)), range(-len(kept), 0)
    )
    values = np.where(np.abs(values) < FILL, np.abs(values), 0)
    values = values.reshape(-1, *values.shape[-len(kept) :]).max(axis=0)
    values = np.atleast_2d(layout.from_file(values))
    if source.name in known("wet_levels"):  # their number, from the top
        return Mask(source.name, np.arange(values.max() + 1)[:, None] >= values.round())
    return Mask(source.name, values <= DRY, axes.levels(vertical) if vertical else None)


def _on_levels(mask: Mask, levels: Levels | None) -> Array | None:
    """Return where a mask is dry on a variable's levels, or None if it has other levels."""
    dry = mask.dry
    if levels is None or len(dry) == 1:
        return np.asarray(dry.all(axis=0))
    if mask.levels is None:
        dry = dry[np.arange(len(levels)).clip(max=len(dry) - 1)]
        return dry[::-1] if levels.from_the_bottom else dry
    try:
        order = matching_levels(mask.levels, levels, mask.name)
    except InputError:
        return dry if len(dry) == len(levels) else None
    return dry if order is None else dry[order]


class Masks:
    """The masks of a file of states: its geometry's, its own, and its vanished layers.

    An atmosphere's file has a land mask too, and values over land. So a mask that is not an ocean
    model's applies only to a variable of the sea that is 0 all over one side of it.
    """

    def __init__(self, file: FieldReader) -> None:
        self.file = file
        self.masks = list(file.geometry.masks)
        self.sides: list[Mask] = []  # of the other masks, any of which may be the land
        self._vanished = lru_cache(1)(self._vanished_layers)
        layout, seen = file.layouts["point"], {mask.name for mask in self.masks}
        has_sea = any(map(of_the_sea, file.variables.values()))
        for name, source in file.dataset.variables.items():
            if file.ours or name in seen or not _is_on(source, layout):
                continue
            said = (name, attribute(source, "flag_meanings"), attribute(source, "standard_name"))
            if name in (*known("sea_mask"), *known("wet_levels")):
                self.masks.append(_mask(source, file.axes, layout))
            elif has_sea and any(map(_LAND_OR_SEA.search, said)):
                mask = _mask(source, file.axes, layout)
                self.sides += mask, mask._replace(dry=~mask.dry)

    def read(self, space: Space, time: int = 0, member: int = 0) -> Fields:
        """Read one record and member, with NaN wherever it is masked."""
        fields = self.file.read(space, time, member)
        for name, variable in space.variables.items():
            fields[name] = self.apply(variable, fields[name], time, member)
        return fields

    def apply(self, variable: Variable, values: Array, time: int, member: int) -> Array:
        """Return a variable's values with NaN at the masks, as toyvar's own files already have."""
        if self.file.ours or variable.location != "point":
            return values
        for mask in (*self.masks, *self._vanished(time, member)):
            if (dry := _on_levels(mask, variable.vertical)) is None:
                dry = np.asarray(mask.dry.all(axis=0))
                if mask.name and of_the_sea(variable):
                    message = "%s: %s has other levels than %s, so only its land is masked."
                    log.warning(message, self.file.path, variable.name, mask.name)
            values = np.where(dry, np.nan, values)
        return self._without_zeros(variable, values) if of_the_sea(variable) else values

    def _vanished_layers(self, time: int, member: int) -> list[Mask]:
        file, columns = self.file, Columns(self.file, time, member)
        dimensions = {file.axes.vertical(file.source(name)) for name in file.variables}
        return [
            Mask("", thickness <= VANISHED, file.axes.levels(dimension))
            for dimension in filter(None, dimensions)
            if (thickness := columns.thickness(dimension)) is not None
        ]

    def _without_zeros(self, variable: Variable, values: Array) -> Array:
        """Mask the zeros that a mask shows to be land, and warn if many others are left."""
        source = self.file.dataset.variables.get(variable.name)
        rounding = abs(getattr(source, "scale_factor", 0)) / 2  # packing may have no exact 0
        has_value = np.abs(values) > rounding
        for side in self.sides if has_value.any() else ():
            land = _on_levels(side, variable.vertical)
            if land is not None and not (has_value & land).any():
                values = np.where(land, np.nan, values)
        zeros = np.count_nonzero(np.abs(values) <= rounding)
        if zeros > 0.05 * has_value.sum() > 0 and np.median(values[has_value]) > 2:  # no increment
            message = (
                "%s: %s is exactly 0 in many places, which are taken as sea. If they are land, "
                'name a "mask" in the geometry, or make them missing.'
            )
            log.warning(message, self.file.path, variable.name)
        return values
