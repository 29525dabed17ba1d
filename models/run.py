"""A forecast that is asked for one time after another."""

from collections.abc import Iterable
from datetime import datetime

from toyvar.core.fields import Fields
from toyvar.models.base import Model


class Run:
    """A forecast that only moves forward. `kept` has its states at the times to `keep`."""

    def __init__(
        self, model: Model, state: Fields, time: datetime, keep: Iterable[datetime] = ()
    ) -> None:
        self.model, self.state, self.time = model, state, time
        self.kept: dict[datetime, Fields] = {}
        self._stops = sorted(keep, reverse=True)

    def at(self, time: datetime) -> Fields:
        """Advance to a time, and return the state."""
        while self.time != time or (self._stops and self._stops[-1] <= time):
            stop = min(self._stops[-1], time) if self._stops else time
            self.state, self.time = self.model.forecast(self.state, self.time, stop), stop
            if self._stops and self._stops[-1] == stop:
                self.kept[self._stops.pop()] = self.state
        return self.state
