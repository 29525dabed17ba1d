"""The predictors of one window, as an operator."""

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.diagonal import Diagonal
from toyvar.core.operator import LinearOperator


class PredictorMatrix(LinearOperator):
    """The matrix P, from flattened β (predictors, channels) to flattened bias (rows, channels)."""

    def __init__(self, values: Array) -> None:
        self.values = np.ascontiguousarray(values.transpose(2, 0, 1))  # channel, predictor, row
        channels, count, rows = self.values.shape
        self.shape = (rows * channels, count * channels)

    def forward(self, x: Array) -> Array:
        channels, count, _ = self.values.shape
        return (x.reshape(count, channels).T[:, None] @ self.values)[:, 0].T.ravel()

    def adjoint(self, y: Array) -> Array:
        channels, _, rows = self.values.shape
        return (self.values @ y.reshape(rows, channels).T[..., None])[..., 0].T.ravel()

    def information(self, precision: LinearOperator) -> Array:
        """Return Pᵀ W P as blocks: one for each channel if W is diagonal, and else a single one."""
        if not isinstance(precision, Diagonal):
            units = np.eye(self.shape[1])
            return np.array([[self.adjoint(precision.forward(self.forward(e))) for e in units]])
        channels, _, rows = self.values.shape
        return (self.values * precision.values.reshape(rows, channels).T[:, None]) @ self.values.mT


class InverseHessian(LinearOperator):
    """The matrix (B_β⁻¹ + Pᵀ W P)⁻¹, written so that a variance may be zero."""

    def __init__(
        self, matrix: PredictorMatrix, precision: LinearOperator, variances: Array
    ) -> None:
        information = matrix.information(precision)
        stddev = np.sqrt(variances).reshape(-1, len(information)).T
        scales = stddev[:, :, None] * stddev[:, None]
        self.blocks = scales * np.linalg.inv(np.eye(stddev.shape[1]) + scales * information)
        self.shape = (variances.size, variances.size)

    def forward(self, x: Array) -> Array:
        return np.vecdot(self.blocks, x.reshape(-1, len(self.blocks)).T[:, None]).T.ravel()

    def adjoint(self, y: Array) -> Array:
        return self.forward(y)
