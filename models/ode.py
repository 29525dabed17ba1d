"""A model that is given by its equations dx/dt = f(x), and stepped by fourth-order Runge-Kutta.

    k₁ = f(x)    k₂ = f(x + ½ Δt k₁)    k₃ = f(x + ½ Δt k₂)    k₄ = f(x + Δt k₃)
    x ← x + Δt (k₁ + 2 k₂ + 2 k₃ + k₄) / 6

The tangent-linear model is the derivative of these lines, and the adjoint is its transpose. So
both are exact for the step, and not only for the equations.
"""

from abc import abstractmethod

import numpy as np

from toyvar.core.arrays import Array, require_rows
from toyvar.models.base import Model

_ignore_overflow = np.errstate(over="ignore", invalid="ignore")  # `check_finite` reports a blow-up


class OdeModel(Model):
    """A model dx/dt = f(x). A row of its tape holds the four states at which a step takes f."""

    dt: float  # the step, in the equations' unit of time

    @abstractmethod
    def tendency(self, state: Array) -> Array:
        """Return f, for one state (size,) or an ensemble (size, members)."""

    @abstractmethod
    def tendency_tangent(self, state: Array, change: Array) -> Array:
        """Return the derivative of f at the state, times a change."""

    @abstractmethod
    def tendency_adjoint(self, state: Array, gradient: Array) -> Array:
        """Return the transpose of that derivative, times a gradient."""

    @property
    def tape_width(self) -> int:
        return 4 * self.space.size

    def _step(self, x: Array) -> tuple[Array, tuple[Array, ...]]:
        f, dt = self.tendency, self.dt
        k1 = f(x)
        k2 = f(x2 := x + dt / 2 * k1)
        k3 = f(x3 := x + dt / 2 * k2)
        k4 = f(x4 := x + dt * k3)
        return x + dt / 6 * (k1 + 2 * (k2 + k3) + k4), (x, x2, x3, x4)

    @_ignore_overflow
    def advance(self, x: Array, steps: int) -> Array:
        require_rows(x, self.space.size)
        x = np.array(x, dtype=float)
        for _ in range(steps):
            x, _stages = self._step(x)
        return x

    @_ignore_overflow
    def record(self, x: Array, tape: Array) -> Array:
        for row in tape:
            x, stages = self._step(x)
            np.concatenate(stages, out=row)
        return x

    def tangent(self, tape: Array, dx: Array) -> Array:
        f, dt = self.tendency_tangent, self.dt
        for x1, x2, x3, x4 in tape.reshape(len(tape), 4, len(dx)):
            k1 = f(x1, dx)
            k2 = f(x2, dx + dt / 2 * k1)
            k3 = f(x3, dx + dt / 2 * k2)
            k4 = f(x4, dx + dt * k3)
            dx = dx + dt / 6 * (k1 + 2 * (k2 + k3) + k4)
        return dx

    def adjoint(self, tape: Array, dx: Array) -> Array:
        f, dt = self.tendency_adjoint, self.dt
        for x1, x2, x3, x4 in tape.reshape(len(tape), 4, len(dx))[::-1]:
            g4 = f(x4, dt / 6 * dx)
            g3 = f(x3, dt / 3 * dx + dt * g4)
            g2 = f(x2, dt / 3 * dx + dt / 2 * g3)
            g1 = f(x1, dt / 6 * dx + dt / 2 * g2)
            dx = dx + g1 + g2 + g3 + g4
        return dx
