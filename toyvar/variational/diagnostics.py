"""What an analysis says about its own B and R, and what it took from each observation."""

from collections.abc import Sequence

import numpy as np

from toyvar.core.arrays import Array
from toyvar.variational.incremental import Solution
from toyvar.variational.jo import ObsTerm
from toyvar.variational.linear import Linear

# Sums over the observations that were used. The middle two are Desroziers's.
SUMS = ("count", "assumed R", "R", "HBHt", "mean O-B")


def departure_sums(term: ObsTerm, after: Array) -> Array:
    """(SUMS, columns). With the true B and R, E[(O−A)(O−B)] = R and E[(A−B)(O−B)] = H B Hᵀ."""
    before, after = term.history[0], after.reshape(term.obs.shape)
    terms = np.array([term.used, term.errors**2, after * before, (before - after) * before, before])
    return terms.sum(axis=1, where=term.used)


def by_column(problem: Linear, terms: Sequence[ObsTerm], values: Array) -> list[Array]:
    """Sums a value of each observation, for each column of each of the first terms."""
    pairs = zip(terms, problem.cost.rows, strict=False)
    return [values[rows].reshape(term.obs.shape).sum(axis=0) for term, rows in pairs]


def signal(problem: Linear, probes: int, rng: np.random.Generator) -> Array:
    """An unbiased estimate of the diagonal of H K. Its sum is the degrees of freedom for signal.

    Each probe solves the problem again for departures of ±1 observation error (Girard, 1989).
    """
    errors = np.where(problem.weights > 0, problem.weights, np.inf) ** -0.5
    total, no_gradient = np.zeros(len(errors)), np.zeros(problem.cost.control.size)
    for _ in range(probes):
        noise = errors * rng.choice([-1.0, 1.0], len(errors))
        total += problem.weights * noise * problem.response(noise, no_gradient)
    return total / probes


def contributions(problem: Linear, solution: Solution, gradient: Array) -> Array:
    """Splits gᵀ δz among the observations, as d ∘ Kᵀ g. `problem` is the last outer loop's."""
    innovations = problem.departures + problem.image(solution.increments[-2])
    return innovations * problem.weights * problem.response(0 * innovations, -gradient)
