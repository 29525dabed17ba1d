"""The keys of the `comparison` section."""

import json
from collections.abc import Iterator
from typing import Any

from pydantic import Field, NonNegativeInt, PositiveInt

from toyvar.apps.comparison.ranges import SearchOptions, Tunable
from toyvar.config.options import Options, describe
from toyvar.config.section import Section


class Swept(Options):
    """These keys vary values: beside `variants` for all of them, or within one for that one."""

    # A list of values for each key path. Every combination is run.
    grid: dict[str, tuple[Any, ...]] = Field(default_factory=dict)
    # A range or a list for each key path, in which the best value is sought.
    tune: dict[str, Tunable] = Field(default_factory=dict)

    @classmethod
    def translate(cls, section: Section) -> None:
        if isinstance(tune := section.get("tune"), Section):
            tune = section["tune"] = tune.copy()
            for path, value in list(tune.items()):
                if isinstance(value, list):
                    tune.put(path, {"choices": value})
                elif not isinstance(value, Section):
                    message = f"expected {{min: ..., max: ...}} or a list, not {describe(value)}."
                    raise tune.error(path, message)

    def check(self) -> None:
        for path, values in self.grid.items():
            if not values:
                raise self._section["grid"].error(path, "cannot be empty.")

    def axes(self) -> Iterator[list[tuple[str, Section]]]:
        """Yield a list for each key of the grid, with a label and a setting for each value."""
        ends = [path.split(".")[-1] for path in self.grid]
        for end, (path, values) in zip(ends, self.grid.items(), strict=True):
            where, axis = self._section["grid"].place(path), []
            for number, value in enumerate(values, start=1):
                text = value if isinstance(value, str) else json.dumps(value, default=str)
                setting = Section(where)
                setting.put(path, value, where)
                key = end if ends.count(end) == 1 else path
                axis.append((f"{key}={text if len(text) <= 24 else f'#{number}'}", setting))
            yield axis


class VariantOptions(Swept):
    set: dict[str, Any] = Field(default_factory=dict)  # its fixed values, by key path


class CrossValidationOptions(Options):
    """How a search scores its trials, where there is no truth."""

    obs_space: str  # the assimilated obs space whose stations are left out in turn
    folds: int = Field(5, ge=2)  # the number of parts that they are split into


class ComparisonSection(Swept):
    """The variants to compare, and how they are run and ranked. It may have up to 10,000 runs."""

    variants: dict[str, VariantOptions] = Field(default_factory=dict)  # the named set-ups
    seeds: PositiveInt | tuple[NonNegativeInt, ...] = 1  # a count from `seed` upward, or a list
    reference: str | None = None  # the variant that differences are from; by default the best
    # The variable whose error ranks them. With no truth, an observed one; by default the first.
    ranked_by: str | None = None
    search: SearchOptions | None = None  # how the keys under `tune` are searched
    # How a search scores its trials where there is no truth.
    cross_validation: CrossValidationOptions | None = None

    @classmethod
    def translate(cls, section: Section) -> None:
        super().translate(section)
        if isinstance(variants := section.get("variants"), Section):
            variants = section["variants"] = variants.copy()
            for name in [name for name, value in variants.items() if value is None]:
                variants.put(name, {})

    def check(self) -> None:
        super().check()
        if not (self.variants or self.grid or self.tune or self.given("seeds")):
            raise self.error(None, 'needs "variants", "grid", "tune" or "seeds".')
        if isinstance(self.seeds, tuple) and not 0 < len(self.seeds) == len(set(self.seeds)):
            raise self.error("seeds", "must be a count, or a list of different seeds.")
