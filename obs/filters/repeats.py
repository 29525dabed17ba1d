"""The filters that drop reports which repeat another, or follow it too soon."""

from bisect import bisect
from collections.abc import Sequence
from datetime import timedelta
from typing import Literal

import numpy as np
from pydantic import Field, PositiveFloat

from toyvar.config.options import Date, Gap
from toyvar.config.section import Section
from toyvar.core.arrays import Array
from toyvar.core.time import SECOND, to_seconds
from toyvar.obs.filters.base import FilterOptions, StagedFilter, filters
from toyvar.obs.filters.screening import Screening, at_any, single
from toyvar.obs.filters.thinning import RankedOptions, group_labels, groups_of_several
from toyvar.obs.filters.variables import VariableName, is_text
from toyvar.obs.quality import Flag


@filters.register("Duplicate Thinning")
class DuplicateThinning(StagedFilter):
    """A filter that keeps, of locations that agree in some variables, those far apart in time.

    As in UFO, a location takes part even if an earlier filter has rejected it.
    """

    class Options(FilterOptions):
        """A filter that drops reports that agree in some variables, and are close in time."""

        # The variables to compare; by default `MetaData/latitude`.
        variable_names: tuple[VariableName, ...]
        # The step to which each is rounded. A text needs one too.
        tolerance: tuple[PositiveFloat, ...] = (0.5,)
        # A report that is less than this from one that was kept is dropped.
        min_spacing: Gap = Field(timedelta(hours=6), alias="min_spacing")
        # The report nearest this date is kept first; by default the earliest.
        analysis_time: Date | None = Field(None, alias="analysis_time")
        # Drops reports that are farther than this from `analysis_time`. `PT0S` is no limit.
        time_tolerance: Gap = Field(timedelta(0), alias="analysis_time_tolerance")
        # Which of two reports that are equally near `analysis_time` comes first.
        tie: Literal["after", "before"] = Field("after", alias="equidistant_time_selection")

        @classmethod
        def translate(cls, section: Section) -> None:
            section.setdefault("variable names", ["MetaData/latitude"])

        def check(self) -> None:
            super().check()
            for variable in self.variable_names:
                if variable.is_time:
                    raise variable.error("name", 'times are compared by "min_spacing" alone.')
            if self.time_tolerance and not self.analysis_time:
                raise self.error("analysis_time_tolerance", 'needs "analysis_time".')

    flag = Flag.THINNED

    def fails(self, screening: Screening, chosen: Array) -> Array:
        times, options = screening.obs.times, self.options
        labels, away = group_labels([np.zeros(len(times)), *self._keys(screening)]), times
        if options.analysis_time:  # the default is the window's beginning, which all times follow
            away = np.abs(times - to_seconds(options.analysis_time))
        order = np.lexsort([-times if options.tie == "after" else times, away])
        dropped, spacing = np.zeros((len(times), 1), dtype=bool), options.min_spacing // SECOND
        if options.time_tolerance:
            dropped[away > options.time_tolerance // SECOND] = True
        for rows in groups_of_several(labels, order[at_any(chosen)[order]]):
            kept: list[int] = []
            for row, time in zip(rows.tolist(), times[rows].tolist(), strict=True):
                place = bisect(kept, time)
                neighbours = kept[max(place - 1, 0) : place + 1]
                if any(abs(time - other) < spacing for other in neighbours):
                    dropped[row] = True
                else:
                    kept.insert(place, time)
        return dropped

    def _keys(self, screening: Screening) -> list[Array]:
        options = self.options
        keys = [key for name in options.variable_names for key in name.values(screening).T]
        if len(keys) != len(options.tolerance):
            message = f"needs {len(keys)} values: one for each variable or channel, even for text."
            raise options.error("tolerance", message)
        return [_rounded(*pair) for pair in zip(keys, options.tolerance, strict=True)]


def _rounded(values: Array, step: float) -> Array:
    """Round to a whole number of steps, with a half away from zero."""
    if is_text(values):
        return values
    steps = single(single(values) / single(step))
    return np.trunc(steps + np.copysign(0.5, steps))


@filters.register("Temporal Thinning", "TemporalThinning")
class TemporalThinning(StagedFilter):
    """A filter that keeps usable locations apart in time, in each category such as a station."""

    class Options(RankedOptions):
        """A filter that keeps reports apart in time, whatever their values."""

        # The least time between the reports that are kept.
        min_spacing: Gap = Field(timedelta(hours=1), alias="min_spacing")
        tolerance: Gap = timedelta(0)  # how long to wait for one of higher priority
        # It starts from the report nearest this date, and goes both ways; by default the earliest.
        seed_time: Date | None = Field(None, alias="seed_time")

    flag = Flag.THINNED

    def fails(self, screening: Screening, chosen: Array) -> Array:
        times, options = screening.obs.times, self.options
        labels = group_labels([options.categories(screening)])
        priorities = options.priorities(screening)
        order = times.argsort(kind="stable")
        dropped = np.zeros((len(times), 1), dtype=bool)
        for rows in groups_of_several(labels, order[at_any(chosen & screening.passed)[order]]):
            own, ranks = times[rows], priorities[rows]
            if options.seed_time:
                seed = self._seed(own, ranks)
                after, before = slice(seed + 1, None), slice(seed, None, -1)
                start = own[seed] + options.min_spacing // SECOND
                dropped[rows[after], 0] = self._sweep(own[after], ranks[after], start)
                dropped[rows[before], 0] = self._sweep(-own[before], ranks[before], -own[seed])
            else:
                dropped[rows, 0] = self._sweep(own, ranks, own[0])
        return dropped

    def _seed(self, times: Array, priorities: Array) -> int:
        """Return the time nearest `seed_time`, the later in a tie, or the best within tolerance."""
        target = to_seconds(self.options.seed_time)
        seed = min(int(times.searchsorted(target)), len(times) - 1)
        if seed and target - times[seed - 1] < times[seed] - target:
            seed -= 1
        if not self.options.priority_variable:
            return seed
        near = np.flatnonzero(np.abs(times - times[seed]) <= self.options.tolerance // SECOND)
        return int(near[priorities[near].argmax()])

    def _sweep(self, times: Array, priorities: Array, start: int) -> Sequence[bool]:
        """Return which of the rising times are dropped. The first kept is at `start` or later."""
        spacing, tolerance = self.options.min_spacing // SECOND, self.options.tolerance // SECOND
        dropped, first = [True] * len(times), int(times.searchsorted(start))
        while first < len(times):
            end = int(times.searchsorted(times[first] + tolerance, "right"))
            best = first + int(priorities[first:end].argmax())
            dropped[best] = False
            first = max(end, int(times.searchsorted(times[best] + spacing)))
        return dropped
