"""A source gives each window's observations, and the truth if it knows it."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from toyvar.core.fields import Fields
from toyvar.cycling.schedule import CycleWindow
from toyvar.observing.observer import Observer, WindowObs


class Source:
    """Observations that were really made, from files or tables. `Nature` makes its own."""

    def __init__(self, observers: Sequence[Observer]) -> None:
        self.observers = observers

    def observe(self, window: CycleWindow) -> list[WindowObs]:
        """Return each obs space's observations in a window. Windows come in order."""
        return [WindowObs(one, one.observations(window.fresh)) for one in self.observers]

    def truth(self, time: datetime) -> Fields | None:
        """Return the truth at the end of the last window, or at its handover, if it is known."""
        return None

    def save(self) -> dict[str, Any]:
        numbered = enumerate(self.observers, start=1)
        return {f"supply {number}": observer.source.save() for number, observer in numbered}

    def restore(self, saved: Mapping[str, Any], last: CycleWindow) -> None:
        """Put it back as it was after this window."""
        for number, observer in enumerate(self.observers, start=1):
            observer.source.restore(saved[f"supply {number}"])
