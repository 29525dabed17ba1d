"""Optimal interpolation, from the mean x̄ and the covariance C of the forecast model's climate.

    xᵃ = x̄ + C Hᵀ (H C Hᵀ + R)⁻¹ (y − mean H(x))

It makes no forecast. The mean, C Hᵀ and H C Hᵀ are those of the climate's samples and their H(x),
so H may be nonlinear. A robust norm sets the weights once, from O − B.
"""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
import scipy

from toyvar.ensemble.forecast import MemberForecast
from toyvar.methods.base import AnalysisResult
from toyvar.methods.climatology import Climatology
from toyvar.methods.dense_observations import whitened
from toyvar.observing.hofx import observe_trajectory
from toyvar.observing.observer import WindowObs
from toyvar.variational.cost_types.base import WindowState


class OptimalInterpolation(Climatology):
    assimilates: ClassVar = True

    def analyse(
        self,
        background: WindowState,
        ensemble: MemberForecast | None,
        observations: Sequence[WindowObs],
    ) -> AnalysisResult:
        """Return the climate's mean, plus the combination of its samples that fits best."""
        slots, count = background.cost_type.slots, self.climate.count
        samples = self.window_model.staggering.centre(self.climate.samples).data
        hofx = [observer.hofx(obs, slots, members=count) for observer, obs, _ in observations]
        observe_trajectory(hofx, lambda slot: samples, np.asarray)
        simulated = [h.simulate() for h in hofx]
        screened = self.screen(background, observations, simulated)
        departures = [
            result.obs.group("ObsValue") - y.mean(axis=0) - result.last.bias_values
            for y, result in zip(simulated, screened, strict=True)
        ]
        y, d = whitened(screened, simulated, departures, count)
        if not len(d):
            return AnalysisResult(background, screened)
        y -= y.mean(axis=0)
        solve = scipy.linalg.solve
        if len(d) < count:  # the smaller of two equal forms
            weights = y @ solve(y.T @ y + (count - 1) * np.eye(len(d)), d, assume_a="pos")
        else:
            weights = solve(y @ y.T + (count - 1) * np.eye(count), y @ d, assume_a="pos")
        increment = self.climate.samples.data @ (weights - weights.mean())
        x = background.x.with_data((background.x.data.T + increment).T)
        return AnalysisResult(background._replace(x=x), screened)
