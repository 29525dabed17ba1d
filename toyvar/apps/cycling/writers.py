"""What is written as the cycles go by: the history, and each window's `obsdataout`."""

from collections.abc import Sequence

import numpy as np

from toyvar.apps.obs_output import write_obsdataout
from toyvar.core.arrays import Array
from toyvar.cycling.loop import Cycle
from toyvar.cycling.system import CycledSystem
from toyvar.io.dated_names import with_date
from toyvar.io.history import History
from toyvar.io.output import Output


class Writers:
    """The files of a run that has `done` so many cycles. The history takes `every` so many."""

    def __init__(self, system: CycledSystem, every: int | None, output: Output, done: int) -> None:
        self.system = system
        self.output = output
        self.every = every
        self.history: History | None = None
        if self.every and system.comm.rank == 0:
            labels = ["background", "analysis"]
            labels += ["truth"] if system.nature else []
            labels += ["spread"] if system.has_spread else []
            self.history = History(output, system.staggering.centred, labels)
            self.history.start(system.schedule.window(done - 1).end if done else None)

    def add(self, cycle: Cycle, impacts: Sequence[Array] = ()) -> None:
        """Write a cycle, with any impacts of the observations of each obs space."""
        if self.every and (cycle.window.number + 1) % self.every == 0:
            self._add_states(cycle)
        for number, result in enumerate(cycle.result.observed):
            if (named := result.observer.options.obs_space.obsdataout) and len(result.obs):
                path = with_date(named.obsfile, cycle.window.end)
                more = {"ObsImpact": impacts[number]} if impacts else {}
                table = result.table().with_groups(**more)
                write_obsdataout(self.output, path, result.observer, table)

    def _add_states(self, cycle: Cycle) -> None:
        staggering, ensemble = self.system.staggering, self.system.ensemble
        states = {"background": cycle.background, "analysis": cycle.analysis, "truth": cycle.truth}
        values = {label: staggering.centre(state).data for label, state in states.items() if state}
        if ensemble and cycle.ensemble:
            x = staggering.to_points.forward(cycle.ensemble.after)
            values["spread"] = np.sqrt(ensemble.comm.sum(np.vecdot(x, x)) / (ensemble.size - 1))
        if cycle.variances:
            values["spread"] = np.sqrt(cycle.variances.analysis)
        if self.history:
            self.history.add(cycle.window.end, values)

    def finish(self, done: int) -> None:
        if self.history and self.every and done >= self.every:
            self.output.dataset("history")
            self.history.finish(done // self.every)
