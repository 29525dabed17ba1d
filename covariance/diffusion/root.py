"""The square root of one variable's correlation: U = H V.

V correlates the levels of white noise, and leaves each level white. So the correlation within a
level is that of its own H, with its own lengths and its own coast.
"""

from collections.abc import Callable

import numpy as np

from toyvar.core.arrays import Array
from toyvar.covariance.diffusion.horizontal import HorizontalRoot
from toyvar.covariance.diffusion.vertical import VerticalRoot


class DiffusionRoot:
    """The square root U on (levels, points[, members]). Levels that share an H are one batch."""

    def __init__(self, horizontal: list[HorizontalRoot], vertical: VerticalRoot | None) -> None:
        self.vertical = vertical
        self.levels: dict[HorizontalRoot, list[int]] = {}
        for level, root in enumerate(horizontal):
            self.levels.setdefault(root, []).append(level)

    def forward(self, x: Array) -> Array:
        x = self.vertical.forward(x) if self.vertical else x
        return self._across(HorizontalRoot.forward, x)

    def adjoint(self, y: Array) -> Array:
        x = self._across(HorizontalRoot.adjoint, y)
        return self.vertical.adjoint(x) if self.vertical else x

    def _across(self, apply: Callable[[HorizontalRoot, Array], Array], x: Array) -> Array:
        result = np.empty(x.shape)
        for root, levels in self.levels.items():
            columns = x[levels].swapaxes(0, 1)
            product = apply(root, columns.reshape(len(columns), -1))
            result[levels] = product.reshape(columns.shape).swapaxes(0, 1)
        return result
