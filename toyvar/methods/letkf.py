"""The LETKF by itself: one transform updates the members' mean and their perturbations.

Its equations are in `ensemble/letkf.py`. β stays as it is.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import ClassVar

from toyvar.core.fields import Fields, stack
from toyvar.ensemble.forecast import MemberForecast
from toyvar.ensemble.solver import EnsembleObs, LocalSolver
from toyvar.methods.base import AnalysisResult, Method
from toyvar.observing.observer import WindowObs
from toyvar.variational.cost_types.base import CostType, WindowState


@dataclass
class Letkf(Method):
    solver: LocalSolver

    forecasts_analysis: ClassVar = False

    def background(
        self, cost_type: CostType, state: Fields, time: datetime, ensemble: MemberForecast | None
    ) -> WindowState:
        """Return the mean of the members."""
        assert ensemble
        x = cost_type.start([ensemble.mean(ensemble.at[t]) for t in cost_type.background_times])
        if cost_type.control_times != cost_type.background_times:  # in 3D-FGAT
            x = ensemble.mean(ensemble.at[cost_type.control_times[0]])
        return WindowState(cost_type, x)

    def analyse(
        self,
        background: WindowState,
        ensemble: MemberForecast | None,
        observations: Sequence[WindowObs],
    ) -> AnalysisResult:
        """Return the new mean, and the new perturbations at each time that the members have."""
        assert ensemble
        simulated = [ensemble.corrected(n, given.observer) for n, given in enumerate(observations)]
        screened = self.screen(background, observations, simulated)
        observed = [
            EnsembleObs.for_mean(result.hofx, y, result.last.weighting)
            for result, y in zip(screened, simulated, strict=True)
        ]
        before = {time: ensemble.perturbations(time) for time in ensemble.at}
        after = self.solver.update([x.data for x in before.values()], observed)
        shifts, perturbations = {}, {}
        for (time, prior), x in zip(before.items(), after, strict=True):
            shifts[time] = ensemble.mean(prior.with_data(x))
            perturbations[time] = x - shifts[time].data[:, None]
        increments = [shifts[time] for time in background.cost_type.control_times]
        mean = background.x + (stack(increments) if background.x.members else increments[0])
        return AnalysisResult(background._replace(x=mean), screened, perturbations=perturbations)
