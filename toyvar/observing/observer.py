"""The observer of one obs space. It turns H(x) into departures:

    d = y − H(x) − Pβ

Quality control is decided at the background, so every outer loop has the same J, unless a filter
asks for later iterations. A robust norm renews its weights at every state.
"""

import logging
from collections import deque
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from toyvar.biascorr.varbc import ObsBias
from toyvar.core.arrays import Array, all_bounded
from toyvar.core.fields import Space
from toyvar.core.time import Slots, Window
from toyvar.obs.errors.correlation import ErrorModel
from toyvar.obs.errors.noise import TRUE_ERROR
from toyvar.obs.errors.weighting import Weighting
from toyvar.obs.filters.base import filters, screen
from toyvar.obs.filters.screening import Screening
from toyvar.obs.filters.stages import screen_again
from toyvar.obs.get_values import GetValues, sharing_key
from toyvar.obs.operators.base import operators
from toyvar.obs.operators.many_places import ManyPlaces
from toyvar.obs.quality import Flag
from toyvar.obs.source import ObsSource
from toyvar.obs.space import ObsSpace
from toyvar.obs.unit_conversion import UnitConversion
from toyvar.observing.checks import checked_places, operator_for, warn_of_filters
from toyvar.observing.departures import BiasCorrection, Departures, QcResult
from toyvar.observing.ground import GroundCheck
from toyvar.observing.hofx import HofX
from toyvar.observing.options import ObserverOptions
from toyvar.observing.synthetic import SyntheticObs

log = logging.getLogger("toyvar")

MOST_WARNINGS = 10  # of windows with no observations
EMPTY_WINDOW = "%s: no observation is in the window %s. %s"


class Observer:
    """An entry of `observers`: a source of observations with its H, R, filters and bias.

    It lasts from one window to the next. `obs` is a sample of its observations or, in a single
    analysis, all of them.
    """

    def __init__(
        self, options: ObserverOptions, name: str, space: Space, source: ObsSource, origin: datetime
    ) -> None:
        self.options, self.name, self.space, self.source = options, name, space, source
        space = space.observable()
        sample = checked_places(options.obs_space, source.sample, space)
        self.error = ErrorModel(options.obs_error, space.geometry, sample)
        obs = self._with_errors(sample)
        operator = operators.build(operator_for(options, space), obs, space)
        if operator.places_read(obs) is not None:
            operator = ManyPlaces(operator, space)
        with options.obs_space.blame(options.obs_space.origin_key):
            self._units = UnitConversion(name, obs, operator, space)
        self.operator = self._units.operator
        self._ground = GroundCheck(name, obs, operator, space)
        self.obs = obs = self._with_errors(self._ground(self._units.adopt(sample)))
        self.filters = [filters.build(entry) for entry in options.obs_filters]
        warn_of_filters(options.obs_space, source, self.filters)
        bias = options.obs_bias
        self.bias = ObsBias(bias, name, obs, self.operator, space) if bias else None
        self.synthetic = SyntheticObs(options, name, obs, self.operator, space, self.error, origin)
        readers = (self.operator, self.bias, self.synthetic.bias)
        self._inputs = list(dict.fromkeys(v for part in readers if part for v in part.inputs))
        self._get_values: deque[tuple[object, GetValues]] = deque(maxlen=2)  # the truth's and ours
        self._last_qc: tuple[bytes, QcResult] | None = None
        self._empty_windows = 0
        if self.bias or self.synthetic.bias:  # a trial lets the predictors check their metadata
            (trial := self.hofx(obs, Slots(origin))).start()
            self.present_bias(trial)
            self.synthetic.noise_free(trial)

    def observations(self, window: Window) -> ObsSpace:
        """Return a window's observations, in the model's units and with the errors of R."""
        obs = self.source.observe(window).placed_on(self.space.geometry)
        obs = self._with_errors(self._ground(self._units.adopt(obs)))
        if self.source.has_values and not len(obs):
            self._empty_windows += 1
            if self._empty_windows <= MOST_WARNINGS:
                log.warning(EMPTY_WINDOW, self.name, window, self.source.why_empty(window))
            elif self._empty_windows == MOST_WARNINGS + 1:
                log.warning("%s: more windows have no observation.", self.name)
        return obs

    def hofx(
        self, obs: ObsSpace, slots: Slots, space: Space | None = None, members: int | None = None
    ) -> HofX:
        """Return H for these observations. A network that stays in place keeps its weights."""
        space = space or self.space
        places = self.operator.places_read(obs)
        key = sharing_key(space, obs, slots, places)
        for known, get_values in self._get_values:
            if known == key:
                return HofX(obs, self.operator, get_values, members)
        linear = self.options.interpolates_in_time
        get_values = GetValues(space, self._inputs, obs, slots, linear, places)
        self._get_values.append((key, get_values))
        return HofX(obs, self.operator, get_values, members)

    def departures(
        self,
        hofx: HofX,
        beta: Array | None = None,
        qc_from: Departures | None = None,
        iteration: int = 0,
        members: Array | None = None,
    ) -> Departures:
        """Return the departures at the state that `hofx` has seen, for this β or the present one.

        Quality control and B_β are those of `qc_from`. Without it, they are decided here.
        Given the H(x) of `members`, a value that one of them lacks is not used.
        """
        obs, simulated, bias = hofx.obs, hofx.simulate(), None
        if self.bias:
            beta = self.bias.coefficients.ravel() if beta is None else beta
            bias, predictors = self.bias.evaluate(obs, hofx.geovals, beta)
            simulated = simulated + bias
        d = obs.group("ObsValue") - simulated
        qc = qc_from.qc if qc_from else self._quality_control(obs, simulated, bias, d)
        if members is not None and not all_bounded(members):
            flags = flag_failures(qc.screening.flags, members)
            qc = self._qc_result(obs, replace(qc.screening, flags=flags))
        correction = None
        if self.bias and bias is not None and beta is not None:
            if qc_from and qc_from.bias:
                variances = qc_from.bias.variances
            else:
                variances = self.bias.variance.background(self.bias_weights(obs, qc).errors ** -2)
            correction = BiasCorrection(bias, predictors, beta, variances)
        return Departures(obs, d, simulated, correction, qc, _weighted(qc, d, iteration), iteration)

    def screened_again(self, departures: Departures) -> Departures:
        """Return the departures after the filters that run at their iteration, if any do."""
        earlier, iteration = departures.qc, departures.iteration
        screening = self.filters and screen_again(
            earlier.screening, iteration, departures.hofx, departures.bias_values, self.filters
        )
        if not screening:
            return departures
        history = dict(earlier.flag_history) or {0: earlier.screening.flags}
        qc = self._qc_result(departures.obs, self._concluded(screening))
        qc = qc._replace(flag_history=history | {iteration: screening.flags})
        return departures._replace(qc=qc, weighting=_weighted(qc, departures.values, iteration))

    def screen(
        self, obs: ObsSpace, hofx: Array, bias: Array | None, needs_errors: bool = True
    ) -> Screening:
        """Run the filters at the background. `hofx` includes the bias, which may be unknown."""
        unsettled, known = (self.bias.unsettled, bias) if self.bias else (None, 0.0)
        screening = screen(obs, hofx, self.filters, unsettled, known, self.space.geometry)
        self._ground.warn(obs, screening.passed)
        if not needs_errors and self.filters and "ObsError" in obs.groups:
            screening.reject(np.isnan(screening.errors), Flag.MISSING)
        return self._concluded(screening, needs_errors)

    def weighting(self, obs: ObsSpace, errors: Array, used: Array) -> Weighting:
        """Return R and any robust norm, for the values that are used."""
        errors, roots = self.error.factors(obs, errors, used)
        return Weighting(np.where(used, errors, np.inf), roots, self.options.obs_error.robust)

    def bias_weights(self, obs: ObsSpace, qc: QcResult) -> Weighting:
        """Return R for the observations that are used to estimate β. They may be monitored."""
        if (monitored := qc.screening.monitored) is None:
            return qc.weighting
        return self.weighting(obs, qc.screening.errors, monitored)

    def present_bias(self, hofx: HofX) -> Array:
        """Return Pβ for the present coefficients, at each state that `hofx` has seen."""
        if not self.bias:
            return np.zeros(hofx.obs.shape)
        obs, geovals, beta = hofx.obs, hofx.geovals, self.bias.coefficients
        if not hofx.members:
            return self.bias.evaluate(obs, geovals, beta)[0]
        members = ({name: x[k] for name, x in geovals.items()} for k in range(hofx.members))
        return np.array([self.bias.evaluate(obs, member, beta)[0] for member in members])

    def _quality_control(
        self, obs: ObsSpace, hofx: Array, bias: Array | None, departures: Array
    ) -> QcResult:
        """Screen at the background. With no filter, the last result serves for the same errors."""
        key = None
        if not (self.filters or self.bias or self.error.correlated):
            if all_bounded(departures):
                key = obs.group("ObsError").tobytes()
            if self._last_qc and self._last_qc[0] == key:
                return self._last_qc[1]
        qc = self._qc_result(obs, self.screen(obs, hofx, bias))
        self._last_qc = None if key is None else (key, qc)
        return qc

    def _qc_result(self, obs: ObsSpace, screening: Screening) -> QcResult:
        used = screening.passed
        r = self.weighting(obs, screening.errors, used)
        return QcResult(screening, used, int(np.count_nonzero(used)), r, r.precision())

    def _concluded(self, screening: Screening, needs_errors: bool = True) -> Screening:
        """Flag what has no error, and make a monitored obs space passive."""
        if needs_errors:
            screening.reject(~(screening.errors > 0), Flag.MISSING)
        if self.options.monitoring_only:
            screening.monitored = screening.passed
            screening.reject(screening.monitored, Flag.PASSIVE)
        return screening

    def _with_errors(self, obs: ObsSpace) -> ObsSpace:
        """Set the errors that the analysis assumes. A `true error` keeps the table's for noise."""
        if (errors := self.error.errors(obs)) is None:
            return obs
        if self.options.true_error and "ObsError" in obs.groups and TRUE_ERROR not in obs.groups:
            obs = obs.with_groups(**{TRUE_ERROR: obs.groups["ObsError"]})
        return obs.with_groups(ObsError=errors)


class WindowObs(NamedTuple):
    """The observations of one obs space in one window, with their observer.

    An analysis that repeats a `control`, as in an EDA, takes quality control and B_β from that.
    """

    observer: Observer
    obs: ObsSpace
    control: Departures | None = None


def flag_failures(flags: Array, members: Array) -> Array:
    """Return the flags, with a failure of H wherever one of the members' H(x) is not finite."""
    failed = (flags == Flag.PASSED) & ~np.isfinite(members).all(axis=0)
    return np.where(failed, Flag.OPERATOR_FAILED.value, flags)


def _weighted(qc: QcResult, departures: Array, iteration: int) -> Weighting:
    """Return R with a robust norm's weights for these departures.

    At the background, a norm that is not convex could lose good observations for ever. So there it
    judges them by their own spread.
    """
    if not (robust := qc.weighting.robust):
        return qc.weighting
    return qc.weighting.at(departures, by_spread=iteration == 0 and not robust.convex)
