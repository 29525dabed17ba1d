"""A cycled experiment, built from its YAML, with any preliminary run."""

from typing import Any

from toyvar.apps.cycling.preliminary import Preliminary
from toyvar.assemble.build_cycle import build_cycle
from toyvar.assemble.cycling_options import CyclingOptions
from toyvar.assemble.from_options import cycle_from
from toyvar.core.communicator import ALONE, Communicator
from toyvar.cycling.system import Estimate


class CycledExperiment:
    """Making one reads and checks every input. `parts` are those that `build_cycle` takes."""

    def __init__(self, options: CyclingOptions, comm: Communicator = ALONE, **parts: Any) -> None:
        self.system = build_cycle(cycle_from(options, comm), **parts)
        training = options.cycling.training
        wanted = training and training.preliminary_run
        self.preliminary = Preliminary(options, self.system) if wanted else None

    def start(self) -> Estimate:
        """Do the long work before the first cycle, and return the first estimate."""
        return self.system.start(self.preliminary.samples if self.preliminary else None)
