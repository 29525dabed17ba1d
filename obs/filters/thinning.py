"""Random thinning, and what the filters that keep one location of many share."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field, NonNegativeInt

from toyvar.config.section import Section
from toyvar.core.arrays import Array
from toyvar.core.random import stream
from toyvar.obs.filters.base import FilterOptions, StagedFilter, filters
from toyvar.obs.filters.screening import Screening
from toyvar.obs.filters.variables import VariableName, is_text
from toyvar.obs.quality import Flag


@filters.register("Thinning")
class RandomThinning(StagedFilter):
    """A filter that drops locations at random."""

    class Options(FilterOptions):
        amount: float = Field(ge=0, le=1)  # the chance that a location is dropped
        random_seed: NonNegativeInt = 0  # the seed of the choice
        member: NonNegativeInt = 0  # a number that is added to the seed

    flag = Flag.THINNED

    def fails(self, screening: Screening, chosen: Array) -> Array:
        first = abs(int(screening.obs.times[:1].sum()))  # so that each window draws anew
        name = f"thinning {screening.iteration}" if screening.iteration else "thinning"
        rng = stream(self.options.random_seed + self.options.member, name, first)
        return rng.uniform(size=(len(chosen), 1)) < self.options.amount


class RankedOptions(FilterOptions):
    # Each of its values, such as a station, is thinned apart.
    category_variable: VariableName | None = Field(None, alias="category_variable")
    # A location with a higher value of this is preferred.
    priority_variable: VariableName | None = Field(None, alias="priority_variable")

    @classmethod
    def translate(cls, section: Section) -> None:
        refuse_if_on(section, "records_are_single_obs", "there are no records")

    def categories(self, screening: Screening) -> Array:
        if not (variable := self.category_variable):
            return np.zeros(len(screening.obs))
        return variable.only(variable.values(screening))

    def priorities(self, screening: Screening) -> Array:
        """Return each location's priority. One that is missing is the lowest."""
        if not (variable := self.priority_variable):
            return np.zeros(len(screening.obs))
        values = variable.only(variable.numbers(screening))
        return np.where(np.isnan(values), -np.inf, values)


def refuse_if_on(section: Section, key: str, reason: str) -> None:
    if section.pop(key, None) not in (None, False):
        raise section.error(key, f"not supported: {reason}.")


def group_labels(keys: Sequence[Array]) -> Array:
    """Return a label for each row, the same where all the keys are. Missing values are equal."""
    labels = np.zeros(len(keys[0]), dtype=np.int64)
    for key in keys:
        own = np.unique(key.astype(str) if is_text(key) else key, return_inverse=True)[1]
        labels = np.unique(labels * len(key) + own, return_inverse=True)[1]
    return labels


def split_by_label(labels: Array, rows: Array) -> list[Array]:
    """Split rows into groups of one label, each in the given order."""
    rows = rows[labels[rows].argsort(kind="stable")]
    return np.split(rows, np.flatnonzero(np.diff(labels[rows])) + 1) if len(rows) else []


def groups_of_several(labels: Array, rows: Array) -> list[Array]:
    """Split rows by label, and leave out those that are alone."""
    counts = np.bincount(labels[rows], minlength=len(labels))
    return split_by_label(labels, rows[counts[labels[rows]] > 1])
