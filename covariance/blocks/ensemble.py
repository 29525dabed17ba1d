from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pydantic import Field, PositiveFloat

from toyvar.config.options import Options
from toyvar.config.section import Section
from toyvar.core.arrays import Array, indices
from toyvar.core.fields import Fields, Space, stack
from toyvar.covariance.block import AnyOuterBlock, BlockOptions, CentralBlock, central_blocks
from toyvar.covariance.bump.files import as_values
from toyvar.covariance.bump.keys import no_effect
from toyvar.covariance.bump.sections import COUPLED, Strategy
from toyvar.covariance.bump.weights import WEIGHTS, PairWeight
from toyvar.covariance.chain import MAX_DENSE_SIZE, Chain, ChainOptions
from toyvar.covariance.context import BuildContext, Context, Localizing, Samples
from toyvar.covariance.diffusion.options import DiffusionOptions
from toyvar.covariance.diffusion.saber import duplicate_groups
from toyvar.covariance.groups import COMMON, CommonVariable, end_for_2d
from toyvar.covariance.nicas.options import NicasOptions
from toyvar.covariance.nicas.radii import NEEDS_CROSSED
from toyvar.covariance.parameters import ENSEMBLE_WEIGHT, Parameter
from toyvar.covariance.perturbations import Perturbations, own_members
from toyvar.covariance.radial import RadialCorrelation
from toyvar.covariance.schur import add_products, combine
from toyvar.covariance.spectral.spellings import translate_spectral
from toyvar.covariance.values import AnyValues


class Transform(Options):
    blocks: tuple[AnyOuterBlock, ...] = Field(alias="saber outer blocks")


class EnsembleBlockOptions(BlockOptions):
    """The members' sample covariance, multiplied entry by entry by a localization."""

    # A correlation that damps the covariances between distant points.
    localization: ChainOptions | None = None
    # `duplicated` has one localization for all variables, and `univariate` drops the covariances
    # between them. `crossed` keeps those while each has its own radius, and `duplicated and
    # weighted` weighs them too. These two need `BUMP_NICAS`, and radii by variable or weights
    # choose them; by default `duplicated`, but `univariate` for `ID`.
    multivariate_strategy: Strategy = "duplicated"
    # The weights of `duplicated and weighted`.
    common_localization_weights: tuple[PairWeight, ...] | None = None
    inflation_value: PositiveFloat = 1.0  # multiplies the perturbations
    inflation_field: AnyValues | None = None  # multiplies them point by point
    # Outer blocks inside which the localization acts.
    ensemble_transform: tuple[AnyOuterBlock, ...] | None = None

    @classmethod
    def translate(cls, section: Section) -> None:
        """Translate SABER's spellings, in which the localization's block sets the strategy."""
        super().translate(section)
        if "inflation field" in section:
            section["inflation field"] = as_values(section["inflation field"])
        if isinstance(transform := section.get("ensemble transform"), Section):
            if "saber block name" in transform or "saber outer blocks" not in transform:
                section["ensemble transform"] = [transform]
            else:
                section["ensemble transform"] = Transform.model_validate(transform).blocks
        if isinstance(localization := section.get("localization"), Section):
            localization, key = localization.copy(), "multivariate strategy"
            spectral = translate_spectral(localization, localizing=True)
            if section.get(key) == "duplicated":
                duplicate_groups(localization)
            section["localization"] = ChainOptions.model_validate(localization)
            central = section["localization"].saber_central_block
            bump = central.read or central.calibration
            if bump and bump.drivers and bump.drivers.multivariate_strategy:
                section.put(key, bump.drivers.multivariate_strategy, bump.drivers.place(key))
            elif (spectral or central.saber_block_name == "ID") and section.get(key) is None:
                names_common = COMMON in str(section["localization"].dump())
                section.put(key, "duplicated" if names_common else "univariate")
            elif isinstance(central, NicasOptions) and section.get(key) is None:
                if section.get(WEIGHTS) or central.common_localization_weights:
                    section.put(key, "duplicated and weighted")
                elif central.by_variable():
                    section.put(key, "crossed")

    def check(self) -> None:
        key, strategy = "multivariate strategy", self.multivariate_strategy
        central = self.localization and self.localization.saber_central_block
        if not isinstance(central, NicasOptions):
            if strategy in COUPLED:
                raise self.error(key, f'"{strategy}" needs a localization by BUMP_NICAS.')
            if self.common_localization_weights:
                no_effect(self.place(WEIGHTS), "they need a localization by BUMP_NICAS")
        elif self.localization and not _has_own_groups(self.localization):
            which = central.by_variable()
            if which and strategy == "duplicated":
                raise central.error(which, NEEDS_CROSSED)


def _has_own_groups(localization: ChainOptions) -> bool:
    """Return whether the localization needs the variables themselves, not one common variable."""
    central = localization.saber_central_block
    if not isinstance(central, NicasOptions | DiffusionOptions):
        return False
    bump = central.read or central.calibration
    named = [name for group in getattr(bump, "groups", ()) or () for name in group.variables or ()]
    if COMMON in (*named, *(central.active_variables or ())):
        return False
    driven = isinstance(central, NicasOptions) and not localization.saber_outer_blocks
    return bool(central.active_variables or (bump and (bump.grouped or (driven and bump.drivers))))


@central_blocks.register("Ensemble")
class Ensemble(CentralBlock, in_place=False):
    """The covariance B = L ∘ (X Xᵀ), for perturbations X over √(N − 1) and a localization L.

    So B x = Σₘ xₘ ∘ L (xₘ ∘ x), and one product with L serves all members m. L is fully
    correlated in time, and between variables if the strategy is duplicated. Each rank sums over
    its own members.
    """

    Options = EnsembleBlockOptions
    weight = 1.0  # the factor on the whole, which self-tuning may change
    _dof = -1  # the degrees of freedom that `scale` is for
    _reads_background = False

    def __init__(self, options: EnsembleBlockOptions, space: Space, context: BuildContext) -> None:
        super().__init__(options, space, context)
        self.inflation = np.full(space.size, options.inflation_value)
        if options.inflation_field and not context.inflated:
            self.inflation *= options.inflation_field.on(space).data
        ensemble = context.ensemble_on(self.space)
        self.comm, self.count = ensemble.comm, sum(ensemble.sizes)
        self.own = own_members(ensemble.sizes, self.comm)
        self.common: CommonVariable | None = None
        self.localization: Chain | None = None
        if options.localization:
            chain, strategy = options.localization, options.multivariate_strategy
            if strategy == "duplicated" and len(space.names) > 1 and not _has_own_groups(chain):
                central = chain.saber_central_block
                end = end_for_2d(central.read or central.calibration)
                self.common = CommonVariable(space, end)
            inner = self.common.inner if self.common else space
            localizing = Localizing(strategy, options.common_localization_weights or ())
            samples = self._for_localization(context, Samples()).perturbations
            own = replace(context, samples=samples, localizing=localizing)
            self.localization = Chain(chain, inner, own)
        self.rows = indices(np.arange(space.size) if self.localization else np.zeros(space.size))
        if self.common:
            numbers = np.arange(self.common.inner.size)
            self.rows = indices(self.common.copied(Fields(self.common.inner, numbers)).data)

    def _for_localization(self, context: Context, samples: Samples) -> Samples:
        """Return the localization's samples, which are the members that it localizes.

        HDIAG needs just those. A block that reads `errors` gets any `training` instead.
        """
        members, static = context.ensemble_on(self.space).recentred(), samples.static
        size, training = members.dof + 1, samples.training
        if self.common:
            static = static and self.common.pooled(static, members)
            training = training and self.common.pooled(training, training)
            members = self.common.pooled(members, members)
        return replace(
            samples, perturbations=members, static=static, training=training, ensemble_size=size
        )

    def calibrate_and_update(self, context: Context, samples: Samples) -> None:
        self._take_members(context.ensemble_on(self.space))
        if self.localization:
            self.localization.calibrate(context, self._for_localization(context, samples))

    def update(self, context: Context) -> None:
        self._take_members(context.ensemble_on(self.space))
        if self.localization and not self.localization.is_static:
            self.localization.update(context)

    def _take_members(self, ensemble: Perturbations) -> None:
        self.members = [ensemble.whole(time).data for time in range(ensemble.times)]
        if (dof := ensemble.dof) != self._dof:  # the scale is apart, so the members need no copy
            self._dof, self.scale = dof, self.inflation / dof**0.5

    def set_weight(self, weight: float) -> None:
        self.weight = weight

    def tunable_parameters(self) -> dict[str, Parameter]:
        return {ENSEMBLE_WEIGHT: Parameter(lambda: self.weight, self.set_weight)}

    def inner_chains(self) -> Sequence[tuple[str, Chain]]:
        label = f"localization of {self.count} members"
        return [(label, self.localization)] if self.localization else []

    @property
    def root_size(self) -> int:
        return self.count * (self.localization.root_size if self.localization else 1)

    def multiply(self, increment: Fields) -> Fields:
        if increment.members:
            return stack(self.multiply(increment.member(m)) for m in range(increment.members))
        return increment.with_data(self._multiply(increment.data[:, None])[:, 0])

    def multiply_in_time(self, increments: Fields) -> Fields:
        return increments.with_data(self._multiply(increments.data))

    def _multiply(self, increments: Array) -> Array:
        local, weights = self.localization, self.products(increments)
        if local and isinstance(local.central, RadialCorrelation):
            weights = local.root_adjoint(Fields(local.space, weights))  # which frees the products
            weights = local.root(weights).data
        elif local:
            weights = local.multiply(Fields(local.space, weights)).data
        return self.weight * self.comm.sum(self.combined(weights, increments.shape[1]))

    def small_matrix(self, in_a_sum: bool = False) -> Array | None:
        if self.common or self.space.size > MAX_DENSE_SIZE or not (self.localization or in_a_sum):
            return None
        if (local := self.localization.small_matrix() if self.localization else 1.0) is None:
            return None
        x = self.members[0].T * (self.scale if self.weight == 1 else self.weight**0.5 * self.scale)
        return np.asarray(local * self.comm.sum(x.T.dot(x)))

    def root(self, control: Array) -> Fields:
        if control.ndim == 2:
            return stack(self.root(column) for column in control.T)
        weights = self.weight**0.5 * control.reshape(-1, self.count)[:, self.own]
        if self.localization:
            weights = self.localization.root(weights).data
        return Fields(self.space, self.comm.sum(self.combined(weights, 1)[:, 0]))

    def root_adjoint(self, increment: Fields) -> Array:
        if increment.members:
            columns = [self.root_adjoint(increment.member(m)) for m in range(increment.members)]
            return np.column_stack(columns)
        own, control = self.products(increment.data[:, None]), np.zeros(self.root_size)
        if self.localization:
            own = self.localization.root_adjoint(Fields(self.localization.space, own))
        control.reshape(-1, self.count)[:, self.own] = own
        return self.weight**0.5 * self.comm.sum(control)

    def products(self, increments: Array) -> Array:
        """Return xₘ ∘ x for each member, summed over times and over what shares a localization."""
        size = self.localization.space.size if self.localization else 1
        found = np.zeros((size, self.members[0].shape[1]))
        for time, increment in enumerate(increments.T):
            add_products(self.members[time], self.scale * increment, self.rows, found)
        return found

    def combined(self, weights: Array, times: int) -> Array:
        """Return Σₘ xₘ ∘ weightsₘ at each time, which is the adjoint of `products`."""
        weights = np.ascontiguousarray(weights)
        found = [self.scale * combine(x, weights, self.rows) for x in self.members[:times]]
        return np.column_stack(found)
