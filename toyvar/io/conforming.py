"""The conversion of fields from one file to the units and levels of those from another."""

import logging

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space, Variable
from toyvar.core.levels import Levels
from toyvar.io.quantities import QUANTITIES, Quantity
from toyvar.io.units import NONE, Conversion, Unit, conversion, parse_unit

log = logging.getLogger("toyvar")


def is_possible(variable: Variable, quantity: Quantity | None = None) -> bool:
    """Tell whether a file's values can be of a quantity, by default their own. No units mean SI."""
    quantity = quantity or QUANTITIES.get(variable.quantity)
    if not quantity or variable.sample is None:
        return False
    return quantity.fits(variable.sample, parse_unit(variable.units) or quantity.si)


def unit_of(variable: Variable) -> Unit | None:
    """Return a variable's unit. "1" states none, except for a ratio whose values bear it out."""
    ratio = variable.units == "1" and variable.quantity.endswith(("humidity", "fraction"))
    return Unit(NONE) if ratio and is_possible(variable) else parse_unit(variable.units)


def _check_unstated(theirs: Variable, ours: Variable, what: str, differences: bool) -> None:
    """Refuse two variables, one with no units, whose values show that their units differ."""
    quantity = QUANTITIES.get(ours.quantity)
    if not quantity or theirs.sample is None or ours.sample is None:
        return
    if differences and min(theirs.sample[0], ours.sample[0]) <= 0:  # they may be perturbations
        return
    units = [
        unit_of(variable) or parse_unit(quantity.likely_units(variable.sample) or "")
        for variable in (theirs, ours)
        if variable.sample is not None
    ]
    convert = conversion(units[0], units[1]) if units[0] and units[1] else None
    if convert and (Conversion(convert.scale) if differences else convert).changes:
        raise InputError(
            f"{what} has values such as {theirs.sample[5]:g}, where others have "
            f'{ours.sample[5]:g}. State the "units" beside the name of the file that has none.'
        )


def _boundaries_differ(theirs: Variable, ours: Variable) -> bool:
    first, second = theirs.boundary or {}, ours.boundary or {}
    pairs = ((first[key], second[key]) for key in first.keys() & second.keys())
    return any(a.shape == b.shape and not np.allclose(a, b, 1e-6, 0) for a, b in pairs)


def in_si(fields: Fields, name: str) -> Array:
    unit = unit_of(fields.space.variables[name])
    return fields[name] * unit.scale + unit.offset if unit else fields[name]


def matching_levels(theirs: Levels, ours: Levels, what: str) -> Array | None:
    """Return where each of our levels is among theirs, or None if they are taken as they come."""
    counted = [
        levels.kind == "none" or np.array_equal(levels.values, np.arange(1, len(levels) + 1))
        for levels in (theirs, ours)
    ]
    labelled = [levels.kind != "none" for levels in (theirs, ours)]
    fault = f"{what} is on the levels {theirs}, where {ours} are expected."
    if all(labelled) and (theirs.kind == ours.kind or not any(counted)):
        scaled = [levels.values * levels.scale for levels in (theirs, ours)]
        if theirs.kind != ours.kind:  # one of them has no units
            scaled = [theirs.values, ours.values]
        same = np.isclose(scaled[0], scaled[1][:, None], rtol=1e-4, atol=1e-9)
        if not all(counted) and same.any(axis=1).all():
            order = np.abs(scaled[0] - scaled[1][:, None]).argmin(axis=1)
            return None if np.array_equal(order, np.arange(len(theirs))) else order
        from_zero = all(
            (np.diff(levels.values) == 1).all() and levels.values[0] < 2
            for levels in (theirs, ours)
        )
        if not (from_zero and theirs.kind == ours.kind == "number"):
            raise InputError(fault)
    if len(theirs) != len(ours):
        raise InputError(f"{what} has {len(theirs)} levels, where {len(ours)} are expected.")
    if {theirs.from_the_bottom, ours.from_the_bottom} == {True, False}:
        return np.arange(len(ours))[::-1]
    return None


class Conforming:
    """A conversion from one space to another on the same points, for each variable of the second.

    `differences`, such as perturbations, take no offset from a change of units.
    """

    def __init__(self, source: Space, target: Space, origin: object, differences: bool) -> None:
        self.target = target
        self.orders: dict[str, Array] = {}
        self.conversions: dict[str, Conversion] = {}
        for name, theirs in source.select(target.names).variables.items():
            ours, what = target.variables[name], f"{name} in {origin}"
            if theirs.vertical is not None and (ours.levels > 1 or ours.vertical is not None):
                order = matching_levels(theirs.vertical, target.levels(name), what)
                if order is not None:
                    self.orders[name] = order
            if not differences and _boundaries_differ(theirs, ours):
                log.warning("%s has other values on the walls, which are not used.", what)
            if not (unit_of(theirs) and unit_of(ours)):
                _check_unstated(theirs, ours, what, differences)
            if theirs.units != ours.units and (its := unit_of(theirs)) and (own := unit_of(ours)):
                if not (convert := conversion(its, own)):
                    raise InputError(
                        f"{what} is in {theirs.units}, where {ours.units} is expected. If the "
                        f'file is wrong, state "units: {{{name}: {ours.units}}}" beside its name.'
                    )
                convert = Conversion(convert.scale) if differences else convert
                if convert.changes:
                    self.conversions[name] = convert

    def __call__(self, fields: Fields) -> Fields:
        if not (self.orders or self.conversions):
            return fields.select(self.target)
        result = self.target.zeros(fields.members)
        for name in self.target.names:
            values = fields[name][self.orders.get(name, slice(None))]
            if values.shape != result[name].shape:
                levels = len(values), len(result[name])
                raise InputError(f"{name} has {levels[0]} levels, where {levels[1]} are expected.")
            result[name] = self.conversions.get(name, Conversion())(values)
        return result

    def undone(self, name: str, increment: Array, levels: int) -> Array:
        """Return an increment in the source's units, and on all of its `levels`."""
        result = np.zeros((levels, increment.shape[1]))
        result[self.orders.get(name, slice(None))] = increment
        return result / self.conversions.get(name, Conversion()).scale
