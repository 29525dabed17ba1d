"""The digital filter constraint, `jcdfi`."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import NonNegativeFloat

from toyvar.config.options import Names, Options, PositiveDuration
from toyvar.core.arrays import Array
from toyvar.core.diagonal import Diagonal
from toyvar.core.fields import Space
from toyvar.core.time import Slots, format_duration
from toyvar.variational.term import Term


class DigitalFilterOptions(Options):
    refused: ClassVar = dict.fromkeys(
        ("ftime", "span", "norm type"), "the filter spans the whole window, with the norm alpha"
    )

    type: Literal["DolphChebyshev"] = "DolphChebyshev"  # the weights of the time average
    alpha: NonNegativeFloat = 1.0  # the strength of the term
    cutoff: PositiveDuration  # shorter periods are damped. It is at least two steps
    filtered_variables: Names | None = None  # the variables to damp; by default all


class ConstraintOptions(Options):
    jcdfi: DigitalFilterOptions  # damps fast oscillations. It needs an even number of steps


def dolph_chebyshev(steps: int, cutoff: float) -> Array:
    """Return steps + 1 low-pass weights that sum to 1, and stop periods under `cutoff` steps.

    They are the Fourier transform of Tₙ(x₀ cos(θ/2)) / Tₙ(x₀), with x₀ = 1/cos(π/cutoff).
    x₀ is infinite at a cutoff of 2, so the recurrence runs on Tₙ(x₀ c) / Tₙ(x₀) itself.
    """
    cosines = np.cos(np.pi * np.arange(steps + 1) / (steps + 1))
    edge = np.cos(np.pi / cutoff) ** 2  # 1/x₀²
    previous, response, ratio = np.ones(steps + 1), cosines, 1.0  # ratio = x₀ Tₙ₋₁(x₀) / Tₙ(x₀)
    for _ in range(steps - 1):
        damping = edge * ratio
        ratio = 1 / (2 - damping)
        previous, response = response, (2 * cosines * response - damping * previous) * ratio
    return np.fft.fftshift(np.fft.ifft(response).real)


class DigitalFilter(Term):
    """The term Jc = ½ α ‖Σₖ wₖ xₖ − x_mid‖², which penalizes fast waves."""

    kind = "Jc"
    name = "jcdfi"

    def __init__(self, options: DigitalFilterOptions, space: Space, slots: Slots) -> None:
        steps = slots.count - 1
        if steps == 0:
            raise options.error(None, "needs states through the window: 4D-Var or 4D-Ens-Var.")
        if steps % 2:
            raise options.error(None, f"needs an even number of steps in the window, not {steps}.")
        if options.cutoff < 2 * slots.step:
            shortest = format_duration(2 * slots.step)
            raise options.error("cutoff", f"must be at least two time steps, {shortest}.")
        with options.blame("filtered variables"):
            filtered = space.select(options.filtered_variables or space.names)
        self.parts = [(space.slices[name], part) for name, part in filtered.slices.items()]
        self.size = filtered.size
        self.slots = range(slots.count)
        self.precision = Diagonal(np.full(self.size, options.alpha))
        self.filter = dolph_chebyshev(steps, options.cutoff / slots.step)
        self.filter[steps // 2] -= 1

    def start(self) -> None:
        self.total = np.zeros(self.size)

    def collect(self, slot: int, x: Array) -> None:
        self.tangent(slot, x, self.total)

    def finish(self, increment: Array) -> None:
        self.departures = -self.total
        self.value = self.cost_of(self.departures)

    def tangent(self, slot: int, dx: Array, dy: Array) -> None:
        for source, target in self.parts:
            dy[target] += self.filter[slot] * dx[source]

    def adjoint(self, slot: int, dy: Array, dx: Array) -> None:
        for source, target in self.parts:
            dx[source] += self.filter[slot] * dy[target]
