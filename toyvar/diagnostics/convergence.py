"""The record of a minimization, and the few numbers of each from which a run's health is judged."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.layout import Entry
from toyvar.io.netcdf import write_netcdf
from toyvar.io.output import Output
from toyvar.io.results import Summary
from toyvar.methods.base import AnalysisResult
from toyvar.variational.solution import Cost, Solution
from toyvar.variational.term import Term


def summarize_cost(terms: Sequence[Term], cost: Cost) -> Summary:
    """Return J, Jb, Jo, Jc and the number of observations."""
    summary = {"J": cost.total, "Jb": cost.jb, "Jo": 0.0, "Jc": 0.0, "nobs": cost.nobs}
    for number, term in enumerate(terms):
        summary[term.kind] += cost.terms[number]
    return summary


def final_cost(analysis: AnalysisResult) -> Summary:
    """Return J and its parts at the analysis, for any method.

    With no minimization, J is that of a Kalman analysis: ½ (O − B)ᵀ R⁻¹ (O − A).
    """
    if analysis.minimization:
        cost, solution = analysis.minimization
        return summarize_cost(cost.terms, solution.costs[-1])
    jb, jo, nobs = 0.0, 0.0, 0
    for result in analysis.observed:
        ombg, oman = result.passes[0].vector(), result.final.vector()
        jb += float((ombg - oman).dot(result.final.precision().forward(oman))) / 2
        jo, nobs = jo + result.final.cost(oman), nobs + result.final.qc.nobs
    return {"J": max(jb, 0.0) + jo, "Jb": max(jb, 0.0), "Jo": jo, "Jc": 0.0, "nobs": nobs}


def convergence_entries(terms: Sequence[Term], solution: Solution) -> dict[str, Entry]:
    outer, inner, costs, norms = zip(*solution.iterations, strict=True)
    sums = [summarize_cost(terms, cost) for cost in costs]
    columns = {"outer": outer, "inner": inner, "gradient_norm": norms}
    columns |= {name: tuple(row[name] for row in sums) for name in ("J", "Jb", "Jo", "Jc")}
    entries = {
        name: Entry(("iteration",), values, {"long_name": name.replace("_", " "), "units": "1"})
        for name, values in columns.items()
    }
    if spaces := [index for index, term in enumerate(terms) if term.kind == "Jo"]:
        names = np.array([terms[index].name for index in spaces])
        values = np.array([cost.terms for cost in costs])[:, spaces]
        entries["obs_space"] = Entry(("obs_space",), names, {"long_name": "observation space"})
        entries["Jo_by_obs_space"] = Entry(("iteration", "obs_space"), values, {"units": "1"})
    return entries


def write_convergence(output: Output, terms: Sequence[Term], solution: Solution) -> None:
    entries = convergence_entries(terms, solution)
    write_netcdf(output.dataset("convergence"), "convergence", "The inner iterations", entries)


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
            costs = _minimized(solution) if solution else _direct(analysis)
            self.rows.append((*costs, *outliers))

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
