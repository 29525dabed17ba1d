"""A network whose stations stay in place, and report at a fixed interval."""

from datetime import datetime, timedelta

import numpy as np

from toyvar.core.time import SECOND, Window
from toyvar.obs.networks.base import Network, ticks
from toyvar.obs.space import ObsSpace


class FixedNetwork(Network):
    """The places and errors of a table, at a fixed interval."""

    def __init__(self, table: ObsSpace, period: timedelta) -> None:
        self.table = table
        self.period = period
        self._rows = self._repeated(0)  # of the last window, with times that count from its first

    def observe(self, window: Window, origin: datetime) -> ObsSpace:
        times = ticks(window, origin, self.period, len(self.table))
        if len(self._rows) != len(times) * len(self.table):
            self._rows = self._repeated(len(times))
        return self._rows.with_times(self._rows.times + times.start)

    def _repeated(self, count: int) -> ObsSpace:
        rows = self.table.rows(np.tile(np.arange(len(self.table)), count))
        return rows.with_times((np.arange(count) * (self.period // SECOND)).repeat(len(self.table)))
