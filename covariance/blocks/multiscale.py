from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, reduce
from operator import add
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from toyvar.config.section import Section
from toyvar.core.arrays import Array
from toyvar.core.fields import Fields, Space, stack
from toyvar.covariance.block import (
    MULTISCALE,
    AnyOuterBlock,
    CentralBlock,
    central_blocks,
    outer_blocks,
)
from toyvar.covariance.blocks.ensemble import Ensemble, EnsembleBlockOptions
from toyvar.covariance.bump.keys import drop
from toyvar.covariance.chain import Chain, walk
from toyvar.covariance.chain_options import GIVEN_PERTURBATIONS, ChainOptions
from toyvar.covariance.context import BuildContext, Context, Samples
from toyvar.covariance.members import Members
from toyvar.covariance.perturbations import Perturbations

SHARED = ("localization", "multivariate strategy", "common localization weights")
RECURSIVE = "recursive perturbations processing"


class Band(EnsembleBlockOptions):
    """One band of scales. Without a `localization` of its own, it has one like the block's."""

    refused: ClassVar = {
        **EnsembleBlockOptions.refused,
        "interpolator": "put an interpolation block into the localization",
        "localization at full resolution": "put an interpolation block into the localization",
    }
    renamed: ClassVar = {"ensemble pert on other geometry": "ensemble pert"}

    saber_block_name: Literal["Ensemble"] = "Ensemble"  # each band is an `Ensemble` block
    # Outer blocks that keep this band, or `{length scale: ℓ}` for a `smoothing filter`. The last
    # band needs none.
    filter: tuple[AnyOuterBlock, ...] | None = None
    use_residual_from_filter: bool = False  # the band is what the filter takes away
    ensemble_pert: Members | None = None  # the band's perturbations in files, in place of a filter

    @classmethod
    def translate(cls, section: Section) -> None:
        drop(section, ["output"], "toyvar does not write the members")
        super().translate(section)

    def check(self) -> None:
        super().check()
        self.one_of("localization")
        self.one_of("filter", "ensemble pert", required=False)
        if self.ensemble_transform:
            raise self.error("ensemble transform", 'is one for all, and stands beside "scales".')
        if self.use_residual_from_filter:
            self.one_of("filter")

    def as_chain(self) -> ChainOptions:
        """Return a chain that has this band as its central block, and reads any members of it."""
        chain = Section(self.place())
        chain.put("saber central block", self)
        if self.ensemble_pert:
            chain.put("ensemble pert", self.ensemble_pert)
        return ChainOptions.model_validate(chain)


class MultiscaleOptions(EnsembleBlockOptions):
    """An `Ensemble` with `scales`: bands of long and short waves, each localized by itself."""

    scales: tuple[Band, ...] = Field(min_length=1)  # the bands, from the largest to the smallest
    # `crossed` keeps the covariances between bands, and `separated` drops them.
    multiscale_strategy: Literal["crossed", "separated"] = "crossed"
    # Each filter acts on what the bands before it left; by default true with `filter: {length
    # scale: ℓ}`, and else false.
    recursive_perturbations_processing: bool = False

    @classmethod
    def translate(cls, section: Section) -> None:
        scales = section.get("scales")
        if isinstance(scales, list) and all(isinstance(scale, Section | None) for scale in scales):
            scales = [(scale or Section(section.place("scales"))).copy() for scale in scales]
            for key in [key for key in SHARED if section.get(key) is not None]:
                if all(key in scale for scale in scales):
                    raise section.error(key, "every scale has its own. Remove this one.")
                place, value = section.place(key), section.pop(key)
                for scale in [scale for scale in scales if key not in scale]:
                    scale.put(key, value, place)
            for scale in scales:
                if isinstance(block := scale.get("filter"), Section):
                    scale["filter"] = [block := block.copy()]
                    if "saber block name" not in block:
                        block.put("saber block name", "smoothing filter")
                        section.put(RECURSIVE, section.get(RECURSIVE, True))
            if scales and all({*GIVEN_PERTURBATIONS} & scale.keys() for scale in scales):
                whole = ("inflation value", "inflation field", "ensemble transform")
                asked = [key for key in whole if section.get(key) != 1]
                drop(section, asked, 'each scale has its own "ensemble pert"')
            section["scales"] = scales
        super().translate(section)

    def dump(self) -> dict[str, Any]:
        """Return the options as plain data, without the keys that were copied to each scale."""
        return {key: value for key, value in super().dump().items() if key not in SHARED}

    def check(self) -> None:
        if any(scale.ensemble_pert for scale in self.scales):
            for scale in self.scales:
                scale.one_of("ensemble pert")
        else:
            for scale in self.scales[:-1]:
                scale.one_of("filter")
        centrals = [
            scale.localization.saber_central_block for scale in self.scales if scale.localization
        ]
        files = [central.calibration.output_file for central in centrals if central.calibration]
        for central in centrals:
            named = central.calibration and central.calibration.output_file
            if named and files.count(named) > 1:
                message = "two scales would write this file. Give each its own localization."
                raise central.error("calibration", message)
        last = np.inf
        for scale in self.scales if self.recursive_perturbations_processing else ():
            length = getattr((scale.filter or [None])[0], "length_scale", None)
            if length and not scale.use_residual_from_filter:
                if length >= last:
                    raise scale.error("filter", "list the scales from the largest to the smallest.")
                last = length


@central_blocks.register(MULTISCALE)
class Multiscale(CentralBlock, in_place=False):
    """Scale-dependent localization. Filters split X into bands Xᵢ, and Lᵢ = Uᵢ Uᵢᵀ is for band i.

        separated:  B = Σᵢ Lᵢ ∘ (Xᵢ Xᵢᵀ)
        crossed:    B = Σᵢ Σⱼ (Uᵢ Uⱼᵀ) ∘ (Xᵢ Xⱼᵀ)

    Buehner (2012), and Buehner and Shlyaeva (2015), "Scale-dependent background-error covariance
    localisation".
    """

    Options = MultiscaleOptions
    _reads_background = False

    def __init__(self, options: MultiscaleOptions, space: Space, context: BuildContext) -> None:
        super().__init__(options, space, context)
        self.crossed = options.multiscale_strategy == "crossed"
        self.inflation = space.zeros() + options.inflation_value
        if options.inflation_field and not context.inflated:
            self.inflation *= options.inflation_field.on(space)
        self.filters = [self._filter(scale, context) for scale in options.scales]
        self.chains = [
            Chain(scale.as_chain(), space, replace(context, ensemble=band, inflated=False))
            for scale, band in zip(options.scales, self._split(context), strict=True)
        ]
        self.bands: list[Any] = [chain.central for chain in self.chains]
        for number, band in enumerate(self.bands, start=1):
            if not isinstance(band, Ensemble):
                raise band.options.error("active variables", 'stand beside "scales".')
            for block in walk([band]):
                block.band = number
            if self.crossed and band.localization:
                band.localization.require_root('the multiscale strategy "crossed"')
        if self.crossed:
            self._share_control()

    def _filter(self, scale: Band, context: BuildContext) -> list[Any]:
        blocks = [outer_blocks.build(step, self.space, context) for step in scale.filter or ()]
        for block in blocks:
            if block.inner is not self.space or block.needs_samples:
                raise block.options.error(None, "a filter keeps its space, and has no calibration.")
            if block.options.active_variables:
                raise block.options.error("active variables", "a filter acts on all of them.")
        return blocks

    def _share_control(self) -> None:
        if len(counts := {band.count for band in self.bands}) > 1:
            message = f'"crossed" needs as many members in each scale, not {sorted(counts)}.'
            raise self.options.error("multiscale strategy", message)
        centrals = [band.localization.central for band in self.bands]
        kinds = [
            (type(central), central.space.signature, band.options.multivariate_strategy)
            for central, band in zip(centrals, self.bands, strict=True)
        ]
        if any(kind != kinds[0] for kind in kinds):
            raise self.options.error(
                "multiscale strategy",
                '"crossed" needs localizations of one kind, on one grid and with one multivariate '
                'strategy. Or use "separated".',
            )
        for central in centrals:
            central.share_control(centrals)

    def _split(self, context: Context) -> list[Perturbations | None]:
        """Return each band of the ensemble's perturbations."""
        if self.options.scales[0].ensemble_pert:
            return [context.ensemble] * len(self.filters)
        whole = context.ensemble_on(self.space)
        assert context.ensemble
        present = self.space.zeros() + 1.0
        for name, variable in context.ensemble.space.variables.items():
            missing = variable.missing if name in self.space.names else None
            if missing is not None and missing.shape == present[name].shape:
                present[name] = ~missing

        @cache
        def split(time: int) -> list[tuple[int, list[Fields]]]:
            return [(n, self._bands(batch, present)) for n, batch in whole.batches(time)]

        def band(index: int) -> Perturbations:
            return Perturbations(
                self.space,
                whole.sizes,
                lambda time: ((group, bands[index]) for group, bands in split(time)),
                *(whole.times, whole.comm, whole.centred),
            ).with_origins(whole.origins)

        return [band(index) for index in range(len(self.filters))]

    def _bands(self, members: Fields, present: Fields) -> list[Fields]:
        members = left = members * self.inflation
        bands, recursive = [], self.options.recursive_perturbations_processing
        for scale, blocks in zip(self.options.scales, self.filters, strict=True):
            given = left if recursive or not blocks else members
            band = reduce(lambda x, block: block.multiply(x), blocks, given.copy()) * present
            bands.append(given - band if scale.use_residual_from_filter else band)
            left = left - bands[-1]
        return bands

    def calibrate_and_update(self, context: Context, samples: Samples) -> None:
        bands = iter(self._split(Context(ensemble=samples.training)) if samples.training else ())

        def calibrate(chain: Chain, own: Context) -> None:
            chain.calibrate(own, replace(samples, training=next(bands, None)))

        self._for_bands(context, calibrate)

    def update(self, context: Context) -> None:
        self._for_bands(context, Chain.update)

    def _for_bands(self, context: Context, call: Callable[[Chain, Context], None]) -> None:
        """Update the filters, and call this with each band's chain and context."""
        for blocks in self.filters:
            for block in blocks:
                block.update(context)
        for chain, band in zip(self.chains, self._split(context), strict=True):
            call(chain, Context(context.times, context.background, band))
        if self.crossed and len({chain.root_size for chain in self.chains}) > 1:
            message = '"crossed" needs localizations whose square roots are of one size.'
            raise self.options.error("multiscale strategy", message)

    def inner_chains(self) -> Sequence[tuple[str, Chain]]:
        return [(f"scale {number}", chain) for number, chain in enumerate(self.chains, start=1)]

    def multiply(self, increment: Fields) -> Fields:
        if not self.crossed:
            return reduce(add, (band.multiply(increment) for band in self.bands))
        if increment.members:
            return stack(self.multiply(increment.member(m)) for m in range(increment.members))
        return self._crossed(increment.with_data(increment.data[:, None])).member(0)

    def multiply_in_time(self, increments: Fields) -> Fields:
        if self.crossed:
            return self._crossed(increments)
        return reduce(add, (band.multiply_in_time(increments) for band in self.bands))

    def _crossed(self, increments: Fields) -> Fields:
        """Return the crossed product, in which all bands share each member's control vector."""
        control, result = 0.0, 0.0
        for band in self.bands:
            products = Fields(band.localization.space, band.products(increments.data))
            control += band.weight**0.5 * band.localization.root_adjoint(products)
        for band in self.bands:
            weights = band.localization.root(control).data
            result += band.weight**0.5 * band.combined(weights, increments.members)
        return increments.with_data(self.bands[0].comm.sum(result))

    @property
    def root_size(self) -> int:
        sizes = [band.root_size for band in self.bands]
        return sizes[0] if self.crossed else sum(sizes)

    def root(self, control: Array) -> Fields:
        ends = np.cumsum([band.root_size for band in self.bands])[:-1]
        pieces = [control] * len(self.bands) if self.crossed else np.split(control, ends)
        return reduce(add, (b.root(piece) for b, piece in zip(self.bands, pieces, strict=True)))

    def root_adjoint(self, increment: Fields) -> Array:
        pieces = [band.root_adjoint(increment) for band in self.bands]
        return reduce(add, pieces) if self.crossed else np.concatenate(pieces)
