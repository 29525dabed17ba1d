"""Forecasts that are only scored: from the analyses, and the free run."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import PositiveInt

from toyvar.config.options import Options, PositiveDuration
from toyvar.config.section import Section
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields
from toyvar.core.geometry import Geometry
from toyvar.core.time import Window, format_duration
from toyvar.diagnostics.names import WHOLE
from toyvar.models.corrected import Corrected
from toyvar.models.run import Run
from toyvar.obs.networks.region import Region
from toyvar.obs.networks.regional import Bounds, check_bounds

if TYPE_CHECKING:
    from toyvar.cycling.system import CycledSystem


class ForecastScoreOptions(Options):
    """Forecasts from the analyses, which are scored at the end of each window that they pass."""

    length: PositiveDuration  # how long each forecast is
    every: PositiveInt = 1  # the cycles between their starts
    # Named regions to score beside the whole grid, as in `north: {latitude: [20, 90]}`.
    regions: dict[str, Bounds] | None = None

    @classmethod
    def translate(cls, section: Section) -> None:
        if not isinstance(regions := section.get("regions"), Section):
            return
        for name in regions:
            if name == WHOLE:
                raise regions.error(name, "is the name of the whole grid, which is always scored.")
            check_bounds(regions[name])

    def regions_on(self, geometry: Geometry) -> dict[str, Region]:
        """Return the whole grid and the named regions."""
        regions = {WHOLE: Region(geometry, {})}
        for name, bounds in (self.regions or {}).items():
            try:
                regions[name] = Region(geometry, bounds)
                if not regions[name].holds(geometry.places).any():
                    raise InputError(f"holds no point of {geometry}.")
            except InputError as error:
                raise self._section["regions"].error(name, str(error)) from None
        return regions


class Forecasts:
    """The scored forecasts. They keep pace with the nature run, so no past truth is held.

    `running` has each one by its age in cycles. One keeps any corrections that its analysis made
    to the model, whose `first` form the free run has.
    """

    def __init__(self, options: ForecastScoreOptions | None, system: "CycledSystem") -> None:
        shift, control = system.schedule.shift, system.method.window_model.control
        if options and options.length % shift:
            message = f"is not a multiple of the shift, {format_duration(shift)}."
            raise options.error("length", message)
        self.first = control.first if control else None
        self.model = self.first or system.model
        self.models: dict[int, Corrected] = {}
        self.leads = [shift * (k + 1) for k in range(options.length // shift if options else 0)]
        self.every = options.every if options else 1
        self.running: dict[int, Fields] = {}
        self.free: Fields | None = None

    def advance(self, window: Window, watch: Callable[[int, Run], None] | None = None) -> None:
        """Move on to the window's end. `watch` may first take each run, of its age, part way."""
        begin, end = window.begin, window.end
        self.free = self.free and self.model.forecast(self.free, begin, end)
        earlier, self.running = self.running, {}
        for age, state in earlier.items():
            if age < len(self.leads):
                run = Run(self.models.get(age, self.model), state, begin)
                if watch:
                    watch(age + 1, run)
                self.running[age + 1] = run.at(end)
        self.models = {age + 1: m for age, m in self.models.items() if age + 1 in self.running}

    def launch(self, cycle: int, analysis: Fields, model: Corrected | None) -> None:
        if self.leads and cycle % self.every == 0:
            self.running[0] = analysis
            self.models |= {0: model} if model else {}

    def save(self) -> dict[str, Any]:
        states = np.array([state.data for state in self.running.values()])
        saved: dict[str, Any] = {"ages": np.array(list(self.running), dtype=int), "states": states}
        saved |= {f"model {age}": model.save() for age, model in self.models.items()}
        return saved | ({"free run": self.free.data} if self.free else {})

    def restore(self, saved: Mapping[str, Any]) -> None:
        pairs = zip(saved["ages"].tolist(), saved["states"], strict=True)
        self.running = {age: Fields(self.model.space, data) for age, data in pairs}
        if self.first:
            self.models = {age: self.first.restored(saved[f"model {age}"]) for age in self.running}
        self.free = Fields(self.model.space, saved["free run"]) if "free run" in saved else None
