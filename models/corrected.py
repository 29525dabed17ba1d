"""A model with an analysis's estimates of its parameters, and of a constant forcing."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.time import SECOND
from toyvar.models.base import Model


class Corrected(Model):
    """The model x ← 𝓜(x; values) + η Δt, for a `forcing` η in the state's units per second."""

    def __init__(self, base: Model, values: Mapping[str, float], forcing: Array | None) -> None:
        self.base, self.values, self.forcing = base, values, forcing
        self.inner = base.with_parameters(values) if values else base
        self.options, self.space, self.step = base.options, base.space, base.step
        self._step_forcing = None if forcing is None else forcing * (self.step / SECOND)

    def advance(self, x: Array, steps: int) -> Array:
        if self._step_forcing is None:
            return self.inner.advance(x, steps)
        forcing = self._step_forcing if x.ndim == 1 else self._step_forcing[:, None]
        for _ in range(steps):
            x = self.inner.advance(x, 1) + forcing
        return x

    def record(self, x: Array, tape: Array) -> Array:
        if self._step_forcing is None:
            return self.inner.record(x, tape)
        for step in range(len(tape)):
            x = self.inner.record(x, tape[step : step + 1]) + self._step_forcing
        return x

    def tangent(self, tape: Array, dx: Array) -> Array:
        return self.inner.tangent(tape, dx)

    def adjoint(self, tape: Array, dx: Array) -> Array:
        return self.inner.adjoint(tape, dx)

    @property
    def tape_width(self) -> int:
        return self.inner.tape_width

    def save(self) -> dict[str, Any]:
        saved = {"values": np.array(list(self.values.values()))}
        return saved if self.forcing is None else saved | {"forcing": self.forcing}

    def restored(self, saved: Mapping[str, Any]) -> "Corrected":
        values = dict(zip(self.values, saved["values"].tolist(), strict=True))
        return Corrected(self.base, values, None if self.forcing is None else saved["forcing"])
