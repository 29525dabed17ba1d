"""The bias of an observation is Σᵢ βᵢ pᵢ. A predictor gives one pᵢ."""

from abc import ABC, abstractmethod

from toyvar.core.arrays import Array
from toyvar.core.options import Options
from toyvar.core.registry import Registry
from toyvar.obs.operators.base import Columns
from toyvar.obs.space import ObsSpace


class PredictorOptions(Options):
    name: str


class Predictor(ABC):
    def __init__(self, options: PredictorOptions) -> None:
        self.name = options.name

    @abstractmethod
    def evaluate(self, obs: ObsSpace, columns: Columns) -> Array | float:
        """Values that broadcast to the shape of the observations, (rows, channels)."""


predictors: Registry[Predictor] = Registry("predictor", "name")
