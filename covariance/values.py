"""A parameter that may vary by variable, by level or from point to point."""

import logging
import re
from collections.abc import Mapping
from itertools import chain
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BeforeValidator

from toyvar.config.options import Date, InputFile
from toyvar.config.section import Section
from toyvar.core.arrays import Array
from toyvar.core.errors import InputError, suggestion
from toyvar.core.fields import Fields, Space, Variable
from toyvar.io.axes import FileKeys
from toyvar.io.conforming import matching_levels, unit_of
from toyvar.io.field_reader import check_complete, open_fields
from toyvar.io.qg_file import qg_date, read_qg
from toyvar.io.units import NONE, Unit, is_unknown, parse_unit, to_deviation

log = logging.getLogger("toyvar")


class Values(FileKeys):
    """A block's parameter: a number, `{variable: a number or one for each level}`, or a `file`."""

    signed: ClassVar[bool] = False  # whether a value may be negative

    value: float | None = None  # one number for all
    # For each variable, a number or one for each level.
    by_variable: dict[str, tuple[float, ...]] | None = None
    file: InputFile | None = None  # a file with a value at each point
    date: Date | None = None  # the record to take, if the file has several; by default the first
    # The file's variable that serves for all; by default each has its own.
    variable: str | None = None

    @classmethod
    def translate(cls, section: Section) -> None:
        if isinstance(section.get("file"), Section):  # as JEDI names a file
            if "date" in section["file"]:
                section.put("date", section["file"]["date"], section["file"].place("date"))
            section["file"] = section["file"].get("filename") or section["file"].get("filepath")
        if not {"value", "by variable", "file"} & section.keys():
            section.nest("by variable", {key: key for key in section})
        if isinstance(named := section.get("by variable"), Section):
            section["by variable"] = {
                k: v if isinstance(v, list) else [v] for k, v in named.items()
            }

    def check(self) -> None:
        self.one_of("value", "by variable", "file")
        if not self.file:
            self.forbid(("units", "select", "date"), 'needs a "file".')
        given = [self.value or 0, *chain.from_iterable((self.by_variable or {}).values())]
        if min(given) < 0 and not self.signed:
            raise self.error(
                "value" if self.value else None, f"cannot be negative, and is {min(given)}."
            )

    def on(self, space: Space, units: str | None = "1") -> Fields:
        """Return the values as fields. A file's are put in `units`, or for None, as a stddev."""
        fields = space.zeros()
        with self.blame():
            source = self._read(space, units) if self.file else self.by_variable
            if self.by_variable:
                space.select(self.by_variable)
            for name, variable in space.variables.items():
                if source is not None and name not in source:
                    raise InputError(
                        f'has no value for "{name}". {suggestion(name, source, "It has")}'
                    )
                values = np.array([self.value]) if source is None else np.array(source[name])
                if len(values) not in (1, variable.levels):
                    raise InputError(f"{name} has {variable.levels} levels, not {len(values)}.")
                fields[name] = values.reshape(len(values), -1)
        return fields

    def _read(self, space: Space, units: str | None) -> dict[str, Any]:
        assert self.file
        if qg_date(self.file):
            psi = read_qg(self.file, space.geometry, state=False)
            if (psi.data < 0).any() and not self.signed:
                raise InputError(f"{self.file} has negative values.")
            return dict.fromkeys(space.names, psi["x"])
        with open_fields(self.file, space.geometry, self) as file:
            held = file.variables.keys() - file.derived
            only = held.pop() if len(held) == 1 else None
            names = {name: self.variable or only or name for name in space.names}
            record = file.find(self.date) if self.date else None
            own = file.space(list(dict.fromkeys(names.values())))
            read = file.read(own, record or 0, vectors=False)
            if len(file.members) > 1 or (record is None and len(file.dates) > 1):
                message = '%s has several times or members. The first is taken, or one by "select".'
                log.warning(message, self.file)
        if space.geometry.dimension == 1:
            check_complete(read, self.file)
        if (read.data < 0).any() and not self.signed:
            raise InputError(f"{self.file} has negative values.")
        found, shared = {}, len(set(names.values())) < len(names)
        for name, source in names.items():
            values, theirs, ours = read[source], read.space.variables[source], space.variables[name]
            if len(values) > 1:
                what = f"{source} in {self.file}"
                order = matching_levels(read.space.levels(source), space.levels(name), what)
                values = values if order is None else values[order]
            elif theirs.vertical is not None and ours.levels > 1 and theirs.vertical.located:
                message = "%s has %s only at %s, and it is taken for every level."
                log.warning(message, self.file, source, theirs.vertical)
            gaps = ~np.isfinite(values) & (True if ours.missing is None else ~ours.missing)
            if gaps.all():
                raise InputError(f"{source} in {self.file} is NaN or missing everywhere.")
            if count := np.count_nonzero(gaps):
                log.warning(
                    "%s: %d values of %s are missing, and count as 0.", self.file, count, source
                )
            values = np.nan_to_num(values, posinf=0)
            if units is None:
                found[name] = self._deviations(values, theirs, ours, shared)
            else:
                found[name] = self._in_units(values, theirs, units)
        return found

    def _in_units(self, values: Array, theirs: Variable, units: str) -> Array:
        its, wanted = parse_unit(theirs.units), parse_unit(units) or Unit(NONE)
        if its and its.dimension == wanted.dimension:
            return values * (its.scale / wanted.scale)
        if its and wanted.dimension != NONE:
            message = "%s: %s is in %s, and is taken to be in %s."
            log.warning(message, self.file, theirs.name, theirs.units, units)
        return values

    def _deviations(self, values: Array, theirs: Variable, ours: Variable, shared: bool) -> Array:
        """Return standard deviations in the units of `ours`, from deviations or variances."""
        its, own = parse_unit(theirs.units), unit_of(ours)
        said = re.search(
            r"(?<!of )variance|(^|_)var(_|$)", f"{theirs.name} {theirs.long_name}", re.I
        )
        found = to_deviation(its, own) if its and own else None
        if its and own and not (found or shared):
            raise InputError(
                f"{theirs.name} in {self.file} is in {theirs.units}, which fits no standard "
                f'deviation or variance of {ours.name} in {ours.units}. State the right "units".'
            )
        if is_unknown(theirs.units) and theirs.units != ours.units:
            message = '%s: the unit "%s" is not known, so %s is taken as a deviation in %s.'
            log.warning(message, self.file, theirs.units, theirs.name, ours.units)
        if not (own or found) and its and its.square:
            found = 0.5, its.scale**0.5
        power, factor = found or (1.0, 1.0)
        if power != 1:
            message = "%s: %s is a variance, in %s, so its square root is taken."
            log.info(message, self.file, theirs.name, theirs.units)
        elif said and theirs.name not in (self.units or {}):
            message = (
                "%s: %s is called a variance, but is used as a standard deviation. "
                'If it is a variance, state its "units", such as K2.'
            )
            log.warning(message, self.file, theirs.name)
        return factor * values**power


class SignedValues(Values):
    signed: ClassVar[bool] = True


class Angles(SignedValues):
    """Angles in degrees, unless a file says that it has radians."""

    def _in_units(self, values: Array, theirs: Variable, units: str) -> Array:
        return np.degrees(values) if theirs.units.lower().startswith("rad") else values


def _spell_signed(raw: Any) -> Any:
    if isinstance(raw, Mapping | Values):
        return raw
    if isinstance(raw, bool) or not isinstance(raw, int | float):
        raise ValueError("expected a number, a value for each variable, or a file")
    return {"value": raw}


def _spell_out(raw: Any) -> Any:
    if isinstance(raw, int | float) and raw < 0:
        raise ValueError(f"cannot be negative, and is {raw}")
    return _spell_signed(raw)


AnyValues = Annotated[Values, BeforeValidator(_spell_out)]
AnySignedValues = Annotated[SignedValues, BeforeValidator(_spell_signed)]
AnyAngles = Annotated[Angles, BeforeValidator(_spell_signed)]
