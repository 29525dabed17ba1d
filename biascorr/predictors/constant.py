from toyvar.biascorr.predictors.base import Predictor, predictors
from toyvar.obs.operators.base import Columns
from toyvar.obs.space import ObsSpace


@predictors.register("constant")
class Constant(Predictor):
    """p = 1"""

    def evaluate(self, obs: ObsSpace, columns: Columns) -> float:
        return 1.0
