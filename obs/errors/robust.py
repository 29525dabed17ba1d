"""Robust norms: Jo = Σ ρ(z), for departures z in observation errors.

    Huber    ρ = z²/2 up to |z| = c, and c |z| − c²/2 beyond
    VarQC    ρ = −ln[(γ + exp(−z²/2)) / (γ + 1)],    γ = A √(2π) / (2 (1 − A) w)

In variational quality control, an error is gross with the probability A, and is then anywhere
within ±w. Each outer loop gives an observation the weight ρ′(z)/z. Its quadratic problem then has
the gradient of the true J, and lies nowhere below it, so that with a linear H it lowers J.

Huber (1964), "Robust estimation of a location parameter", Ann. Math. Statist. 35. Andersson and
Järvinen (1999), "Variational quality control", Q. J. R. Meteorol. Soc. 125.
"""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveFloat

from toyvar.config.options import Options
from toyvar.config.section import Section
from toyvar.core.arrays import Array

OUTLIER = 3.0  # a z beyond which the statistics of a robust obs space leave a value out
_SPELLINGS = {"huber norm": "huber", "variational quality control": "varqc"}


class RobustNorm(Options):
    renamed: ClassVar = {"name": "norm"}
    short_for: ClassVar = "norm"

    # The cost of a large departure grows linearly for `huber`, and levels off for `varqc`,
    # variational quality control.
    norm: Literal["huber", "varqc"]
    threshold: PositiveFloat | None = None  # where `huber` turns linear, in errors; by default 1.5
    # The chance of a gross error, in `varqc`; by default 0.01.
    probability: float | None = Field(None, gt=0, lt=1)
    # How far gross errors reach each way in `varqc`, in errors; by default 5.
    width: PositiveFloat | None = None

    @classmethod
    def translate(cls, section: Section) -> None:
        if isinstance(name := section.get("norm"), str):
            section["norm"] = _SPELLINGS.get(name.lower(), name.lower())

    def check(self) -> None:
        if self.norm == "huber":
            self.forbid(["probability", "width"], 'belongs to the norm "varqc".')
        else:
            self.forbid(["threshold"], 'belongs to the norm "huber".')

    @property
    def convex(self) -> bool:
        return self.norm == "huber"

    def cost(self, z: Array) -> Array:
        """Return ρ(z)."""
        if self.convex:
            core = np.minimum(np.abs(z), self._c)
            return core * (np.abs(z) - core / 2)
        return np.log((self._gamma + 1) / (self._gamma + np.exp(-(z**2) / 2)))

    def weight(self, z: Array) -> Array:
        """Return ρ′(z)/z, which in VarQC is the probability that the error is not gross."""
        if self.convex:
            return self._c / np.maximum(np.abs(z), self._c)
        gaussian = np.exp(-np.minimum(z**2 / 2, 200.0))  # no weight is to underflow
        return gaussian / (self._gamma + gaussian)

    @property
    def _c(self) -> float:
        return self.threshold or 1.5

    @property
    def _gamma(self) -> float:
        chance = self.probability or 0.01
        return chance * (2 * np.pi) ** 0.5 / (2 * (1 - chance) * (self.width or 5.0))


def robust_excess_variance(z: Array) -> Array:
    """Return a statistic like z² − 1, whose mean is 0 for evenly spread gross errors too.

    Those within ±3 are made up for by those from 3 to 6, which are about as many.
    """
    size, centre = np.abs(z), 0.9678  # which gives standard normals the mean 0
    return np.where(size <= 3, z**2, np.where(size <= 6, 2 * centre - 3, centre)) - centre


def spread(z: Array) -> float:
    """Return a standard deviation that outliers hardly move: at least 1, and 1 for few values."""
    return max(1.4826 * float(np.median(np.abs(z))), 1.0) if len(z) >= 10 else 1.0
