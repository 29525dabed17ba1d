"""The standard deviation of the analysis's error, as a run's file and a part of its summary."""

import logging
from pathlib import Path

import numpy as np

from toyvar.io.field_writer import write_fields
from toyvar.io.results import Summary
from toyvar.variational.analysis_error import analysis_error
from toyvar.variational.inner_problem import InnerProblem

log = logging.getLogger("toyvar")


def write_stddev(path: Path, problem: InnerProblem, draws: bool | int, seed: int) -> Summary:
    """Write the standard deviation at the control times, and return the summary's entry."""
    found = analysis_error(problem, None if draws is True else draws, seed)
    if found.shortfall:
        log.warning(found.shortfall)
    fields = problem.cost.cost_type.at_control_times(found.stddev)
    write_fields(path, "standard deviation of the analysis's error", fields)
    first, rms = next(iter(fields.values())), {}
    for name, variable in first.space.variables.items():
        known = np.ones_like(first[name]) if variable.missing is None else ~variable.missing
        weights = known * first.space.geometry.areas
        rms[name] = float(np.average(first[name] ** 2, weights=weights) ** 0.5)
    entry = {"rms": rms, "draws": found.draws, "relative error": found.relative_error}
    return {"analysis stddev": entry | {"converged": not found.shortfall}}
