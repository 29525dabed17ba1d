"""One variational analysis."""

import logging
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any

import numpy as np

from toyvar.api.arguments import duration, fitted, one_state, whole_number
from toyvar.api.covariance import covariance_for
from toyvar.api.observations import Observations, listed, origin_of, steps_to_last, tell_if_timed
from toyvar.api.settings import CostArguments
from toyvar.assemble.build_method import VariationalInputs, build_variational
from toyvar.assemble.from_options import window_model_from
from toyvar.core.errors import ConvergenceWarning, InputError
from toyvar.core.fields import Fields
from toyvar.covariance.context import BuildContext
from toyvar.diagnostics.convergence import convergence_entries, summarize_cost
from toyvar.diagnostics.model_estimates import model_errors_of, parameters_of
from toyvar.methods.base import AnalysisResult
from toyvar.models.base import Model
from toyvar.obs.quality import Flag
from toyvar.observing.observer import WindowObs
from toyvar.variational.analysis_error import AnalysisError, analysis_error
from toyvar.variational.cost_types.base import WindowState
from toyvar.variational.incremental import Inspector
from toyvar.variational.inner_problem import InnerProblem
from toyvar.variational.solution import Solution

if TYPE_CHECKING:
    from xarray import Dataset

log = logging.getLogger("toyvar")


@dataclass(frozen=True)
class Analysis:
    """What `analyse` found. `cost` and `bias` are as in `summary.json`."""

    state: Fields
    increment: Fields
    cost: list[dict[str, float]]
    bias: dict[str, dict[str, list[float]]]
    convergence: "Dataset"
    converged: bool  # whether every inner loop reached its `reduction`
    parameters: dict[str, float] = field(default_factory=dict)  # those that were estimated
    model_error: list[Fields] = field(default_factory=list)  # each jump, or a forcing's sum
    _repeat: Callable[[Inspector], AnalysisResult] | None = field(
        default=None, repr=False, compare=False
    )

    def stddev(self, draws: int | None = None, seed: int = 0) -> Fields:
        """Return the standard deviation of the analysis's error, laid out as the increment is.

        It is the error that B and R imply, estimated from `draws` that each cost an inner loop. Its
        relative standard error is at most 1/√(2 draws) at every point. The default is 1,024 draws,
        or 256 for more than 10,000 values. A small problem needs fewer, and has no sampling error.
        """
        draws = None if draws is None else whole_number(draws, "draws", least=1)
        seed = whole_number(seed, "the seed", least=0)
        if not self._repeat:
            raise InputError("a copied or pickled analysis has no B. Call stddev on the original.")
        found: list[AnalysisError] = []

        def inspect(problem: InnerProblem, solver: object, so_far: Solution) -> None:
            if len(so_far.costs) == len(self.cost) - 1:  # the last outer loop
                found.append(analysis_error(problem, draws, seed))

        self._repeat(inspect)  # so that no analysis has to hold its trajectory
        if found[0].shortfall:
            warnings.warn(found[0].shortfall, ConvergenceWarning, stacklevel=2)
        return found[0].stddev

    def __getstate__(self) -> dict[str, Any]:
        """Leave out B and the model, which may be large or impossible to pickle."""
        return vars(self) | {"_repeat": None}


def analyse(
    background: Fields,
    covariance: Any,
    observations: Observations | Sequence[Observations],
    *,
    model: Model | None = None,
    minimizer: str = "DRPCG",
    outer_loops: int = 1,
    iterations: int = 100,
    reduction: float = 1e-8,
    model_error: Any = None,
    subwindow: str | timedelta | None = None,
    parameters: Mapping[str, float] | None = None,
    inner_model: Model | Sequence[Model | None] | None = None,
    start: str | datetime | None = None,
) -> Analysis:
    """Make an analysis: 3D-Var or, with a model, 4D-Var up to the last observation's time.

    The covariance B is a chain, an array or a linear operator. An inner loop that uses all its
    `iterations` before the gradient has fallen by the `reduction` gives a ConvergenceWarning.

    model_error: Q, in the forms that B takes. It is of the jumps between two of `subwindow`, or
        else of a constant forcing's sum over the window.
    parameters: the standard deviation of each of the model's parameters that is to be estimated.
    inner_model: a cheaper model for the inner loops, or a list with one or None for each.
    start: the date of the background, for a model that asks for the time.
    """
    import xarray

    background, spaces = one_state(background, "the background"), listed(observations)
    tell_if_timed(spaces, model, "In 4D-Var, give the `model`.")
    cost_type, length = "3D-Var", timedelta(0)
    if model is not None:
        model, background = fitted(model, background)
        model.require_linear(cost_type := "4D-Var")
        length = steps_to_last(spaces, model) * model.step
        if subwindow is not None:  # the last one is filled
            part = duration(subwindow, "the subwindow", positive=True)
            length = -(-length // part) * part
        if model_error is not None and not length:
            raise InputError("model_error needs an observation after the time of the background.")
    b = covariance_for(covariance, background)
    q = None if model_error is None else covariance_for(model_error, background, "Q")
    origin = origin_of(spaces, start)
    keys = {"start": origin, "window": length, "subwindow": subwindow}
    keys["cost type"] = "4D-Weak" if q or subwindow is not None else cost_type
    options = CostArguments.of("analyse", model, q, parameters, **keys)
    window_model = window_model_from(options, background.space, model)
    inputs = VariationalInputs(
        *options.minimization(
            window_model, minimizer, outer_loops, iterations, reduction, inner_model
        ),
        lambda context: [b, q] if q else [b],
    )
    space, window = window_model.staggering.centred, options.time_window.window
    observers = [given.since(origin).observer(n, space) for n, given in enumerate(spaces, start=1)]
    method, _ = build_variational(inputs, window_model, observers, BuildContext())
    prior = background.copy()  # the caller may change its own before `stddev`

    def run(inspect: Inspector | None = None) -> AnalysisResult:
        return replace(method, inspect=inspect).analyse(
            WindowState(method.window_model.cost_type(window, origin), prior),
            None,
            [WindowObs(observer, observer.obs) for observer in observers],
        )

    found = run()
    assert found.minimization
    cost, solution = found.minimization
    for result in found.observed:
        if lost := np.count_nonzero(result.flags == Flag.OPERATOR_FAILED):
            log.warning("%s: %d values have no H(x), and are left out.", result.name, lost)
    for shortfall in solution.shortfalls:
        warnings.warn(f"{shortfall}. Allow more iterations.", ConvergenceWarning, stacklevel=2)
    entries = convergence_entries(cost.terms, solution)
    return Analysis(
        found.state.x,
        cost.increment(solution.increments[-1]),
        [summarize_cost(cost.terms, value) for value in solution.costs],
        found.biases(),
        xarray.Dataset(
            {key: (e.dimensions, np.array(e.values), e.attributes) for key, e in entries.items()}
        ),
        not solution.shortfalls,
        parameters_of(found),
        model_errors_of(found),
        run,
    )
