import numpy as np
from pydantic import PositiveFloat

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space, stack
from toyvar.covariance.block import BlockOptions, CentralBlock, Context, central_blocks
from toyvar.covariance.chain import Chain, ChainOptions


@central_blocks.register("Ensemble")
class Ensemble(CentralBlock):
    """B = L ∘ (X Xᵀ), for perturbations X divided by √(N − 1) and a localization L.

    So B x = Σₘ xₘ ∘ L (xₘ ∘ x), and one product with L serves all members m.
    L is fully correlated in time.
    """

    class Options(BlockOptions):
        localization: ChainOptions | None = None
        inflation_value: PositiveFloat = 1.0  # multiplies the perturbations

    def __init__(self, options: Options, space: Space, context: Context) -> None:
        super().__init__(options, space, context)
        self.inflation = options.inflation_value
        self.localization = options.localization and Chain(options.localization, space, context)
        self.update(context)
        self.per_member = self.localization.root_size if self.localization else 1
        self.root_size = self.per_member * self.members[0].shape[1]

    def update(self, context: Context) -> None:
        if context.ensemble is None:
            raise InputError('an Ensemble block needs members, and no "ensemble" is given.')
        scale = self.inflation / np.sqrt(context.ensemble.size - 1)
        self.members = [batch.to(self.space).data * scale for batch in context.ensemble.at_times]
        if self.localization:
            self.localization.update(context)

    def multiply(self, increment: Fields) -> Fields:
        if increment.members:
            return stack(self.multiply(increment.member(m)) for m in range(increment.members))
        weights = self._localize(self.members[0] * increment.data[:, None])
        return increment.with_data(np.vecdot(self.members[0], weights))

    def multiply_in_time(self, increments: Fields) -> Fields:
        products = sum(x * increments.data[:, time, None] for time, x in enumerate(self.members))
        weights = self._localize(np.asarray(products))
        return increments.with_data(np.column_stack([np.vecdot(x, weights) for x in self.members]))

    def root(self, control: Array) -> Fields:
        if control.ndim == 2:
            return stack(self.root(column) for column in control.T)
        weights = control.reshape(self.per_member, -1)
        if self.localization:
            weights = self.localization.root(weights).data
        return Fields(self.space, np.vecdot(self.members[0], weights))

    def root_adjoint(self, increment: Fields) -> Array:
        if increment.members:
            columns = [self.root_adjoint(increment.member(m)) for m in range(increment.members)]
            return np.column_stack(columns)
        products = increment.with_data(self.members[0] * increment.data[:, None])
        if self.localization:
            return self.localization.root_adjoint(products).ravel()
        return products.data.sum(axis=0)

    def _localize(self, products: Array) -> Array:
        if self.localization:
            return self.localization.multiply(Fields(self.space, products)).data
        return products.sum(axis=0)
