from functools import reduce
from operator import add

import numpy as np
from pydantic import Field, NonNegativeFloat

from toyvar.core.arrays import Array
from toyvar.core.fields import Fields, Space
from toyvar.core.options import Options
from toyvar.covariance.block import BlockOptions, CentralBlock, Context, central_blocks
from toyvar.covariance.chain import Chain
from toyvar.covariance.spellings import AnyCovariance


class Weight(Options):
    value: NonNegativeFloat


class Component(Options):
    covariance: AnyCovariance
    weight: Weight


@central_blocks.register("Hybrid")
class Hybrid(CentralBlock):
    """B = Σᵢ wᵢ Bᵢ, where each Bᵢ is a chain."""

    class Options(BlockOptions):
        components: tuple[Component, ...] = Field(min_length=1)

        def check(self) -> None:
            if not any(component.weight.value for component in self.components):
                raise self.error("components", "every weight is zero, so B would be zero.")

    def __init__(self, options: Options, space: Space, context: Context) -> None:
        super().__init__(options, space, context)
        self.chains = [Chain(part.covariance, space, context) for part in options.components]
        self.weights = [part.weight.value for part in options.components]
        self.parts = list(zip(self.chains, self.weights, strict=True))
        self.root_size = sum(chain.root_size for chain in self.chains)

    def update(self, context: Context) -> None:
        for chain in self.chains:
            chain.update(context)

    def multiply(self, increment: Fields) -> Fields:
        return reduce(add, (chain.multiply(increment) * w for chain, w in self.parts))

    def multiply_in_time(self, increments: Fields) -> Fields:
        return reduce(add, (chain.multiply_in_time(increments) * w for chain, w in self.parts))

    def root(self, control: Array) -> Fields:
        pieces = np.split(control, np.cumsum([chain.root_size for chain in self.chains])[:-1])
        pairs = zip(self.parts, pieces, strict=True)
        return reduce(add, (chain.root(piece) * w**0.5 for (chain, w), piece in pairs))

    def root_adjoint(self, increment: Fields) -> Array:
        return np.concatenate([chain.root_adjoint(increment * w**0.5) for chain, w in self.parts])
