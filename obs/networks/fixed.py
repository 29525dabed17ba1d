from datetime import datetime, timedelta

import numpy as np

from toyvar.core.time import Window
from toyvar.obs.networks.base import Network, ticks
from toyvar.obs.space import ObsSpace


class FixedNetwork(Network):
    """The places and errors of a table, at a fixed interval."""

    def __init__(self, table: ObsSpace, period: timedelta) -> None:
        self.table = table
        self.period = period

    def observe(self, window: Window, origin: datetime) -> ObsSpace:
        clock = ticks(window, origin, self.period, len(self.table))
        obs = self.table.rows(np.tile(np.arange(len(self.table)), len(clock)))
        obs.times[:] = clock.repeat(len(self.table))
        return obs
