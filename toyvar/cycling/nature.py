"""The truth of an OSSE, and the observations made from it."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any

from toyvar.config.options import Options
from toyvar.config.section import Section
from toyvar.core.errors import ToyvarError
from toyvar.core.fields import Fields, Space
from toyvar.core.operator import Composition
from toyvar.core.time import SECOND, Slots, Window, format_date, to_seconds
from toyvar.covariance.chain import SMALL
from toyvar.cycling.schedule import CycleWindow
from toyvar.cycling.source import Source
from toyvar.cycling.unresolved import ModelError, Representativeness
from toyvar.geometry.regrid import Regridding
from toyvar.geometry.staggering import Injection, Staggering
from toyvar.geometry.variable_map import VariableMap
from toyvar.io.geometry_options import AnyGeometry
from toyvar.models.base import AnyModel, Model, models
from toyvar.models.initial import InitialCondition
from toyvar.obs.space import ObsSpace
from toyvar.variational.cost_options import CostOptions
from toyvar.variational.instrument import Instrument

AT_ONCE = 50  # windows


def resolved_part(truth: Model, forecast: Space) -> Staggering:
    """From a true state to the points, without the fast variables that the forecast lacks."""
    whole = Staggering.of(truth.space)
    if not (lacking := set(truth.fast) - set(forecast.names)):
        return whole
    part = Space(whole.centred.geometry, whole.centred.without(lacking))
    injection = Injection(whole, part)
    selection = VariableMap(whole.centred, part, {(name, name): None for name in part.names})
    return Staggering(whole.state, part, Composition(selection, whole.to_points), injection)


class NatureOptions(Options):
    initial_condition: InitialCondition  # it spins up from its date to the first window
    geometry: AnyGeometry | None = None  # both are the forecast's by default
    model: AnyModel | None = None
    unresolved_scales: bool = True  # on another grid, whether R, B and members allow for them

    @staticmethod
    def inherit_model(section: Section) -> None:
        """A nature run's model with no name lists only how it differs from the forecast model."""
        nature, cost = section.get("nature run"), section.get("cost function")
        if isinstance(nature, Section) and isinstance(cost, Section):
            changes, base = nature.get("model"), cost.get("model")
            if isinstance(changes, Section) and isinstance(base, Section) and "name" not in changes:
                nature = section["nature run"] = nature.copy()
                nature["model"] = merged = base.copy()
                for key, value in changes.items():
                    merged.put(key, value, changes.place(key))

    @staticmethod
    def refuse_given_data(cost: CostOptions, has_background: bool) -> None:
        if has_background:
            message = 'the first background is the nature run plus a draw from "initial error"'
            raise cost.error("background", f"not supported with a nature run: {message}.")
        if cost.observations.obs_perturbations:
            message = "has no effect here: synthetic observations always have noise."
            raise cost.observations.error("obs perturbations", message)
        for source in (observer.obs_space for observer in cost.observations.observers):
            if source.obsdatain:
                raise source.error("obsdatain", 'an OSSE makes its observations: use "generate".')

    def start(self, forecast: Model, first: Window, seed: int) -> tuple[Model, Fields]:
        """The model of the truth, and its state before the spin-up."""
        start, grid = self.initial_condition, forecast.space.geometry
        geometry = self.geometry.build() if self.geometry else grid
        geometry = grid if geometry.same_as(grid) else geometry
        own = self.model or forecast.options
        alike = geometry is grid and own.dump() == forecast.options.dump()
        model, state = start.start(forecast if alike else models.build(own, geometry), seed)
        wanted = Staggering.of(forecast.fitted_to(model.space).space).centred
        ours, theirs = (
            ", ".join(f"{name} on {v.levels} levels" for name, v in each.variables.items())
            for each in (resolved_part(model, wanted).centred, wanted)
        )
        if ours != theirs:
            raise self.error("model", f"has {ours}, but the forecast model has {theirs}.")
        if start.date > first.begin:
            raise start.error(
                "date", f"must not be after the first window, {format_date(first.begin)}."
            )
        with start.blame("date"):
            model.steps_in(first.begin - start.date)
        return model, state


class Nature(Source):
    """The true `state` at `time`. It only moves forward, and keeps what the cycle will ask for.

    The truth owes nothing to the analyses. So a small one is observed for many windows at once.
    """

    def __init__(
        self,
        instruments: Sequence[Instrument],
        model: Model,
        state: Fields,
        time: datetime,
        target: Staggering,
        seed: int,
    ) -> None:
        """The `target` is that of the forecast model."""
        super().__init__(instruments)
        self.model = model
        self.state, self.time = state, time
        self.target = target
        self.seed = seed
        self.staggering = resolved_part(model, target.centred)
        grid = target.centred.geometry
        self.regridding = (
            None
            if model.space.geometry.same_as(grid)
            else Regridding(self.staggering.centred, grid)
        )
        self.unresolved: Representativeness | None = None
        self.model_error: ModelError | None = None
        self.kept: dict[datetime, Fields] = {}
        self._last: CycleWindow | None = None  # the window that was asked for last
        self._ready: deque[list[ObsSpace]] = deque()  # for those after it
        rows = sum(len(each.obs) for each in instruments)
        small = model.space.size <= SMALL and rows <= 8 * SMALL and not self.regridding
        self._at_once = AT_ONCE if small and all(each.periodic for each in instruments) else 1

    def allow_for_unresolved_scales(self, forecast: Model, shift: timedelta) -> None:
        """It does nothing if the forecast has the same grid."""
        if self.regridding:
            centred = self.staggering.centred
            back = Regridding(centred.moved(forecast.space.geometry), centred.geometry)
            self.unresolved = Representativeness(self.regridding, back)
            self.model_error = ModelError(forecast, shift, self.seed)

    def spin_up(self, time: datetime) -> Fields:
        """Gives the truth then. Model error is sampled from halfway on, so on unscored weather."""
        if errors := self.model_error:
            self.advance(time - (time - self.time) // (2 * errors.shift) * errors.shift)
            errors.truths = self._run_on(self.state, self.time, errors.shift)
        self.advance(time)
        truth = self._on_target(self.state)
        return self.target.uncentre(truth) if self.regridding else truth

    def _run_on(
        self, state: Fields, time: datetime, every: timedelta
    ) -> Iterator[tuple[datetime, Fields]]:
        while True:
            yield time, self._on_target(state)
            state, time = self.model.forecast(state, time, time + every), time + every

    def advance(self, time: datetime) -> None:
        self.state, self.time = self.model.forecast(self.state, self.time, time), time

    def observe(self, window: CycleWindow) -> list[ObsSpace]:
        if not self._ready:
            before = self.state, self.time
            try:
                self._ready.extend(self._observe(window, self._at_once))
            except ToyvarError:  # perhaps in a window that the run never reaches
                if self._at_once == 1:
                    raise
                (self.state, self.time), self._at_once = before, 1
                return self.observe(window)
        self._last = window
        return self._ready.popleft()

    def _observe(self, window: CycleWindow, count: int) -> list[list[ObsSpace]]:
        """Advances through so many windows, and adds noise to what the networks see on the way."""
        ends = Slots(window.end, window.shift, count).times()
        span = Window(window.fresh.begin, ends[-1])
        slots, space = Slots.across(span, self.model.step), self.staggering.centred
        tables = [instrument.observe(span) for instrument in self.instruments]
        observers = {
            number: instrument.observer(tables[number], slots, space)
            for number, instrument in enumerate(self.instruments)
            if not instrument.supply.has_values
        }
        coarse = {
            number: self.instruments[number].observer(tables[number], slots, space)
            for number in (observers if self.unresolved else ())
        }
        times = slots.times()
        observed = {times[slot]: slot for each in observers.values() for slot in each.slots}
        wanted = {*self._handovers(window, span.end), *ends}
        self.kept = {time: state for time, state in self.kept.items() if time >= window.handover}
        for time in sorted({*observed, *wanted}):
            self.advance(time)
            if time in wanted:
                self.kept[time] = self.state
            if time in observed:
                centred = self.staggering.centre(self.state)
                for observer in observers.values():
                    observer.collect(observed[time], centred.data)
                if self.unresolved:
                    resolved = self.unresolved.resolved(centred)
                    for observer in coarse.values():
                        observer.collect(observed[time], resolved.data)
        for number, observer in observers.items():
            instrument = self.instruments[number]
            tables[number] = instrument.perturbed(
                observer.obs, instrument.truth(observer), self.seed
            )
            if self.unresolved:
                missed = observer.simulate() - coarse[number].simulate()
                tables[number] = self.unresolved.widened(number, tables[number], missed)
        if count == 1:
            return [tables]
        bounds = [to_seconds(time) for time in (span.begin, *ends)]
        cuts = [pairwise(each.times.searchsorted(bounds, "right").tolist()) for each in tables]
        return [
            [each.rows(slice(*next(own))) for each, own in zip(tables, cuts, strict=True)]
            for _ in ends
        ]

    def _handovers(self, window: CycleWindow, end: datetime) -> list[datetime]:
        """Those of this window and of later ones that this model will step on before `end`."""
        times = Slots.across(Window(window.handover, end), window.shift).times()
        return [t for t in times if t > self.time and not (t - self.time) % self.model.step]

    def truth(self, time: datetime) -> Fields | None:
        state = self.state if time == self.time else self.kept.get(time)
        return state and self._on_target(state)

    def now(self) -> tuple[Fields, datetime]:
        """At the end of the last window, though the truth may have run on."""
        return (
            (self.kept[self._last.end], self._last.end) if self._last else (self.state, self.time)
        )

    def foreseen(self, time: datetime) -> Fields:
        """At the points of the forecast model, now or at a later time."""
        return self.target.centre(self._on_target(self.model.forecast(*self.now(), time)))

    def foreseen_state(self, time: datetime) -> Fields:
        """The same, as the forecast model keeps it."""
        truth = self._on_target(self.model.forecast(*self.now(), time))
        return truth if truth.space is self.target.state else self.target.uncentre(truth)

    def _on_target(self, state: Fields) -> Fields:
        """As a state of the forecast model or, from another grid, at that model's points."""
        if self.regridding:
            return Fields(self.target.centred, self.regridding(self.staggering.centre(state)).data)
        if state.space is self.target.state:
            return state
        if state.space.signature == self.target.state.signature:
            return Fields(self.target.state, state.data)
        return Fields(self.target.centred, self.staggering.centre(state).data)

    def save(self) -> dict[str, Any]:
        (state, now), first = self.now(), self._last.handover if self._last else self.time
        kept = {str((now - t) // SECOND): x.data for t, x in self.kept.items() if first <= t <= now}
        saved = {"truth": state.data, "earlier truths": kept}
        if self.unresolved and self.model_error:
            saved |= {"unresolved": self.unresolved.save(), "model errors": self.model_error.bank}
        return saved

    def restore(self, saved: Mapping[str, Any], last: CycleWindow) -> None:
        self.state, self.time = self.state.with_data(saved["truth"]), last.end
        earlier = saved.get("earlier truths", {}).items()  # not in format version 1
        self.kept = {self.time - int(age) * SECOND: self.state.with_data(x) for age, x in earlier}
        if self.unresolved and self.model_error and "unresolved" in saved:
            self.unresolved.restore(saved["unresolved"])
            self.model_error.bank = saved["model errors"]
