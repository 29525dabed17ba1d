from collections.abc import Mapping

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.fields import Space
from toyvar.obs.operators.base import Columns, ObsOperator, OperatorOptions, operators
from toyvar.obs.space import ObsSpace


@operators.register("Identity")
class Identity(ObsOperator):
    """Each observed variable is the model's variable of that name."""

    Options = OperatorOptions

    def __init__(self, options: OperatorOptions, obs: ObsSpace, space: Space) -> None:
        self.inputs = space.select(obs.variables).names
        unit = np.eye(len(self.inputs))
        self.slopes = {name: unit[:, [index]] for index, name in enumerate(self.inputs)}

    def simulate(self, obs: ObsSpace, columns: Columns) -> Array:
        return np.concatenate([columns[name] for name in self.inputs], axis=-1)

    def jacobian(self, obs: ObsSpace, columns: Columns) -> Mapping[str, Array]:
        return self.slopes
