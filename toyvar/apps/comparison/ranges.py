"""The keys of `tune` and of `search`: what may vary, and how hard to look."""

import math
from typing import Any

from pydantic import Field, NonNegativeInt, PositiveInt

from toyvar.config.options import Options, describe, plain
from toyvar.config.section import Section

EDGE = 0.05  # of a range, at either end
_SPELLINGS = {
    "min": ("from", "low", "lower", "minimum"),
    "max": ("to", "high", "upper", "maximum"),
    "choices": ("values", "list"),
    "integer": ("int",),
}


class Tunable(Options):
    """The values that a search may give one key: a range, or a list of choices."""

    min: float | None = None  # the range's lower end, also written `from`
    max: float | None = None  # its upper end, or `to`. `range: [a, b]` gives both
    log: bool = False  # makes equal ratios count alike, which suits a radius
    # Tries only whole numbers, as it does anyway for a key that takes no others.
    integer: bool = False
    # The only values to try. A plain list means this.
    choices: tuple[Any, ...] | None = Field(None, min_length=1)
    # Another key path, which takes 1 less the value, as a second weight does.
    complement: str | None = None
    also: str | None = None  # another key path, which takes the same value
    found: bool | Any = None  # the value from an earlier search, kept unless `search.again` is true

    @classmethod
    def translate(cls, section: Section) -> None:
        for ours, others in _SPELLINGS.items():
            for other in others:
                section.rename(other, ours)
        if "range" in section:
            if not isinstance(ends := section["range"], list) or len(ends) != 2:
                raise section.error("range", "expected two numbers, as in [1.0, 1.1].")
            for key, value in zip(("min", "max"), ends, strict=True):
                section["range"] = value
                section.rename("range", key)
        if "scale" in section:
            if section["scale"] not in ("log", "linear"):
                raise section.error("scale", 'expected "log" or "linear".')
            section["scale"] = section["scale"] == "log"
            section.rename("scale", "log")

    def check(self) -> None:
        if self.choices:
            for key in ("min", "max", "log", "integer"):
                if getattr(self, key) is not None and getattr(self, key) is not False:
                    raise self.error(key, 'belongs to a range, and "choices" is also given.')
            if any(self.choices.count(choice) > 1 for choice in self.choices):
                raise self.error(None, "lists a choice twice.")
            if self.found is not None and self.found not in self.choices:
                raise self.error("found", "is not one of the choices.")
        else:
            self._check_range()
        if self.complement and not (self.numeric and 0 <= self.ends[0] <= self.ends[1] <= 1):
            raise self.error("complement", "needs values from 0 to 1.")

    def _check_range(self) -> None:
        if self.min is None or self.max is None:
            raise self.error(None, 'needs "min" and "max", or a list of choices.')
        if self.min >= self.max:
            raise self.error("max", f"must be more than the lower end, {self.min:g}.")
        if self.log and self.min <= 0:
            raise self.error("log", f"needs a range above zero, not from {self.min:g}.")
        if self.integer and (self.min % 1 or self.max % 1):
            raise self.error("integer", "needs whole numbers at both ends.")
        found = self.found
        if found is not None and not (_is_number(found) and self.min <= found <= self.max):
            raise self.error("found", f"must be in the range, not {describe(found)}.")

    @property
    def numeric(self) -> bool:
        return all(map(_is_number, self.choices or ()))

    @property
    def ends(self) -> tuple[float, float]:
        values = self.choices or (self.min or 0.0, self.max or 0.0)
        return min(values), max(values)

    def at(self, share: float) -> Any:
        """Return the value at a share of the range, with no more digits than a search resolves."""
        if self.choices:
            ordered = sorted(self.choices) if self.numeric else self.choices
            return plain(ordered[min(int(share * len(ordered)), len(ordered) - 1)])
        low, high = self.ends
        value = low * (high / low) ** share if self.log else low + share * (high - low)
        if self.integer:
            return round(value)
        if not 0 < share < 1:
            return high if share else low
        width = value * math.log(high / low) if self.log else high - low
        return min(max(round(value, -math.floor(math.log10(width / 50))), low), high)

    def share(self, value: Any) -> float:
        """Return how far along the range a value lies, from 0 to 1. It is the inverse of `at`."""
        if self.choices:
            ordered = sorted(self.choices) if self.numeric else plain(self.choices)
            return (ordered.index(value) + 0.5) / len(ordered)
        low, high = self.ends
        if self.log:
            return math.log(value / low) / math.log(high / low)
        return (value - low) / (high - low)

    def at_edge(self, value: Any) -> bool:
        if self.choices:
            return self.numeric and len(self.choices) > 1 and value in self.ends
        return not EDGE < self.share(value) < 1 - EDGE

    def settings(self, path: str, value: Any) -> dict[str, Any]:
        tied = {self.complement: round(1 - value, 12)} if self.complement else {}
        return {path: value} | tied | ({self.also: value} if self.also else {})


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


class SearchOptions(Options):
    """How the keys under `tune` are searched."""

    # The number of trials. A value near the end of its range adds one; by default 4, and 8 for each
    # key.
    trials: PositiveInt | None = None
    # The most cycles of a trial, whose burn-in shrinks in proportion; by default all.
    cycles: PositiveInt | None = None
    # The best trials, which run again in full. 0 takes the best as it is.
    finalists: NonNegativeInt = 3
    seeds: PositiveInt = 3  # the further seeds of each finalist
    again: bool = False  # also searches the keys that have a `found`
