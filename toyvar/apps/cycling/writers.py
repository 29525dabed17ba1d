"""What is written as the cycles go by: the history, and each window's `obsdataout`."""

import numpy as np

from toyvar.apps.cycling.parts import Parts
from toyvar.apps.obs_output import write_obsdataout
from toyvar.cycling.loop import Cycle
from toyvar.io.dated_names import with_date
from toyvar.io.history import History
from toyvar.io.output import Output


class Writers:
    def __init__(self, parts: Parts, output: Output, done: int) -> None:
        self.parts = parts
        self.output = output
        self.every = parts.options.cycling.save_every
        self.history: History | None = None
        if self.every and parts.comm.rank == 0:
            present = {
                "background": True,
                "analysis": True,
                "truth": parts.nature,
                "spread": parts.ensemble,
            }
            self.history = History(
                output, parts.staggering.centred, list(filter(present.get, present))
            )
            self.history.start(parts.schedule.window(done - 1).end if done else None)

    def add(self, cycle: Cycle) -> None:
        if self.every and (cycle.window.number + 1) % self.every == 0:
            self._add_states(cycle)
        for term in cycle.details.observed:
            if (named := term.instrument.options.obs_space.obsdataout) and len(term.obs):
                path = self.output.named(with_date(named.obsfile, cycle.window.end))
                write_obsdataout(path, term.diagnosed(), term.name)

    def _add_states(self, cycle: Cycle) -> None:
        staggering, ensemble = self.parts.staggering, self.parts.ensemble
        states = {"background": cycle.background, "analysis": cycle.analysis, "truth": cycle.truth}
        values = {label: staggering.centre(state).data for label, state in states.items() if state}
        if ensemble and cycle.ensemble:
            x = staggering.to_points.forward(cycle.ensemble.after)
            values["spread"] = np.sqrt(ensemble.comm.sum(np.vecdot(x, x)) / (ensemble.size - 1))
        if self.history:
            self.history.add(cycle.window.end, values)

    def finish(self, done: int) -> None:
        if self.history and self.every and done >= self.every:
            self.output.dataset("history")
            self.history.finish(done // self.every)
