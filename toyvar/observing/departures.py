"""What an observer finds at one state: d = y − H(x) − Pβ, with its quality control and R."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.diagonal import quadratic_form
from toyvar.core.operator import LinearOperator
from toyvar.obs.errors.weighting import Weighting
from toyvar.obs.filters.screening import Screening
from toyvar.obs.space import ObsSpace


class QcResult(NamedTuple):
    """Which observations passed quality control, and their R. Windows may share its arrays."""

    screening: Screening
    used: Array
    nobs: int
    weighting: Weighting  # before any robust norm has judged the departures
    precision: LinearOperator  # R⁻¹, with zeros for what is not used
    flag_history: Mapping[int, Array] = {}  # by iteration, if filters ran after the background


class BiasCorrection(NamedTuple):
    """The bias Pβ at one state."""

    values: Array
    predictors: Array  # (predictors, rows, channels)
    beta: Array
    variances: Array  # B_β, (predictors, channels), which is set at the background


class Departures(NamedTuple):
    """The departures of one obs space at one state. Its arrays are (rows, channels)."""

    obs: ObsSpace
    values: Array  # y − H(x) − Pβ
    hofx: Array  # H(x) + Pβ
    bias: BiasCorrection | None
    qc: QcResult
    weighting: Weighting  # R, with the weights that any robust norm gives to these departures
    iteration: int  # the number of outer loops before this state

    @property
    def bias_values(self) -> Array:
        """Return Pβ, which is zero with no bias correction."""
        return self.bias.values if self.bias else np.zeros(self.values.shape)

    def vector(self) -> Array:
        """Return d as a vector, with zeros for what is not used."""
        if self.qc.nobs < self.values.size:
            return np.where(self.qc.used, self.values, 0.0).ravel()
        return self.values.ravel()

    def precision(self) -> LinearOperator:
        """Return R⁻¹, with zeros for what is not used, and with any robust weights."""
        return self.weighting.precision() if self.weighting.robust else self.qc.precision

    def cost(self, d: Array) -> float:
        """Return Jo for a vector of departures: ½ dᵀ R⁻¹ d, or the sum of a robust norm."""
        if self.weighting.robust:
            return float(self.weighting.costs(d.reshape(self.values.shape)).sum())
        return quadratic_form(self.qc.precision, d) / 2
