"""Builds the parts of a cycle from an experiment's options, and gives them their first state."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np

from toyvar.apps.cycling.methods import baseline_assimilation
from toyvar.apps.cycling.options import CyclingOptions
from toyvar.apps.cycling.preliminary import Preliminary
from toyvar.core.arrays import Array
from toyvar.core.communicator import Communicator
from toyvar.core.fields import Fields
from toyvar.core.memory import require_memory
from toyvar.core.time import format_date
from toyvar.covariance.context import Context
from toyvar.covariance.members import load
from toyvar.covariance.perturbations import Perturbations
from toyvar.cycling.baselines import METHODS, Climatology, StandAloneLetkf
from toyvar.cycling.climate import Climate
from toyvar.cycling.initial_error import InitialError
from toyvar.cycling.loop import Cycle, cycle
from toyvar.cycling.meter import Meter, MeteredModel
from toyvar.cycling.method import Estimate
from toyvar.cycling.nature import Nature
from toyvar.cycling.schedule import CycleWindow, Schedule
from toyvar.cycling.source import Source
from toyvar.cycling.training import Training
from toyvar.cycling.tuning import Tuning
from toyvar.cycling.updates import enlargement, ensemble_update, if_used
from toyvar.ensemble.cycled import CycledEnsemble
from toyvar.ensemble.enlargement import Enlargement
from toyvar.ensemble.options import EnsembleOptions
from toyvar.ensemble.transposition import Transposition
from toyvar.models.base import Model, models
from toyvar.variational.instrument import instruments


class Parts:
    """Making them reads and checks every input."""

    def __init__(self, options: CyclingOptions, comm: Communicator) -> None:
        self.options = options
        self.comm = comm
        cost, cycling, seed = options.cost_function, options.cycling, options.seed
        assert cost.model
        first, model = cost.time_window.window, models.build(cost.model, cost.build_geometry())
        if options.nature_run:
            true_model, state = options.nature_run.start(model, first, seed)
            self.model = model.fitted_to(state.space)
        else:
            self.model, state = self._read_background(model)
        self.metered = MeteredModel(self.model, meter := Meter(cycling.burn_in, comm))
        if options.variational:
            assimilation = cost.assimilation(options.variational, self.model.space, self.metered)
        else:
            assimilation = baseline_assimilation(cycling.method, cost, self.metered)
        options.check_times(assimilation)
        self.staggering = staggering = assimilation.staggering
        self.schedule = Schedule(
            first,
            options.shift,
            assimilation.kind.four_dimensional,
            cycling.analysis_time == "middle",
        )
        kind = assimilation.cost_type(first, self.schedule.window(0).analysis_time)
        assimilation.constraints(kind.slots)

        observers = instruments(cost.observations, staggering.centred, first)
        for instrument in observers:
            instrument.require(*(() if options.nature_run else ("ObsValue", "ObsError")))
        self.source, self.nature = Source(observers), None
        if options.nature_run:
            with options.nature_run.blame("model"):
                true_model.steps_in(first.length)
                true_model.steps_in(options.shift)
            time = options.nature_run.initial_condition.date
            self.source = self.nature = Nature(observers, true_model, state, time, staggering, seed)
            if options.nature_run.unresolved_scales:
                self.nature.allow_for_unresolved_scales(self.model, options.shift)
            self.first = Estimate(first.begin, self.nature.foreseen(time))  # until it has spun up
        else:
            self.first = Estimate(self._background_date(kind.background_times[0]), state)

        # Stand-ins for the members and the samples let the chains check their input.
        centred = staggering.centre(self.first.state)
        self.initial_error: InitialError | None = None
        if cycling.initial_error:
            self.initial_error = InitialError(
                cycling.initial_error, staggering, self.first.time, centred, seed
            )
        self.training: Training | None = None
        self.preliminary: Preliminary | None = None
        if cycling.training:
            if cycling.training.preliminary_run:
                self.preliminary = Preliminary(self, Parts)
            run = self.preliminary.samples if self.preliminary else None
            self.training = Training(cycling.training, self.model, options.shift, comm, run)
        size = self._check_members(options.ensemble) if options.ensemble else 2
        stand_in = Perturbations(centred.space, [size], lambda time: iter(()), 1, comm)
        members = stand_in if options.ensemble else None
        samples = stand_in if self.training else members
        added = enlargement(options.ensemble, self.model, options.shift, comm)
        if added:
            members = Perturbations(centred.space, added.sizes, lambda time: iter(()), 1, comm)
        context = Context(tuple(kind.control_times), centred, centred, members, samples, comm=comm)
        covariance = cost.covariance(centred.space, context)
        adaptive = options.ensemble.inflation.adaptive(size) if options.ensemble else None
        tuning = Tuning(cycling.tuning, covariance, adaptive)
        self.method = METHODS[cycling.method](assimilation, observers, covariance, tuning, seed)
        self.method.model_errors = cost.model_errors(centred.space, context)
        self._check_model_errors()
        if assimilation.control:
            assimilation.control.covariances = self.method.model_errors
        self.method.meter, self.climate = meter, None
        if isinstance(self.method, Climatology):
            self.method.climate = self.climate = Climate(cycling.climate, self.model, options.shift)
        self.ensemble = self._ensemble(options.ensemble, added) if options.ensemble else None
        if self.ensemble and self.nature and (missed := self.nature.model_error):
            self.ensemble.model_error = partial(missed.perturbations, size, comm)

    def _check_model_errors(self) -> None:
        ensemble, chains = self.options.ensemble, self.method.model_errors
        apart = ensemble and ensemble.update.name == "EDA" and self.comm.size > 1
        if apart and any(each.options.has_ensemble_block() for each in chains):
            message = "cannot hold an Ensemble in an EDA on several ranks."
            raise self.options.cost_function.error("model error", message)

    def _read_background(self, model: Model) -> tuple[Model, Fields]:
        given = self.options.cost_function.background
        assert given
        state = given.read(model.space.geometry)
        with given.blame("filename"):
            model = model.fitted_to(state.space)
            return model, model.adopt(state)

    def _background_date(self, needed: datetime) -> datetime:
        given = self.options.cost_function.background
        assert given
        if given.date > needed:
            message = f"must not be after {format_date(needed)}, where the first analysis needs it."
            raise given.error("date", message)
        with given.blame("date"):
            self.model.steps_in(needed - given.date)
        return given.date

    def _check_members(self, options: EnsembleOptions) -> int:
        size, space = options.members, self.model.space
        with options.blame("members"):
            self.comm.require_members(size)
            require_memory(
                12 * space.size * size / self.comm.size, f"{size} members of {space.size:,} values"
            )
        return size

    def _ensemble(self, options: EnsembleOptions, added: Enlargement | None) -> CycledEnsemble:
        size, staggering, noise = options.members, self.staggering, None
        self._given_members: Fields | None = None
        if options.initial_members:
            with options.blame("initial members"):
                reader, sizes = options.initial_members.open(
                    staggering.centred.geometry, [self.first.time]
                )
                if sizes != [size]:
                    found = " + ".join(map(str, sizes))
                    raise options.error("members", f'is {size}, but "initial members" has {found}.')
                centred = load(reader, sizes, 1, False, self.comm).on(staggering.centred).whole(0)
                self._given_members = self.model.space.increment(centred)
        if options.inflation.additive and self.initial_error:
            noise = partial(self.initial_error.perturbations, size, self.comm, "additive")
        with options.blame("update"):
            if isinstance(self.method, StandAloneLetkf):
                layout = Transposition(staggering.state, size, self.comm)
                update = self.method.join(options.update, layout)
            else:
                update = ensemble_update(options.update, self.method, size, self.comm)
        return CycledEnsemble(
            size,
            staggering,
            self.source.instruments,
            update,
            options.inflation,
            noise,
            self.comm,
            adaptive=self.method.tuning.inflation,
            enlargement=if_used(added, options, self.method),
        )

    def start(self) -> Estimate:
        """Spins up any nature run, draws the first errors, and makes the samples that train B."""
        time, state, error = self.first.time, self.first.state, self.initial_error
        if self.nature:
            state = self.nature.spin_up(time)
        self._origin = self.staggering.centre(state)
        if error:
            error.chain.update(replace(error.context(self._origin), calibrating=True))
        if self.nature and error:
            state = state if state.space is self.model.space else self.model.adopt(state)
            state = state + error.draw("first background")
        members = None
        if self.ensemble:
            members = self._given_members
            if error and not members:
                members = error.perturbations(self.ensemble.size, self.comm, "member")
        missed = self.nature.model_error if self.nature else None
        if self.training:
            self.method.samples = self.training.samples(error, state, time, missed)
        if self.ensemble and missed:
            missed.fill_bank()
        if self.climate:
            self.climate.run(state, time)
        return Estimate(time, state, members and members + state)

    def cycles(self, latest: Estimate, done: int = 0) -> Iterator[Cycle]:
        windows = self.schedule.windows(done, self.options.cycling.cycles)
        return cycle(windows, self.source, self.method, self.ensemble, latest)

    def save(self, latest: Estimate) -> dict[str, Any]:
        own = {
            "points": self.model.space.geometry.xyz,
            "first truth": self._origin.data,
            "estimate": latest.state.data,
            "ensemble": self._saved_members(latest.members) if latest.members else {},
            "initial error": self.initial_error.chain.state() if self.initial_error else {},
            "covariance": self.method.covariance.state(),
            "model": latest.model.save() if latest.model else {},
            "Q": {str(n): q.state() for n, q in enumerate(self.method.model_errors)},
            "tuning": self.method.tuning.save(),
            "meter": self.method.meter.save(),
            "climate": {"start": self.climate.start.data} if self.climate else {},
        }
        if self.ensemble and (added := self.ensemble.enlargement):
            own["earlier members"] = added.save(latest.time, self._saved_members)
        return dict(**self.source.save(), **own)  # which refuses a name that both have

    def _saved_members(self, members: Fields) -> Iterator[tuple[str, Array]]:
        """One at a time, so that no rank holds them all."""
        assert self.ensemble
        for rank, share in enumerate(self.comm.shares(self.ensemble.size)):
            for column, index in enumerate(share):
                own = members.member(column).data if rank == self.comm.rank else None
                yield f"member {index + 1}", self.comm.broadcast(own, rank)

    def _restored_members(self, saved: Mapping[str, Any]) -> Fields:
        assert self.ensemble
        own = self.comm.share(self.ensemble.size)
        return Fields(self.model.space, np.column_stack([saved[f"member {k + 1}"] for k in own]))

    def has_points_of(self, saved: Mapping[str, Any]) -> bool:
        points = self.model.space.geometry.xyz
        return saved["points"].shape == points.shape and np.allclose(saved["points"], points)

    def restore(self, saved: Mapping[str, Any], last: CycleWindow) -> Estimate:
        """As they were after this window."""
        if not self.has_points_of(saved):
            raise self.options.cost_function.error("geometry", "differs from the checkpoint's.")
        self.source.restore(saved, last)
        self.method.covariance.restore(saved["covariance"])
        for number, each in enumerate(self.method.model_errors):
            each.restore(saved["Q"][str(number)])
        self.method.tuning.restore(saved.get("tuning", {}), self.model.space)
        if "meter" in saved:  # not in older checkpoints
            self.method.meter.restore(saved["meter"])
        if self.climate:
            self.climate.run(Fields(self.model.space, saved["climate"]["start"]), self.first.time)
        self._origin = Fields(self.staggering.centred, saved["first truth"])
        if error := self.initial_error:
            error.chain.restore(saved["initial error"])
            error.chain.update(error.context(self._origin))
        state, members = Fields(self.model.space, saved["estimate"]), None
        if self.ensemble:
            members = self._restored_members(saved["ensemble"])
            if added := self.ensemble.enlargement:
                added.restore(saved["earlier members"], last.handover, self._restored_members)
        control = self.method.assimilation.control
        model = control.first.restored(saved["model"]) if control else None
        return Estimate(last.handover, state, members, model)
