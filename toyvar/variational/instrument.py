"""An entry of `observers`: what lasts from one window to the next."""

import logging
from datetime import datetime
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from toyvar.biascorr.bias import BiasOptions, ObsBias
from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Space
from toyvar.core.options import Options
from toyvar.core.random import stream
from toyvar.core.section import Section
from toyvar.core.time import Slots, Window, format_date, from_seconds
from toyvar.obs.networks.base import networks
from toyvar.obs.observer import Observer
from toyvar.obs.obt_file import read_obt
from toyvar.obs.operators.base import AnyOperator, operators
from toyvar.obs.options import ObsErrorOptions, ObsSpaceOptions
from toyvar.obs.space import ObsSpace

log = logging.getLogger("toyvar")


class GetValues(Options):
    accepted: ClassVar = ("variable change", "linear variable change")

    time_interpolation: Literal["nearest"] = "nearest"


class ObserverOptions(Options):
    obs_space: ObsSpaceOptions
    obs_operator: AnyOperator = Field(default_factory=lambda: operators.parse({}))
    obs_error: ObsErrorOptions = Field(default_factory=ObsErrorOptions)
    obs_bias: BiasOptions | None = None
    get_values: GetValues | None = None


class ObservationsOptions(Options):
    observers: tuple[ObserverOptions, ...] = ()
    obs_perturbations: bool = False
    get_values: GetValues | None = None

    @staticmethod
    def translate_list(parent: Section) -> None:
        """Older YAMLs list the observers directly under `observations`."""
        if isinstance(parent.get("observations"), list):
            parent.put("observations", {"observers": parent["observations"]})

    def instruments(self, space: Space, window: Window) -> list["Instrument"]:
        built: dict[str, Instrument] = {}
        for number, observer in enumerate(self.observers, start=1):
            name = observer.obs_space.name or f"obs{number}"
            if name in built:
                raise observer.obs_space.error("name", f'two obs spaces are named "{name}".')
            built[name] = Instrument(observer, name, space, window)
        return list(built.values())


class Instrument:
    """A source of observations with its operator and bias. `obs` is its first window."""

    def __init__(self, options: ObserverOptions, name: str, space: Space, window: Window) -> None:
        self.options = options
        self.name = name
        self.space = space
        self.origin: datetime = window.begin
        source = options.obs_space
        self.network = source.generate and networks.build(source.generate)
        self.outside = 0  # the rows of the file that are not in the window
        with source.blame("obsdatain" if source.obsdatain else "generate"):
            self.obs = self.observe(window) if self.network else self._read(window)
        self.operator = operators.build(options.obs_operator, self.obs, space)
        self.bias = options.obs_bias and ObsBias(options.obs_bias, self.obs)

    def observe(self, window: Window) -> ObsSpace:
        assert self.network
        return self.network.observe(window, self.origin)

    def observer(self, obs: ObsSpace, slots: Slots) -> Observer:
        return Observer(obs, self.operator, self.space, slots)

    def bias_now(self, observer: Observer) -> Array | float:
        """P β for the present coefficients, at the columns that the observer has collected."""
        if not self.bias:
            return 0.0
        predictors = self.bias.evaluate(observer.obs, observer.columns)
        return predictors.forward(self.bias.coefficients).reshape(observer.obs.shape)

    def perturbed(self, obs: ObsSpace, values: Array, seed: int, *numbers: int) -> ObsSpace:
        """The observations, with these values plus a draw from R."""
        own = self.options.obs_space.obs_perturbations_seed
        noise: Any = stream(seed, f"noise of {self.name}", own, *numbers).standard_normal(obs.shape)
        noise *= self.options.obs_error.random_amplitude * obs.group("ObsError")
        return obs.with_groups(ObsValue=values + noise)

    def require(self, *groups: str) -> None:
        """Checks that the observations have these groups, and usable errors."""
        source = self.options.obs_space
        key = "obsdatain" if source.obsdatain else "generate"
        origin = source.obsdatain.obsfile if source.obsdatain else "a generated network"
        for group in groups:
            if len(self.obs) and group not in self.obs.groups:
                raise source.error(key, f"{origin} has no {group}.")
        if bad := np.count_nonzero(self.obs.group("ObsError") <= 0):
            raise source.error(key, f"ObsError in {origin} is zero or negative {bad} times.")

    def _read(self, window: Window) -> ObsSpace:
        assert self.options.obs_space.obsdatain
        path = self.options.obs_space.obsdatain.obsfile
        obs = read_obt(path)
        if not set(self.space.geometry.coordinates) <= set(obs.metadata):
            raise InputError(f"the observations in {path} are not on {self.space.geometry}.")
        inside = obs.rows(window.holds(obs.times))
        self.outside = len(obs) - len(inside)
        if self.outside and not len(inside):
            first, last = (format_date(from_seconds(t)) for t in (obs.times.min(), obs.times.max()))
            message = "%s: no observation is in the window %s. They run from %s to %s."
            log.warning(message, path, window, first, last)
        return inside
