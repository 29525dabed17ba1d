"""A model that is written one step at a time, as a user's own is."""

from abc import abstractmethod
from contextlib import suppress
from copy import copy
from functools import cached_property, partial
from inspect import Parameter, signature
from typing import Any

import numpy as np
from pydantic import NonNegativeFloat

from toyvar.config.options import PositiveDuration
from toyvar.core.arrays import Array
from toyvar.core.errors import InputError, RunError
from toyvar.core.fields import Fields, Space, Variable
from toyvar.core.geometry import Geometry
from toyvar.core.time import from_seconds, to_seconds
from toyvar.models.base import (
    AnalyticInit,
    AnalyticInitOptions,
    Model,
    ModelOptions,
    analytic_inits,
)
from toyvar.models.context import StepContext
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

    Each of the three may also have the arguments `time`, the datetime at which the step starts,
    and `rng`, a NumPy generator for that step. With `rng=None` in `forward`, the control gets None.

    The control is the one state that is analysed. A step's noise follows from the seed, the date
    and whose forecast it is, so it is the same in every outer loop, on any number of ranks, and
    after a restart. Members that are separate `files` each need their own `seed`. `time` is in UTC
    with no time zone, and in Python a forecast's `start` is 1970-01-01 by default.

    Finite differences move each value by 6e-6 of its size, or of its variable's mean size if that
    is more, and by 5e-3 for float32. So `forward` must be smooth, must draw any noise from `rng`,
    and should keep quantities of very different sizes in separate variables.

    A model is known to use JAX if `forward` returns a JAX array for a state of ones, which may be
    dated 1970-01-01. Import JAX in your own file. The step is compiled and runs in float64, so it
    must depend only on x and on constants, which should be NumPy arrays. A step that takes `time`
    or `rng` is not compiled, and each new parameter value compiles again, so both are slow. If JAX
    cannot follow an `if` on a value or a NumPy call, there is a warning and the matrix is used.

    Attributes:
        variables: each `Variable` of the state, by default `x`. The flat state holds one variable
            after another, each level by level. A plane is stored row by row.
        takes_members: whether `forward` gets a whole ensemble, as (size, members). One state is
            still (size,). The methods of `rng` then take only numbers and a size that ends with
            the members, such as `x.shape` or `x.shape[1:]`.
        parameters: the names of the options that an analysis may estimate. The model is built
            anew for each value.
    """

    Options: type[SteppingOptions] = SteppingOptions
    variables: tuple[Variable, ...] = (Variable("x"),)
    takes_members = False  # whether `forward` gets an ensemble whole, as (size, members)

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
    def _own_methods(self) -> Methods:
        """Return `forward`, and those of its derivatives that the class has."""
        return {
            name: getattr(self, name)
            for name in ("forward", *DERIVATIVES)
            if getattr(type(self), name) is not getattr(SteppingModel, name)
        }

    @cached_property
    def _asked(self) -> dict[str, dict[str, Any]]:
        """Return which of `time` and `rng` each of those asks for, with their defaults."""
        asked: dict[str, dict[str, Any]] = {name: {} for name in self._own_methods}
        for name, method in self._own_methods.items():
            with suppress(ValueError):  # a compiled function may have no signature
                found = signature(method).parameters
                asked[name] = {key: found[key].default for key in ("time", "rng") if key in found}
        return asked

    @cached_property
    def step_context(self) -> StepContext | None:  # type: ignore[override]
        return StepContext() if any(self._asked.values()) else None

    def with_context(self, **changes: Any) -> Model:
        if not self.step_context:
            return self
        model = copy(self)  # which calls the methods of the user's own instance
        model.step_context, model._methods = self.step_context._replace(**changes), self._methods
        return model

    def _step_keywords(self, method: str, x: Array, context: StepContext | None) -> dict[str, Any]:
        """Return the time and a new generator, as far as a method asks for them."""
        if not context:
            return {}
        asked = self._asked.get(method, self._asked["forward"])  # JAX's derivatives call forward
        keys: dict[str, Any] = {"time": context.time} if "time" in asked else {}
        if "rng" in asked:
            optional = self._asked["forward"].get("rng", Parameter.empty) is None
            keys["rng"] = None if optional and context.purpose == "control" else context.rng(x)
        return keys

    @cached_property
    def _methods(self) -> Methods:
        """Return `forward`, and those of its derivatives that need no matrix."""
        if len(self._own_methods) == 3:
            return self._own_methods
        x = np.ones(self.space.size)
        keys = partial(self._step_keywords, "forward", x, self.step_context)
        made = from_jax(self.forward, x, keys, self.options.name)
        own = {name: method for name, method in self._own_methods.items() if name in DERIVATIVES}
        return self._own_methods | made | own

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
        """Return the room for the state and, where needed, the step's matrix and its time."""
        return self.space.size * (1 + self.space.size * self._by_matrix) + bool(self.step_context)

    def _recorded(self, row: Array) -> tuple[StepContext | None, Array]:
        """Return the context and the state of the step in a row of the tape."""
        context = self.step_context and self.step_context._replace(time=from_seconds(row[-1]))
        return context, row[: self.space.size]

    def _matrix(self, row: Array) -> Array:
        """Return a step's matrix, made at its first use, as many runs are never linearized."""
        size = self.space.size
        matrix = row[size : size + size**2].reshape(size, size)
        if np.isnan(matrix[0, 0]):
            matrix[:] = self._derivative(*self._recorded(row))
            if not np.isfinite(matrix).all():
                raise RunError(
                    f"the derivative of the model {self.options.name} is not finite. forward must "
                    "be defined on both sides of each value, or the class needs its own "
                    "forward_tangent and forward_adjoint."
                )
        return matrix

    def _derivative(self, context: StepContext | None, x: Array) -> Array:
        units, call = np.eye(len(x)), partial(self._checked, context)
        if "forward_tangent" in self._methods:
            return np.column_stack([call("forward_tangent", x, unit) for unit in units])
        if "forward_adjoint" in self._methods:
            return np.vstack([call("forward_adjoint", x, unit) for unit in units])
        once, again = self._call(context, "forward", x), self._call(context, "forward", x)
        rounding = float(np.finfo(np.float32 if once.dtype == np.float32 else np.float64).eps)
        if np.abs(once - again).max() > 100 * rounding * np.abs(once).max():
            raise InputError(
                f"forward of {self.options.name} gives two results for one state, so finite "
                "differences cannot find its derivative. Draw any random noise from an argument "
                "named rng, or give it forward_tangent and forward_adjoint."
            )
        return centred_differences(partial(call, "forward"), x, self.space, rounding)

    def _call(self, context: StepContext | None, method: str, *arguments: Array) -> Array:
        """Call one of the user's methods with copies, so that it may work in place."""
        function, keys = self._methods[method], self._step_keywords(method, arguments[0], context)
        with double_precision():
            return np.array(function(*(argument.copy() for argument in arguments), **keys))

    def _checked(self, context: StepContext | None, method: str, *arguments: Array) -> Array:
        result = np.asarray(self._call(context, method, *arguments), dtype=float)
        if result.shape != (shape := (self.space.size, *arguments[0].shape[1:])):
            raise InputError(
                f"{method} of {self.options.name} must give {' × '.join(map(str, shape))} values, "
                f"not the shape {result.shape}."
            )
        return result

    def _context_of(self, step: int) -> StepContext | None:
        first = self.step_context
        return first and first._replace(time=first.time + step * self.step)

    def advance(self, x: Array, steps: int) -> Array:
        if x.ndim == 2 and not self.takes_members:
            first = self.step_context.member if self.step_context else 0
            members = enumerate(x.T, start=first)
            return np.column_stack(
                [self.with_context(member=k).advance(member, steps) for k, member in members]
            )
        for step in range(steps):
            x = self._checked(self._context_of(step), "forward", x)
        return x

    def record(self, x: Array, tape: Array) -> Array:
        tape[:, len(x) : len(x) + 1] = np.nan  # no matrix has been made
        for step, row in enumerate(tape):
            row[: len(x)] = x
            model: Model = self
            if context := self._context_of(step):
                row[-1], model = to_seconds(context.time), self.with_context(time=context.time)
            x = model.advance(x, 1)
        return x

    def tangent(self, tape: Array, dx: Array) -> Array:
        for row in tape:
            if "forward_tangent" in self._methods:
                context, x = self._recorded(row)
                dx = self._checked(context, "forward_tangent", x, dx)
            else:
                dx = self._matrix(row) @ dx
        return dx

    def adjoint(self, tape: Array, dx: Array) -> Array:
        for row in tape[::-1]:
            if "forward_adjoint" in self._methods:
                context, x = self._recorded(row)
                dx = self._checked(context, "forward_adjoint", x, dx)
            else:
                dx = self._matrix(row).T @ dx
        return dx


@analytic_inits.register("noise")
class Noise(AnalyticInit):
    """A constant plus white noise, for any model."""

    class Options(AnalyticInitOptions):
        mean: float = 0.0  # the constant
        amplitude: NonNegativeFloat = 1.0  # the standard deviation of the noise

    def __init__(self, options: Options, model: Model) -> None:
        self.options = options
        self.space = model.space

    def state(self, rng: np.random.Generator) -> Fields:
        return self.options.mean + self.options.amplitude * self.space.noise(rng)
