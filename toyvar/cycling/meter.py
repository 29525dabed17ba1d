"""What a method costs in a cycle: its seconds, and its steps of the forecast model."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from time import perf_counter
from typing import Any

from toyvar.core.arrays import Array
from toyvar.core.communicator import ALONE, Communicator
from toyvar.models.base import Model


class Meter:
    """A count of seconds and steps. It runs while the method works, not for truth or scores."""

    def __init__(self, burn_in: int = 0, comm: Communicator = ALONE) -> None:
        self.burn_in = burn_in
        self.comm = comm
        self.cycles, self.seconds = 0, 0.0
        self._steps = 0  # their mean over the ranks is the count of the whole method
        self._weight = 0

    def start(self, cycle: int) -> None:
        self._started, self._weight = perf_counter(), int(cycle >= self.burn_in)

    def stop(self) -> None:
        scored, self._weight = int(self._weight > 0), 0
        self.cycles += scored
        self.seconds += scored * (perf_counter() - self._started)

    @contextmanager
    def paused(self) -> Iterator[None]:
        started, weight, self._weight = perf_counter(), self._weight, 0
        yield
        self.seconds -= weight * (perf_counter() - started)
        self._weight = weight

    def share(self, cycle: int) -> None:
        """Note that each rank does a part of the work from here on. After `start` all repeat it."""
        self._weight = self.comm.size * (cycle >= self.burn_in)

    def count(self, x: Array, steps: int) -> None:
        """Count steps of one state, or of this rank's members."""
        self._steps += self._weight * steps * (x.shape[1] * self.comm.size if x.ndim == 2 else 1)

    def _all_steps(self) -> int:
        return sum(self.comm.gather(self._steps)) // self.comm.size

    def means(self) -> tuple[float | None, float | None]:
        """Return the seconds and the steps of a cycle after the burn-in, if any was measured."""
        if not self.cycles:
            return None, None
        return self.seconds / self.cycles, self._all_steps() / self.cycles

    def save(self) -> dict[str, Any]:
        return {"cycles": self.cycles, "seconds": self.seconds, "steps": self._all_steps()}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.cycles, self._steps = int(saved["cycles"]), int(saved["steps"])
        self.seconds = float(saved["seconds"])


class MeteredModel(Model):
    """A model that counts its steps. Nonlinear, tangent-linear and adjoint ones count alike."""

    def __init__(self, model: Model, meter: Meter) -> None:
        self.model = model
        self.meter = meter
        self.options, self.space, self.step = model.options, model.space, model.step
        vars(self)["linear_name"] = model.linear_name
        self.step_context = model.step_context

    def with_context(self, **changes: Any) -> Model:
        return self.wrap_like(self.model.with_context(**changes)) if self.step_context else self

    def advance(self, x: Array, steps: int) -> Array:
        self.meter.count(x, steps)
        return self.model.advance(x, steps)

    def record(self, x: Array, tape: Array) -> Array:
        self.meter.count(x, len(tape))
        return self.model.record(x, tape)

    def tangent(self, tape: Array, dx: Array) -> Array:
        self.meter.count(dx, len(tape))
        return self.model.tangent(tape, dx)

    def adjoint(self, tape: Array, dx: Array) -> Array:
        self.meter.count(dx, len(tape))
        return self.model.adjoint(tape, dx)

    @property
    def tape_width(self) -> int:
        return self.model.tape_width

    def parameter_values(self) -> dict[str, float]:
        return self.model.parameter_values()

    def with_parameters(self, values: Mapping[str, float]) -> Model:
        return self.wrap_like(self.model.with_parameters(values))

    def wrap_like(self, other: Model) -> Model:
        return MeteredModel(other, self.meter)

    def lacks(self) -> list[str]:
        return self.model.lacks()

    def why_lacking(self) -> str:
        return self.model.why_lacking()
