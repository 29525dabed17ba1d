"""What an analysis took from each observation, and the impact of that on forecast error.

The impact is found by the adjoint (Langland and Baker, 2004).
"""

from datetime import datetime
from typing import TYPE_CHECKING

import numpy as np
from pydantic import NonNegativeFloat

from toyvar.config.options import Options, PositiveDuration
from toyvar.core.arrays import Array
from toyvar.core.fields import Fields
from toyvar.core.time import Slots, Window
from toyvar.models.trajectory import Trajectory
from toyvar.variational.inner_problem import MOST_ITERATIONS, InnerProblem
from toyvar.variational.jo import Jo
from toyvar.variational.solution import Solution

if TYPE_CHECKING:
    from toyvar.cycling.system import CycledSystem


def signal(problem: InnerProblem, probes: int, rng: np.random.Generator) -> Array:
    """Return an unbiased estimate of the diagonal of H K: the degrees of freedom for signal.

    Each probe solves the problem again for departures of ±1 observation error (Girard, 1989).
    """
    weights = problem.precision.diagonal()
    errors = np.where(weights > 0, weights, np.inf) ** -0.5
    total, no_gradient = np.zeros(len(errors)), np.zeros(problem.cost.control.size)
    for _ in range(probes):
        noise = errors * rng.choice([-1.0, 1.0], len(errors))
        total += weights * noise * problem.response(noise, no_gradient)
    return total / probes


def contributions(problem: InnerProblem, solution: Solution, gradient: Array) -> Array:
    """Split gᵀ δz among the observations, as d ∘ Kᵀ g. `problem` is the last outer loop's."""
    return innovations(problem, solution) * sensitivities(problem, gradient)


def by_obs_space(problem: InnerProblem, values: Array) -> list[Array]:
    """Return each obs space's part of a vector, as (rows, quantities) with NaN for the unused."""
    observed = [term for term in problem.cost.terms if isinstance(term, Jo)]
    used = (term.passes[-1].qc.used for term in observed)
    pairs = zip(used, problem.cost.rows_of("Jo"), strict=True)
    return [np.where(own, values[rows].reshape(own.shape), np.nan) for own, rows in pairs]


def innovations(problem: InnerProblem, solution: Solution) -> Array:
    """Return d from the background, in the linearization of the last outer loop."""
    return problem.departures + problem.image(solution.increments[-2])


def sensitivities(
    problem: InnerProblem, gradient: Array, reduction: float = 1e-4, most: int = MOST_ITERATIONS
) -> Array:
    """Return Kᵀ g = R⁻¹ G A g, where A is the inverse of J's Hessian."""
    response = problem.response(0 * problem.departures, -gradient, reduction, most)
    return problem.precision.forward(response)


class ImpactOptions(Options):
    lead: PositiveDuration  # the length of that forecast, from the window's end
    # By variable, the weight of its mean square error; by default 1 for the winds, or else for all.
    weights: dict[str, NonNegativeFloat] | None = None


class Impact:
    """The error e is a weighted sum of each variable's mean square, against the nature run.

    e(analysis) − e(background) ≈ gᵀ δx, where g is the mean of ∇e along the two forecasts.
    """

    def __init__(self, options: ImpactOptions, system: "CycledSystem") -> None:
        assert system.nature
        self.model, self.nature, self.staggering = system.model, system.nature, system.staggering
        with options.blame("lead"):
            self.model.steps_in(options.lead)
            self.nature.model.steps_in(options.lead)
        with options.blame():
            self.model.require_linear("observation impact")
        self.lead = options.lead
        space, self.norm = self.staggering.centred, self.staggering.centred.zeros()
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
        run = Trajectory(self.model, state.data, slots, memory)
        to_points = self.staggering.to_points
        error = to_points.forward(run.end) - truth.data
        weighted = self.norm.data * error
        return float(error @ weighted), run.adjoint(to_points.adjoint(2 * weighted))
