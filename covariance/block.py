"""The two kinds of block, and their registries."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import PlainValidator

from toyvar.core.arrays import Array
from toyvar.core.fields import Fields, Space
from toyvar.core.operator import LinearOperator
from toyvar.core.options import Options
from toyvar.core.registry import Registry
from toyvar.covariance.perturbations import Perturbations


@dataclass(frozen=True)
class Context:
    """What a block may depend on. It changes with each outer loop and each cycle."""

    times: tuple[datetime, ...] = ()  # where B is valid; several in 4D-Ens-Var
    background: Fields | None = None
    first_guess: Fields | None = None
    ensemble: Perturbations | None = None


class BlockOptions(Options):
    accepted: ClassVar = ("adjoint tolerance", "square-root tolerance", "fields metadata")

    saber_block_name: str


class Block:
    """A block acts on one increment or on a batch, and never changes its argument."""

    def __init__(self, options: BlockOptions, space: Space, context: Context) -> None:
        self.name = options.saber_block_name
        self.space = space

    def update(self, context: Context) -> None:
        """Takes a new background, first guess or ensemble."""


class Covariance(ABC):
    """B = U Uᵀ, known by its product and by that of a square root U."""

    space: Space
    root_size: int  # the number of columns of U

    @abstractmethod
    def multiply(self, increment: Fields) -> Fields: ...

    @abstractmethod
    def root(self, control: Array) -> Fields:
        """U v, for v of shape (root_size,) or (root_size, members)."""

    @abstractmethod
    def root_adjoint(self, increment: Fields) -> Array: ...

    def multiply_in_time(self, increments: Fields) -> Fields:
        """For a last axis that counts times. A static B is fully correlated in time."""
        product = self.multiply(increments.with_data(increments.data.sum(axis=1)))
        return product.with_data(np.repeat(product.data[:, None], increments.members or 1, axis=1))

    def randomize(self, rng: np.random.Generator) -> Fields:
        """A draw from N(0, B)."""
        return self.root(rng.standard_normal(self.root_size))


class CentralBlock(Block, Covariance):
    """The symmetric, positive semi-definite middle of a chain."""


class OuterBlock(Block, LinearOperator):
    """K in K C Kᵀ: maps increments in the `inner` space to increments in `space`."""

    def __init__(self, options: BlockOptions, space: Space, context: Context) -> None:
        super().__init__(options, space, context)
        self.inner = space

    @abstractmethod
    def multiply(self, increment: Fields) -> Fields: ...

    @abstractmethod
    def multiply_adjoint(self, increment: Fields) -> Fields: ...

    @abstractmethod
    def left_inverse_multiply(self, increment: Fields) -> Fields: ...

    @property
    def shape(self) -> tuple[int, int]:  # type: ignore[override]
        return self.space.size, self.inner.size

    def forward(self, x: Array) -> Array:
        return self.multiply(Fields(self.inner, x)).data

    def adjoint(self, y: Array) -> Array:
        return self.multiply_adjoint(Fields(self.space, y)).data


central_blocks: Registry[CentralBlock] = Registry("central block", "saber block name")
outer_blocks: Registry[OuterBlock] = Registry("outer block", "saber block name")


def _parse_central(raw: Any) -> BlockOptions:
    if isinstance(raw, list) and len(raw) != 1:
        raise ValueError(f"a chain has one central block, not {len(raw)}")
    return central_blocks.parse(raw[0] if isinstance(raw, list) else raw)


AnyCentralBlock = Annotated[BlockOptions, PlainValidator(_parse_central)]
AnyOuterBlock = Annotated[BlockOptions, PlainValidator(outer_blocks.parse)]
