import numpy as np
from pydantic import Field

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space, Variable
from toyvar.covariance.block import BlockOptions, OuterBlock, outer_blocks
from toyvar.covariance.blocks.psichi import PSI
from toyvar.covariance.context import BuildContext
from toyvar.covariance.values import AnySignedValues
from toyvar.geometry.layers import DENSITY_RATIO, montgomery_coupling


@outer_blocks.register("GeostrophicBalance")
class GeostrophicBalance(OuterBlock, in_place=False):
    """The balance that adds to h the thickness of Montgomery potential f ψ (one layer: fψ/g)."""

    class Options(BlockOptions):
        """The balance that adds to h its part from the stream function ψ: fψ/g for one layer."""

        # The `density ratio` of the model's layers.
        density_ratio: float = Field(DENSITY_RATIO, gt=0, lt=1)
        # f in s⁻¹, which a plain plane needs; by default the geometry's.
        coriolis_parameter: AnySignedValues | None = None

    def __init__(self, options: Options, space: Space, context: BuildContext) -> None:
        super().__init__(options, space, context)
        levels = {variable.levels for variable in space.select([PSI, "h"]).variables.values()}
        if len(levels) > 1:
            raise InputError(f"h and {PSI} must have the same levels.")
        self.thickness = np.linalg.inv(montgomery_coupling(levels.pop(), options.density_ratio))
        coriolis = space.geometry.coriolis()
        if given := options.coriolis_parameter:
            coriolis = given.on(Space(space.geometry, [Variable("f")]), "s-1").data
        if coriolis is None:
            message = f'needs a "coriolis parameter", as there is no latitude on {space.geometry}.'
            raise InputError(message)
        self.coriolis = coriolis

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
