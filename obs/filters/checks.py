"""The filters that judge each observation by itself."""

import numpy as np
from pydantic import PositiveFloat

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.obs.filters.base import Filter, FilterOptions, Screening, filters
from toyvar.obs.quality import Flag


@filters.register("PreQC")
class PreQC(Filter):
    """Keeps what the file's own flag has within bounds."""

    class Options(FilterOptions):
        minvalue: int = 0
        maxvalue: int = 0

    flag = Flag.PRE_QC

    def fails(self, screening: Screening, chosen: Array) -> Array:
        if len(screening.obs) and "PreQC" not in screening.obs.groups:
            raise InputError("the observations have no PreQC.")
        flags = screening.obs.group("PreQC")
        return ~((flags >= self.options.minvalue) & (flags <= self.options.maxvalue))


@filters.register("Bounds Check")
class BoundsCheck(Filter):
    class Options(FilterOptions):
        minvalue: float | None = None
        maxvalue: float | None = None

        def check(self) -> None:
            if self.minvalue is None and self.maxvalue is None:
                raise self.error(None, 'needs "minvalue" or "maxvalue".')
            if (
                self.minvalue is not None
                and self.maxvalue is not None
                and self.minvalue > self.maxvalue
            ):
                raise self.error("minvalue", "is above maxvalue.")

    flag = Flag.OUT_OF_BOUNDS

    def fails(self, screening: Screening, chosen: Array) -> Array:
        values, low, high = (
            screening.obs.group("ObsValue"),
            self.options.minvalue,
            self.options.maxvalue,
        )
        return (values < (-np.inf if low is None else low)) | (
            values > (np.inf if high is None else high)
        )


@filters.register("Background Check")
class BackgroundCheck(Filter):
    """Rejects a large bias-corrected departure from the background.

    A channel whose correction is unsettled could be rejected for ever, and so never be corrected.
    If most of it fails, but would pass about its median departure, it is checked about that.
    """

    class Options(FilterOptions):
        threshold: PositiveFloat | None = None  # in observation errors
        absolute_threshold: PositiveFloat | None = None  # in the variable's units

        def check(self) -> None:
            if not (self.threshold or self.absolute_threshold):
                raise self.error(None, 'needs "threshold" or "absolute threshold".')

    flag = Flag.BACKGROUND_CHECK

    def fails(self, screening: Screening, chosen: Array) -> Array:
        departures = screening.departures
        limit = np.full(departures.shape, self.options.absolute_threshold or np.inf)
        if self.options.threshold:
            limit = np.fmin(limit, self.options.threshold * screening.errors)
        failed = np.abs(departures) > limit
        for column in np.flatnonzero(screening.unsettled):
            own = departures[:, column]
            rows = chosen[:, column] & screening.passed[:, column] & np.isfinite(own)
            if rows.sum() >= 3 and failed[rows, column].mean() > 0.5:
                centred = np.abs(own - np.median(own[rows])) > limit[:, column]
                if centred[rows].mean() < 0.5:
                    failed[:, column], screening.recentred[column] = centred, True
        return failed


@filters.register("Domain Check")
class DomainCheck(Filter):
    """Keeps only what meets the `where` conditions."""

    Options = FilterOptions
    flag = Flag.OUT_OF_DOMAIN

    def scope(self, met: Array) -> Array:
        return ~met

    def fails(self, screening: Screening, chosen: Array) -> Array:
        return chosen


@filters.register("RejectList", "BlackList", "Perform Action")
class RejectList(Filter):
    """Acts on all that meets the `where` conditions."""

    Options = FilterOptions
    flag = Flag.REJECT_LIST

    def fails(self, screening: Screening, chosen: Array) -> Array:
        return chosen
