"""A B that follows the flow with no ensemble.

    B = M B₀ Mᵀ,    M = Mₖ Mₖ₋₁ … Mₖ₋ₙ₊₁

Mₖ is the tangent-linear model along the forecast that led to cycle k, from the analysis before it.
So B is what an error with the covariance B₀, N cycles ago, would have grown into: it is large along
the directions that were unstable, and small along those that decayed.

That a state's own dynamics can tell its errors is the subject of Bocquet et al. (2024),
arXiv:2408.04739, and Sakov (2024), arXiv:2411.14809.
"""

from collections.abc import Sequence

from pydantic import Field

from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space
from toyvar.core.operator import LinearOperator
from toyvar.covariance.block import BlockOptions, OuterBlock, outer_blocks
from toyvar.covariance.context import BuildContext, Context
from toyvar.geometry.staggering import Injection

NO_CYCLE = "Propagated needs earlier cycles, so it serves only a cycled variational analysis."
NO_INVERSE = "Propagated has no inverse, as the model cannot run backward."


@outer_blocks.register("Propagated")
class Propagated(OuterBlock):
    """The tangent-linear model along the last `cycles` cycles, or as many as there have been.

    Variables of the model that B lacks start with no error, and are dropped at the end.
    """

    class Options(BlockOptions):
        cycles: int = Field(ge=1, le=1000)  # how many cycles back it reaches
        skip_inverse: bool = True  # must be true, as it has no inverse

        def check(self) -> None:
            if not self.skip_inverse:
                raise self.error("skip inverse", NO_INVERSE)

    def __init__(self, options: Options, space: Space, context: BuildContext) -> None:
        super().__init__(options, space, context)
        if context.localizing:
            raise options.error(None, "Propagated cannot be a part of a localization.")
        if not context.staggering:
            raise options.error(None, NO_CYCLE)
        centred = context.staggering.centred
        is_part = set(space.signature) <= set(centred.signature)
        if not (is_part and space.geometry.same_as(centred.geometry)):
            message = f"Propagated gets {space}, and the model has {centred}. List it further out."
            raise options.error(None, message)
        self.staggering, self.injection = context.staggering, Injection(context.staggering, space)
        self._forecasts: Sequence[LinearOperator] | None = None

    def update(self, context: Context) -> None:
        self._forecasts = context.forecasts

    def _factors(self) -> Sequence[LinearOperator]:
        """Return the factors of M, the earliest first."""
        if self._forecasts is None:
            raise self.options.error(None, NO_CYCLE)
        return self._forecasts[-self.options.cycles :]

    def multiply(self, increment: Fields) -> Fields:
        if not (factors := self._factors()):
            return increment
        dx = self.injection.forward(increment.data)
        for m in factors:
            dx = m.forward(dx)
        return Fields(self.staggering.centred, self.staggering.to_points.forward(dx)).to(self.space)

    def multiply_adjoint(self, increment: Fields) -> Fields:
        if not (factors := self._factors()):
            return increment
        dx = self.staggering.to_points.adjoint(increment.to(self.staggering.centred).data)
        for m in reversed(factors):
            dx = m.adjoint(dx)
        return Fields(self.space, self.injection.adjoint(dx))

    def left_inverse_multiply(self, increment: Fields) -> Fields:
        raise InputError(NO_INVERSE)
