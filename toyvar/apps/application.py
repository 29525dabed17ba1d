"""The base class of applications, and the choice among them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, ClassVar

from toyvar.config.experiment import ExperimentOptions
from toyvar.config.section import Section
from toyvar.core.communicator import Communicator
from toyvar.diagnostics.linear_tests import Subjects
from toyvar.io.output import Output
from toyvar.io.results import Summary


class Application(ABC):
    """A kind of run. Its constructor reads and checks the inputs."""

    name: ClassVar[str]
    Options: ClassVar[type[ExperimentOptions]]
    continues: ClassVar = False  # whether `--resume` can take a finished run further
    inner_options: Sequence[ExperimentOptions] = ()  # of the runs that it makes inside its own

    @abstractmethod
    def __init__(self, options: Any, comm: Communicator) -> None: ...

    def check(self) -> None:
        """Read the inputs that a run would read only when it came to them."""

    def check_confined(self) -> None:
        """Refuse outputs that cannot be moved under `--out`, before any writing."""

    def resume(self, folder: Path) -> None:
        """Restore what an earlier run left in the folder, or refuse it, before any writing."""

    @abstractmethod
    def run(self, output: Output) -> Summary: ...

    def subjects(self, output: Output) -> Iterator[Subjects]:
        yield Subjects()


def is_perfect_fit(config: Section, application: type[Application]) -> bool:
    """Tell whether an application knows every key as it is written, and has all that it needs."""
    fields = application.Options.model_fields.values()
    needed = {field.alias for field in fields if field.is_required()}
    given = {key for key, value in config.items() if value is not None and not key.startswith("_")}
    return needed <= given <= set(application.Options.top_keys())


def best_fit(config: Section, applications: Sequence[type[Application]]) -> type[Application]:
    """Return the application that knows most of the keys, so that a typo gets the right hint."""

    keys = (field for app in applications for field in app.Options.model_fields.values())
    config.match_case([str(field.alias) for field in keys])

    def fit(application: type[Application]) -> tuple[int, int]:
        fields = application.Options.model_fields.values()
        known = sum(config.get(str(field.alias)) is not None for field in fields)
        known += sum(config.get(key) is not None for key in application.Options.refused)
        return known, -sum(field.is_required() and field.alias not in config for field in fields)

    return max(applications, key=fit)
