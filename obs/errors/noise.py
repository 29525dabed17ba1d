"""The errors of observations that are made: a draw from R, and any gross errors."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.random import noise_at
from toyvar.obs.errors.correlation import ErrorModel
from toyvar.obs.errors.options import GrossErrors
from toyvar.obs.space import ObsSpace

TRUE_ERROR = "TrueError"  # the group of a table's own errors, where the analysis assumes others


@dataclass
class ObsNoise:
    name: str  # of the obs space
    model: ErrorModel
    gross: GrossErrors | None

    def draw(self, obs: ObsSpace, seed: int, *numbers: int) -> Array:
        """It is zero for a value that has no error."""

        def normals(purpose: str) -> Array:
            return noise_at(obs.times, obs.shape[1], seed, f"{purpose} of {self.name}", *numbers)

        if TRUE_ERROR in obs.groups:
            obs = obs.with_groups(ObsError=obs.groups[TRUE_ERROR])
        noise, errors = normals("noise"), self.model.errors(obs)
        errors = obs.group("ObsError") if errors is None else errors
        known = ~np.isnan(errors)
        positive = errors > 0 if self.model.options.window_reconditioning else known
        errors, roots = self.model.factors(obs, errors, positive)
        if roots:
            noise = roots.colour(noise.ravel()).reshape(obs.shape)
        if self.gross and (chance := self.gross.probability):
            limit = NormalDist().inv_cdf(chance) if chance < 1 else np.inf
            noise += (normals("accidents") < limit) * self.gross.size * normals("gross errors")
        return np.where(known, noise * errors, 0.0)

    def one_of(self, member: int, count: int, obs: ObsSpace, seed: int, *numbers: int) -> Array:
        """One of `count` draws that sum to zero, and each have the variance of any other draw."""
        mean = sum(self.draw(obs, seed, *numbers, k + 1) for k in range(count)) / count
        return (self.draw(obs, seed, *numbers, member) - mean) * (count / (count - 1)) ** 0.5
