import numpy as np
from pydantic import Field

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space
from toyvar.covariance.block import BlockOptions, OuterBlock, outer_blocks
from toyvar.covariance.blocks.psichi import PSI
from toyvar.covariance.context import BuildContext
from toyvar.geometry.layers import DENSITY_RATIO, montgomery_coupling
from toyvar.geometry.spherical import EARTH_ROTATION


@outer_blocks.register("GeostrophicBalance")
class GeostrophicBalance(OuterBlock, in_place=False):
    """The balance that adds to h the thickness of Montgomery potential f ψ (one layer: fψ/g)."""

    class Options(BlockOptions):
        density_ratio: float = Field(DENSITY_RATIO, gt=0, lt=1)  # as in the model

    def __init__(self, options: Options, space: Space, context: BuildContext) -> None:
        super().__init__(options, space, context)
        levels = {variable.levels for variable in space.select([PSI, "h"]).variables.values()}
        if len(levels) > 1:
            raise InputError(f"h and {PSI} must have the same levels.")
        self.thickness = np.linalg.inv(montgomery_coupling(levels.pop(), options.density_ratio))
        self.coriolis = 2 * EARTH_ROTATION * space.geometry.xyz[:, 2]

    def multiply(self, increment: Fields) -> Fields:
        return self._add(increment, PSI, self.thickness, "h")

    def multiply_adjoint(self, increment: Fields) -> Fields:
        return self._add(increment, "h", self.thickness.T, PSI)

    def left_inverse_multiply(self, increment: Fields) -> Fields:
        return self._add(increment, PSI, -self.thickness, "h")

    def _add(self, increment: Fields, source: str, matrix: Array, target: str) -> Fields:
        result = increment.copy()
        result[target] += np.einsum("kl,p,lp...->kp...", matrix, self.coriolis, increment[source])
        return result
