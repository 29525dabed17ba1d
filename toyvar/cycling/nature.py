"""The nature run: the truth of an OSSE, and the observations that are made from it."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from toyvar.core.arrays import Array
from toyvar.core.communicator import ALONE, Communicator
from toyvar.core.fields import Fields, Space
from toyvar.core.operator import Composition
from toyvar.core.time import SECOND, Slots
from toyvar.cycling.schedule import CycleWindow
from toyvar.cycling.source import Source
from toyvar.cycling.unresolved import ModelError, Representativeness
from toyvar.geometry.regrid import Regridding
from toyvar.geometry.staggering import Injection, Staggering
from toyvar.geometry.variable_map import VariableMap
from toyvar.models.base import Model
from toyvar.models.run import Run
from toyvar.models.stored import StoredRun
from toyvar.observing.hofx import Collector, Transformed, observe_trajectory
from toyvar.observing.observer import Observer, WindowObs


class Truth(NamedTuple):
    """The start of a nature run."""

    model: Model
    state: Fields
    time: datetime
    unresolved_scales: bool = True  # on another grid, whether R, B and members allow for them


def resolved_part(truth: Model, forecast: Space) -> Staggering:
    """Return the map from a true state to the points, less fast variables that forecasts lack."""
    whole = Staggering.of(truth.space)
    if not (lacking := set(truth.fast) - set(forecast.names)):
        return whole
    part = Space(whole.centred.geometry, whole.centred.without(lacking))
    injection = Injection(whole, part)
    selection = VariableMap(whole.centred, part, {(name, name): None for name in part.names})
    return Staggering(whole.state, part, Composition(selection, whole.to_points), injection)


class Nature(Source):
    """The true `state` at `time`. It only moves forward, and keeps what the cycle will ask for.

    The cycle's own model is the `forecast`, its states are the `target`, and it moves by `shift`.
    """

    def __init__(
        self,
        observers: Sequence[Observer],
        truth: Truth,
        forecast: Model,
        target: Staggering,
        shift: timedelta,
        seed: int,
        comm: Communicator = ALONE,
    ) -> None:
        super().__init__(observers)
        self.model, self.state, self.time, allows_for_unresolved = truth
        self.is_stored = isinstance(self.model, StoredRun)  # with no spin-up to sample errors in
        self.model = self.model.with_context(seed=seed, purpose="truth")
        self.target, self.shift, self.seed, self.comm = target, shift, seed, comm
        self.staggering = resolved_part(self.model, target.centred)
        self.kept: dict[datetime, Fields] = {}
        self.regridding, self.unresolved, self.model_error = None, None, None
        centred, grid = self.staggering.centred, target.centred.geometry
        if not centred.geometry.same_as(grid):
            self.regridding = Regridding(centred, grid)
            if allows_for_unresolved:
                back = Regridding(centred.moved(grid), centred.geometry)
                self.unresolved = Representativeness(self.regridding, back)
                self.model_error = None if self.is_stored else ModelError(forecast, shift, seed)

    def spin_up(self, time: datetime) -> Fields:
        """Return the truth then. Model error is sampled from halfway on, so on unscored weather."""
        if errors := self.model_error:
            self.advance(time - (time - self.time) // (2 * self.shift) * self.shift)
            errors.follow(self._run_on(self.state, self.time))
        self.advance(time)
        truth = self._on_target(self.state)
        return self.target.uncentre(truth) if self.regridding else truth

    def advance(self, time: datetime) -> None:
        self.state, self.time = self.model.forecast(self.state, self.time, time), time

    def observe(self, window: CycleWindow) -> list[WindowObs]:
        """Advance through a window, and return what the networks see on the way, with noise."""
        observations = super().observe(window)
        states, seen = self.comm.assign(lambda: self._run(window, observations), 0)()
        self.kept = {t: state for t, state in self.kept.items() if t >= window.handover}
        self.kept |= {time: self.state.with_data(x) for time, x in states.items()}
        self.state, self.time = self.kept[window.end], window.end
        for number, (values, unresolved) in seen.items():
            observer, obs, _ = observations[number]
            obs = observer.synthetic.perturbed(obs, values, self.seed)
            if self.unresolved:
                obs = self.unresolved.widened(number, obs, unresolved)
            observations[number] = WindowObs(observer, obs)
        return observations

    def _run(
        self, window: CycleWindow, observations: Sequence[WindowObs]
    ) -> tuple[dict[datetime, Array], dict[int, tuple[Array, Any]]]:
        """Return the truth at each handover, and each network's H(x) with any unresolved part."""
        slots, space = Slots.across(window.fresh, self.model.step), self.staggering.centred
        hofx = {
            number: observer.hofx(obs, slots, space)
            for number, (observer, obs, _) in enumerate(observations)
            if not observer.source.has_values
        }
        collectors: list[Collector] = [*hofx.values()]
        if self.unresolved:
            coarse = {n: self.observers[n].hofx(h.obs, slots, space) for n, h in hofx.items()}
            collectors.append(Transformed([*coarse.values()], self.unresolved.resolved))
        run = Run(self.model, self.state, self.time, self._handovers(window))
        to_points = self.staggering.to_points.forward
        observe_trajectory(collectors, lambda slot: run.at(slots.time(slot)).data, to_points)
        run.at(window.end)
        seen = {}
        for number, h in hofx.items():
            unresolved = h.simulate() - coarse[number].simulate() if self.unresolved else None
            seen[number] = self.observers[number].synthetic.noise_free(h), unresolved
        return {time: state.data for time, state in run.kept.items()}, seen

    def _handovers(self, window: CycleWindow) -> list[datetime]:
        """Return the times in this window, its end too, at which it or a later one hands over."""
        times, time = [window.end], window.handover
        while time < window.end:
            if time > self.time and not (time - self.time) % self.model.step:
                times.append(time)
            time += self.shift
        return times

    def truth(self, time: datetime) -> Fields | None:
        state = self.state if time == self.time else self.kept.get(time)
        return state and self._on_target(state)

    def truth_at(self, time: datetime) -> Fields:
        """Return the truth now or at a later time, at the points of the forecast model."""
        return self.target.centre(self._on_target(self.model.forecast(self.state, self.time, time)))

    def true_state_at(self, time: datetime) -> Fields:
        """Return the truth now or at a later time, as the forecast model keeps its state."""
        truth = self._on_target(self.model.forecast(self.state, self.time, time))
        return truth if truth.space is self.target.state else self.target.uncentre(truth)

    def _run_on(self, state: Fields, time: datetime) -> Iterator[tuple[datetime, Fields]]:
        while True:
            yield time, self._on_target(state)
            state, time = self.model.forecast(state, time, time + self.shift), time + self.shift

    def _on_target(self, state: Fields) -> Fields:
        """Return a true state as one of the forecast model or, from another grid, at its points."""
        if self.regridding:
            return Fields(self.target.centred, self.regridding(self.staggering.centre(state)).data)
        if state.space is self.target.state:
            return state
        if state.space.signature == self.target.state.signature:
            return Fields(self.target.state, state.data)
        return Fields(self.target.centred, self.staggering.centre(state).data)

    def save(self) -> dict[str, Any]:
        kept = {str((self.time - time) // SECOND): x.data for time, x in self.kept.items()}
        saved = {"truth": self.state.data, "earlier truths": kept}
        saved |= super().save() if self.is_stored else {}
        saved |= {"unresolved": self.unresolved.save()} if self.unresolved else {}
        saved |= {"model errors": self.model_error.bank} if self.model_error else {}
        return saved

    def restore(self, saved: Mapping[str, Any], last: CycleWindow) -> None:
        self.state, self.time = self.state.with_data(saved["truth"]), last.end
        earlier = saved.get("earlier truths", {}).items()  # not in format version 1
        self.kept = {self.time - int(age) * SECOND: self.state.with_data(x) for age, x in earlier}
        if self.is_stored:
            super().restore(saved, last)
        if self.unresolved:
            self.unresolved.restore(saved.get("unresolved", {}))
        if self.model_error and "model errors" in saved:
            self.model_error.restore(saved["model errors"])
