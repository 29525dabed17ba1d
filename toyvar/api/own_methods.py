"""A user's function in place of the analysis, or of the ensemble update."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from toyvar.api.analysis import Analysis
from toyvar.api.arguments import as_ensemble, function_of_three, one_state
from toyvar.api.observations import Observations
from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields
from toyvar.cycling.updates import EnsembleUpdate
from toyvar.ensemble.forecast import MemberForecast
from toyvar.methods.base import AnalysisResult, Method
from toyvar.observing.observer import WindowObs
from toyvar.observing.result import ObsResult
from toyvar.variational.cost_types.base import WindowState
from toyvar.variational.cost_types.four_d_ens_var import FourDEnsVar

log = logging.getLogger("toyvar")


def _for_user(result: ObsResult, time: datetime, *simulated: Array) -> Observations:
    bias = result.observer.bias
    return Observations.of(result, time, bias.save() if bias else None, *simulated)


def _as_fields(result: Any, like: Fields) -> Any:
    """Return what a function gave as fields, if it was a plain array."""
    if not isinstance(result, np.ndarray):
        return result
    only = like[like.space.names[0]]
    whole = result.shape == only.shape and only.size == like.data.size
    return like.with_data(result.reshape(like.data.shape) if whole else result)


@dataclass
class OwnAnalysis(Method):
    """The method in which `function(background, ensemble, observations)` gives the analysis."""

    function: Callable[..., Any]
    warned: bool = False

    def __post_init__(self) -> None:
        if self.window_model.kind is FourDEnsVar:
            raise InputError("your own analysis gives one state, so it cannot be 4D-Ens-Var's.")
        if self.window_model.control:
            raise InputError("your own analysis gives a state, and no parameters or model error.")

    def analyse(
        self,
        background: WindowState,
        ensemble: MemberForecast | None,
        observations: Sequence[WindowObs],
    ) -> AnalysisResult:
        time, x = background.cost_type.control_times[0], background.x
        screened = self.screen(background, observations)
        members = ensemble.at[time].copy() if ensemble else None
        given = self.function(x.copy(), members, [_for_user(result, time) for result in screened])
        biases, beta = given.bias if isinstance(given, Analysis) else {}, {}
        for name in (r.name for r in screened if r.last.bias and len(r.last.bias.beta)):
            if name in biases:
                beta[name] = np.ravel(list(biases[name].values()))
            elif not self.warned:
                message = "%s: β stays as it is, unless the analysis is one of toyvar.analyse."
                log.warning(message, name)
                self.warned = True
        state = given.state if isinstance(given, Analysis) else _as_fields(given, x)
        state = x.space.matched(one_state(state, "what the analysis gives")).copy()
        return AnalysisResult(background._replace(x=state), screened, beta=beta)


@dataclass
class OwnUpdate(EnsembleUpdate):
    """The update by `function(ensemble, analysis, observations)`, whose mean is not used."""

    function: Callable[..., Any]

    def __post_init__(self) -> None:
        function_of_three(self.function, "update", "ensemble, analysis, observations")

    def perturbations(self, forecast: MemberForecast, analysis: AnalysisResult) -> list[Array]:
        found = []
        for time in forecast.update_times:
            pairs = zip(analysis.observed, forecast.simulated, strict=True)
            prior = forecast.at[time]
            spaces = [_for_user(result, time, hofx, prior.data) for result, hofx in pairs]
            result = _as_fields(
                self.function(prior.copy(), analysis.state.at(time).copy(), spaces), prior
            )
            members = prior.space.matched(as_ensemble(result, "what the update gives"))
            if members.members != prior.members:
                raise InputError(f"the update gave {members.members} members, not {prior.members}.")
            found.append(forecast.deviations(members).data)
        return found
