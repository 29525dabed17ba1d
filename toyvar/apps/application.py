"""What every application has."""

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
    """Making one reads and checks its inputs."""

    name: ClassVar[str]
    Options: ClassVar[type[ExperimentOptions]]
    continues: ClassVar = False  # whether `--resume` can take a finished run further
    inner_options: Sequence[ExperimentOptions] = ()  # of the runs that it makes inside its own

    @abstractmethod
    def __init__(self, options: Any, comm: Communicator) -> None: ...

    def check(self) -> None:
        """Reads the inputs that a run would read only when it came to them."""

    def resume(self, folder: Path) -> None:
        """Takes up what an earlier run left there, or refuses it. Nothing has been written yet."""

    @abstractmethod
    def run(self, output: Output) -> Summary: ...

    @abstractmethod
    def subjects(self, output: Output) -> Iterator[Subjects]: ...


def best_fit(config: Section, applications: Sequence[type[Application]]) -> type[Application]:
    """The one that knows most of the keys, so that a misspelt key gets the right suggestion."""

    config.match_case(
        [str(f.alias) for each in applications for f in each.Options.model_fields.values()]
    )

    def fit(application: type[Application]) -> tuple[int, int]:
        fields = application.Options.model_fields.values()
        known = sum(config.get(str(field.alias)) is not None for field in fields)
        return known, -sum(field.is_required() and field.alias not in config for field in fields)

    return max(applications, key=fit)
