"""What z holds of the forecast model: its parameters, and its error."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
from pydantic import Field

from toyvar.config.options import Options, PositiveDuration
from toyvar.config.section import Section
from toyvar.core.errors import InputError, suggestion
from toyvar.covariance.base import Covariance
from toyvar.covariance.spellings import AnyCovariance
from toyvar.geometry.staggering import Staggering
from toyvar.models.base import Model
from toyvar.models.corrected import Corrected


class ModelAuxErrorOptions(Options):
    """One number for all the parameters of `model aux control`, or one for each name."""

    standard_deviation: Any  # one number for all parameters, or one for each, as in `{f: 0.05}`

    @classmethod
    def translate(cls, section: Section) -> None:
        section.rename("standard_deviation", "standard deviation")
        if "standard deviation" not in section:
            section.nest("standard deviation", {key: key for key in section})


class ModelErrorOptions(Options):
    """The model's error q in weak-constraint 4D-Var. A chain alone stands for `covariance`."""

    covariance: AnyCovariance | None = None  # Q, of each jump between subwindows or of the forcing
    # In its place, a Q for each subwindow after the first.
    covariances: tuple[AnyCovariance, ...] | None = None
    # q is what the forcing adds in this time; by default the window.
    per: PositiveDuration | None = None
    # The share of the forcing that the next window starts with.
    carry: float = Field(1.0, ge=0, le=1)

    @classmethod
    def translate(cls, section: Section) -> None:
        if "covariance" not in section and "covariances" not in section:
            section.nest("covariance", {k: k for k in section if k not in ("per", "carry")})

    def check(self) -> None:
        self.one_of("covariance", "covariances")


@dataclass(frozen=True)
class ModelControl:
    """The model's error is a jump after each `subwindow`, or a forcing that Q gives `per` time."""

    staggering: Staggering
    first: Corrected  # the model of the first background
    stddevs: Mapping[str, float]  # of the parameters that are estimated
    subwindow: timedelta | None = None
    per: timedelta | None = None
    carry: float = 1.0
    covariances: Sequence[Covariance] = ()  # one Q for all, or one for each jump

    @classmethod
    def of(
        cls,
        model: Model,
        values: Mapping[str, float],
        stddevs: Mapping[str, float],
        subwindow: timedelta | None = None,
        per: timedelta | None = None,
        carry: float = 1.0,
    ) -> "ModelControl":
        own = model.parameter_values() if stddevs else {}
        values = {name: own[name] for name in stddevs} | dict(values)
        first = Corrected(model, values, np.zeros(model.space.size) if per else None)
        return cls(Staggering.of(model.space), first, stddevs, subwindow, per, carry)

    def carried(self, model: Corrected) -> Corrected:
        """Return the next window's background model, from this one's analysis."""
        if model.forcing is None or self.carry == 1:
            return model
        return Corrected(model.base, model.values, self.carry * model.forcing)


def by_parameter(model: Model, given: Any, positive: bool = False) -> dict[str, float]:
    """Return a checked number for each of some of a model's parameters."""
    own, found = model.parameter_values(), {}
    if not isinstance(given, Mapping):
        raise InputError(f"expected a number for each parameter, as in {{f: 0.1}}, not {given!r}.")
    for key, value in given.items():
        if (name := str(key).replace("_", " ")) not in own:
            hint = suggestion(name, own, "It has") if own else 'It declares no "parameters".'
            raise InputError(f'{model.options.name} has no parameter "{key}". {hint}')
        try:
            found[name] = np.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError, OverflowError):
            found[name] = np.nan
        if not np.isfinite(found[name]) or (positive and found[name] <= 0):
            kind = "a number above zero" if positive else "a number"
            raise InputError(f'"{key}" needs {kind}, not {value!r}.')
    return found
