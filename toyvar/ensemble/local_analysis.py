"""The section `local ensemble DA`, and the inflation with which JEDI runs its solver."""

import re
from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field, PositiveFloat

from toyvar.config.options import Options
from toyvar.config.section import Section
from toyvar.core.arrays import Array
from toyvar.core.communicator import ALONE
from toyvar.ensemble.inflation import Inflation
from toyvar.ensemble.localization import VerticalLocalization
from toyvar.ensemble.solver import EnsembleObs, LocalSolver


class LocalInflation(Options):
    # Multiplies the background's covariance, and so the spread by its square root.
    mult: PositiveFloat = 1.0
    # Moves the perturbations this share of the way back to the background's.
    rtpp: float = Field(0.0, ge=0, le=1)
    rtps: float = Field(0.0, ge=0, le=1)  # as `rtpp` for the spread, which it never lowers


class SolverOptions(Options):
    """The filter of one ensemble analysis."""

    # The LETKF localizes observations. The GETKF, its gain form, localizes the vertical in the
    # model's space.
    solver: Literal["LETKF", "GETKF"]
    inflation: LocalInflation = Field(default_factory=LocalInflation)  # widens the ensemble
    use_linear_observer: bool = False  # takes H as linear about the mean
    # The GETKF's localization between levels, which it needs.
    vertical_localization: VerticalLocalization | None = None

    @classmethod
    def translate(cls, section: Section) -> None:
        if known := re.fullmatch(
            r"(?i)(?:GSI |Deterministic )?([LG]ETKF)", str(section.get("solver"))
        ):
            section["solver"] = known[1].upper()

    def check(self) -> None:
        if self.solver == "GETKF" and not self.vertical_localization:
            raise self.error(None, 'the key "vertical localization" is missing, which GETKF needs.')
        if self.solver == "LETKF" and self.vertical_localization:
            remedy = 'The LETKF takes the method "Vertical localization" in "obs localizations"'
            raise self.error("vertical localization", f"belongs to the GETKF. {remedy}.")


def inflated_update(
    solver: LocalSolver,
    inflation: LocalInflation,
    perturbations: Sequence[Array],
    observed: Sequence[EnsembleObs],
) -> list[Array]:
    """Return the solver's update, with inflation at the points that have an observation near."""
    scale, near = inflation.mult**0.5, solver.is_observed(observed)[:, None]
    scaled = [
        space._replace(
            simulated=scale * space.simulated,
            modulated=None if space.modulated is None else scale * space.modulated,
        )
        for space in observed
    ]
    analyses = solver.update([scale * x for x in perturbations], scaled)
    relaxation, updated = Inflation(rtpp=inflation.rtpp, rtps=inflation.rtps), []
    for x, new in zip(perturbations, analyses, strict=True):
        shift = (new - scale * x).mean(axis=1, keepdims=True)
        new = shift + relaxation.relaxed(x, new - shift, ALONE, least=1.0)
        updated.append(np.where(near, new, x))
    return updated
