"""The few numbers of each minimization from which a run's health is judged."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from toyvar.core.arrays import Array
from toyvar.diagnostics.convergence import final_cost
from toyvar.methods.base import AnalysisResult
from toyvar.variational.solution import Solution


class ConvergenceTable(NamedTuple):
    """The course of J. Each column has a value for each window."""

    nobs: Array  # p, of the last outer loop
    first_least: Array  # J at the minimum of the first quadratic problem
    first_after: Array  # the true J after the first outer loop
    before: Array  # the true J before the last outer loop
    least: Array  # what that loop's quadratic problem promised
    after: Array  # the true J after it. NaN if filters then changed the observations
    gradient: Array  # what is left of its first norm. NaN with no iteration
    outliers: Array  # how many values a robust norm took for such
    their_cost: Array


class ConvergenceHistory:
    """A row of the table for each window."""

    def __init__(self, burn_in: int = 0) -> None:
        self.burn_in = burn_in
        self.rows: list[tuple[float, ...]] = []  # after the burn-in

    def add(self, analysis: AnalysisResult, outliers: tuple[float, float], number: int = 0) -> None:
        """Take the analysis of a window, with the count and the cost of its outliers."""
        if number >= self.burn_in:
            solution = analysis.minimization and analysis.minimization.solution
            self.rows.append(
                (*(_minimized(solution) if solution else _direct(analysis)), *outliers)
            )

    def table(self) -> ConvergenceTable:
        """Return the rows of the windows that had observations."""
        table = np.reshape(self.rows, (-1, len(ConvergenceTable._fields)))
        return ConvergenceTable(*table[table[:, 0] > 0].T)

    def save(self) -> dict[str, Array]:
        return {"rows": np.array(self.rows)}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.rows = [tuple(row) for row in saved.get("rows", ())]


def _minimized(solution: Solution) -> tuple[float, ...]:
    before, after = solution.costs[-2:]
    first, last = solution.iterations[0], solution.iterations[-1]
    early = last if last.outer == 1 else [i for i in solution.iterations if i.outer == 1][-1]
    moved = last.inner and first.gradient_norm
    return (
        before.nobs,
        early.cost.total,
        solution.costs[1].total,
        before.total,
        last.cost.total,
        after.total if after.nobs == before.nobs else np.nan,
        last.gradient_norm / first.gradient_norm if moved else np.nan,
    )


def _direct(analysis: AnalysisResult) -> tuple[float, ...]:
    """Return the row of a method that reaches its least J in one step."""
    first, final = [result.passes[0] for result in analysis.observed], final_cost(analysis)
    nobs, before = sum(d.qc.nobs for d in first), sum(d.cost(d.vector()) for d in first)
    least = final["J"]
    return nobs, least, least, before, least, least if final["nobs"] == nobs else np.nan, np.nan
