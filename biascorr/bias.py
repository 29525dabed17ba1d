"""The bias model of one observation space."""

import numpy as np
from pydantic import Field, PositiveFloat

from toyvar.biascorr.predictors.base import predictors
from toyvar.core.arrays import Array
from toyvar.core.operator import LinearOperator
from toyvar.core.options import Options
from toyvar.obs.operators.base import Columns
from toyvar.obs.space import ObsSpace


class BiasCovarianceOptions(Options):
    standard_deviation: PositiveFloat = Field(alias="standard_deviation")


class BiasOptions(Options):
    """OOPS's constant bias. It is estimated if it has a covariance, and fixed otherwise."""

    bias: float = 0.0
    covariance: BiasCovarianceOptions | None = None


class ObsBias:
    """Coefficients β and their background variances, each (predictors, channels)."""

    def __init__(self, options: BiasOptions, obs: ObsSpace) -> None:
        self.predictors = [predictors.build(predictors.parse({"name": "constant"}))]
        shape = (len(self.predictors), obs.shape[1])
        self.coefficients = np.full(shape, options.bias)
        stddev = options.covariance.standard_deviation if options.covariance else 0.0
        self.variances = np.full(shape, stddev**2)

    def evaluate(self, obs: ObsSpace, columns: Columns) -> "PredictorMatrix":
        values = np.empty((len(self.predictors), *obs.shape))
        for index, predictor in enumerate(self.predictors):
            values[index] = predictor.evaluate(obs, columns)
        return PredictorMatrix(values)

    def carry(self, coefficients: Array) -> None:
        """Makes an analysis the next cycle's background."""
        self.coefficients = coefficients.reshape(self.coefficients.shape)

    def summary(self, coefficients: Array) -> dict[str, list[float]]:
        names = [predictor.name for predictor in self.predictors]
        return dict(zip(names, coefficients.reshape(len(names), -1).tolist(), strict=True))


class PredictorMatrix(LinearOperator):
    """P, from coefficients (predictors, channels) to bias (rows, channels), both flattened."""

    def __init__(self, values: Array) -> None:
        self.values = values  # (predictors, rows, channels)
        count, rows, channels = values.shape
        self.shape = (rows * channels, count * channels)

    def forward(self, x: Array) -> Array:
        return np.einsum("prc,pc->rc", self.values, x.reshape(self.values.shape[::2])).ravel()

    def adjoint(self, y: Array) -> Array:
        return np.einsum("prc,rc->pc", self.values, y.reshape(self.values.shape[1:])).ravel()
