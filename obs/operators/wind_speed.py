"""The operator `WindSpeed`."""

from collections.abc import Mapping

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Space
from toyvar.obs.operators.base import GeoVaLs, ObsOperator, operators
from toyvar.obs.operators.vertical import VerticalOptions, VerticalWeights
from toyvar.obs.space import ObsSpace


@operators.register("WindSpeed")
class WindSpeed(ObsOperator):
    """The wind speed √(u² + v²). In a dead calm it has no derivative, and 0 is taken."""

    Options = VerticalOptions

    def __init__(self, options: VerticalOptions, obs: ObsSpace, space: Space) -> None:
        if not (winds := space.winds()):
            raise InputError(f"WindSpeed needs the winds u and v, and the model has {space}.")
        if obs.shape[1] != 1:
            raise InputError('WindSpeed gives one variable. Name it in "simulated variables".')
        self.inputs = winds
        self.options = options
        self.measured = {obs.variables[0]: winds[0]}
        self.weights = VerticalWeights(options, obs, space, winds[0])

    def simulate(self, obs: ObsSpace, columns: GeoVaLs) -> Array:
        weights = self.weights(obs)
        return np.hypot(*(np.vecdot(columns[name], weights) for name in self.inputs))[..., None]

    def jacobian(self, obs: ObsSpace, columns: GeoVaLs) -> Mapping[str, Array]:
        weights = self.weights(obs)
        per_speed = weights / np.maximum(self.simulate(obs, columns), 1e-300)
        return {
            name: (np.vecdot(columns[name], weights)[:, None] * per_speed)[:, None]
            for name in self.inputs
        }
