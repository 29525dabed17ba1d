"""The ensemble of a cycled experiment."""

from collections.abc import Collection, Sequence
from datetime import datetime

import numpy as np
from pydantic import Field, PositiveFloat

from toyvar.core.fields import Fields, deviations, root_mean_square
from toyvar.core.options import Options
from toyvar.core.staggering import Staggering
from toyvar.core.time import Slots
from toyvar.covariance.perturbations import Perturbations
from toyvar.ensemble.letkf import Letkf, LetkfOptions, transform
from toyvar.models.base import Model
from toyvar.variational.jo import ObsTerm


class InflationOptions(Options):
    multiplicative: PositiveFloat = 1.0  # of the analysis perturbations


class EnsembleOptions(Options):
    members: int = Field(le=10_000)
    update: LetkfOptions
    inflation: InflationOptions = Field(default_factory=InflationOptions)

    def check(self) -> None:
        if self.members < 2:
            raise self.error(
                "members", f"an ensemble needs at least 2 members, not {self.members}."
            )


class CyclingEnsemble:
    """Members valid at `time`. In each cycle: `forecast`, then the analysis, then `update`."""

    def __init__(
        self,
        options: EnsembleOptions,
        model: Model,
        staggering: Staggering,
        members: Fields,
        time: datetime,
    ) -> None:
        self.model = model
        self.staggering = staggering
        self.members = members
        self.time = time
        self.size = options.members
        self.inflation = options.inflation.multiplicative
        self.letkf = Letkf(options.update, model.space.geometry, self.size)

    def forecast(self, terms: Sequence[ObsTerm], slots: Slots, keep: Collection[datetime]) -> None:
        """Runs through the window, observing every member, and keeps the members at some times."""
        observed = {slots.time(slot): slot for term in terms for slot in term.slots}
        for term in terms:
            term.observer.start(self.size)
        self._kept: dict[datetime, Fields] = {}
        members, now = self.members, self.time
        for time in sorted({*keep, *observed}):
            members, now = self.model.forecast(members, now, time), time
            if time in keep:
                self._kept[time] = members
            if time in observed:
                centred = self.staggering.centre(members)
                for term in terms:
                    term.observer.collect(observed[time], centred.data)
        self._simulated = [term.observer.simulate() for term in terms]

    def perturbations(self, times: Sequence[datetime]) -> Perturbations:
        """Of the background, at times that were kept."""
        return Perturbations.of([self.staggering.centre(self._kept[time]) for time in times])

    def update(self, terms: Sequence[ObsTerm], analysis: Fields, time: datetime) -> None:
        """Makes the members at `time` the analysis plus updated, inflated perturbations."""
        self.letkf.start()
        for term, simulated in zip(terms, self._simulated, strict=True):
            self.letkf.add(term.name, term.obs.metadata, simulated, term.errors)
        self._transforms = self.letkf.transforms()
        before = deviations(self._kept[time])
        centred = self.staggering.centre(before)
        change = transform(centred, self._transforms) - centred
        after = before.data + self.staggering.to_state.forward(change.data)
        self.members, self.time = before.with_data(self.inflation * after) + analysis, time

    def spreads(self, time: datetime) -> tuple[dict[str, float], dict[str, float]]:
        """Of the background and of the last update, at a time that was kept."""
        background = deviations(self.staggering.centre(self._kept[time])) * np.sqrt(
            self.size / (self.size - 1)
        )
        analysis = transform(background, self._transforms) * self.inflation
        return root_mean_square(background), root_mean_square(analysis)
