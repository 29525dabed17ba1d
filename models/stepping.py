"""A model that is written one step and one state at a time, as a user's own is."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import NonNegativeFloat

from toyvar.config.options import PositiveDuration
from toyvar.core.arrays import Array
from toyvar.core.errors import InputError, RunError
from toyvar.core.fields import Fields, Space, Variable
from toyvar.core.geometry import Geometry
from toyvar.models.base import (
    AnalyticInit,
    AnalyticInitOptions,
    Model,
    ModelOptions,
    analytic_inits,
)
from toyvar.models.derivatives import (
    MOST_VALUES,
    Methods,
    centred_differences,
    double_precision,
    from_jax,
)

DERIVATIVES = ("forward_tangent", "forward_adjoint")


class SteppingOptions(ModelOptions):
    tstep: PositiveDuration


class SteppingModel(Model):
    """The base of a user's model, which needs only `forward`.

    4D-Var takes `forward_tangent` and `forward_adjoint` where the class has them. What it lacks
    comes from JAX, if `forward` is written in that. Otherwise a small model gets the matrix of
    each step: from the one derivative that it has, or by finite differences.
    """

    Options: type[SteppingOptions] = SteppingOptions
    variables: tuple[Variable, ...] = (Variable("x"),)

    def __init__(self, options: Any, geometry: Geometry) -> None:
        self.options = options
        self.space = Space(geometry, self.variables)
        self.step = options.tstep

    @abstractmethod
    def forward(self, x: Array) -> Array:
        """Return the flat state one step later."""

    def forward_tangent(self, x: Array, dx: Array) -> Array:
        """Return M dx, where M is the derivative of `forward` at x."""
        raise NotImplementedError

    def forward_adjoint(self, x: Array, dy: Array) -> Array:
        """Return Mᵀ dy."""
        raise NotImplementedError

    @cached_property
    def _methods(self) -> Methods:
        """Return `forward`, and those of its derivatives that need no matrix."""
        own = {
            name: getattr(self, name)
            for name in DERIVATIVES
            if getattr(type(self), name) is not getattr(SteppingModel, name)
        }
        if len(own) == len(DERIVATIVES):
            return {"forward": self.forward} | own
        made = from_jax(self.forward, np.ones(self.space.size), self.options.name)
        return {"forward": self.forward} | made | own

    @cached_property
    def _by_matrix(self) -> bool:
        return len(self._methods) < 3 and self.space.size <= MOST_VALUES

    def lacks(self) -> list[str]:
        needed = () if self._by_matrix else DERIVATIVES
        return [name for name in needed if name not in self._methods]

    def why_lacking(self) -> str:
        return (
            f"toyvar makes them for a state of up to {MOST_VALUES:,} values, and this has "
            f"{self.space.size:,}. At any size, it makes them if forward is written in JAX. "
        )

    @property
    def tape_width(self) -> int:
        """Return the room for the state and then, where that is needed, the step's matrix."""
        return self.space.size * (1 + self.space.size * self._by_matrix)

    def _matrix(self, row: Array) -> Array:
        """Return a step's matrix, made at its first use, as many runs are never linearized."""
        size = self.space.size
        x, matrix = row[:size], row[size:].reshape(size, size)
        if np.isnan(matrix[0, 0]):
            matrix[:] = self._derivative(x)
            if not np.isfinite(matrix).all():
                raise RunError(
                    f"the derivative of the model {self.options.name} is not finite. forward must "
                    "be defined on both sides of each value, or the class needs its own "
                    "forward_tangent and forward_adjoint."
                )
        return matrix

    def _derivative(self, x: Array) -> Array:
        units = np.eye(len(x))
        if "forward_tangent" in self._methods:
            return np.column_stack([self._checked("forward_tangent", x, unit) for unit in units])
        if "forward_adjoint" in self._methods:
            return np.vstack([self._checked("forward_adjoint", x, unit) for unit in units])
        once, again = self._call("forward", x), self._call("forward", x)
        rounding = float(np.finfo(np.float32 if once.dtype == np.float32 else np.float64).eps)
        if np.abs(once - again).max() > 100 * rounding * np.abs(once).max():
            raise InputError(
                f"forward of {self.options.name} gives two results for one state, so finite "
                "differences cannot find its derivative. Take any random noise out of it, or give "
                "it forward_tangent and forward_adjoint."
            )
        return centred_differences(lambda x: self._checked("forward", x), x, self.space, rounding)

    def _call(self, method: str, *arguments: Array) -> Array:
        """Call one of the user's methods with copies, so that it may work in place."""
        function = self._methods[method]
        with double_precision():
            return np.array(function(*(argument.copy() for argument in arguments)))

    def _checked(self, method: str, *arguments: Array) -> Array:
        result = np.asarray(self._call(method, *arguments), dtype=float)
        if result.shape != (self.space.size,):
            raise InputError(
                f"{method} of {self.options.name} must give {self.space.size} values, "
                f"not the shape {result.shape}."
            )
        return result

    def advance(self, x: Array, steps: int) -> Array:
        if x.ndim == 2:
            return np.column_stack([self.advance(member, steps) for member in x.T])
        for _ in range(steps):
            x = self._checked("forward", x)
        return x

    def record(self, x: Array, tape: Array) -> Array:
        tape[:, len(x) : len(x) + 1] = np.nan  # no matrix has been made
        for row in tape:
            row[: len(x)] = x
            x = self.advance(x, 1)
        return x

    def tangent(self, tape: Array, dx: Array) -> Array:
        for row in tape:
            if "forward_tangent" in self._methods:
                dx = self._checked("forward_tangent", row[: len(dx)], dx)
            else:
                dx = self._matrix(row) @ dx
        return dx

    def adjoint(self, tape: Array, dx: Array) -> Array:
        for row in tape[::-1]:
            if "forward_adjoint" in self._methods:
                dx = self._checked("forward_adjoint", row[: len(dx)], dx)
            else:
                dx = self._matrix(row).T @ dx
        return dx


@analytic_inits.register("noise")
class Noise(AnalyticInit):
    """A constant plus white noise, for any model."""

    class Options(AnalyticInitOptions):
        mean: float = 0.0
        amplitude: NonNegativeFloat = 1.0

    def __init__(self, options: Options, model: Model) -> None:
        self.options = options
        self.space = model.space

    def state(self, rng: np.random.Generator) -> Fields:
        return self.options.mean + self.options.amplitude * self.space.noise(rng)
