"""Inflation of the analysis perturbations."""

from typing import Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from toyvar.config.options import Options
from toyvar.config.section import Section
from toyvar.core.arrays import Array
from toyvar.core.communicator import Communicator
from toyvar.core.errors import in_any_case
from toyvar.ensemble.adaptive import AdaptiveInflation


class Inflation(Options):
    """The kinds of inflation, which apply in the order listed."""

    # Moves the perturbations this share of the way back to those before the update.
    rtpp: float = Field(0.0, ge=0, le=1)
    rtps: float = Field(0.0, ge=0, le=2)  # moves each value's spread this share of the way back
    # Multiplies the perturbations. `adaptive` finds the factor at each point from O − B.
    multiplicative: PositiveFloat | Literal["adaptive"] = 1.0
    additive: NonNegativeFloat = 0.0  # adds this times a draw from `initial error`

    @classmethod
    def translate(cls, section: Section) -> None:
        section.rename("relaxation to prior perturbations", "rtpp")
        section.rename("relaxation to prior spread", "rtps")
        if isinstance(word := section.get("multiplicative"), str):
            section["multiplicative"] = in_any_case(word, ["adaptive"])
            if word.isalpha() and word.lower() != "adaptive":
                raise section.error(
                    "multiplicative", f'must be a number or "adaptive", not "{word}".'
                )

    def described(self) -> str:
        """Return the kinds that are in use, as a YAML would give them."""
        kinds = self.model_dump(exclude_defaults=True)
        return ", ".join(f"{kind}: {value}" for kind, value in kinds.items()) or "none"

    def adaptive(self, members: int) -> AdaptiveInflation | None:
        return AdaptiveInflation(members) if self.multiplicative == "adaptive" else None

    def relaxed(self, before: Array, after: Array, comm: Communicator, least: float = 0.0) -> Array:
        """Return this rank's perturbations after RTPP and RTPS, whose factor is `least` or more."""
        if self.rtpp:
            after = after + self.rtpp * (before - after)
        if self.rtps:
            prior, posterior = comm.sum(np.array([np.vecdot(x, x) for x in (before, after)]))
            ratio = np.divide(prior, posterior, out=np.ones_like(prior), where=posterior > 0)
            after = after * np.maximum(1 + self.rtps * (np.sqrt(ratio) - 1), least)[:, None]
        return after
