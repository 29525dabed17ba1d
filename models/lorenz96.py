"""The model of Lorenz (1996), which OOPS calls L95."""

from collections.abc import Mapping
from copy import copy
from datetime import timedelta

import numpy as np
from pydantic import NonNegativeFloat

from toyvar.config.options import PositiveDuration
from toyvar.core.arrays import Array, require_rows
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space, Variable
from toyvar.core.geometry import Geometry
from toyvar.geometry.ring import Ring
from toyvar.models import lorenz96_kernels as kernels
from toyvar.models.base import (
    AnalyticInit,
    AnalyticInitOptions,
    Model,
    ModelOptions,
    analytic_inits,
    models,
)

TIME_UNIT = timedelta(days=5)


@models.register("L95", "L96")
class Lorenz96(Model):
    """The model dxᵢ/dt = (xᵢ₊₁ − xᵢ₋₂) xᵢ₋₁ − xᵢ + F on a ring, by fourth-order Runge-Kutta."""

    class Options(ModelOptions):
        f: float = 8.0  # the forcing F in that equation
        tstep: PositiveDuration  # the time step. `PT6H` is 0.05 time units

    linear_name = "L95TLM"
    options: Options

    def __init__(self, options: Options, geometry: Geometry) -> None:
        if not isinstance(geometry, Ring) or geometry.size < 4:
            raise InputError(f"{options.name} needs a ring of at least 4 points, not {geometry}.")
        self.options = options
        self.space = Space(geometry, [Variable("x", long_name="Lorenz-96 variable")])
        self.step = options.tstep
        self.forcing = options.f
        self.dt = options.tstep / TIME_UNIT

    def parameter_values(self) -> dict[str, float]:
        """Return F, and OOPS's `bias`, which is taken off F."""
        return {"f": self.options.f, "bias": 0.0}

    def with_parameters(self, values: Mapping[str, float]) -> Model:
        model = copy(self)
        model.forcing = values.get("f", self.options.f) - values.get("bias", 0.0)
        return model

    def advance(self, x: Array, steps: int) -> Array:
        require_rows(x, self.space.size)
        return kernels.advance(np.ascontiguousarray(x, float), self.forcing, self.dt, steps)

    def record(self, x: Array, tape: Array) -> Array:
        return kernels.record(np.ascontiguousarray(x, float), self.forcing, self.dt, tape)

    def tangent(self, tape: Array, dx: Array) -> Array:
        return kernels.linear(tape, np.ascontiguousarray(dx, float), self.forcing, self.dt, False)

    def adjoint(self, tape: Array, dx: Array) -> Array:
        return kernels.linear(tape, np.ascontiguousarray(dx, float), self.forcing, self.dt, True)

    def invariants(self, state: Fields) -> dict[str, float]:
        """Return the mass and the energy, both of which the forcing and the damping change."""
        return {"mass": float(state.data.sum()), "energy": float(state.data @ state.data / 2)}


@analytic_inits.register("perturbed rest")
class PerturbedRest(AnalyticInit):
    """The unstable equilibrium x = F, plus noise. It is on the attractor within 50 days."""

    class Options(AnalyticInitOptions):
        amplitude: NonNegativeFloat = 0.1  # the standard deviation of the noise in x

    def __init__(self, options: Options, model: Model) -> None:
        forcing = getattr(model, "forcing", None)
        if not isinstance(forcing, float):
            raise InputError('"perturbed rest" is a state of L95 and L05. Others take "noise".')
        self.space, self.forcing = model.space, forcing
        self.amplitude = options.amplitude

    def state(self, rng: np.random.Generator) -> Fields:
        noise = self.space.noise(rng)
        return noise.with_data(self.forcing + self.amplitude * noise.data)
