"""The parts of a cycled experiment, their first state, and their state in a checkpoint."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.communicator import Communicator
from toyvar.core.fields import Fields
from toyvar.covariance.origins import Origins
from toyvar.cycling.covariance import CycledCovariance
from toyvar.cycling.ensemble import CycledEnsemble
from toyvar.cycling.initial_error import InitialError
from toyvar.cycling.meter import Meter
from toyvar.cycling.nature import Nature
from toyvar.cycling.schedule import CycleWindow, Schedule
from toyvar.cycling.source import Source
from toyvar.cycling.training import Training
from toyvar.cycling.tuning import Tuning
from toyvar.geometry.staggering import Staggering
from toyvar.io.adjustment import Adjustment
from toyvar.methods.base import Method
from toyvar.methods.climate import Climate
from toyvar.models.base import Model
from toyvar.models.corrected import Corrected


class Estimate(NamedTuple):
    """What one cycle hands to the next."""

    time: datetime
    state: Fields
    members: Fields | None = None  # this rank's
    model: Corrected | None = None  # if the analyses correct it


@dataclass
class CycledSystem:
    """All that the cycle runs. `toyvar/assemble/build_cycle.py` makes it."""

    schedule: Schedule
    cycles: int
    burn_in: int
    model: Model
    source: Source
    method: Method
    shadow: Method | None  # repeats an analysis with another B, for self-tuning
    covariance: CycledCovariance | None
    tuning: Tuning
    ensemble: CycledEnsemble | None
    first: Estimate
    draws_first: bool  # whether the truth plus a draw of the initial error replaces its state
    first_perturbations: Fields | None  # of the members, if they are given apart from a mean
    initial_error: InitialError | None
    training: Training | None
    climate: Climate | None
    adjust: Adjustment
    meter: Meter
    comm: Communicator
    _origin: Fields = field(init=False)  # the state for which the initial error is calibrated

    @property
    def staggering(self) -> Staggering:
        return self.method.window_model.staggering

    @property
    def has_spread(self) -> bool:
        return bool(self.ensemble) or self.method.has_variances

    @property
    def nature(self) -> Nature | None:
        return self.source if isinstance(self.source, Nature) else None

    def start(self, preliminary: Callable[[], tuple[Fields, Origins]] | None = None) -> Estimate:
        """Do the long work before the first cycle, and return the first estimate.

        It spins up any nature run, draws the first errors, and makes the samples that train B.
        `preliminary` makes those of a preliminary run.
        """
        (time, state, members, _), error, nature = self.first, self.initial_error, self.nature
        truth = nature.spin_up(time) if nature else None
        self._origin = self.staggering.centre(truth or state)
        if error:
            error.calibrate(self._origin)
        if truth and error and self.draws_first:
            state = truth if truth.space is self.model.space else self.model.adopt(truth)
            state = state + error.draw("first background")
        if self.ensemble and not members:
            members = self.first_perturbations
            if error and not members:
                members = error.perturbations(self.ensemble.size, self.comm, "member")
            members = members and members + state
        model_error = nature.model_error if nature else None
        if self.training and self.covariance:
            samples = self.training.samples(error, state, time, model_error, preliminary)
            self.covariance.train_on(samples)
        if self.ensemble and model_error:
            model_error.fill_bank()
        if self.climate:
            self.climate.run(state, time)
        return Estimate(time, state, members)

    def save(self, latest: Estimate) -> dict[str, Any]:
        """Return the state of every part, for a checkpoint."""
        model_errors = self.covariance.model_errors if self.covariance else ()
        own = {
            "points": self.model.space.geometry.xyz,
            "first truth": self._origin.data,
            "estimate": latest.state.data,
            "ensemble": self._saved_members(latest.members) if latest.members else {},
            "initial error": self.initial_error.chain.state() if self.initial_error else {},
            "covariance": self.covariance.chain.state() if self.covariance else {},
            "model": latest.model.save() if latest.model else {},
            "Q": {str(number): q.state() for number, q in enumerate(model_errors)},
            "tuning": self.tuning.save(),
            "meter": self.meter.save(),
            "climate": {"start": self.climate.start.data} if self.climate else {},
        }
        if self.ensemble and (lagged := self.ensemble.lagged):
            own["earlier members"] = lagged.save(latest.time, self._saved_members)
        if self.covariance and self.covariance.recent:
            own["recent analyses"] = self.covariance.recent.save()
        if kept := self.method.save():
            own["method"] = kept
        return dict(**self.source.save(), **own)  # which refuses a name that both have

    def has_points_of(self, saved: Mapping[str, Any]) -> bool:
        """Tell whether a checkpoint's grid is this one, with its points in the same order."""
        points = self.model.space.geometry.xyz
        return saved["points"].shape == points.shape and np.allclose(saved["points"], points)

    def restore(self, saved: Mapping[str, Any], last: CycleWindow) -> Estimate:
        """Put every part back as it was after this window, and return the estimate then."""
        self.source.restore(saved, last)
        if self.covariance:
            self.covariance.chain.restore(saved["covariance"])
            for number, q in enumerate(self.covariance.model_errors):
                q.restore(saved["Q"][str(number)])
            if self.covariance.recent:
                self.covariance.recent.restore(saved["recent analyses"])
        if "method" in saved:
            self.method.restore(saved["method"])
        self.tuning.restore(saved.get("tuning", {}), self.model.space)
        if "meter" in saved:  # not in older checkpoints
            self.meter.restore(saved["meter"])
        if self.climate:
            self.climate.run(Fields(self.model.space, saved["climate"]["start"]), self.first.time)
        self._origin = Fields(self.staggering.centred, saved["first truth"])
        if self.initial_error:
            self.initial_error.restore(saved["initial error"], self._origin)
        state, members = Fields(self.model.space, saved["estimate"]), None
        if self.ensemble:
            members = self._restored_members(saved["ensemble"])
            if lagged := self.ensemble.lagged:
                lagged.restore(saved["earlier members"], last.handover, self._restored_members)
        control = self.method.window_model.control
        model = control.first.restored(saved["model"]) if control else None
        return Estimate(last.handover, state, members, model)

    def _saved_members(self, members: Fields) -> Iterator[tuple[str, Array]]:
        """Yield the members one at a time, so that no rank holds them all."""
        assert self.ensemble
        for rank, share in enumerate(self.comm.shares(self.ensemble.size)):
            for column, index in enumerate(share):
                own = members.member(column).data if rank == self.comm.rank else None
                yield f"member {index + 1}", self.comm.broadcast(own, rank)

    def _restored_members(self, saved: Mapping[str, Any]) -> Fields:
        assert self.ensemble
        own = self.comm.share(self.ensemble.size)
        return Fields(self.model.space, np.column_stack([saved[f"member {k + 1}"] for k in own]))
