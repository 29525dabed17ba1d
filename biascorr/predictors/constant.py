from toyvar.biascorr.predictors.base import Predictor, PredictorOptions, predictors
from toyvar.obs.operators.base import Columns
from toyvar.obs.space import ObsSpace


@predictors.register("constant")
class Constant(Predictor):
    """p = 1"""

    Options = PredictorOptions

    def evaluate(self, obs: ObsSpace, columns: Columns) -> float:
        return 1.0
