"""One run of a search. It writes nothing, and stops as soon as it has lost the truth."""

from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from toyvar.apps.cycling.options import CyclingOptions
from toyvar.apps.cycling.parts import Parts
from toyvar.config.section import Where, located
from toyvar.core.communicator import ALONE
from toyvar.core.errors import ToyvarError
from toyvar.core.fields import root_mean_square

HOPELESS = 3  # times the best score so far


class Trial(NamedTuple):
    config: dict[str, Any]
    variable: str
    cycles: int
    burn_in: int
    best: float | None  # the least score of the trials before it


class Verdict(NamedTuple):
    score: float | None  # the mean analysis RMSE; if it was stopped, that of its last cycles
    cycles: int  # that were run
    stopped: str | None = None  # why


def run_trial(trial: Trial) -> Verdict:
    errors: list[float] = []
    try:
        with threadpool_limits(1):
            return _follow(trial, errors)
    except (ToyvarError, MemoryError) as error:
        return Verdict(None, len(errors), str(error) or "out of memory.")


def _follow(trial: Trial, errors: list[float]) -> Verdict:
    """A run is lost if its error has grown past the truth's own variation in time."""
    parts = Parts(CyclingOptions.model_validate(located(trial.config, Where("experiment"))), ALONE)
    centre, span = parts.staggering.centre, int(np.clip(trial.cycles // 10, 10, 50))
    mean, variance = np.zeros((2, parts.staggering.centred.size))
    for count, cycle in enumerate(islice(parts.cycles(parts.start()), trial.cycles), 1):
        assert cycle.truth
        truth = centre(cycle.truth)
        errors.append(root_mean_square(centre(cycle.analysis) - truth)[trial.variable])
        anomaly = truth.data - mean
        mean += anomaly / count
        variance += (1 - 1 / count) * anomaly**2
        if count % 10 or count < span:
            continue
        recent = float(np.mean(errors[-span:]))
        variation = root_mean_square(truth.with_data(np.sqrt(variance / count)))[trial.variable]
        if recent > max(variation, 2 * errors[0]):
            return Verdict(recent, count, "its error passed the truth's own variation.")
        if trial.best and count - span >= trial.burn_in and recent > HOPELESS * trial.best:
            return Verdict(recent, count, f"its error passed {HOPELESS} times the best.")
    return Verdict(float(np.mean(errors[trial.burn_in :])), len(errors))
