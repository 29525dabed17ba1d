"""The meaning of a state that was just read: its masks, its levels and its units."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space, Variable
from toyvar.core.levels import Levels
from toyvar.io.columns import Columns
from toyvar.io.conforming import is_possible
from toyvar.io.derived import Derivation
from toyvar.io.field_reader import FieldReader, check_complete
from toyvar.io.hybrid import coefficients, says_hybrid
from toyvar.io.masks import Masks
from toyvar.io.quantities import QUANTITIES
from toyvar.io.units import parse_unit
from toyvar.io.vertical import formula

log = logging.getLogger("toyvar")


def read_record(file: FieldReader, time: int, member: int, wanted: Sequence[str] = ()) -> Fields:
    """Read all of a record's variables, and derive those of the `wanted` that it lacks."""
    space = file.space()
    if others := [name for name in space.names if not file.has_time(name, time)]:
        log.warning("%s: %s has other times, and is left out.", file.path, ", ".join(others))
    masks = Masks(file)
    fields = masks.read(Space(space.geometry, space.without(others)), time, member)
    lacking = []
    for name in (name for name in wanted if name not in file.variables):
        if made := Derivation(file, time, member).variable(name):
            fields = fields.to(Space(space.geometry, [*fields.space.variables.values(), made[0]]))
            fields[name] = masks.apply(*made, time, member)
        else:
            lacking.append(name)
    if lacking:
        log.warning("%s has no %s.", file.path, ", ".join(lacking))
    return with_checked_units(fields, file.path)


def with_checked_units(fields: Fields, origin: object = "the members") -> Fields:
    """Return the fields with each variable's deciles, and with SI units where no others fit."""
    variables = []
    for name, variable in fields.space.variables.items():
        values = fields[name].ravel()[:: fields[name].size // 10_007 + 1]
        if (present := values[np.isfinite(values)]).size:
            variable = replace(variable, sample=np.quantile(present, np.linspace(0, 1, 11)))
        quantity = QUANTITIES.get(variable.quantity)
        if quantity and present.size and quantity.fits(present, quantity.si):
            if not is_possible(variable, quantity) and not _in_decibars(variable):
                message = "%s: %s is impossible in %s, and is taken to be in %s."
                log.warning(message, origin, name, variable.units, quantity.units[0])
                variable = replace(variable, units=quantity.units[0])
            elif variable.units == "1" and quantity.low > 1:
                variable = replace(variable, units=quantity.units[0])
        variables.append(variable)
    return Fields(Space(fields.space.geometry, variables), fields.data)


def _in_decibars(variable: Variable) -> bool:
    """Tell whether a variable is the sea's pressure, which would be impossible in the air."""
    return parse_unit(variable.units) == parse_unit("dbar")


def with_columns(fields: Fields, file: FieldReader, time: int, member: int) -> Fields:
    """Return the fields with each point's pressures and heights, where the file has them."""
    source, variables = Columns(file, time, member), dict(fields.space.variables)
    for dimension in {file.axes.vertical(file.source(name)) for name in file.variables}:
        if not dimension or file.axes.size(dimension) == 1:
            continue
        levels = file.axes.levels(dimension)
        found = {"pressure": source.pressure(dimension), "height": source.height(dimension)}
        columns = {
            kind: filled(values)
            for kind, values in found.items()
            if values is not None and _in_order(filled(values).mean(axis=1))
        }
        located = _without_formula(file, dimension)
        if columns:
            floor = source.floors.get(dimension) if "height" in columns else None
            doubt = "" if levels.kind in columns else levels.doubt
            located = replace(levels, columns=columns, floor=floor, doubt=doubt)
        if columns and not levels.located:
            located = replace(located, upward=located.from_the_bottom)
        for name, variable in variables.items():
            if variable.vertical is levels:
                variables[name] = replace(variable, vertical=located)
    return Fields(Space(fields.space.geometry, variables.values()), fields.data)


def _without_formula(file: FieldReader, dimension: str) -> Levels:
    """Return levels that have no values at each point, with a note if they ought to have."""
    levels, terms = file.axes.levels(dimension), formula(file.dataset, dimension)[1]
    if terms:
        lacking = ", ".join(name for name in terms.values() if name not in file.dataset.variables)
        doubt = (
            f'the formula of "{dimension}" cannot be worked out{lacking and " without "}{lacking}, '
            "so its levels are taken as flat"
        )
        return replace(levels, doubt=levels.doubt or doubt)
    if levels.kind not in ("pressure", "sigma") or dimension in file.axes.units:
        return levels
    found = coefficients(file, dimension) if levels.kind == "pressure" else None
    if found[1].any() if found else says_hybrid(file, dimension):
        fault = (
            f'"{dimension}" in {file.path} has only the reference pressures of hybrid levels. '
            "Keep the surface pressure in the file, with hyam and hybm, or ak and bk. To take "
            f'them as flat, state "units: {{{dimension}: {levels.units}}}" beside its name'
        )
        return replace(levels, fault=fault)
    return levels


def _in_order(profile: Array) -> bool:
    return bool((np.diff(profile) > 0).all() or (np.diff(profile) < 0).all())


def filled(values: Array) -> Array:
    """Fill missing values with their level's mean, so that no arithmetic meets a NaN."""
    present = np.isfinite(values)
    if present.all():
        return values
    counts, sums = present.sum(axis=1), np.where(present, values, 0.0).sum(axis=1)
    means = np.where(counts > 0, sums / np.maximum(counts, 1), sums.sum() / max(counts.sum(), 1))
    return np.where(present, values, means[:, None])


def masked(states: Sequence[Fields], origin: object) -> list[Fields]:
    """Return the states, which share a space, masked wherever any of them lacks a value.

    A ring has no ground and no coast, so there it is a fault.
    """
    space = states[0].space
    variables: list[Variable] = []
    for name, variable in space.variables.items():
        missing = np.logical_or.reduce([~np.isfinite(state[name]) for state in states])
        if count := np.count_nonzero(missing):
            if space.geometry.dimension == 1:
                for state in states:
                    check_complete(state, origin)
            if variable.location != "point":
                raise InputError(f"{name} in {origin} has {count} values that are NaN or missing.")
            log.info("%s: %s has %d missing values, which are a mask.", origin, name, count)
            variable = replace(variable, missing=missing)
            for state in states:
                state[name] = filled(state[name])
        variables.append(variable)
    space = Space(space.geometry, variables)
    return [Fields(space, state.data) for state in states]
