"""B and Q from cycle to cycle: calibrated in the first, and given each background and ensemble."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from toyvar.core.fields import Fields
from toyvar.covariance.chain import Chain
from toyvar.covariance.context import Context
from toyvar.covariance.perturbations import Perturbations
from toyvar.cycling.tuning import Tuning
from toyvar.ensemble.forecast import MemberForecast
from toyvar.geometry.staggering import Staggering
from toyvar.variational.cost_types.base import WindowState


@dataclass
class CycledCovariance:
    """The chains of B and of each Q. Unless they are `calibrated`, the first cycle does that."""

    chain: Chain
    model_errors: Sequence[Chain]
    staggering: Staggering
    tuning: Tuning
    seed: int
    calibrated: bool
    _samples: Perturbations | None = None

    def train_on(self, samples: Perturbations) -> None:
        """Take the samples for the first cycle's calibration. By default, the members serve."""
        self._samples = samples

    def update(self, number: int, background: WindowState, members: MemberForecast | None) -> None:
        """Give the chains the background and the members of a cycle."""
        calibrating = number == 0 and not self.calibrated
        if self.chain.is_static and not (calibrating or self.tuning.blocks or self.model_errors):
            return
        times = tuple(background.cost_type.control_times)
        state = self.staggering.centre(background.at(times[0]))
        perturbations = self._perturbations(state, members, times) if members else None
        context = Context(
            times,
            state,
            state,
            perturbations,
            tuning=self.tuning.samples_at(number),
            noise_share=self.tuning.noise_share,
            seed=self.seed,
        )
        if calibrating:
            context = replace(context, calibrating=True, samples=self._samples or perturbations)
            self._samples = None
        with_lagged = members.with_lagged if members else None
        if not with_lagged or context.calibrating or context.tuning:
            self._update(context)
        if with_lagged:  # HDIAG needs independent members, and has seen only the cycled ones
            self._update(replace(context, ensemble=with_lagged, calibrating=False, tuning=0))
        self.tuning.apply()

    def _perturbations(
        self, state: Fields, members: MemberForecast, times: Sequence[datetime]
    ) -> Perturbations:
        held = [[(0, self.staggering.centre(members.perturbations(time)))] for time in times]
        return Perturbations(
            state.space, [members.size], lambda time: iter(held[time]), len(times), members.comm
        )

    def _update(self, context: Context) -> None:
        self.chain.update(context)
        for q in self.model_errors:
            q.update(replace(context, tuning=0))
