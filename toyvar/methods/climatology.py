"""Climatology: the analysis is the mean x̄ of the forecast model's climate, whatever is observed.

It is a baseline against which other methods are judged, as in DAPPER: Raanes, Chen and Grudzien
(2024), "DAPPER: Data Assimilation with Python", J. Open Source Softw. 9.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import ClassVar

from toyvar.core.fields import Fields
from toyvar.ensemble.forecast import MemberForecast
from toyvar.methods.base import AnalysisResult, Method
from toyvar.methods.climate import Climate
from toyvar.observing.observer import WindowObs
from toyvar.variational.cost_types.base import CostType, WindowState


@dataclass
class Climatology(Method):
    climate: Climate

    assimilates: ClassVar = False
    forecasts_analysis: ClassVar = False

    def background(
        self, cost_type: CostType, state: Fields, time: datetime, ensemble: MemberForecast | None
    ) -> WindowState:
        """Return the climate's mean. No earlier cycle is remembered."""
        means = [self.climate.mean for _ in cost_type.background_times]
        return WindowState(cost_type, cost_type.start(means))

    def analyse(
        self,
        background: WindowState,
        ensemble: MemberForecast | None,
        observations: Sequence[WindowObs],
    ) -> AnalysisResult:
        """Return the background."""
        return AnalysisResult(background)
