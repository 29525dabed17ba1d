"""The netCDF file of a calibrated block.

It is a field file that also names its block and variables. Arrays with a row for each point
are stored in the order of the geometry's own file, so they do not depend on our ordering.
"""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from toyvar.config.options import InputFile
from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space
from toyvar.core.geometry import Geometry
from toyvar.core.layout import Entry, stored_name
from toyvar.covariance.bump.keys import SECTIONS, LenientOptions
from toyvar.covariance.bump.sections import BumpOptions
from toyvar.io.conforming import matching_levels
from toyvar.io.field_reader import FieldReader, check_complete, open_fields
from toyvar.io.field_writer import field_file
from toyvar.io.netcdf import add_entries, open_netcdf
from toyvar.io.units import parse_unit


class StoredLink(LenientOptions):
    accepted: ClassVar = ("diagonal autocovariance", "diagonal regression", "identity block weight")

    balanced_variable: str  # the variable that is explained
    unbalanced_variable: str  # the one that explains it


class StoredBalance(LenientOptions):
    accepted: ClassVar = SECTIONS["vertical balance"]

    vbal: tuple[StoredLink, ...] | None = None  # the pairs to take; by default all in the file


class ReadOptions(BumpOptions):
    """A block's parameters, from the file that a calibration wrote."""

    warns_if_unused: ClassVar = False  # they tell how the file was made
    lenient: ClassVar = (*BumpOptions.lenient, "vertical balance")

    file: InputFile  # that file. It must be of the same grid, variables and units
    vertical_balance: StoredBalance | None = None  # for a balance, which part of it to read


def file_order(geometry: Geometry) -> Array:
    """Return the indices of the points, in the order of the geometry's file."""
    return geometry.layouts["point"].entries.argsort()


def _describe(space: Space) -> list[dict[str, Any]]:
    return [
        {"name": v.name, "levels": v.levels, "units": v.units} for v in space.variables.values()
    ]


def with_units(fields: Fields, units: Mapping[str, str]) -> Fields:
    """Return the same values, labelled with these units for each variable."""
    variables = [replace(v, units=units[v.name]) for v in fields.space.variables.values()]
    return Fields(Space(fields.space.geometry, variables), fields.data)


def write_operator(
    path: Path,
    kind: str,
    space: Space,
    fields: Mapping[str, tuple[Fields, str | None]],
    entries: Mapping[str, Entry],
) -> None:
    """Write a block's file. `fields` has values and units by label, where None keeps the units."""
    with field_file(path, kind, space.geometry, kind="operator") as writer:
        writer.dataset.setncatts({"block": kind, "points": space.geometry.size})
        writer.dataset.setncattr("block_variables", json.dumps(_describe(space)))
        for label, (values, units) in fields.items():
            unmasked = values.space.moved(space.geometry)
            writer.append(None, Fields(unmasked.labelled(label, units), values.data))
        add_entries(writer.dataset, entries)


class OperatorFile:
    def __init__(self, reader: FieldReader, space: Space) -> None:
        self.reader = reader
        self.space = space

    def has(self, name: str) -> bool:
        return stored_name(name) in self.reader.dataset.variables

    def fields(self, label: str) -> Fields:
        fields = self.reader.read(self.reader.space(self.space.labelled(label).names))
        check_complete(fields, self.reader.path)
        return Fields(self.space, fields.data)

    def rows(self) -> Array:
        """Return each point's row in the file's arrays."""
        return self.reader.layouts["point"].entries.argsort().argsort()

    def array(self, name: str) -> Array:
        if not self.has(name):
            raise InputError(f"{self.reader.path} has no {name}.")
        return np.asarray(self.reader.source(name)[...])


def stored_levels(options: ReadOptions) -> dict[str, int]:
    """Return the number of levels of each variable that the file is for."""
    with options.blame("file"), open_netcdf(options.file) as dataset:
        held = json.loads(getattr(dataset, "block_variables", "[]"))
    return {entry["name"]: entry["levels"] for entry in held}


@contextmanager
def open_operator(options: ReadOptions, kind: str, space: Space) -> Iterator[OperatorFile]:
    path = options.file
    with options.blame("file"), open_fields(path, space.geometry) as reader:
        dataset = reader.dataset
        if (found := getattr(dataset, "block", "no operator")) != kind:
            raise InputError(f"{path} holds {found}, not {kind}.")
        if dataset.points != space.geometry.size:
            raise InputError(
                f"{path} is for {dataset.points} points, but the geometry is {space.geometry}."
            )
        held = {entry["name"]: entry for entry in json.loads(dataset.block_variables)}
        for wanted in _describe(space):
            if not (stored := held.get(wanted["name"])):
                raise InputError(f"{path} is for {', '.join(held)}, and has no {wanted['name']}.")
            texts = {stored["units"], wanted["units"]} - {"1"}  # "1" also stands for unknown
            units = {parse_unit(text) or text for text in texts}
            if stored["levels"] != wanted["levels"] or len(units) > 1:
                theirs, ours = (f"{v['levels']} levels in {v['units']}" for v in (stored, wanted))
                raise InputError(f"{stored['name']} has {theirs} in {path}, but {ours} here.")
        _check_levels(reader, space)
        yield OperatorFile(reader, space)


def _check_levels(reader: FieldReader, space: Space) -> None:
    """Check that the file has the space's levels in their order, which its matrices rely on."""
    for name, variable in space.variables.items():
        for held in reader.variables.values():
            same = held.name.endswith(f"_{name}") and held.levels == variable.levels > 1
            if same and held.vertical:
                what, ours = f"{name} in {reader.path}", space.levels(name)
                if matching_levels(held.vertical, ours, what) is not None:
                    raise InputError(f"{what} has the levels {held.vertical}, and here {ours}.")
