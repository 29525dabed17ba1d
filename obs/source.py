"""Where an obs space gets each window's observations: a network, a table or files."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from datetime import datetime
from typing import Any

import numpy as np

from toyvar.core.time import Window, format_date, from_seconds
from toyvar.obs.networks.base import Network
from toyvar.obs.space import NO_TIME, ObsSpace


class ObsSource(ABC):
    """A source of observations. Windows are asked for in order, and do not overlap."""

    sample: ObsSpace  # it shows the columns, and lets what reads them check itself
    has_values = True
    repeats = 0  # of the reports that it has read, those that repeat another

    @abstractmethod
    def observe(self, window: Window) -> ObsSpace: ...

    def unused(self, span: Window) -> int:
        """Count the rows that it has read, and that no window of this span was given."""
        return 0

    def why_empty(self, window: Window) -> str:
        """Return a sentence for a window that got no observations."""
        return ""

    def check(self, span: Window) -> None:
        """Read what a run over this span would read later."""

    def save(self) -> dict[str, Any]:
        return {}

    def restore(self, saved: Mapping[str, Any]) -> None: ...


class Generated(ObsSource):
    """A network's places, times and errors. The values come from a nature run."""

    has_values = False

    def __init__(self, network: Network, first: Window) -> None:
        self.network = network
        self.origin: datetime = first.begin
        self.sample = self.observe(first)

    def observe(self, window: Window) -> ObsSpace:
        return self.network.observe(window, self.origin)


class SingleWindow(ObsSource):
    """The observations of a single window. So many others were `outside` it."""

    def __init__(self, obs: ObsSpace, outside: int = 0, repeats: int = 0) -> None:
        self.sample = obs
        self.repeats = repeats
        self.outside = outside

    def observe(self, window: Window) -> ObsSpace:
        return self.sample

    def unused(self, span: Window) -> int:
        return self.outside


class Tabled(ObsSource):
    """One table for all windows."""

    def __init__(self, obs: ObsSpace) -> None:
        self.sample = obs
        self._order = obs.times.argsort(kind="stable")
        self.times = obs.times[self._order]

    def _within(self, window: Window) -> slice:
        held = window.seconds
        return slice(*self.times.searchsorted([held.start, held.stop]))

    def observe(self, window: Window) -> ObsSpace:
        return self.sample.rows(np.sort(self._order[self._within(window)]))

    def unused(self, span: Window) -> int:
        return len(self.times) - len(self.times[self._within(span)])

    def why_empty(self, window: Window) -> str:
        dated = self.times[self.times.searchsorted(NO_TIME, "right") :]
        if not len(dated):
            return "There are none with a time."
        first, last = (format_date(from_seconds(time)) for time in dated[[0, -1]])
        return f"They run from {first} to {last}."
