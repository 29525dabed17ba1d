"""A run through a window with jumps between its subwindows, and its linearization.

An observation at the step between two subwindows sees the state before the jump, or after it if the
window includes its beginning.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.time import Slots, Window
from toyvar.models.base import Model
from toyvar.models.trajectory import Trajectory
from toyvar.variational.cost_types.base import Forcing


class Subwindows:
    """The runs of a window's subwindows.

    A slot between two of them belongs to the earlier, so it is seen before the jump, or to
    the later if windows hold their beginning. The model may have a longer step than the
    slots, which then take its nearest.
    """

    def __init__(
        self, model: Model, x: Array, jumps: Sequence[Array], slots: Slots, memory: float
    ) -> None:
        count = len(jumps) + 1
        self.slots_per_subwindow, self.ratio = (slots.count - 1) // count, slots.step / model.step
        times = [slots.time(number * self.slots_per_subwindow) for number in range(count + 1)]
        self.lag = 0 if slots.holds_begin else 1
        self.runs: list[Trajectory] = []
        for jump, span in zip([None, *jumps], pairwise(times), strict=True):
            x = x if jump is None else self.runs[-1].end + jump
            steps = Slots.across(Window(*span), model.step)
            self.runs.append(Trajectory(model, x, steps, memory / count))

    def place(self, slot: int) -> tuple[int, int]:
        """Return a slot's subwindow, and its step in that."""
        number = max(slot - self.lag, 0) // max(self.slots_per_subwindow, 1)
        number = min(number, len(self.runs) - 1)
        return number, int(np.ceil((slot - number * self.slots_per_subwindow) * self.ratio - 0.5))

    def state(self, slot: int) -> Array:
        number, step = self.place(slot)
        return self.runs[number].state(step)

    def within(self, number: int, slots: Sequence[int]) -> list[int]:
        return [slot for slot in slots if self.place(slot)[0] == number]

    def _legs(self, number: int, slots: Sequence[int]) -> list[tuple[int, int]]:
        steps = (self.place(slot)[1] for slot in slots)
        return list(pairwise([0, *steps, self.runs[number].steps]))

    def tangent(
        self, number: int, dx: Array, push: Array | None, slots: Sequence[int]
    ) -> Iterator[Array]:
        """Yield δx at these slots of a subwindow, and at its end. Each step adds the `push`."""
        run = self.runs[number]
        for start, stop in self._legs(number, slots):
            if push is None:
                dx = run.tangent_between(dx, start, stop)
            else:
                for step in range(start, stop):
                    dx = run.tangent_between(dx, step, step + 1) + push
            yield dx

    def adjoint(
        self, number: int, dx: Array, push: Array | None, slots: Sequence[int], forcing: Forcing
    ) -> Array:
        """Take a gradient from a subwindow's end to its start, and add to that of the `push`."""
        run = self.runs[number]
        legs = zip([*slots, None], self._legs(number, slots), strict=True)
        for slot, (start, stop) in reversed(list(legs)):
            if slot is not None:
                dx = dx.copy()
                forcing(slot, dx)
            if push is None:
                dx = run.adjoint_between(dx, start, stop)
            else:
                for step in reversed(range(start, stop)):
                    push += dx
                    dx = run.adjoint_between(dx, step, step + 1)
        return dx
