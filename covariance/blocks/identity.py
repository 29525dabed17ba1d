from toyvar.core.arrays import Array
from toyvar.core.fields import Fields
from toyvar.covariance.block import BlockOptions, CentralBlock, central_blocks


@central_blocks.register("ID")
class Uncorrelated(CentralBlock, static=True, in_place=False):
    """The identity, C = I: errors at different points are independent."""

    Options = BlockOptions
    normalized = True
    matrix_key = ()

    def multiply(self, increment: Fields) -> Fields:
        return increment

    def root(self, control: Array) -> Fields:
        return Fields(self.space, control)

    def root_adjoint(self, increment: Fields) -> Array:
        return increment.data
