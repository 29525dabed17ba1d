"""Conditions on any variable of an observation space."""

import re
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from typing import Literal

import numpy as np
from pydantic import Field, NonNegativeFloat

from toyvar.config.options import Options
from toyvar.config.section import Section
from toyvar.core.arrays import Array
from toyvar.core.time import from_seconds, parse_date, to_seconds
from toyvar.io.units import Unit, parse_unit
from toyvar.obs.channels import Channels
from toyvar.obs.files.standardize import as_written
from toyvar.obs.filters.screening import Screening, single
from toyvar.obs.filters.variables import VariableName, is_text
from toyvar.obs.names import spelling
from toyvar.obs.space import canonical

_PARTIAL_DATE = re.compile(r"(\d{4}|\*{4})" + "".join(rf"{c}(\d\d|\*\*)" for c in "--T::") + "Z")
_TOLERANCES = ("absolute_tolerance", "relative_tolerance")
_RANGE = re.compile(r"\s*(-?\d{1,15})\s*(?:[-–]\s*(\d{1,15})\s*)?")


class Condition(Options):
    """An entry of `where`. Each test and channel counts by itself. The two bounds are one test."""

    variable: VariableName  # the variable to test
    # The least value. For `dateTime` it is a date, in which stars leave a part out. A missing value
    # meets any bounds.
    minvalue: float | str | None = Field(None, union_mode="left_to_right")
    maxvalue: float | str | None = Field(None, union_mode="left_to_right")  # the greatest, likewise
    min_exclusive: bool = Field(False, alias="min_exclusive")  # leaves out `minvalue` itself
    max_exclusive: bool = Field(False, alias="max_exclusive")  # leaves out `maxvalue` itself
    wrap_longitudes: bool | None = None  # compares longitudes modulo 360; by default false
    # Whole numbers, ranges or texts, of which the value must be one.
    is_in: tuple[str, ...] | None = Field(None, alias="is_in")
    # What the value must not be. A missing number fails, and a missing text passes.
    is_not_in: tuple[str, ...] | None = Field(None, alias="is_not_in")
    # It must be present, or must be missing.
    value: Literal["is_valid", "is_not_valid"] | None = None
    # Numbers, one of which it must be near.
    close: tuple[float, ...] | None = Field(None, alias="is_close_to_any_of")
    # Numbers that it must not be near.
    not_close: tuple[float, ...] | None = Field(None, alias="is_not_close_to_any_of")
    # What is near, in the variable's units.
    absolute_tolerance: NonNegativeFloat | None = Field(None, alias="absolute_tolerance")
    # What is near, as a share of the listed number.
    relative_tolerance: NonNegativeFloat | None = Field(None, alias="relative_tolerance")
    # Bits from 0 to 31, one of which must be 1.
    bits_set: Channels | None = Field(None, alias="any_bit_set_of")
    # Bits, one of which must be 0.
    bits_unset: Channels | None = Field(None, alias="any_bit_unset_of")
    # A regular expression that its whole text must match.
    regex: str | None = Field(None, alias="matches_regex")
    # A pattern with `*` and `?` that it must match.
    wildcard: str | None = Field(None, alias="matches_wildcard")
    # Several such patterns, one of which it must match.
    wildcards: tuple[str, ...] | None = Field(None, alias="matches_any_wildcard")

    @classmethod
    def translate(cls, section: Section) -> None:
        for old, value in (("is_defined", "is_valid"), ("is_not_defined", "is_not_valid")):
            if old in section:
                section.rename(old, "value")
                section["value"] = value
        if section.get("value") in ("is_true", "is_false"):
            raise section.error("value", "not supported: there are no diagnostic flags.")
        for key in {"is_in", "is_not_in"} & section.keys():
            if not isinstance(section[key], list):
                section[key] = [part.strip() for part in str(section[key]).split(",")]
        for key in {"minvalue", "maxvalue"} & section.keys():
            text = str(section[key])
            is_date = isinstance(section[key], datetime) or text.upper().endswith("Z")
            if is_date and "*" not in text:
                try:
                    section[key] = to_seconds(parse_date(section[key]))
                except ValueError as error:
                    raise section.error(key, f"{error}.") from None

    def check(self) -> None:
        for key, bound in (("minvalue", self.minvalue), ("maxvalue", self.maxvalue)):
            is_date = self.variable.is_time and _PARTIAL_DATE.fullmatch(str(bound))
            if isinstance(bound, str) and not is_date:
                expected = "a number or, for dateTime, a date such as ****-**-**T06:00:00Z"
                raise self.error(key, f'expected {expected}, not "{bound}".')
        if self.close is not None or self.not_close is not None:
            self.one_of(*_TOLERANCES)
        else:
            self.forbid(_TOLERANCES, 'needs "is_close_to_any_of" or "is_not_close_to_any_of".')
        for key, bits in (("any_bit_set_of", self.bits_set), ("any_bit_unset_of", self.bits_unset)):
            if bits and max(bits) > 31:
                raise self.error(key, "bits are numbered from 0 to 31.")
        if self.wrap_longitudes and not self._is_sector:
            raise self.error("wrap longitudes", "needs a longitude with both of its bounds.")
        try:
            re.compile(self.regex or "")
        except re.error as error:
            raise self.error("matches_regex", f"{error}.") from None

    def tests(self, screening: Screening) -> Iterator[Array]:
        """Yield each test's result. As in UFO, missing values meet bounds, and are in no list."""
        values = self.variable.values(screening)
        if file_unit := self._file_unit(screening):
            values = single(values / file_unit.scale)
        text = is_text(values)
        valid = values != "" if text else np.isfinite(values)
        if self.value:
            yield valid if self.value == "is_valid" else ~valid
        if self.minvalue is not None or self.maxvalue is not None:
            if text:
                raise self.error("variable", "holds text, which has no bounds.")
            yield ~self._outside(values, bool(self.wrap_longitudes))
        if self.is_in is not None:
            yield self._is_in(values, self.is_in, "is_in")
        if self.is_not_in is not None:
            yield ~self._is_in(values, self.is_not_in, "is_not_in") & (text | valid)
        if self.close is not None:
            yield self._near(self.variable.numbers(screening), self.close)
        if self.not_close is not None:
            yield valid & ~self._near(self.variable.numbers(screening), self.not_close)
        for bits, unset in ((self.bits_set, False), (self.bits_unset, True)):
            if bits:
                whole = _integers(self.variable.numbers(screening))
                yield ((~whole if unset else whole) & sum(1 << bit for bit in bits)) != 0
        for pattern in self._patterns():
            yield _matches(values if text else _integers(values).astype(str), re.compile(pattern))

    def _file_unit(self, screening: Screening) -> Unit | None:
        """Return the file's unit, such as hPa or km, if the numbers here are too small for SI."""
        group, name = self.variable.parts
        own = spelling(name, screening.obs.metadata) if group in ("", "MetaData") else None
        unit = parse_unit(screening.obs.units.get(as_written(own or ""), ""))
        if not unit or unit.scale < 10:
            return None
        listed = re.findall(r"\d+", " ".join((*(self.is_in or ()), *(self.is_not_in or ()))))
        limits = [abs(float(limit)) for limit in (self.minvalue, self.maxvalue, *listed) if limit]
        return unit if limits and max(limits) * unit.scale <= 1.1e5 else None

    def warning(self, screening: Screening) -> str | None:
        """Return a warning, if the bounds and the file may count in different ways."""
        if self._file_unit(screening):
            return f"{self.place()}: these numbers are so small that they take the file's own unit."
        if self.wrap_longitudes is None and self._is_sector:
            values = self.variable.numbers(screening)
            if (self._outside(values, False) & ~self._outside(values, True)).any():
                return (
                    f"{self.place()}: some longitudes lie within these bounds only modulo 360. As "
                    'in UFO, they are not selected. Set "wrap longitudes" to true, or to false.'
                )
        return None

    @property
    def _is_sector(self) -> bool:
        bounded = self.minvalue is not None and self.maxvalue is not None
        return bounded and canonical(self.variable.parts[1]) == "longitude"

    def _outside(self, values: Array, wrap: bool) -> Array:
        if wrap:
            low, own = single(float(self.minvalue or 0)), single(values)
            values = own - (own - low) // 360 * 360
        outside = np.zeros(values.shape, dtype=bool)
        for bound, exclusive, sign in (
            (self.minvalue, self.min_exclusive, -1),
            (self.maxvalue, self.max_exclusive, 1),
        ):
            if bound is not None:
                beyond = sign * _excess(values, bound)
                outside |= beyond >= 0 if exclusive else beyond > 0
        return outside

    def _is_in(self, values: Array, listed: Sequence[str], key: str) -> Array:
        if is_text(values):
            return np.isin(values, listed)
        found = np.zeros(values.shape, dtype=bool)
        for part in (part for entry in listed for part in entry.split(",")):
            match = _RANGE.fullmatch(part)
            if not match or int(match[2] or match[1]) < int(match[1]):
                raise self.error(key, f'"{part}" is not a whole number, or a range such as 1-4.')
            found |= (values >= int(match[1])) & (values <= int(match[2] or match[1]))
        return found & (values == np.rint(values))

    def _near(self, values: Array, listed: Sequence[float]) -> Array:
        targets = single(np.array(listed))
        tolerance = self.absolute_tolerance or (self.relative_tolerance or 0.0) * np.abs(targets)
        return np.any(np.abs(single(values)[..., None] - targets) <= single(tolerance), axis=-1)

    def _patterns(self) -> Iterator[str]:
        if self.regex is not None:
            yield self.regex
        for listed in (None if self.wildcard is None else [self.wildcard], self.wildcards):
            if listed is not None:
                escaped = "|".join(map(re.escape, listed)) if listed else "(?!)"
                yield escaped.replace(r"\*", ".*").replace(r"\?", ".")


def selected(conditions: Sequence[Condition], operator: str, screening: Screening) -> Array:
    """Return which locations meet the conditions, as (rows, 1). With none, all do."""
    start = np.full((len(screening.obs), 1), operator == "and" or not conditions)
    results = (test for condition in conditions for test in condition.tests(screening))
    tests = np.hstack([start, *results])
    return (np.all if operator == "and" else np.any)(tests, axis=1, keepdims=True)


def _excess(values: Array, bound: float | str) -> Array:
    """Return a number whose sign is a value's side of the bound. A date's stars are passed over."""
    if not isinstance(bound, str):
        return single(values) - single(bound)
    parts = re.split("[-T:]", bound[:-1])
    limit = [int(part) for part in parts if "*" not in part]

    def side(seconds: float) -> float:
        if not np.isfinite(seconds):
            return np.nan
        fields = zip(from_seconds(int(seconds)).timetuple()[:6], parts, strict=True)
        own = [field for field, part in fields if "*" not in part]
        return (own > limit) - (own < limit)

    return _mapped(values, side, float)


def _integers(values: Array) -> Array:
    """Return integers, with UFO's mark for a missing one, as UFO tests its bits and digits."""
    return np.where(np.abs(values) < 2.0**62, values, -2147483643).astype(np.int64)


def _matches(texts: Array, pattern: re.Pattern[str]) -> Array:
    return _mapped(texts.astype(str), lambda text: bool(pattern.fullmatch(text)), bool)


def _mapped(values: Array, function: Callable[..., object], kind: type) -> Array:
    distinct, which = np.unique(values, return_inverse=True)
    return np.array([function(item) for item in distinct], dtype=kind)[which].reshape(values.shape)
