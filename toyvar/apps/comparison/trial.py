"""One run of a search. It writes nothing, and stops as soon as it has lost the truth."""

from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from toyvar.apps.comparison.cross_validation import Folds, cross_validate
from toyvar.apps.cycling.experiment import CycledExperiment
from toyvar.assemble.cycling_options import CyclingOptions
from toyvar.config.section import Where, located
from toyvar.core.errors import ToyvarError
from toyvar.core.fields import root_mean_square
from toyvar.core.threads import blas_threads
from toyvar.cycling.loop import cycle

HOPELESS = 3  # times the best score so far


class Trial(NamedTuple):
    config: dict[str, Any]
    variable: str
    cycles: int
    burn_in: int
    best: float | None  # the least score of the trials before it
    folds: Folds | None  # where there is no truth


class TrialResult(NamedTuple):
    score: float | None  # the analyses' mean error; if it was stopped, that of its last cycles
    cycles: int  # that were run
    stopped: str | None = None  # why


def run_trial(trial: Trial) -> TrialResult:
    errors: list[float] = []
    try:
        with blas_threads().limit(limits=1):
            options = CyclingOptions.model_validate(located(trial.config, Where("experiment")))
            if not trial.folds:
                return _follow(options, trial, errors)
            score = cross_validate(
                options, trial.folds, trial.variable, trial.cycles, trial.burn_in
            )
            return TrialResult(score, trial.cycles)
    except (ToyvarError, MemoryError) as error:
        return TrialResult(None, len(errors), str(error) or "out of memory.")


def _follow(options: CyclingOptions, trial: Trial, errors: list[float]) -> TrialResult:
    """Run a trial. It is lost if its error grows past the truth's own variation in time."""
    system = (experiment := CycledExperiment(options)).system
    centre, span = system.staggering.centre, int(np.clip(trial.cycles // 10, 10, 50))
    mean, variance = np.zeros((2, system.staggering.centred.size))
    for count, outcome in enumerate(islice(cycle(system, experiment.start()), trial.cycles), 1):
        assert outcome.truth
        truth = centre(outcome.truth)
        errors.append(root_mean_square(centre(outcome.analysis) - truth)[trial.variable])
        anomaly = truth.data - mean
        mean += anomaly / count
        variance += (1 - 1 / count) * anomaly**2
        if count % 10 or count < span:
            continue
        recent = float(np.mean(errors[-span:]))
        variation = root_mean_square(truth.with_data(np.sqrt(variance / count)))[trial.variable]
        if recent > max(variation, 2 * errors[0]):
            return TrialResult(recent, count, "its error passed the truth's own variation.")
        if trial.best and count - span >= trial.burn_in and recent > HOPELESS * trial.best:
            return TrialResult(recent, count, f"its error passed {HOPELESS} times the best.")
    return TrialResult(float(np.mean(errors[trial.burn_in :])), len(errors))
