"""The settings of B that the innovations can steer."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from toyvar.covariance.blocks.ensemble import Ensemble
from toyvar.covariance.blocks.hybrid import Hybrid
from toyvar.covariance.chain import Chain
from toyvar.covariance.radial import RadialCorrelation

NOTCH = 1.3  # a setting that is a notch up, over the present one
RUNGS = 4  # the radii in a notch. There are no others, as each needs an operator of its own
LEAST_WEIGHT = 0.05  # a smaller weight has the notch of this one, so that it can leave zero


class Dial(ABC):
    value: float
    slow = False  # whether it has effects that its shadow is slow to show, and so is never hurried

    @abstractmethod
    def set(self, up: bool = False) -> None:
        """Gives B the value, or one that is a notch up."""

    @abstractmethod
    def turn(self, notches: float) -> None: ...

    def save(self) -> dict[str, Any]:
        return {"value": self.value}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.value = float(saved["value"])


class Scale(Dial):
    """The factor on the members' covariance."""

    def __init__(self, ensembles: Sequence[Ensemble], value: float) -> None:
        self.ensembles = ensembles
        self.value = value

    def set(self, up: bool = False) -> None:
        for ensemble in self.ensembles:
            ensemble.weight = self.value * NOTCH**up

    def turn(self, notches: float) -> None:
        self.value *= NOTCH**notches


class Radius(Dial):
    """By how many notches the radii are wider than HDIAG found them in the first cycle."""

    slow = True  # the members' own update has this radius too

    def __init__(self, localizations: Sequence[RadialCorrelation]) -> None:
        self.localizations = localizations
        self.value = 0.0
        self.first: list[Any] = []

    def set(self, up: bool = False) -> None:
        self.first = self.first or [
            np.maximum(each.radius.data, 2 * each.space.geometry.spacing)
            for each in self.localizations
        ]
        factor = NOTCH ** (round(self.value * RUNGS) / RUNGS + up)
        for each, first in zip(self.localizations, self.first, strict=True):
            each.resize(factor * first)

    def turn(self, notches: float) -> None:
        """The median stays between two grid spacings and the way round the ring or the sphere."""
        geometry, first = self.localizations[0].space.geometry, np.median(self.first[0])
        ends = 2 * geometry.spacing, 2 * math.pi * geometry.radius
        low, high = (math.log(each / first, NOTCH) for each in ends)
        self.value = min(max(self.value + notches, low), high)

    def save(self) -> dict[str, Any]:
        return super().save() | {f"first {n}": each for n, each in enumerate(self.first)}

    def restore(self, saved: Mapping[str, Any]) -> None:
        super().restore(saved)
        self.first = [saved[f"first {n}"] for n in range(len(self.localizations))]


class StaticWeight(Dial):
    """It starts at HDIAG's mean, and is the same everywhere. The ensemble's weight is the Scale."""

    def __init__(self, hybrid: Hybrid) -> None:
        self.hybrid = hybrid
        self.value = math.nan

    def set(self, up: bool = False) -> None:
        hybrid = self.hybrid
        if math.isnan(self.value):
            self.value = hybrid.summary()["weights"]["static"]
        weights = [hybrid.space.zeros() + each for each in (1.0, self.value + up * self._notch())]
        hybrid.weigh(weights[::-1] if hybrid.tuned[0] else weights)

    def _notch(self) -> float:
        return (NOTCH - 1) * max(self.value, LEAST_WEIGHT)

    def turn(self, notches: float) -> None:
        self.value = max(self.value + notches * self._notch(), 0.0)


@contextmanager
def without_static(hybrids: Sequence[Hybrid]) -> Iterator[None]:
    """For a while, the components that hold the cycled members share a weight of 1."""
    own = [each.weights for each in hybrids]
    for hybrid in hybrids:
        cycled = [any(cycled_ensembles(chain)) for chain in hybrid.chains]
        hybrid.weigh([hybrid.space.zeros() + each / sum(cycled) for each in cycled])
    yield
    for hybrid, weights in zip(hybrids, own, strict=True):
        hybrid.weigh(weights)


def weighted(hybrid: Hybrid) -> Iterator[Chain]:
    """Its components, but for any whose weight is given as zero."""
    for component, chain in zip(hybrid.options.components, hybrid.chains, strict=True):
        if not (component.weight and component.weight.value == 0):
            yield chain


def cycled_ensembles(chain: Chain) -> Iterator[Ensemble]:
    """The blocks that bring the cycled members into B, and not members from files."""
    for block in () if chain.ensemble else chain.blocks():
        if isinstance(block, Ensemble):
            yield block
        elif isinstance(block, Hybrid):
            for each in weighted(block):
                yield from cycled_ensembles(each)
        else:
            for _, each in block.inner_chains():
                yield from cycled_ensembles(each)
