"""A nonlinear run, kept in bounded memory for the tangent-linear and adjoint models."""

import math

from toyvar.core.arrays import Array, aligned_empty
from toyvar.core.fields import Fields, Space
from toyvar.core.operator import LinearOperator, columns_for
from toyvar.core.time import Slots
from toyvar.geometry.staggering import Staggering
from toyvar.models.base import Model

DEFAULT_MEMORY = 1e9  # bytes


class Trajectory(LinearOperator):
    """As an operator, the tangent-linear model over the whole run.

    If the tape does not fit in `memory`, the run is cut into legs. The first legs keep their
    tapes. The others keep only their first state, and are run again when they are needed.
    The least that this can use is about 2·√(steps · tape row · state), whatever `memory` is.
    """

    def __init__(self, model: Model, x: Array, slots: Slots, memory: float = DEFAULT_MEMORY):
        self.model = model
        self.steps = steps = slots.count - 1
        self.shape = (len(x), len(x))
        rows = int(memory / (8 * model.tape_width))
        self.leg = max(steps, 1)
        kept = 1
        if rows < steps:
            share = len(x) / model.tape_width
            self.leg = math.ceil(math.sqrt(steps * share))
            kept = int((rows - math.ceil(steps / self.leg) * share) // self.leg) - 1
        self.checkpoints: list[Array] = []
        self.tapes: list[Array] = []
        self._replayed: tuple[int, Array] | None = None
        for first in range(0, steps, self.leg):
            count = min(self.leg, steps - first)
            self.checkpoints.append(x)
            if len(self.tapes) < kept:
                self.tapes.append(self._blank(first))
                x = model.record(x, self.tapes[-1])
            else:
                x = model.advance(x, count)
            model.check_finite(x, slots.time(first + count))
        self.end = x

    def state(self, step: int) -> Array:
        if step == self.steps:
            return self.end
        return self._tape(step // self.leg)[step % self.leg, : len(self.end)]

    def tangent_between(self, dx: Array, start: int, stop: int) -> Array:
        for leg, rows in self._pieces(start, stop):
            dx = self.model.tangent(self._tape(leg)[rows], dx)
        return dx

    def adjoint_between(self, dx: Array, start: int, stop: int) -> Array:
        """From step `stop` back to step `start`."""
        for leg, rows in reversed(self._pieces(start, stop)):
            dx = self.model.adjoint(self._tape(leg)[rows], dx)
        return dx

    def forward(self, x: Array) -> Array:
        x = columns_for(x, self.shape[1])
        return self.tangent_between(x, 0, self.steps) if x.ndim == 1 else self.matvec(x)

    def adjoint(self, y: Array) -> Array:
        y = columns_for(y, self.shape[0])
        return self.adjoint_between(y, 0, self.steps) if y.ndim == 1 else self.rmatvec(y)

    def spaces(self) -> tuple[Space, Space]:
        return self.model.space, self.model.space

    def as_input(self, fields: Fields, space: Space) -> Fields:
        return space.increment(fields)

    def adapter_from(self, space: Space) -> LinearOperator | None:
        """From winds at the points, as B has them."""
        staggering = Staggering.of(self.model.space)
        alike = space.signature == staggering.centred.signature
        return (
            staggering.to_state
            if alike and space.geometry.same_as(staggering.state.geometry)
            else None
        )

    def _pieces(self, start: int, stop: int) -> list[tuple[int, slice]]:
        pieces = []
        while start < stop:
            leg, row = divmod(start, self.leg)
            count = min(self.leg - row, stop - start)
            pieces.append((leg, slice(row, row + count)))
            start += count
        return pieces

    def _blank(self, first: int) -> Array:
        """A tape for the leg that starts at this step."""
        return aligned_empty((min(self.leg, self.steps - first), self.model.tape_width))

    def _tape(self, leg: int) -> Array:
        if leg < len(self.tapes):
            return self.tapes[leg]
        if self._replayed is None or self._replayed[0] != leg:
            self._replayed = None  # free the last one first
            tape = self._blank(leg * self.leg)
            self.model.record(self.checkpoints[leg], tape)
            self._replayed = leg, tape
        return self._replayed[1]
