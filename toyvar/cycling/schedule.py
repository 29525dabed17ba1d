"""The windows of a cycled experiment."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from toyvar.core.time import Window


@dataclass(slots=True, unsafe_hash=True)
class CycleWindow(Window):
    number: int  # from 0
    fresh: Window  # the part after the window before it. Only its observations are used
    analysis_time: datetime  # of the 3D cost types
    handover: datetime  # where the analysis starts the next background


@dataclass(frozen=True)
class Schedule:
    first: Window
    shift: timedelta
    four_dimensional: bool
    middle: bool = False  # whether a 3D analysis is in the middle of its window, or at the end

    def window(self, number: int) -> CycleWindow:
        moved = number * self.shift
        begin, end = self.first.begin + moved, self.first.end + moved
        holds_begin = self.first.holds_begin
        fresh = Window(end - self.shift if number else begin, end, holds_begin=holds_begin)
        time = self.first.middle + moved if self.middle else end
        handover = begin + self.shift if self.four_dimensional else time
        return CycleWindow(begin, end, number, fresh, time, handover, holds_begin=holds_begin)

    def windows(self, start: int, stop: int) -> Iterator[CycleWindow]:
        return map(self.window, range(start, stop))

    def span(self, cycles: int) -> Window:
        return replace(self.first, end=self.window(cycles - 1).end)
