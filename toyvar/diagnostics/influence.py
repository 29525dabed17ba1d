"""What an analysis took from each observation."""

import numpy as np

from toyvar.core.arrays import Array
from toyvar.variational.inner_problem import MOST_ITERATIONS, InnerProblem
from toyvar.variational.solution import Solution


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


def innovations(problem: InnerProblem, solution: Solution) -> Array:
    """Return d from the background, in the linearization of the last outer loop."""
    return problem.departures + problem.image(solution.increments[-2])


def sensitivities(
    problem: InnerProblem, gradient: Array, reduction: float = 1e-4, most: int = MOST_ITERATIONS
) -> Array:
    """Return Kᵀ g = R⁻¹ G A g, where A is the inverse of J's Hessian."""
    response = problem.response(0 * problem.departures, -gradient, reduction, most)
    return problem.precision.forward(response)
