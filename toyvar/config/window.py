"""The `time window` section."""

from datetime import datetime

from toyvar.config.options import Date, Options, PositiveDuration
from toyvar.config.section import Section
from toyvar.core.time import Window


class WindowOptions(Options):
    begin: Date
    length: PositiveDuration | None = None
    end: Date | None = None

    @classmethod
    def translate(cls, section: Section) -> None:
        if section.pop("bound to include", "end") != "end":
            raise section.error("bound to include", "not supported: a window is (begin, end].")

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
        if self.length:
            return Window(self.begin, self.begin + self.length)
        return Window(self.begin, self.end or self.begin)
