"""The predictor that is read from MetaData."""

from toyvar.biascorr.predictors.base import PowerOptions, Predictor, predictors
from toyvar.core.arrays import Array
from toyvar.obs.operators.base import GeoVaLs
from toyvar.obs.space import ObsSpace, spelling


@predictors.register("obsMetadataPredictor")
class Metadata(Predictor):
    """A power of any variable in MetaData, of the locations or of the channels."""

    class Options(PowerOptions):
        variable: str  # the variable of `MetaData`
        scale: float | None = None  # a factor on its power, such as a lapse rate; by default 1

    @property
    def name(self) -> str:
        return self.options.variable + self.suffix

    def evaluate(self, obs: ObsSpace, columns: GeoVaLs) -> Array:
        if by_channel := spelling(self.options.variable, obs.channel_metadata):
            values = obs.channel_metadata[by_channel]
        else:
            values = obs.numbers(self.options.variable)[:, None]
        return (1 if self.options.scale is None else self.options.scale) * values**self.order
