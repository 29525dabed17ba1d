"""The record of a minimization."""

from collections.abc import Sequence

import numpy as np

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
