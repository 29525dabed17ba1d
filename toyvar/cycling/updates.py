"""The ways to update a cycle's perturbations, once the method has made its analysis."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from toyvar.core.arrays import Array
from toyvar.core.random import stream
from toyvar.ensemble.forecast import MemberForecast
from toyvar.ensemble.solver import EnsembleObs, LocalSolver
from toyvar.methods.base import AnalysisResult


class EnsembleUpdate(ABC):
    observes = True  # whether it needs the members' H(x)

    @abstractmethod
    def perturbations(self, forecast: MemberForecast, analysis: AnalysisResult) -> list[Array]:
        """Return the analysis's perturbations, at the forecast's `update_times`."""


@dataclass
class LetkfUpdate(EnsembleUpdate):
    """The LETKF's transform, with the quality control and R of the analysis."""

    solver: LocalSolver
    unanalysed: Sequence[slice] = ()  # the rows of the variables that it leaves alone

    def perturbations(self, forecast: MemberForecast, analysis: AnalysisResult) -> list[Array]:
        pairs = zip(analysis.observed, forecast.simulated, strict=True)
        observed = [EnsembleObs(result.hofx, y, result.last.weighting) for result, y in pairs]
        before = [forecast.perturbations(time).data for time in forecast.update_times]
        return restored(self.unanalysed, before, self.solver.update(before, observed))


@dataclass
class UpdateByMethod(EnsembleUpdate):
    """The perturbations that the method found with its analysis, mixed at random if `rotate`."""

    rotate: bool
    seed: int

    def perturbations(self, forecast: MemberForecast, analysis: AnalysisResult) -> list[Array]:
        after = [analysis.perturbations[time] for time in forecast.update_times]
        if not self.rotate:
            return after
        own = forecast.comm.share(forecast.size)
        rows = rotation(forecast.size, stream(self.seed, "rotation", forecast.number))[own]
        return [forecast.comm.sum(x @ rows)[:, own] for x in after]


def restored(rows: Sequence[slice], before: Sequence[Array], after: list[Array]) -> list[Array]:
    """Return `after`, with these rows of each array set back to what they were `before`."""
    for part in rows:
        for old, new in zip(before, after, strict=True):
            new[part] = old[part]
    return after


def rotation(members: int, rng: np.random.Generator) -> Array:
    """Return a uniformly random orthogonal matrix that keeps the mean (Sakov and Oke, 2008)."""
    q, r = np.linalg.qr(rng.standard_normal((members - 1, members - 1)))
    basis = scipy.linalg.helmert(members)
    return 1 / members + basis.T @ (q * np.sign(r.diagonal())) @ basis
