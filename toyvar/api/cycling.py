"""The cycle, as a Python loop."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from inspect import signature
from typing import Any

from toyvar.api.arguments import function_of_three
from toyvar.api.cycle_arguments import from_objects
from toyvar.api.observations import Observations
from toyvar.api.own_methods import OwnAnalysis, OwnUpdate
from toyvar.apps.cycling.application import Cycling
from toyvar.apps.cycling.experiment import CycledExperiment
from toyvar.apps.experiments import Experiment
from toyvar.apps.runner import plan
from toyvar.config.overrides import Overrides
from toyvar.core.errors import ConvergenceWarning, InputError
from toyvar.core.fields import Fields
from toyvar.core.threads import blas_threads
from toyvar.cycling import loop
from toyvar.cycling.system import CycledSystem, Estimate
from toyvar.diagnostics.model_estimates import model_errors_of, parameters_of
from toyvar.methods.base import Method
from toyvar.variational.cost_types.window_model import WindowModel


@dataclass(frozen=True, repr=False)
class Step:
    """One cycle. All its states are valid at `time`, the end of its window, and are copies.

    Attributes:
        number: counted from 0.
        background: fields, as is `analysis`.
        truth: fields at the points, or None with no nature run.
        ensemble: the members round the analysis, with all but additive inflation, or None.
        observations: one `Observations` for each obs space.
        bias: β after the analysis, by obs space and predictor.
        spread: the Kalman filter's standard deviation of the analysis's error, or None.
    """

    number: int
    time: datetime
    background: Fields
    analysis: Fields
    truth: Fields | None
    ensemble: Fields | None
    observations: list[Observations]
    bias: dict[str, dict[str, list[float]]]
    parameters: dict[str, float] = field(default_factory=dict)  # as in an `Analysis`
    model_error: list[Fields] = field(default_factory=list)
    spread: Fields | None = None

    def __repr__(self) -> str:
        count = sum(map(len, self.observations))
        return f"<Step {self.number} at {self.time}, with {count:,} reports>"


def cycle(
    experiment: Experiment | Fields | None = None,
    *arguments: Any,
    analysis: Callable[..., Any] | None = None,
    **keywords: Any,
) -> Iterator[Step]:
    """Yield a Step for each cycle, and write nothing. It has two forms.

    `cycle(experiment, overrides=None)` takes what `run` takes, and gives the same numbers.

    `cycle(background, B, observations, model=..., window="PT6H")` takes objects, and:
        cycles: how many. By default, enough to reach the last observation.
        cost_type, shift: as in a YAML. A 3D analysis is at the end of its window.
        start: the date of the background, from which the observations' hours count.
        truth, true_model, seed: the true state then, for a `network` to observe with noise.
        unresolved_scales: whether R and the members allow for a truth on a finer grid.
        method, climate: as under `cycling` in a YAML. Only "variational" needs a B, and the
            "Kalman filter", whose `inflation` is a number, and whose `model_error` is its Q.
        ensemble: the first members. `update` is "LETKF", with a `support_radius`, or "EDA", and
            `inflation` is a dict such as {"multiplicative": 1.05}, or "adaptive" for the number.
        time_lagged, time_shifted: more members for B, as in a YAML, such as 2 and "PT3H".
        vertical_localization: as in `letkf`.
        minimizer, outer_loops, iterations, reduction: as in `analyse`.
        model_error, subwindow, parameters, inner_model: likewise.

    In both forms, a function can take the place of a part:
        analysis(background, ensemble, observations) gives the analysis. B may then be None.
        update(ensemble, analysis, observations) gives the members, which are then centred on the
            analysis and inflated.

    Your analysis gives one state, so it cannot stand in for 4D-Ens-Var. It may give fields, a flat
    array or an `Analysis`, and only the last changes β. Where windows overlap, your update is
    called twice: for the start of the next window, and for the end of this one.
    """
    own_method = None
    if analysis is not None:
        function_of_three(analysis, "analysis", "background, ensemble, observations")
        own_method = partial(OwnAnalysis, function=analysis)
    form: Callable[..., tuple[CycledSystem, Estimate]] = _from_experiment
    if isinstance(experiment, Fields) or "background" in keywords:
        form = from_objects
    given = (
        arguments if experiment is None and "background" in keywords else (experiment, *arguments)
    )
    try:
        signature(form).bind(own_method, *given, **keywords)
    except TypeError as error:
        which = "objects" if form is from_objects else "an experiment, whose keys are `overrides`"
        raise InputError(f"toyvar.cycle of {which}: {error}.") from None
    controller = blas_threads()
    with controller.limit(limits=1):  # as in `run`
        system, first = form(own_method, *given, **keywords)
    return _steps(system, first, controller)


def _from_experiment(
    own_method: Callable[[WindowModel], Method] | None,
    experiment: Experiment,
    overrides: Overrides | None = None,
    *,
    update: Callable[..., Any] | None = None,
) -> tuple[CycledSystem, Estimate]:
    job = plan(experiment, overrides, scored=False)
    if job.kind is not Cycling:
        remedy = (
            ' Cycle its base with overrides={"comparison": None}.' if job.kind.continues else ""
        )
        raise InputError(f"{job.name} is not cycling, but the application {job.kind.name}.{remedy}")
    assert isinstance(job.options, Cycling.Options)
    if update is not None and not job.options.ensemble:
        raise InputError(f'{job.name} has no "ensemble" to update.')
    own_update = None if update is None else OwnUpdate(update)
    built = CycledExperiment(job.options, own_method=own_method, own_update=own_update)
    return built.system, built.start()


def _steps(system: CycledSystem, first: Estimate, threads: Any) -> Iterator[Step]:
    cycles, warned = loop.cycle(system, first), False
    centred = system.staggering.centred
    while True:
        biases = [o.bias.save() if o.bias else None for o in system.source.observers]
        with threads.limit(limits=1):
            found = next(cycles, None)
        if found is None:
            return
        result, time, analysis = found.result, found.window.end, found.analysis
        shortfalls = result.minimization.solution.shortfalls if result.minimization else []
        if shortfalls and not warned:
            message = f"in cycle {found.window.number + 1}, {shortfalls[0]}."
            warnings.warn(
                f"{message} Later cycles are not reported.", ConvergenceWarning, stacklevel=2
            )
            warned = True
        pairs = zip(result.observed, biases, strict=True)
        yield Step(
            found.window.number,
            time,
            found.background.copy(),
            analysis.copy(),
            found.truth and found.truth.copy(),
            analysis + analysis.with_data(found.ensemble.after) if found.ensemble else None,
            [Observations.of(observed, time, bias) for observed, bias in pairs],
            result.biases(),
            parameters_of(result),
            model_errors_of(result),
            Fields(centred, found.variances.analysis**0.5) if found.variances else None,
        )
