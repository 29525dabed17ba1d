"""The predictor that is read from a group of the observation file."""

from toyvar.biascorr.predictors.base import Predictor, PredictorOptions, predictors
from toyvar.core.arrays import Array
from toyvar.core.errors import InputError, suggestion
from toyvar.obs.operators.base import GeoVaLs
from toyvar.obs.space import ObsSpace


@predictors.register("read_bias")
class StoredBias(Predictor):
    """A group of the observation file, such as a correction that was made elsewhere."""

    class Options(PredictorOptions):
        group_name: str = "ObsBias"  # the name of that group

    def evaluate(self, obs: ObsSpace, columns: GeoVaLs) -> Array:
        if (group := self.options.group_name) not in obs.groups:
            hint = suggestion(group, obs.groups, "They have")
            raise InputError(f'the observations have no group "{group}". {hint}')
        return obs.groups[group]
