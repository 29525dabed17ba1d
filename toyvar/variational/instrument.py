"""An entry of `observers`: what lasts from one window to the next."""

import logging
from collections import deque
from datetime import datetime
from typing import NamedTuple

import numpy as np

from toyvar.biascorr.truth import TrueBias
from toyvar.biascorr.varbc import ObsBias
from toyvar.core.arrays import Array
from toyvar.core.fields import Space
from toyvar.core.operator import LinearOperator
from toyvar.core.time import Slots, Window
from toyvar.obs.archive import open_archive
from toyvar.obs.errors.correlation import ErrorModel
from toyvar.obs.errors.noise import TRUE_ERROR, ObsNoise
from toyvar.obs.errors.weighting import Weighting
from toyvar.obs.filters.base import filters, screen
from toyvar.obs.filters.checks import warn_of_relative_threshold
from toyvar.obs.filters.repeats import DuplicateThinning, TemporalThinning
from toyvar.obs.filters.screening import Screening
from toyvar.obs.filters.stages import rehearse, screen_again, warn_of_idle
from toyvar.obs.get_values import GetValues, sharing_key
from toyvar.obs.networks.base import networks
from toyvar.obs.observer import Observer
from toyvar.obs.operators.base import operators
from toyvar.obs.options import ObsSpaceOptions
from toyvar.obs.quality import Flag
from toyvar.obs.source import Generated, ObsSource, Once
from toyvar.obs.space import ObsSpace
from toyvar.obs.unit_conversion import UnitConversion
from toyvar.variational.observer_options import ObservationsOptions, ObserverOptions

log = logging.getLogger("toyvar")

TOLD = 10  # windows with no observations
_NONE = "%s: no observation is in the window %s. %s"


def instruments(options: ObservationsOptions, space: Space, first: Window) -> list["Instrument"]:
    """For the first window, and any that follow it."""
    return [
        Instrument(each, name, space, _supply(each.obs_space, first), first.begin)
        for name, each in options.named().items()
    ]


def instruments_for_one(
    options: ObservationsOptions, space: Space, window: Window
) -> list["Instrument"]:
    """For a single window. Each one's `obs` are just those in it."""
    options.refuse_noise()
    found = []
    for name, each in options.named().items():
        source, supply = each.obs_space, _supply(each.obs_space, window)
        obs = supply.observe(window) if supply.has_values else supply.sample
        if (outside := supply.unused(window)) and not len(obs):
            log.warning(_NONE, source.obsdatain, window, supply.why_empty(window))
        found.append(
            Instrument(each, name, space, Once(obs, outside, supply.repeats), window.begin)
        )
    return found


def _supply(options: ObsSpaceOptions, first: Window) -> ObsSource:
    if not options.generate:
        with options.blame("obsdatain"):
            return open_archive(options, first.begin)
    variables, channels = options.simulated_variables or (), options.channels or ()
    with options.blame("generate"):
        return Generated(networks.build(options.generate, variables, channels), first)


class Admitted(NamedTuple):
    """What quality control lets in, and how much it counts. Windows may share its arrays."""

    screening: Screening
    used: Array
    nobs: int
    weighting: Weighting
    precision: LinearOperator  # before any robust norm has judged


class Instrument:
    """A supply of observations with its operator, filters and bias. `obs` is a sample of them."""

    def __init__(
        self, options: ObserverOptions, name: str, space: Space, supply: ObsSource, origin: datetime
    ) -> None:
        self.options = options
        self.name = name
        self.space = space
        self.supply = supply
        self.obs = supply.sample
        source, needed = options.obs_space, space.geometry.coordinates
        if space.size and not set(needed) <= set(self.obs.metadata):
            message = (
                f"these observations have no {' and '.join(needed)}, which {space.geometry} needs."
            )
            raise source.error(source.origin_key, message)
        if source.obsdataout:
            source.obsdataout.check_format(
                on_ring="latitude" not in self.obs.metadata, columns=self.obs.shape[1]
            )
        self.error = ErrorModel(options.obs_error, space.geometry, self.obs)
        true = options.true_error and ErrorModel(options.true_error, space.geometry, self.obs)
        self._noise = ObsNoise(name, true or self.error, options.gross_errors)
        self.obs = self.with_errors(self.obs)
        operator = operators.build(options.obs_operator, self.obs, space)
        with source.blame(source.origin_key):
            self._agreement = UnitConversion(name, self.obs, operator, space)
        self.operator = self._agreement.operator
        self.obs = self.with_errors(self._agreement.adopt(supply.sample))
        self.filters = [filters.build(each) for each in options.obs_filters]
        self.bias: ObsBias | None = None
        self.true_bias: TrueBias | None = None
        if options.obs_bias:
            self.bias = ObsBias(options.obs_bias, name, self.obs, self.operator, space)
        if options.true_bias:
            self.true_bias = TrueBias(options.true_bias, self.obs, self.operator, space, origin)
        readers = (self.operator, self.bias, self.true_bias)
        self._inputs = list(dict.fromkeys(name for each in readers if each for name in each.inputs))
        self._samplers: deque[tuple[object, GetValues]] = deque(maxlen=2)  # the truth's and ours
        self._last: tuple[object, Admitted] | None = None
        self._empty_windows = 0
        self._told_of_one_loop = False
        thinned = any(isinstance(f, DuplicateThinning | TemporalThinning) for f in self.filters)
        if supply.repeats and not thinned:
            message = '%s: %d reports repeat others. The filter "Duplicate Thinning" drops them.'
            log.warning(message, source.obsdatain, supply.repeats)
        if source.obsdatain and source.obsdatain.paths[0].suffix == ".obt":
            warn_of_relative_threshold(self.filters)
        if self.bias or self.true_bias:  # predictors check their metadata
            self.bias_now(trial := self.observer(self.obs, Slots(origin)))
            self.truth(trial)

    @property
    def periodic(self) -> bool:
        """Whether a nature run gives it the same observations however the windows are cut."""
        supply, plain = self.supply, not (self.true_bias or self._noise.model.correlated)
        return plain and isinstance(supply, Generated) and supply.network.periodic

    def observe(self, window: Window) -> ObsSpace:
        """A window for which real observations are lacking is reported, up to a few times."""
        obs = self.with_errors(self._agreement.adopt(self.supply.observe(window)))
        if self.supply.has_values and not len(obs):
            self._empty_windows += 1
            if self._empty_windows <= TOLD:
                log.warning(_NONE, self.name, window, self.supply.why_empty(window))
            elif self._empty_windows == TOLD + 1:
                log.warning("%s: more windows have no observation.", self.name)
        return obs

    def screen(
        self, obs: ObsSpace, hofx: Array, need_errors: bool = True, bias: Array | None = None
    ) -> Screening:
        """At the background. `bias` is a part of `hofx`. Only the H(x) run needs no errors."""
        if self.bias:
            screening = screen(obs, hofx, self.filters, self.bias.unsettled, bias)
        else:
            screening = screen(obs, hofx, self.filters)
        if not need_errors:
            warn_of_idle(self.filters, 0)
            if self.filters and "ObsError" in obs.groups:
                screening.reject(np.isnan(screening.errors), Flag.MISSING)
        return self._closed(screening, need_errors)

    def admit(self, obs: ObsSpace, hofx: Array, bias: Array, departures: Array) -> Admitted:
        """At the background. With nothing to judge by, like errors and gaps give a like answer."""
        key = None
        if not (self.filters or self.bias or self.error.correlated):
            if np.vdot(departures, departures) < np.inf:
                key = obs.group("ObsError").tobytes()
            if key is not None and self._last and self._last[0] == key:
                return self._last[1]
        admitted = self.admitted(obs, self.screen(obs, hofx, bias=bias))
        self._last = None if key is None else (key, admitted)
        return admitted

    def admitted(self, obs: ObsSpace, screening: Screening, r: Weighting | None = None) -> Admitted:
        used = screening.passed
        r = r or self.weighting(obs, screening.errors, used)
        return Admitted(screening, used, int(np.count_nonzero(used)), r, r.precision())

    def screen_again(
        self, earlier: Screening, iteration: int, hofx: Array, bias: Array
    ) -> Screening | None:
        """After so many outer loops. None if no filter runs then."""
        screening = screen_again(earlier, iteration, hofx, bias, self.filters)
        return screening and self._closed(screening, True)

    def _closed(self, screening: Screening, need_errors: bool) -> Screening:
        if need_errors:
            screening.reject(~(screening.errors > 0), Flag.MISSING)
        if self.options.monitoring_only:
            screening.monitored = screening.passed
            screening.reject(screening.monitored, Flag.PASSIVE)
        return screening

    def with_errors(self, obs: ObsSpace) -> ObsSpace:
        """Those that the analysis assumes. A `true error` keeps the table's own for the noise."""
        if (errors := self.error.errors(obs)) is None:
            return obs
        if self.options.true_error and "ObsError" in obs.groups and TRUE_ERROR not in obs.groups:
            obs = obs.with_groups(**{TRUE_ERROR: obs.groups["ObsError"]})
        return obs.with_groups(ObsError=errors)

    def weighting(self, obs: ObsSpace, errors: Array, used: Array) -> Weighting:
        """R and any robust norm, for the values that are `used`."""
        errors, roots = self.error.factors(obs, errors, used)
        return Weighting(np.where(used, errors, np.inf), roots, self.options.obs_error.robust)

    def tell_of_one_loop(self) -> None:
        if self.options.obs_error.robust and not self._told_of_one_loop:
            self._told_of_one_loop = True
            log.warning(
                "%s: with one outer loop the weights follow O − B alone, and J is not at its "
                "minimum. Each further outer loop renews them: three usually do.",
                self.options.obs_error.place("robust"),
            )

    def observer(
        self, obs: ObsSpace, slots: Slots, space: Space | None = None, members: int | None = None
    ) -> Observer:
        space = space or self.space
        key = sharing_key(space, obs, slots)
        for known, sampler in self._samplers:
            if known == key:
                return Observer(obs, self.operator, sampler, members)
        sampler = GetValues(space, self._inputs, obs, slots, self.options.interpolates_in_time)
        self._samplers.append((key, sampler))
        return Observer(obs, self.operator, sampler, members)

    def bias_now(self, observer: Observer) -> Array | float:
        """P β for the present coefficients, at the columns that the observer has collected."""
        if not self.bias:
            return 0.0
        return self.bias.evaluate(observer.obs, observer.columns, self.bias.coefficients)[0]

    def truth(self, observer: Observer) -> Array:
        """What the instrument would measure with no noise."""
        bias = self.true_bias.evaluate(observer.obs, observer.columns) if self.true_bias else 0.0
        return observer.simulate() + bias

    def perturbed(self, obs: ObsSpace, values: Array, seed: int) -> ObsSpace:
        """The observations, with these values plus their noise."""
        own, error = self.options.obs_space.obs_perturbations_seed, self.options.obs_error
        if among := error.among():
            noise = self._noise.one_of(*among, obs, seed, own)
        else:
            noise = self._noise.draw(obs, seed, own)
        return obs.with_groups(ObsValue=values + error.random_amplitude * noise)

    def require(self, *groups: str) -> None:
        """Checks that the observations have these groups, and all that the filters ask for."""
        source = self.options.obs_space
        key, origin = source.origin_key, source.obsdatain or "a generated network"
        trial = rehearse(self.obs, self.filters)
        if len(self.obs) and "ObsValue" in groups and "ObsValue" not in self.obs.groups:
            raise source.error(key, f"{origin} has no ObsValue.")
        if not (len(self.obs) and "ObsError" in groups):
            return
        if "ObsError" not in self.obs.groups and not np.isfinite(trial.errors).any():
            remedy = 'Give one as "obs error: {standard deviation: ...}".'
            raise source.error(key, f"{origin} has no ObsError. {remedy}")
        if bad := np.count_nonzero((trial.errors <= 0) & trial.passed):
            message = f"ObsError in {origin} is zero or negative {bad} times."
            if bad == np.count_nonzero(trial.passed):
                raise source.error(key, message)
            log.warning("%s Those observations count as missing.", message)
