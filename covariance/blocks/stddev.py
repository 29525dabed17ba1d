from pydantic import PositiveFloat

from toyvar.core.fields import Fields, Space
from toyvar.covariance.block import BlockOptions, Context, OuterBlock, outer_blocks


@outer_blocks.register("StdDev")
class StdDev(OuterBlock):
    """Σ in B = Σ C Σᵀ: scales each point by its error standard deviation."""

    class Options(BlockOptions):
        stddev_scale_factor: PositiveFloat = 1.0

    def __init__(self, options: Options, space: Space, context: Context) -> None:
        super().__init__(options, space, context)
        self.stddev = space.zeros()
        self.stddev.data[:] = options.stddev_scale_factor

    def multiply(self, increment: Fields) -> Fields:
        return increment * self.stddev

    multiply_adjoint = multiply

    def left_inverse_multiply(self, increment: Fields) -> Fields:
        return increment / self.stddev
