"""The constant predictor."""

from toyvar.biascorr.predictors.base import Predictor, predictors
from toyvar.obs.operators.base import GeoVaLs
from toyvar.obs.space import ObsSpace


@predictors.register("constant")
class Constant(Predictor):
    """The predictor 1, whose coefficient is a constant bias."""

    def evaluate(self, obs: ObsSpace, columns: GeoVaLs) -> float:
        return 1.0
