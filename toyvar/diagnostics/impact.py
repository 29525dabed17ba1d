"""The impact of observations on forecast error, by the adjoint (Langland and Baker, 2004)."""

from datetime import datetime

import numpy as np
from pydantic import NonNegativeFloat

from toyvar.config.options import Options, PositiveDuration
from toyvar.core.arrays import Array
from toyvar.core.fields import Fields
from toyvar.core.time import Slots, Window
from toyvar.cycling.nature import Nature
from toyvar.diagnostics.influence import contributions
from toyvar.geometry.staggering import Staggering
from toyvar.models.base import Model
from toyvar.models.trajectory import Trajectory
from toyvar.variational.inner_problem import InnerProblem
from toyvar.variational.solution import Solution


class ImpactOptions(Options):
    lead: PositiveDuration  # after the window's end
    weights: dict[str, NonNegativeFloat] | None = None  # by default, 1 for the winds or for all


class Impact:
    """The error e is a weighted sum of each variable's mean square, against the nature run.

    e(analysis) − e(background) ≈ gᵀ δx, where g is the mean of ∇e along the two forecasts.
    """

    def __init__(
        self, options: ImpactOptions, model: Model, staggering: Staggering, nature: Nature
    ) -> None:
        with options.blame("lead"):
            model.steps_in(options.lead)
            nature.model.steps_in(options.lead)
        with options.blame():
            model.require_linear("observation impact")
        self.lead = options.lead
        self.model = model
        self.staggering = staggering
        self.nature = nature
        space, self.norm = staggering.centred, staggering.centred.zeros()
        weights = options.weights or dict.fromkeys(space.winds() or space.names, 1.0)
        with options.blame("weights"):
            space.select(weights)
        shares = space.geometry.areas / space.geometry.areas.sum()
        for name, weight in weights.items():
            self.norm[name] = weight * shares / space.variables[name].levels

    def __call__(self, problem: InnerProblem, solution: Solution) -> tuple[Array, float]:
        """Return each observation's share of the change in e, and the change that came about."""
        cost, end = problem.cost, self.nature.time + self.lead
        start, truth = cost.cost_type.control_times[-1], self.nature.truth_at(end)
        (before, first), (after, second) = (
            self._error(cost.cost_type.state_at(x, start), start, end, truth, cost.cost_type.memory)
            for x in (cost.background, cost.state(solution.increments[-1]))
        )
        gradient = np.zeros(cost.control.size)
        at_start = gradient[cost.x_part].reshape(cost.injection.shape[1], -1)[:, -1]
        at_start[:] = cost.injection.adjoint((first + second) / 2)
        return contributions(problem, solution, gradient), after - before

    def _error(
        self, state: Fields, start: datetime, end: datetime, truth: Fields, memory: float
    ) -> tuple[float, Array]:
        slots = Slots.across(Window(start, end), self.model.step)
        run, to_points = (
            Trajectory(self.model, state.data, slots, memory),
            self.staggering.to_points,
        )
        error = to_points.forward(run.end) - truth.data
        weighted = self.norm.data * error
        return float(error @ weighted), run.adjoint(to_points.adjoint(2 * weighted))
