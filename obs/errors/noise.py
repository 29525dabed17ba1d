"""The errors of observations that are made: a draw from R, and any gross errors."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from toyvar.core.arrays import Array, all_bounded
from toyvar.core.random import noise_at
from toyvar.obs.errors.correlation import ErrorModel, Roots
from toyvar.obs.errors.options import GrossErrors
from toyvar.obs.space import ObsSpace

TRUE_ERROR = "TrueError"  # the group of a table's own errors, where the analysis assumes others


@dataclass
class ObsNoise:
    """The noise of one obs space."""

    name: str  # of the obs space
    model: ErrorModel
    gross: GrossErrors | None

    def draw(self, obs: ObsSpace, seed: int, *numbers: int) -> Array:
        """Return the noise of each value. It is zero for one that has no error."""

        def normals(purpose: str) -> Array:
            return noise_at(obs.times, obs.shape[1], seed, f"{purpose} of {self.name}", *numbers)

        if TRUE_ERROR in obs.groups:
            obs = obs.with_groups(ObsError=obs.groups[TRUE_ERROR])
        noise, (errors, roots) = normals("noise"), self._factors(obs)
        if roots:
            noise = roots.colour(noise.ravel()).reshape(obs.shape)
        if self.gross and (chance := self.gross.probability):
            limit = NormalDist().inv_cdf(chance) if chance < 1 else np.inf
            noise += (normals("accidents") < limit) * self.gross.size * normals("gross errors")
        return noise * errors

    def _factors(self, obs: ObsSpace) -> tuple[Array, Roots | None]:
        """Return the errors, with 0 for an unknown one, and the roots of their correlation."""
        errors = self.model.errors(obs)
        errors = obs.group("ObsError") if errors is None else errors
        if not self.model.correlated and all_bounded(errors):
            return errors, None
        known = ~np.isnan(errors)
        positive = errors > 0 if self.model.options.window_reconditioning else known
        errors, roots = self.model.factors(obs, errors, positive)
        return np.where(known, errors, 0.0), roots

    def one_of(self, member: int, count: int, obs: ObsSpace, seed: int, *numbers: int) -> Array:
        """Return one of `count` draws that sum to zero, each with a plain draw's variance."""
        mean = sum(self.draw(obs, seed, *numbers, k + 1) for k in range(count)) / count
        return (self.draw(obs, seed, *numbers, member) - mean) * (count / (count - 1)) ** 0.5
