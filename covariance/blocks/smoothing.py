from typing import Any

import numpy as np
from pydantic import PositiveFloat

from toyvar.core.fields import Fields, Space
from toyvar.covariance.block import BlockOptions, OuterBlock, outer_blocks
from toyvar.covariance.context import BuildContext

STEPS = 4


@outer_blocks.register("smoothing filter")
class SmoothingFilter(OuterBlock, in_place=False):
    """The smoother G = (I − ℓ²∇²/8)⁻⁴: four implicit steps of diffusion, on each level.

    It keeps the mean, and about exp(−½ k²ℓ²) of a wave with the wavenumber k.
    """

    class Options(BlockOptions):
        # ℓ, in m or points of a ring. A wave of wavenumber k is scaled by about exp(−½ k²ℓ²).
        length_scale: PositiveFloat

    def __init__(self, options: Options, space: Space, context: BuildContext) -> None:
        from scipy.sparse import diags_array
        from scipy.sparse.linalg import splu

        super().__init__(options, space, context)
        geometry = space.geometry
        self.areas = np.where(geometry.areas > 0, geometry.areas, 1.0)[:, None]  # 0 on an islet
        stiffness = options.length_scale**2 / (2 * STEPS) * geometry.stiffness()
        self.matrix = (diags_array(self.areas[:, 0]) + stiffness).tocsc()
        self.solve = splu(self.matrix).solve

    def multiply(self, increment: Fields) -> Fields:
        return self._steps(lambda x: self.solve(self.areas * x), increment)

    def multiply_adjoint(self, increment: Fields) -> Fields:
        return self._steps(lambda x: self.areas * self.solve(x), increment)

    def left_inverse_multiply(self, increment: Fields) -> Fields:
        return self._steps(lambda x: self.matrix @ x / self.areas, increment)

    def _steps(self, step: Any, increment: Fields) -> Fields:
        points = len(self.areas)
        levels = increment.data.reshape(self.space.size // points, points, -1).swapaxes(0, 1)
        columns = levels.reshape(points, -1)
        for _ in range(STEPS):
            columns = step(columns)
        data = columns.reshape(levels.shape).swapaxes(0, 1)
        return increment.with_data(data.reshape(increment.data.shape))
