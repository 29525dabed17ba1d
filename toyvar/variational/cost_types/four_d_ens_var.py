"""4D-Ens-Var: the states x = [x₀, x₁, …] through a window, tied together by an ensemble.

    J(x) = ½ (x − xᵇ)ᵀ B⁻¹ (x − xᵇ) + ½ Σₖ (yₖ − H(xₖ))ᵀ R⁻¹ (yₖ − H(xₖ))

The block of B between times j and k is L ∘ (Xⱼ Xₖᵀ), for the members' scaled perturbations X and
a localization L. It does the work that the tangent-linear and adjoint models do in 4D-Var.

Desroziers, Camino and Berre (2014), "4DEnVar: link with 4D state formulation of variational
assimilation and different possible implementations", Q. J. R. Meteorol. Soc. 140.

The parts: B is `multiply_in_time` in `covariance/blocks/ensemble.py`, the second term is
`variational/jo.py`, and the loops are `variational/incremental.py`.
"""

from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.fields import Fields, stack
from toyvar.observing.hofx import StateAt
from toyvar.variational.cost_types.base import CostType, Forcing, ModelBlocks, Propagator


class FourDEnsVar(CostType):
    """x has a column for each slot. The ensemble in B links them, so no linear model is needed."""

    background_rule = "4D-Ens-Var takes a state at every subwindow, both ends included"
    needs_model = False
    four_dimensional = True

    def _set_times(self) -> None:
        super()._set_times()
        self.background_times = self.control_times = self.slots.times()

    def start(self, states: Sequence[Fields]) -> Fields:
        self.propagator = Stacked(len(states))
        return stack(states)

    def run(self, x: Fields, blocks: ModelBlocks, first: bool) -> StateAt:
        return lambda slot: np.ascontiguousarray(x.data[:, slot])

    def state_at(self, x: Fields, time: datetime) -> Fields:
        return x.member(self.control_times.index(time))

    def at_control_times(self, x: Fields) -> dict[datetime, Fields]:
        return {time: x.member(slot) for slot, time in enumerate(self.control_times)}


class Stacked(Propagator):
    """δxₖ is column k of the control variable."""

    def __init__(self, count: int) -> None:
        self.count = count

    def tangent(self, dx: Array, blocks: ModelBlocks, slots: Sequence[int]) -> Iterator[Array]:
        return (np.ascontiguousarray(dx[:, slot]) for slot in slots)

    def adjoint(
        self, forcing: Forcing, blocks: ModelBlocks, slots: Sequence[int], size: int
    ) -> Array:
        dx = np.zeros((self.count, size))
        for slot in slots:
            forcing(slot, dx[slot])
        return dx.T
