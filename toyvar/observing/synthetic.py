"""Observations that are made from a known state: y = H(x) + a true bias + noise."""

from datetime import datetime

from toyvar.biascorr.truth import TrueBias
from toyvar.core.arrays import Array
from toyvar.core.fields import Space
from toyvar.obs.errors.correlation import ErrorModel
from toyvar.obs.errors.noise import ObsNoise
from toyvar.obs.operators.base import ObsOperator
from toyvar.obs.space import ObsSpace
from toyvar.observing.hofx import HofX
from toyvar.observing.options import ObserverOptions


class SyntheticObs:
    """The true bias and the noise of one obs space. By default the noise has the `assumed` R."""

    def __init__(
        self,
        options: ObserverOptions,
        name: str,
        obs: ObsSpace,
        operator: ObsOperator,
        space: Space,
        assumed: ErrorModel,
        origin: datetime,
    ) -> None:
        self._seed = options.obs_space.obs_perturbations_seed
        self._amplitude = options.obs_error.random_amplitude
        self._member = options.obs_error.zero_mean_member()
        error = ErrorModel(options.true_error, space.geometry, obs) if options.true_error else None
        self.noise = ObsNoise(name, error or assumed, options.gross_errors)
        terms = options.true_bias
        self.bias = TrueBias(terms, obs, operator, space, origin) if terms else None

    def noise_free(self, hofx: HofX) -> Array:
        """Return H(x) plus the true bias, at the state that `hofx` has seen."""
        values = hofx.simulate()
        return values + self.bias.evaluate(hofx.obs, hofx.geovals) if self.bias else values

    def perturbed(self, obs: ObsSpace, values: Array, seed: int) -> ObsSpace:
        """Return the observations with these values plus their noise."""
        if self._member:
            noise = self.noise.one_of(*self._member, obs, seed, self._seed)
        else:
            noise = self.noise.draw(obs, seed, self._seed)
        return obs.with_groups(ObsValue=values + self._amplitude * noise)
