"""The parameters of B that the innovations tune, each shared by the blocks that declare it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from toyvar.core.arrays import Array
from toyvar.covariance.block import Block
from toyvar.covariance.chain import Chain
from toyvar.covariance.parameters import ENSEMBLE_WEIGHT, RADIUS, STATIC_WEIGHT
from toyvar.ensemble.adaptive import RECENT
from toyvar.observing.result import ObsResult

STEP_FACTOR = 1.3  # a value that is one step up, over the present one
RADII_PER_STEP = 4  # there are no radii between these, as each needs an operator of its own
WIDEST = 30  # grid spacings, which a radius may reach even on a grid of a few points
REACH = 4  # a support radius over the distance at which its taper is still about 0.7
LEAST_WEIGHT = 0.05  # a smaller weight has the step of this one, so that it can leave zero


class TunedParameter(ABC):
    """One number that sets the parameter `name` of some blocks."""

    name: ClassVar[str]
    slow = False  # whether its shadow is slow to show some effects, so that it is never hurried

    def __init__(self, blocks: Sequence[Block], value: float) -> None:
        self.blocks, self.value = blocks, value
        self.targets = [block.tunable_parameters()[self.name] for block in blocks]

    @abstractmethod
    def apply(self, up: bool = False) -> None:
        """Give B the value, or one that is a step up."""

    @abstractmethod
    def move(self, steps: float) -> None:
        """Change the value by so many steps."""

    def observe(self, observed: Sequence[ObsResult]) -> None:
        """Take note of a window's observations, if they limit the value."""

    def save(self) -> dict[str, Any]:
        return {"value": self.value}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.value = float(saved["value"])


class EnsembleWeight(TunedParameter):
    """The factor on the members' covariance."""

    name = ENSEMBLE_WEIGHT

    def apply(self, up: bool = False) -> None:
        for target in self.targets:
            target.set(self.value * STEP_FACTOR**up)

    def move(self, steps: float) -> None:
        self.value *= STEP_FACTOR**steps


class TunedOption(TunedParameter):
    """A positive option that its block lists as `tunable`. It stays within its own bounds."""

    def __init__(self, chain: Chain, block: Block, field: str) -> None:
        self.chain, self.block, self.field = chain, block, field
        fields = type(block.options).model_fields
        if field not in fields:
            message = f'its class lists "{field}" as tunable, and its Options have no such field.'
            raise block.options.error(None, message)
        self.value = getattr(block.options, field)
        self.label = f"{block.name} {fields[field].alias}"
        if not (isinstance(self.value, float) and self.value > 0):
            raise block.options.error(fields[field].alias, "must be a float over 0, to be tuned.")

        def bounds(*kinds: str) -> list[float]:
            rules = fields[field].metadata
            return [getattr(rule, kind) for rule in rules for kind in kinds if hasattr(rule, kind)]

        self.least = max(bounds("ge", "gt"), default=0.0)
        self.most = min(bounds("le", "lt"), default=math.inf)

    def apply(self, up: bool = False) -> None:
        value = min(self.value * STEP_FACTOR**up, self.most)
        if value != getattr(self.block.options, self.field):
            self.block.options = self.block.options.model_copy(update={self.field: value})
            assert self.chain.context
            self.chain.update(self.chain.context)  # which may be where the block reads it

    def move(self, steps: float) -> None:
        highest = self.most / STEP_FACTOR**0.25  # so that its shadow still differs
        self.value = max(min(self.value * STEP_FACTOR**steps, highest), self.least)


class Radius(TunedParameter):
    """The number of steps by which the radii are wider than HDIAG found them in the first cycle.

    O − B says nothing of a gap in the network. The radius that suits the stations may be too short
    for the gap, and by the time that its errors come to them, the truth is lost there. So the
    radius is not tuned below REACH times the gap, or below its start if that is less. The gap is
    the greatest distance from a point to its nearest observation, less one grid spacing.
    """

    name = RADIUS
    slow = True  # the members' own update has this radius too
    first: Sequence[Array] = ()

    def __init__(self, blocks: Sequence[Block], value: float) -> None:
        super().__init__(blocks, value)
        self.start, self.geometry = value, blocks[0].space.geometry
        # The distance from each point to the nearest recent observation.
        self.nearest = np.full(self.geometry.size, self.geometry.diameter)
        self._networks: dict[int, tuple[Array, Array]] = {}  # the last places, and their distances

    def observe(self, observed: Sequence[ObsResult]) -> None:
        """Note where a window's observations are. The earlier ones slowly recede."""
        geometry = self.geometry
        self.nearest = self.nearest + geometry.spacing / RECENT
        for number, result in enumerate(observed):
            xyz = geometry.embed(result.obs.metadata)[result.last.qc.used.any(axis=1)]
            if not len(xyz := xyz[np.isfinite(xyz).all(axis=1)]):
                continue
            if number not in self._networks or not np.array_equal(self._networks[number][0], xyz):
                chords, _ = geometry.search_tree(xyz).query(geometry.xyz)
                self._networks[number] = xyz, geometry.arc(chords)
            self.nearest = np.minimum(self.nearest, self._networks[number][1])

    def apply(self, up: bool = False) -> None:
        self.first = self.first or [
            np.maximum(target.get(), 2 * block.space.geometry.spacing)
            for block, target in zip(self.blocks, self.targets, strict=True)
        ]
        factor = STEP_FACTOR ** (round(self.value * RADII_PER_STEP) / RADII_PER_STEP + up)
        for target, first in zip(self.targets, self.first, strict=True):
            target.set(factor * first)

    @cached_property
    def _bounds(self) -> list[float]:
        """Return the values at which the median is two grid spacings, and the widest."""
        geometry, first = self.geometry, np.median(self.first[0])
        ends = 2 * geometry.spacing, max(2 * geometry.diameter, WIDEST * geometry.spacing)
        return [math.log(end / first, STEP_FACTOR) for end in ends]

    def _least_for_gaps(self) -> float:
        """Return the least value at which the widest localization reaches the remotest point."""
        gap = self.nearest.max() - self.geometry.spacing
        if gap <= 0:
            return -math.inf
        pairs = zip(self.blocks, self.first, strict=True)  # a coarser ring has longer grid points
        widest = max(np.median(first) / block.space.geometry.diameter for block, first in pairs)
        return math.log(REACH * gap / self.geometry.diameter / widest, STEP_FACTOR)

    def move(self, steps: float) -> None:
        least = max(self._bounds[0], min(self._least_for_gaps(), self.start))
        self.value = min(max(self.value + steps, least), self._bounds[1])

    def save(self) -> dict[str, Any]:
        first = {f"first {n}": radii for n, radii in enumerate(self.first)}
        return super().save() | first | {"nearest": self.nearest}

    def restore(self, saved: Mapping[str, Any]) -> None:
        super().restore(saved)
        self.first = [saved[f"first {n}"] for n in range(len(self.blocks))]
        self.nearest = saved.get("nearest", 0 * self.nearest)  # older checkpoints know of no gaps


class StaticWeight(TunedParameter):
    """The uniform weight of one hybrid's static part. A value of NaN stands for HDIAG's mean."""

    name = STATIC_WEIGHT

    def apply(self, up: bool = False) -> None:
        if math.isnan(self.value):
            self.value = self.targets[0].get()
        self.targets[0].set(self.value + up * self._step())

    def _step(self) -> float:
        return (STEP_FACTOR - 1) * max(self.value, LEAST_WEIGHT)

    def move(self, steps: float) -> None:
        self.value = max(self.value + steps * self._step(), 0.0)
