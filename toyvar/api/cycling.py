"""The cycle, as a Python loop."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from inspect import signature
from typing import Any

from threadpoolctl import ThreadpoolController

from toyvar.api.arguments import function_of_three
from toyvar.api.cycle_parts import from_objects
from toyvar.api.observations import Observations
from toyvar.api.own_methods import OwnAnalysis, OwnUpdate
from toyvar.apps.cycling.application import Cycling
from toyvar.apps.cycling.parts import Parts
from toyvar.apps.experiments import Experiment
from toyvar.apps.runner import plan
from toyvar.config.overrides import Overrides
from toyvar.core.communicator import ALONE
from toyvar.core.errors import ConvergenceWarning, InputError
from toyvar.core.fields import Fields
from toyvar.cycling.loop import Cycle
from toyvar.cycling.method import Method
from toyvar.diagnostics.model_estimates import model_errors_of, parameters_of
from toyvar.variational.four_d_ens_var import FourDEnsVar


@dataclass(frozen=True, repr=False)
class Step:
    """One cycle. All its states are valid at `time`, the end of its window, and are copies."""

    number: int  # from 0
    time: datetime
    background: Fields
    analysis: Fields
    truth: Fields | None  # at the points, if the nature run has a grid of its own
    ensemble: Fields | None  # the members round the analysis, with all but additive inflation
    observations: list[Observations]
    bias: dict[str, dict[str, list[float]]]  # β after the analysis
    parameters: dict[str, float] = field(default_factory=dict)  # as in an `Analysis`
    model_error: list[Fields] = field(default_factory=list)

    def __repr__(self) -> str:
        count = sum(map(len, self.observations))
        return f"<Step {self.number} at {self.time}, with {count:,} reports>"


def cycle(
    experiment: Experiment | Fields | None = None,
    *arguments: Any,
    analysis: Callable[..., Any] | None = None,
    **keywords: Any,
) -> Iterator[Step]:
    """Yields a Step for each cycle, and writes nothing. It has two forms.

    `cycle(experiment, overrides=None)` takes what `run` takes, and gives the same numbers.

    `cycle(background, B, observations, model=..., window="PT6H")` takes objects, and:
        cycles: how many. By default, enough to reach the last observation.
        cost_type, shift: as in a YAML. A 3D analysis is at the end of its window.
        start: the date of the background, from which the observations' hours count.
        truth, true_model, seed: the true state then, for a `network` to observe with noise.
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
    """
    if analysis is not None:
        function_of_three(analysis, "analysis", "background, ensemble, observations")
    form: Callable[..., tuple[Method, Iterator[Cycle]]] = _from_experiment
    if isinstance(experiment, Fields) or "background" in keywords:
        form, keywords = from_objects, keywords | {"variational": not analysis}
    given = (
        arguments if experiment is None and "background" in keywords else (experiment, *arguments)
    )
    try:
        signature(form).bind(*given, **keywords)
    except TypeError as error:
        which = "objects" if form is from_objects else "an experiment, whose keys are `overrides`"
        raise InputError(f"toyvar.cycle of {which}: {error}.") from None
    controller = ThreadpoolController()
    with controller.limit(limits=1):  # as in `run`
        method, cycles = form(*given, **keywords)
    if analysis:
        if method.assimilation.kind is FourDEnsVar:
            raise InputError("your own analysis gives one state, so it cannot be 4D-Ens-Var's.")
        if method.assimilation.control:
            raise InputError("your own analysis gives a state, and no parameters or model error.")
        method.own = OwnAnalysis(analysis)
    return _steps(method, cycles, controller)


def _from_experiment(
    experiment: Experiment,
    overrides: Overrides | None = None,
    *,
    update: Callable[..., Any] | None = None,
) -> tuple[Method, Iterator[Cycle]]:
    job = plan(experiment, overrides, scored=False)
    if job.kind is not Cycling:
        remedy = (
            ' Cycle its base with overrides={"comparison": None}.' if job.kind.continues else ""
        )
        raise InputError(f"{job.name} is not cycling, but the application {job.kind.name}.{remedy}")
    assert isinstance(job.options, Cycling.Options)
    parts = Parts(job.options, ALONE)
    if update is not None:
        if not parts.ensemble:
            raise InputError(f'{job.name} has no "ensemble" to update.')
        parts.ensemble.method = OwnUpdate(update)
    return parts.method, parts.cycles(parts.start())


def _steps(method: Method, cycles: Iterator[Cycle], threads: Any) -> Iterator[Step]:
    told = False
    while True:
        biases = [each.bias.save() if each.bias else None for each in method.instruments]
        with threads.limit(limits=1):
            found = next(cycles, None)
        if found is None:
            return
        details, time, analysis = found.details, found.window.end, found.analysis
        if details.solution.shortfalls and not told:
            message = f"in cycle {found.window.number + 1}, {details.solution.shortfalls[0]}."
            warnings.warn(
                f"{message} Later cycles are not reported.", ConvergenceWarning, stacklevel=2
            )
            told = True
        pairs = zip(details.observed, biases, strict=True)
        yield Step(
            found.window.number,
            time,
            found.background.copy(),
            analysis.copy(),
            found.truth and found.truth.copy(),
            analysis + analysis.with_data(found.ensemble.after) if found.ensemble else None,
            [Observations.of(term, time, bias) for term, bias in pairs],
            details.biases(details.solution.increments[-1]),
            parameters_of(details),
            model_errors_of(details),
        )
