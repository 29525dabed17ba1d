"""Optimal interpolation, from the mean x̄ and the covariance C of the forecast model's climate.

    xᵃ = x̄ + C Hᵀ (H C Hᵀ + R)⁻¹ (y − mean H(x))

It makes no forecast. The mean, C Hᵀ and H C Hᵀ are those of the climate's samples and their H(x),
so H may be nonlinear. A robust norm sets the weights once, from O − B.
"""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from scipy.linalg import solve

from toyvar.core.arrays import Array
from toyvar.ensemble.forecast import MemberForecast
from toyvar.methods.base import AnalysisResult
from toyvar.methods.climatology import Climatology
from toyvar.observing.hofx import observe_trajectory
from toyvar.observing.observer import WindowObs
from toyvar.observing.result import ObsResult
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
        screened, count = self.screen(background, observations), self.climate.count
        y, d = self._whitened(background, screened)
        if not len(d):
            return AnalysisResult(background, screened)
        y -= y.mean(axis=0)
        if len(d) < count:  # the smaller of two equal forms
            weights = y @ solve(y.T @ y + (count - 1) * np.eye(len(d)), d, assume_a="pos")
        else:
            weights = solve(y @ y.T + (count - 1) * np.eye(count), y @ d, assume_a="pos")
        increment = self.climate.samples.data @ (weights - weights.mean())
        x = background.x.with_data((background.x.data.T + increment).T)
        return AnalysisResult(background._replace(x=x), screened)

    def _whitened(
        self, background: WindowState, screened: Sequence[ObsResult]
    ) -> tuple[Array, Array]:
        """Return R^(−1/2) times the samples' H(x), as (samples, values), and times d."""
        slots, count = background.cost_type.slots, self.climate.count
        samples = self.window_model.staggering.centre(self.climate.samples).data
        hofx = [result.observer.hofx(result.obs, slots, members=count) for result in screened]
        observe_trajectory(hofx, lambda slot: samples, np.asarray)
        images, departures = [np.empty((count, 0))], [np.empty(0)]
        for result, h in zip(screened, hofx, strict=True):
            observer, first, simulated = result.observer, result.last, h.simulate()
            used = first.qc.used & np.isfinite(simulated).all(axis=0)
            d = h.obs.group("ObsValue") - simulated.mean(axis=0) - first.bias_values
            r = observer.weighting(h.obs, first.weighting.errors, used).at(d, by_spread=True)
            images.append(r.whitened(simulated)[:, used])
            departures.append(r.whitened(d)[used])
        return np.hstack(images), np.concatenate(departures)
