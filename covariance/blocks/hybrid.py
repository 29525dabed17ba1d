from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from functools import reduce
from operator import add
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from toyvar.config.options import Options
from toyvar.config.section import Section
from toyvar.core.arrays import Array
from toyvar.core.fields import Fields, Space
from toyvar.core.random import stream
from toyvar.core.time import to_seconds
from toyvar.covariance.block import BlockOptions, CentralBlock, central_blocks
from toyvar.covariance.blocks.ensemble import Ensemble
from toyvar.covariance.bump.files import as_values
from toyvar.covariance.calibration.options import CalibrationOptions
from toyvar.covariance.chain import Chain
from toyvar.covariance.context import BuildContext, Context, Samples
from toyvar.covariance.operator_file import open_operator, write_operator
from toyvar.covariance.parameters import COMPONENT_WEIGHTS, STATIC_WEIGHT, Parameter
from toyvar.covariance.perturbations import Batches, Perturbations
from toyvar.covariance.radial import RadialCorrelation
from toyvar.covariance.spellings import AnyCovariance
from toyvar.covariance.values import AnyValues


class Component(Options):
    covariance: AnyCovariance  # its Bᵢ
    # Its wᵢ, a factor on the variance. It is needed unless the weights are read or calibrated.
    weight: AnyValues | None = None

    @classmethod
    def translate(cls, section: Section) -> None:
        if "weight" in section:
            section["weight"] = as_values(section["weight"])


class WeightsCalibration(CalibrationOptions):
    computes: ClassVar = ("compute hybrid weights",)


class HybridOptions(BlockOptions):
    file_suffix: ClassVar = "hybrid"
    accepted: ClassVar = (*BlockOptions.accepted, "run in parallel", "run components recursively")
    refused: ClassVar = {
        **BlockOptions.refused,
        "geometry": 'give a component an "ensemble geometry", or an interpolation block',
    }

    components: tuple[Component, ...] = Field(min_length=1)  # the terms of the sum
    # Estimates the weights of two components, one of which is an `Ensemble` with a calibrated
    # localization.
    calibration: WeightsCalibration | None = None

    def check(self) -> None:
        for component in self.components:
            if self.read or self.calibration:
                message = "cannot be given when the weights are read or calibrated."
                component.forbid(["weight"], message)
            elif not component.weight:
                raise component.error(None, 'the key "weight" is missing.')


@central_blocks.register("Hybrid")
class Hybrid(CentralBlock, in_place=False):
    """The sum B = Σᵢ √wᵢ Bᵢ √wᵢ, where each Bᵢ is a chain and each weight wᵢ may be a field."""

    Options = HybridOptions
    _reads_background = False

    def __init__(self, options: HybridOptions, space: Space, context: BuildContext) -> None:
        super().__init__(options, space, context)
        self.needs_samples = False  # its ensemble has them
        self.seed, self.follows_ensemble = context.seed, bool(options.calibration)
        self.chains = [Chain(part.covariance, space, context) for part in options.components]
        if options.calibration:
            self.calibrated_ensemble = self._find_calibrated_ensemble()
            self.chains[1 - self.calibrated_ensemble[0]].require_root("diagnosing the weights")
        elif options.read:
            with open_operator(options.read, "Hybrid", space) as file:
                self.set_weights([file.fields(f"weight{n + 1}") for n in range(len(self.chains))])
        else:
            self.set_weights([part.weight.on(space) for part in options.components if part.weight])
            if not any(weight.data.any() for weight in self.weights):
                raise options.error("components", "every weight is zero, so B would be zero.")

    def set_weights(self, weights: list[Fields]) -> None:
        self.weights = weights
        roots = [weight.with_data(np.sqrt(weight.data)) for weight in weights]
        self.scaled = list(zip(self.chains, roots, strict=True))

    def _find_calibrated_ensemble(self) -> tuple[int, Ensemble, RadialCorrelation]:
        """Return the index, block and localization of the ensemble whose weight is diagnosed."""
        for index, chain in enumerate(self.chains if len(self.chains) == 2 else ()):
            ensemble = chain.central
            if isinstance(ensemble, Ensemble) and ensemble.localization and not chain.outer:
                central, outer = ensemble.localization.central, ensemble.localization.outer
                if isinstance(central, RadialCorrelation) and central.needs_samples and not outer:
                    return index, ensemble, central
        raise self.options.error(
            "calibration",
            "needs two components. One must be an Ensemble with no outer blocks and no scales, "
            "whose localization is a BUMP_NICAS or diffusion block with a calibration of its own.",
        )

    def update(self, context: Context) -> None:
        for chain in self.chains:
            chain.update(context)

    def calibrate_and_update(self, context: Context, samples: Samples) -> None:
        if not self.options.calibration:
            for chain in self.chains:
                chain.calibrate(context, samples)
            return
        index, ensemble, localization = self.calibrated_ensemble
        other = self.chains[1 - index]
        other.calibrate(context, samples)
        count = localization.options.calibration.diagnostics.randomization_size
        count = max(count // samples.window, min(count, 10))  # the window pools its draws
        static = randomized(other, count, self.seed, context.times)
        self.chains[index].calibrate(context, replace(samples, static=static))
        found = localization.diagnosis.ensemble_weight, localization.diagnosis.static_weight
        weights = [localization.grouping.copied(weight) for weight in found]
        if ensemble.common:
            weights = [ensemble.common.copied(weight) for weight in weights]
        self.set_weights(weights[::-1] if index else weights)

    def tunable_parameters(self) -> dict[str, Parameter]:
        found = {COMPONENT_WEIGHTS: Parameter(lambda: self.weights, self.set_weights)}
        static = Parameter(lambda: self.summary()["weights"]["static"], self._set_static_weight)
        return found | {STATIC_WEIGHT: static} if self.options.calibration else found

    def _set_static_weight(self, static: float) -> None:
        weights = [Fields(self.space, np.full(self.space.size, value)) for value in (1.0, static)]
        self.set_weights(weights[::-1] if self.calibrated_ensemble[0] else weights)

    def unused_chains(self) -> Sequence[Chain]:
        pairs = zip(self.options.components, self.chains, strict=True)
        return [chain for part, chain in pairs if part.weight and part.weight.value == 0]

    def inner_chains(self) -> Sequence[tuple[str, Chain]]:
        values = [part.weight and part.weight.value for part in self.options.components]
        labels = ["weight field" if value is None else f"weight {value:g}" for value in values]
        return list(zip(labels, self.chains, strict=True))

    @property
    def root_size(self) -> int:
        return sum(chain.root_size for chain in self.chains)

    def multiply(self, increment: Fields) -> Fields:
        return reduce(add, (chain.multiply(increment * w) * w for chain, w in self.scaled))

    def small_matrix(self, in_a_sum: bool = False) -> Array | None:
        total: Any = 0.0
        for chain, root in self.scaled:
            if (matrix := chain.small_matrix(in_a_sum or len(self.chains) > 1)) is None:
                return None
            total = total + root.data[:, None] * matrix * root.data
        return np.asarray(total)

    def multiply_in_time(self, increments: Fields) -> Fields:
        return reduce(add, (chain.multiply_in_time(increments * w) * w for chain, w in self.scaled))

    def root(self, control: Array) -> Fields:
        pieces = np.split(control, np.cumsum([chain.root_size for chain in self.chains])[:-1])
        pairs = zip(self.scaled, pieces, strict=True)
        return reduce(add, (chain.root(piece) * w for (chain, w), piece in pairs))

    def root_adjoint(self, increment: Fields) -> Array:
        return np.concatenate([chain.root_adjoint(increment * w) for chain, w in self.scaled])

    def state(self) -> dict[str, Any]:
        return {"weights": np.array([weight.data for weight in self.weights])}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.set_weights([Fields(self.space, weight) for weight in state["weights"]])

    def save(self, path: Path) -> None:
        fields = {f"weight{n}": (weight, "1") for n, weight in enumerate(self.weights, start=1)}
        write_operator(path, "Hybrid", self.space, fields, {})

    def summary(self) -> dict[str, Any]:
        areas = self.space.geometry.areas
        means = [
            float(np.mean(weight.data.reshape(-1, len(areas)) @ areas) / areas.sum())
            for weight in self.weights
        ]
        index = self.calibrated_ensemble[0]
        return {"weights": {"ensemble": means[index], "static": means[1 - index]}}


def randomized(chain: Chain, count: int, seed: int, times: Sequence[datetime]) -> Perturbations:
    """Return draws from B, made anew at each reading and not recentred, as B's mean is zero."""

    def batches(time: int) -> Batches:
        for first in range(0, count, 20):
            when = [abs(to_seconds(date)) for date in times[:1]]
            noise = stream(seed, "static draws", first, *when).standard_normal(
                (chain.root_size, min(20, count - first))
            )
            yield 0, chain.root(noise)

    return Perturbations(chain.space, [count + 1], batches)
