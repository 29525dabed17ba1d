"""The `time window` section."""

from datetime import datetime
from typing import Literal

from toyvar.config.options import Date, Options, PositiveDuration
from toyvar.config.section import Section
from toyvar.core.time import Window


class WindowOptions(Options):
    """The span of time whose observations one analysis takes."""

    begin: Date  # its start
    length: PositiveDuration | None = None  # how long it is
    end: Date | None = None  # its end, in place of `length`
    # The bound whose observations belong to this window; by default `end`.
    bound_to_include: Literal["begin", "end"] | None = None

    @staticmethod
    def translate_flat(parent: Section) -> None:
        """Move the `window begin` and `window length` of older YAMLs into `time window`."""
        parent.nest("time window", {"window begin": "begin", "window length": "length"})

    def check(self) -> None:
        self.one_of("length", "end")
        if self.end and self.end <= self.begin:
            raise self.error("end", "must be after the beginning.")
        if self.length and self.length > datetime.max - self.begin:
            raise self.error("length", "the window would end after the year 9999.")

    @property
    def window(self) -> Window:
        end = self.begin + self.length if self.length else self.end or self.begin
        return Window(self.begin, end, holds_begin=self.bound_to_include == "begin")
