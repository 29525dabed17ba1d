"""The ensemble of a cycle: its forecast through a window, and its update after the analysis."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.communicator import Communicator
from toyvar.core.errors import RunError
from toyvar.core.fields import Fields
from toyvar.cycling.schedule import CycleWindow
from toyvar.cycling.updates import EnsembleUpdate, restored
from toyvar.ensemble.adaptive import AdaptiveInflation
from toyvar.ensemble.forecast import MemberForecast
from toyvar.ensemble.lagged import LaggedEnsemble
from toyvar.ensemble.options import EnsembleOptions
from toyvar.geometry.staggering import Staggering
from toyvar.methods.base import AnalysisResult
from toyvar.models.run import Run
from toyvar.observing.hofx import observe_trajectory
from toyvar.observing.observer import WindowObs
from toyvar.variational.cost_types.base import CostType, WindowState

BLOWN_UP = 100  # times the size of the first members
RESTRAINT = 4  # the spread that runaway members lose, over the distance by which they are moved


class UpdatedEnsemble(NamedTuple):
    """The members after an update."""

    members: Fields  # which start the next cycle
    before: Array  # the perturbations at the end of the window
    after: Array  # with all but additive inflation
    inflation: float  # the mean of the multiplicative factor


@dataclass
class CycledEnsemble:
    """The members of a cycle. Each of `additions` draws, for a cycle, what is added to them."""

    options: EnsembleOptions
    staggering: Staggering
    method: EnsembleUpdate
    adaptive: AdaptiveInflation | None
    additions: Sequence[Callable[[int], Fields]]
    lagged: LaggedEnsemble | None
    comm: Communicator
    unanalysed: Sequence[slice] = ()  # the rows of the variables that are not inflated

    def __post_init__(self) -> None:
        self.size, self.inflation = self.options.members, self.options.inflation
        self._first_member = self.comm.share(self.size).start + 1
        self._analysed = np.ones(self.staggering.state.size, dtype=bool)
        for part in self.unanalysed:
            self._analysed[part] = False
        self._first_norm = self._norm = 0.0  # of all members, in the first and latest windows

    def forecast(
        self,
        members: Fields,
        now: datetime,
        window: CycleWindow,
        cost_type: CostType,
        observations: Sequence[WindowObs],
    ) -> MemberForecast:
        """Forecast the members through a window, and observe them on the way."""
        slots, control_times = cost_type.slots, cost_type.control_times
        ends = sorted({window.handover, window.end})
        keep = {*ends, *cost_type.background_times, *control_times}
        end, wanted = max(keep), self.lagged.times(now, control_times) if self.lagged else ()
        model = cost_type.model.with_context(purpose="ensemble", member=self._first_member)
        run = Run(model, members, now, {*keep, *(t for t in wanted if t <= end)})
        observed = observations if self.method.observes or self.adaptive else ()
        hofx = [observer.hofx(obs, slots, members=members.members) for observer, obs, _ in observed]
        to_points = self.staggering.to_points.forward

        def members_at(time: datetime) -> Array:
            try:
                return run.at(time).data
            except RunError:
                if window.number:  # or else they were never inflated, and the model is at fault
                    self._norm = math.inf
                raise

        self._first_norm = self._first_norm or self._norm_of(members.data)
        observe_trajectory(hofx, lambda slot: members_at(slots.time(slot)), to_points)
        self._norm = self._norm_of(members_at(end))
        by_rank = self.comm.gather([h.simulate() for h in hofx])
        simulated = [np.concatenate(parts) for parts in zip(*by_rank, strict=True)]
        kept, with_lagged = {time: run.kept[time] for time in sorted(keep)}, None
        if self.lagged:
            with_lagged = self.lagged.members({now: members} | run.kept, control_times, run.model)
        return MemberForecast(
            window.number, cost_type, ends, kept, simulated, hofx, self.size, self.comm, with_lagged
        )

    def update(
        self,
        forecast: MemberForecast,
        background: WindowState,
        analysis: AnalysisResult,
        centre: Fields,
    ) -> UpdatedEnsemble:
        """Return new perturbations, inflated, round `centre`: the analysis at the handover."""
        before = [forecast.perturbations(time).data for time in forecast.update_times]
        pairs = zip(before, self.method.perturbations(forecast, analysis), strict=True)
        after = [self.inflation.relaxed(prior, x, self.comm) for prior, x in pairs]
        if self.adaptive:
            squares = np.array([np.vecdot(x, x) for x in (before[-1], after[-1])])
            prior, posterior = self.comm.sum(squares) / (self.size - 1)
            kept = np.divide(posterior, prior, out=np.ones_like(prior), where=prior > 0)
            factors = self.adaptive.next_factors(self._analysed * np.maximum(1 - kept, 0.0))
            mean = float(factors[self._analysed].mean())
            factors *= _restraint(factors * np.sqrt(posterior), centre, forecast, background)
            inflated = [factors[:, None] * x for x in after]
        else:
            mean = float(self.inflation.multiplicative)
            inflated = [mean * x for x in after]
        after = restored(self.unanalysed, after, inflated)
        members = centre.with_data(after[0] + centre.data[:, None])
        for draw in self.additions:
            members += draw(forecast.number)
        return UpdatedEnsemble(members, before[-1], after[-1], mean)

    def blow_up(self) -> str | None:
        """Return the cause of a failure in this window, if it is that the members blew up."""
        if not self._norm > BLOWN_UP * self._first_norm > 0:
            return None
        remedy = 'Try less inflation, a shorter localization radius, or a shorter "tstep".'
        if not self.adaptive:
            remedy += ' If the network has gaps, use "rtps" or "multiplicative: adaptive".'
        return f'the ensemble blew up. Its "inflation" is {self.inflation.described()}. {remedy}'

    def _norm_of(self, members: Array) -> float:
        return math.sqrt(self.comm.sum(np.array([np.vdot(members, members)]))[0])


def _restraint(
    spread: Array, centre: Fields, forecast: MemberForecast, background: WindowState
) -> Array | float:
    """Return the factors that keep the spread σ from running away in a gap of the network.

    Free members would level off at the climate's spread. These do not, as each cycle moves them by
    δ, from their mean to the background. With S the variable's standard deviation over the grid,

        σ ← max(σ − 4 |δ|, S),    wherever σ > S

    In a linear model δ is 0, and so it is if the background is the members' mean.
    """
    least = np.empty_like(spread)
    for part in centre.space.slices.values():
        least[part] = centre.data[part].std()
    if not (wide := spread > least).any():
        return 1.0
    time = forecast.update_times[-1]
    moved = np.abs(background.at(time).data - forecast.mean(forecast.at[time]).data)
    restrained = np.maximum(spread - RESTRAINT * moved, least)
    return np.divide(restrained, spread, out=np.ones_like(spread), where=wide)
