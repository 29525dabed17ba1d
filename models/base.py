"""The interface of a model, and the registries of models and of analytic initial states."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import PlainValidator

from toyvar.config.options import Options
from toyvar.config.registry import Registry
from toyvar.core.arrays import Array, all_bounded
from toyvar.core.errors import InputError, RunError
from toyvar.core.fields import Fields, Space
from toyvar.core.progress import track
from toyvar.core.time import format_date, format_duration
from toyvar.geometry.staggering import Staggering
from toyvar.io.conforming import Conforming
from toyvar.models.context import StepContext

# The most that one call of `advance` is given: steps, and steps times the values of the state.
STEPS_AT_ONCE, VALUES_AT_ONCE = 1000, 20_000_000


class ModelOptions(Options):
    name: str  # which model


class Model(ABC):
    """A time step on flat arrays. No method changes the state or increment that it is given.

    A tape holds what the linear model needs, one row for each step. A row starts with the
    state before that step.
    """

    linear_name: ClassVar = "TLM"  # what `linear model` calls this model's tangent-linear
    parameters: ClassVar[tuple[str, ...]] = ()  # the options that an analysis may estimate
    fast: ClassVar[tuple[str, ...]] = ()  # the variables of a truth that its forecast may lack

    options: ModelOptions
    space: Space
    step: timedelta
    step_context: StepContext | None = None  # of its first step, if its steps depend on one

    @abstractmethod
    def advance(self, x: Array, steps: int) -> Array:
        """Return one state (size,) or an ensemble (size, members), `steps` steps later."""

    @abstractmethod
    def record(self, x: Array, tape: Array) -> Array:
        """Advance one state by a step for each row of the tape, and fill the rows."""

    @abstractmethod
    def tangent(self, tape: Array, dx: Array) -> Array:
        """Return M dx, over the steps of the tape."""

    @abstractmethod
    def adjoint(self, tape: Array, dx: Array) -> Array:
        """Return Mᵀ dx, back over the steps of the tape."""

    @property
    def tape_width(self) -> int:
        return self.space.size

    def is_linearized_by(self, name: str) -> bool:
        """Return whether `linear model` may have this name. L96 and L95 are one model."""
        return name.replace("L96", "L95") == self.linear_name.replace("L96", "L95")

    def parameter_values(self) -> dict[str, float]:
        """Return the parameters that may be estimated, by their keys in a YAML."""
        names = (name.replace(" ", "_") for name in self.parameters)
        return {name.replace("_", " "): float(getattr(self.options, name)) for name in names}

    def with_parameters(self, values: Mapping[str, float]) -> "Model":
        """Return a model like this one, with other values for some of its parameters."""
        build: Any = type(self)
        model: Model = build(self.options_with(values), self.space.geometry)
        return model.in_context_of(self)

    def with_context(self, **changes: Any) -> "Model":
        """Return this model with changes to its `step_context`, or itself if it has none."""
        return self

    def in_context_of(self, other: "Model") -> "Model":
        """Return this model with the time and the random streams of another."""
        return self.with_context(**other.step_context._asdict()) if other.step_context else self

    def options_with(self, values: Mapping[str, Any]) -> Any:
        """Return the options with these values, held to the same limits as in a YAML."""
        return type(self.options).model_validate(self.options.dump() | dict(values))

    def wrap_like(self, other: "Model") -> "Model":
        """Return another model with any wrapping that this one has."""
        return other

    def invariants(self, state: Fields) -> dict[str, float]:
        """Return `mass` and `energy`, whose drift a forecast reports."""
        return {}

    def diagnostics(self, state: Fields) -> list[Fields]:
        """Return more fields for a forecast's file."""
        return []

    def lacks(self) -> list[str]:
        """Return the methods that its linearization needs, and that it does not have."""
        return []

    def why_lacking(self) -> str:
        """Return a sentence, and a space, on why toyvar cannot make the lacking methods."""
        return ""

    def require_linear(self, purpose: str) -> None:
        if lacking := self.lacks():
            raise InputError(
                f"{purpose} needs the tangent-linear and adjoint models, and {self.options.name} "
                f"has no method {' or '.join(lacking)}. {self.why_lacking()}"
                "3D-Var and 4D-Ens-Var need neither."
            )

    def fitted_to(self, space: Space) -> "Model":
        """Return the model for states in this space. Most have their own, and stay as they are."""
        return self

    def check_state(self, state: Fields) -> None:
        """Raise an input error if the model cannot start from this state."""

    def adopt(self, state: Fields) -> Fields:
        """Return a state or members in the model's space. The winds may be given at the points."""
        if not state.space.geometry.same_as(self.space.geometry):
            raise InputError(f"the model is on {self.space.geometry}, and the state is not.")
        own = self.space
        if not set(own.names) <= set(state.space.names):
            own = Staggering.of(own).centred
        for name, variable in state.space.select(own.names).variables.items():
            if variable.missing is not None and own.variables[name].missing is None:
                raise InputError(
                    f"{name} has {variable.missing.sum()} values that are NaN or missing, and "
                    f"the model {self.options.name} needs them all."
                )
        state = Conforming(state.space, own, "the state", differences=False)(state)
        state = self.space.increment(state).to(self.space)
        self.check_state(state.member(0) if state.members else state)
        return state

    def steps_in(self, duration: timedelta) -> int:
        steps, rest = divmod(duration.total_seconds(), self.step.total_seconds())
        if rest:
            step = format_duration(self.step)
            raise InputError(f"{format_duration(duration)} is not a multiple of the step, {step}.")
        return int(steps)

    def forecast(self, state: Fields, begin: datetime, end: datetime) -> Fields:
        """Return the state at `end`. A long forecast goes in pieces, so that it can be stopped."""
        if end == begin:
            return state
        steps = self.steps_in(end - begin)
        most = min(1 + VALUES_AT_ONCE // (1 + state.data.size), STEPS_AT_ONCE)
        if steps <= most:
            model = self.with_context(time=begin) if self.step_context else self
            x = model.advance(state.data, steps)
            self.check_finite(x, end)
            return Fields(state.space, x)
        for _ in track(range(0, steps, most), f"Forecast to {format_date(end)}"):
            time = min(begin + most * self.step, end)
            state, begin = self.forecast(state, begin, time), time
        return state

    def check_finite(self, x: Array, time: datetime) -> None:
        if not all_bounded(x):
            raise RunError(
                f"the model {self.options.name} blew up before {format_date(time)}. Shorten its "
                f"tstep ({format_duration(self.step)}), or check its parameters and the state."
            )


class AnalyticInitOptions(Options):
    method: str  # which formula


class AnalyticInit(ABC):
    """An initial state from a formula."""

    steady = False  # whether the state is an exact solution that does not change

    @abstractmethod
    def state(self, rng: np.random.Generator) -> Fields: ...


models: Registry[Model] = Registry("model", "name")
models.find_in(
    "toyvar.models",
    {
        "identity": ["Identity"],
        "lorenz96": ["L95", "L96"],
        "lorenz05": ["L05"],
        "lorenz63": ["L63"],
        "lorenz96_two_scale": ["L96TwoScale", "L95TwoScale"],
        "pseudo": ["PseudoModel"],
        "qg": ["QG"],
        "shallow_water.model": ["ShallowWater"],
    },
)
analytic_inits: Registry[AnalyticInit] = Registry("analytic initial state", "method")
analytic_inits.find_in(
    "toyvar.models",
    {
        "lorenz96": ["perturbed rest"],
        "qg": ["baroclinic-instability", "large-vortices", "uniform_field"],
        "shallow_water.starts": [
            "williamson 2",
            "williamson 5",
            "williamson 6",
            "galewsky",
            "perturbed jets",
        ],
        "shallow_water.from_file": ["latitude-longitude file"],
        "stepping": ["noise"],
    },
)
AnyModel = Annotated[ModelOptions, PlainValidator(models.parse)]
AnyAnalyticInit = Annotated[AnalyticInitOptions, PlainValidator(analytic_inits.parse)]
