"""A central block inside outer blocks."""

from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar, Literal

from toyvar.core.arrays import Array
from toyvar.core.fields import Fields, Space
from toyvar.core.options import Options
from toyvar.covariance.block import (
    AnyCentralBlock,
    AnyOuterBlock,
    Context,
    Covariance,
    OuterBlock,
    central_blocks,
    outer_blocks,
)
from toyvar.covariance.members import Members


class ChainOptions(Options):
    accepted: ClassVar = ("date", "full inverse", "full inverse iterations", "localization method")
    refused: ClassVar = {"linear variable change": "list the change under saber outer blocks"}

    covariance_model: Literal["SABER"] = "SABER"
    ensemble: Members | None = None
    saber_central_block: AnyCentralBlock
    saber_outer_blocks: tuple[AnyOuterBlock, ...] = ()


class Chain(Covariance):
    """B = Kₙ … K₁ C K₁ᵀ … Kₙᵀ, with the outer blocks K listed from the innermost outward."""

    def __init__(self, options: ChainOptions, space: Space, context: Context) -> None:
        self.space = space
        self.ensemble = options.ensemble and options.ensemble.read(space, context.times)
        context = self._own(context)
        self.outer: list[OuterBlock] = []
        for block in reversed(options.saber_outer_blocks):
            self.outer.insert(0, outer_blocks.build(block, space, context))
            space = self.outer[0].inner
        self.central = central_blocks.build(options.saber_central_block, space, context)
        self.root_size = self.central.root_size

    def update(self, context: Context) -> None:
        context = self._own(context)
        for block in (*reversed(self.outer), self.central):
            block.update(context)

    def multiply(self, increment: Fields) -> Fields:
        return self._around(self.central.multiply, increment)

    def multiply_in_time(self, increments: Fields) -> Fields:
        return self._around(self.central.multiply_in_time, increments)

    def root(self, control: Array) -> Fields:
        return self._outward(self.central.root(control))

    def root_adjoint(self, increment: Fields) -> Array:
        return self.central.root_adjoint(self._inward(increment))

    def _own(self, context: Context) -> Context:
        return replace(context, ensemble=self.ensemble) if self.ensemble else context

    def _around(self, central: Callable[[Fields], Fields], increment: Fields) -> Fields:
        return self._outward(central(self._inward(increment)))

    def _inward(self, increment: Fields) -> Fields:
        for block in reversed(self.outer):
            increment = block.multiply_adjoint(increment)
        return increment

    def _outward(self, increment: Fields) -> Fields:
        for block in self.outer:
            increment = block.multiply(increment)
        return increment
