"""What every method is: a background and observations go in, and an analysis comes out."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import zip_longest
from typing import Any, ClassVar, NamedTuple

from toyvar.core.arrays import Array
from toyvar.core.fields import Fields
from toyvar.ensemble.forecast import MemberForecast
from toyvar.models.run import Run
from toyvar.observing.hofx import HofX, observe_trajectory
from toyvar.observing.observer import WindowObs
from toyvar.observing.result import ObsResult, conclude
from toyvar.variational.cost_function import CostFunction
from toyvar.variational.cost_types.base import CostType, WindowState
from toyvar.variational.cost_types.window_model import WindowModel
from toyvar.variational.solution import Solution


class Minimization(NamedTuple):
    """The cost function of a variational analysis, and the record of its minimization."""

    cost: CostFunction
    solution: Solution


class Variances(NamedTuple):
    """A method's own estimate of the variances of its errors, at the points."""

    background: Array
    analysis: Array


@dataclass(slots=True)
class AnalysisResult:
    """The outcome of one window. A method needs to give only the state."""

    state: WindowState
    observed: Sequence[ObsResult] = ()  # the departures, for each obs space
    minimization: Minimization | None = None
    perturbations: Mapping[datetime, Array] = field(default_factory=dict)  # if it updates members
    beta: Mapping[str, Array] = field(default_factory=dict)  # if found with no minimization

    def biases(self, after_loop: int = -1) -> dict[str, dict[str, list[float]]]:
        """Return β by obs space and predictor, after an outer loop or else at the end."""
        return {
            result.name: result.observer.bias.summary(bias.beta)
            for result in self.observed
            if result.observer.bias and (bias := result.passes[after_loop].bias)
        }


@dataclass
class Method(ABC):
    """A way to make an analysis.

    A new one defines `analyse`, and gets its YAML name in `toyvar/assemble/`. Without that, a user
    gives `toyvar.cycle` a function as `analysis`.
    """

    window_model: WindowModel

    assimilates: ClassVar = True  # whether the observations change its analysis
    forecasts_analysis: ClassVar = True  # whether the last analysis gives its background
    has_variances: ClassVar = False  # whether it knows its spread with no ensemble

    @abstractmethod
    def analyse(
        self,
        background: WindowState,
        ensemble: MemberForecast | None,
        observations: Sequence[WindowObs],
    ) -> AnalysisResult:
        """Return the analysis of one window."""

    def background(
        self, cost_type: CostType, state: Fields, time: datetime, ensemble: MemberForecast | None
    ) -> WindowState:
        """Return a window's background: by default, the forecast of the last analysis."""
        run = Run(cost_type.model, state, time)
        states = [run.at(needed) for needed in cost_type.background_times]
        return WindowState(cost_type, cost_type.start(states))

    def variances(self, time: datetime) -> Variances | None:
        """Return the variances of the last window's states at a time, if it `has_variances`."""
        return None

    def save(self) -> dict[str, Any]:
        """Return what it carries from one cycle to the next, as arrays for a checkpoint."""
        return {}

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Take back what `save` gave."""

    def screen(
        self,
        background: WindowState,
        observations: Sequence[WindowObs],
        members: Sequence[Array] = (),
    ) -> list[ObsResult]:
        """Return O − B with its quality control, which any `members`' H(x) must pass too."""
        hofx = [observer.hofx(obs, background.cost_type.slots) for observer, obs, _ in observations]
        self._observe(background, hofx, first=True)
        results = []
        for (observer, _, control), h, y in zip_longest(observations, hofx, members):
            departures = observer.departures(h, qc_from=control, members=y)
            results.append(ObsResult(observer, h, [departures], departures))
        return results

    def with_departures(
        self, analysis: AnalysisResult, background: WindowState, observations: Sequence[WindowObs]
    ) -> AnalysisResult:
        """Return an analysis with O − B and O − A. A minimization has found both already."""
        if analysis.minimization:
            return analysis
        screened = analysis.observed or self.screen(background, observations)
        self._observe(analysis.state, [result.hofx for result in screened], first=False)
        background.cost_type.forget()
        observed = []
        for result in screened:
            observer, hofx, first = result.observer, result.hofx, result.last
            last = observer.departures(hofx, analysis.beta.get(observer.name), first, iteration=1)
            observed.append(conclude(observer, hofx, [first, last]))
        return replace(analysis, observed=observed)

    def _observe(self, state: WindowState, hofx: Sequence[HofX], first: bool) -> None:
        state_at = state.cost_type.run(state.x, [], first)
        observe_trajectory(hofx, state_at, self.window_model.staggering.to_points.forward)
