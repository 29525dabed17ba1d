"""What every application has."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any, ClassVar, NamedTuple

from pydantic import NonNegativeInt

from toyvar.core.communicator import Communicator
from toyvar.core.fields import Fields
from toyvar.core.options import Date, InputFile, Options, PositiveDuration
from toyvar.core.output import Output
from toyvar.core.plugins import load_file
from toyvar.core.section import Section, located
from toyvar.core.time import Window
from toyvar.covariance.chain import Chain
from toyvar.models.base import Model
from toyvar.variational.instrument import Instrument

Summary = dict[str, Any]


class _Plugins(Options):
    plugins: tuple[InputFile, ...]


class ExperimentOptions(Options):
    accepted: ClassVar[tuple[str, ...]] = ("test",)
    may_change: ClassVar[tuple[str, ...]] = ()  # the key paths that may differ on `--resume`

    seed: NonNegativeInt = 0
    plugins: tuple[InputFile, ...] = ()  # Python files that register classes; they are run

    @classmethod
    def translate(cls, section: Section) -> None:
        for key in [key for key in section if key.startswith("_")]:
            del section[key]  # a place to define anchors
        if section.get("comparison", {}) is None:  # to run the base of a comparison alone
            del section["comparison"]
        if listed := section.get("plugins"):
            section["plugins"] = listed if isinstance(listed, list) else [listed]
            own = _Plugins.model_validate(
                located({"plugins": section["plugins"]}, section.place("plugins").parent())
            )
            with own.blame("plugins"):
                for path in own.plugins:
                    load_file(path)


class Subjects(NamedTuple):
    """What `toyvar check --tests` tests, about a state."""

    state: Fields | None = None
    model: Model | None = None
    chain: Chain | None = None
    instruments: Sequence[Instrument] = ()


class Application(ABC):
    """Making one reads and checks every input, which is all that `toyvar check` does."""

    name: ClassVar[str]
    Options: ClassVar[type[ExperimentOptions]]
    continues: ClassVar = False  # whether `--resume` can take a finished run further

    @abstractmethod
    def __init__(self, options: Any, comm: Communicator) -> None: ...

    @abstractmethod
    def run(self, output: Output) -> Summary: ...

    @abstractmethod
    def subjects(self, output: Output) -> Iterator[Subjects]: ...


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
        """Older YAMLs have `window begin` and `window length`."""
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
