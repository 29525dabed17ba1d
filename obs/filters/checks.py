"""The filters that judge each observation by itself."""

import logging
from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.obs.filters.base import Filter, FilterOptions, StagedFilter, filters
from toyvar.obs.filters.screening import Screening, at_any, single
from toyvar.obs.filters.variables import VariableName, columns_of, group_of, in_columns
from toyvar.obs.quality import Flag

log = logging.getLogger("toyvar")

_ALL_IF_ANY = "flag all filter variables if any test variable is out of bounds"
_ONLY_PASSED = "test only filter variables with passed qc when flagging all filter variables"


def _outside(values: Array, low: float | None, high: float | None) -> Array:
    below = single(values) < single(-np.inf if low is None else low)
    return below | (single(values) > single(np.inf if high is None else high))


@filters.register("PreQC")
class PreQC(StagedFilter):
    """A filter that keeps the observations whose flag in the file is within bounds."""

    class Options(FilterOptions):
        minvalue: int = 0  # the least flag that passes
        maxvalue: int = 0  # the greatest flag that passes
        group: str = Field("PreQC", alias="inputQC")  # the group that holds the flags

    flag = Flag.PRE_QC

    def fails(self, screening: Screening, chosen: Array) -> Array:
        if len(screening.obs) and self.options.group not in screening.obs.groups:
            raise InputError(f"the observations have no {self.options.group}.")
        flags = screening.obs.group(self.options.group)
        return ~((flags >= self.options.minvalue) & (flags <= self.options.maxvalue))


@filters.register("Bounds Check")
class BoundsCheck(StagedFilter):
    """A filter that rejects where the observed value, or else a test variable, is out of bounds."""

    class Options(FilterOptions):
        minvalue: float | None = None  # the least value that passes
        maxvalue: float | None = None  # the greatest value that passes
        # Variables to test in place of the observed values: one for all, or one for each filter
        # variable.
        test_variables: tuple[VariableName, ...] | None = Field(None, min_length=1)
        treat_missing_as_out_of_bounds: bool = True  # whether a missing value fails
        # One test variable that fails rejects the whole location.
        all_if_any: bool = Field(False, alias=_ALL_IF_ANY)
        # A test variable then counts only where its filter variable has passed so far.
        only_passed: bool = Field(False, alias=_ONLY_PASSED)

        def check(self) -> None:
            super().check()
            if self.minvalue is None and self.maxvalue is None and not self.test_variables:
                raise self.error(None, 'needs "minvalue" or "maxvalue".')
            low, high = self.minvalue, self.maxvalue
            if low is not None and high is not None and low > high:
                raise self.error("minvalue", "is above maxvalue.")

    flag = Flag.OUT_OF_BOUNDS

    def fails(self, screening: Screening, chosen: Array) -> Array:
        obs, options = screening.obs, self.options
        if not options.test_variables:
            return self._out(obs.group("ObsValue"))
        out = self._out(np.hstack([test.numbers(screening) for test in options.test_variables]))
        columns = columns_of(options.filter_variables, obs)
        together = options.all_if_any or out.shape[1] == 1
        if (options.only_passed or not together) and out.shape[1] != len(columns):
            count = f"{out.shape[1]} values, and the filter acts on {len(columns)}"
            raise options.error("test variables", f"has {count} variables or channels.")
        if together and options.only_passed:
            out &= screening.passed[:, columns]
        return at_any(out)[:, None] if together else in_columns(out, columns, obs) == 1

    def _out(self, values: Array) -> Array:
        out = _outside(values, self.options.minvalue, self.options.maxvalue)
        return out | np.isnan(values) if self.options.treat_missing_as_out_of_bounds else out


@filters.register("Difference Check")
class DifferenceCheck(StagedFilter):
    """A filter that rejects a location where `value` − `reference` is out of bounds or missing."""

    class Options(FilterOptions):
        reference: VariableName  # the variable that is subtracted
        value: VariableName  # the variable that it is subtracted from
        minvalue: float | None = None  # the least difference that passes
        maxvalue: float | None = None  # the greatest difference that passes
        threshold: NonNegativeFloat | None = None  # both bounds at once, as ± this

        def check(self) -> None:
            super().check()
            for key in ("minvalue", "maxvalue"):
                self.one_of("threshold", key, required=False)

    flag = Flag.DIFFERENCE_CHECK

    def fails(self, screening: Screening, chosen: Array) -> Array:
        options = self.options
        value = single(options.value.only(options.value.numbers(screening)))
        reference = single(options.reference.only(options.reference.numbers(screening)))
        bounds = options.minvalue, options.maxvalue
        if options.threshold is not None:
            bounds = -options.threshold, options.threshold
        difference = (value - reference)[:, None]
        return np.isnan(difference) | _outside(difference, *bounds)


@filters.register("Background Check")
class BackgroundCheck(StagedFilter):
    """A filter that rejects a large bias-corrected departure from the background.

    A channel whose correction is unsettled could be rejected for ever, and so never be corrected.
    If most of it fails, but would pass about its median departure, it is checked about that.
    """

    class Options(FilterOptions):
        refused: ClassVar = {
            "threshold wrt background error": "B is not known at the observations",
        }

        threshold: PositiveFloat | None = None  # the greatest departure, in observation errors
        # The greatest in the variable's units. If both are given, the tighter holds.
        absolute_threshold: PositiveFloat | None = None
        # In place of both, one variable that holds each observation's limit.
        function_absolute_threshold: tuple[VariableName, ...] | None = Field(
            None, min_length=1, max_length=1
        )
        remove_bias_correction: bool = False  # checks the departure without its bias correction
        test_hofx: str = Field("HofX", alias="test_hofx")  # the group that is taken as H(x)

        def check(self) -> None:
            super().check()
            if self.function_absolute_threshold:
                for key in ("threshold", "absolute threshold"):
                    self.one_of("function absolute threshold", key)
                if self.remove_bias_correction:
                    message = "needs a threshold that is a number."
                    raise self.error("remove bias correction", message)
            elif not (self.threshold or self.absolute_threshold):
                raise self.error(None, 'needs "threshold" or "absolute threshold".')

    flag = Flag.BACKGROUND_CHECK

    @classmethod
    def groups(cls, options: Any) -> set[str]:
        return super().groups(options) | {options.test_hofx}

    def fails(self, screening: Screening, chosen: Array) -> Array:
        obs, options, limit = screening.obs, self.options, self._limit(screening)
        departures = single(obs.group("ObsValue")) - single(group_of(screening, options.test_hofx))
        if options.remove_bias_correction:
            departures += group_of(screening, "ObsBiasData")
        judged, has_error = chosen & screening.passed, np.isfinite(screening.errors)
        if "ObsError" in obs.groups or has_error.any():  # an H(x) run may have no errors at all
            judged &= has_error
        failed = np.abs(single(departures)) > limit
        corrected = options.test_hofx == "HofX" and not options.remove_bias_correction
        for column in np.flatnonzero(screening.unsettled) if corrected else ():
            own = departures[:, column]
            rows = judged[:, column] & np.isfinite(own)
            if rows.sum() >= 3 and failed[rows, column].mean() > 0.5:
                centred = np.abs(own - np.median(own[rows])) > limit[:, column]
                if centred[rows].mean() < 0.5:
                    failed[:, column], screening.recentred[column] = centred, True
        return failed & judged

    def _limit(self, screening: Screening) -> Array:
        obs, options = screening.obs, self.options
        if options.function_absolute_threshold:
            values = options.function_absolute_threshold[0].numbers(screening)
            with options.blame("function absolute threshold"):
                limit = in_columns(values, columns_of(options.filter_variables, obs), obs)
            return single(np.where(np.isnan(limit), -1.0, limit))  # with none, it fails
        limit = np.full(obs.shape, options.absolute_threshold or np.inf)
        if options.threshold:
            limit = np.fmin(limit, options.threshold * screening.errors)
        return single(limit)


def warn_of_relative_threshold(checks: Iterable[Filter]) -> None:
    """Warn, for observations in OOPS's own format, of a key that OOPS read otherwise."""
    for options in (check.options for check in checks if isinstance(check, BackgroundCheck)):
        if options.threshold and not options.absolute_threshold:
            log.warning(
                "%s: this is in observation errors, as in UFO. The Lorenz-95 of OOPS 1.4 takes it "
                'as absolute: for that, write "absolute threshold".',
                options.place("threshold"),
            )


@filters.register("RejectList", "BlackList", "Perform Action")
class RejectList(StagedFilter):
    """A filter that acts on all that meets the `where` conditions."""

    flag = Flag.REJECT_LIST

    def fails(self, screening: Screening, chosen: Array) -> Array:
        return chosen


@filters.register("Domain Check")
class DomainCheck(RejectList):
    """A filter that keeps only what meets the `where` conditions."""

    flag = Flag.OUT_OF_DOMAIN

    def scope(self, met: Array) -> Array:
        return ~met


@filters.register("AcceptList")
class AcceptList(RejectList):
    """A filter that takes back the rejection of all that meets the `where` conditions."""

    _default_action = "accept"
