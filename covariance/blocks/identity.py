from toyvar.core.arrays import Array
from toyvar.core.fields import Fields, Space
from toyvar.covariance.block import BlockOptions, CentralBlock, Context, central_blocks


@central_blocks.register("ID")
class Identity(CentralBlock):
    """C = I: errors at different points are independent."""

    Options = BlockOptions

    def __init__(self, options: BlockOptions, space: Space, context: Context) -> None:
        super().__init__(options, space, context)
        self.root_size = space.size

    def multiply(self, increment: Fields) -> Fields:
        return increment

    def root(self, control: Array) -> Fields:
        return Fields(self.space, control)

    def root_adjoint(self, increment: Fields) -> Array:
        return increment.data
