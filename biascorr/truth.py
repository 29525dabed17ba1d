"""The true bias of a synthetic instrument."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from toyvar.biascorr.names import identity
from toyvar.biascorr.options import ByChannel, for_each_column
from toyvar.biascorr.predictors.base import AnyPredictor, evaluate_all, predictors
from toyvar.config.options import Date, Options
from toyvar.core.arrays import Array
from toyvar.core.fields import Space
from toyvar.core.time import to_seconds
from toyvar.obs.operators.base import GeoVaLs, ObsOperator
from toyvar.obs.space import ObsSpace


class Jump(Options):
    date: Date  # it applies after this time
    by: ByChannel  # what it adds to the coefficient


class TrueTerm(Options):
    """One term of the bias of simulated observations: a coefficient times a predictor."""

    predictor: AnyPredictor  # what the bias depends on
    # At the start of the first window: one for all, or one for each channel.
    coefficient: ByChannel = (0.0,)
    drift: ByChannel = (0.0,)  # its change per day
    jumps: tuple[Jump, ...] = ()  # its sudden changes


class TrueBias:
    """The bias Σᵢ βᵢ(t) pᵢ, with the predictors of the true state."""

    def __init__(
        self,
        terms: Sequence[TrueTerm],
        obs: ObsSpace,
        operator: ObsOperator,
        space: Space,
        origin: datetime,
    ) -> None:
        def values(options: Options, key: str) -> Array:
            with options.blame(key):
                return for_each_column(getattr(options, key), obs)

        self.origin = to_seconds(origin)
        self.predictors = [predictors.build(term.predictor, operator, space) for term in terms]
        self.inputs = tuple(name for predictor in self.predictors for name in predictor.inputs)
        self.start = np.array([values(term, "coefficient") for term in terms])[:, None]
        self.drift = np.array([values(term, "drift") for term in terms])[:, None] / 86400
        self.jumps = [
            (index, to_seconds(jump.date), values(jump, "by"))
            for index, term in enumerate(terms)
            for jump in term.jumps
        ]

    def coefficients(self, seconds: Array) -> Array:
        """Return the true β at these times, as (terms, times, channels)."""
        beta = self.start + self.drift * (seconds - self.origin)[:, None]
        for index, time, step in self.jumps:
            beta[index, seconds > time] += step
        return beta

    def of(self, names: Sequence[str], seconds: Array) -> Array:
        """Return the true coefficients of these predictors, (times, predictors, channels)."""
        true_names = [identity(predictor.name) for predictor in self.predictors]
        same = [[identity(name) == true for true in true_names] for name in names]
        return np.einsum("np,ptc->tnc", np.array(same, dtype=float), self.coefficients(seconds))

    def evaluate(self, obs: ObsSpace, geovals: GeoVaLs) -> Array:
        values = evaluate_all(self.predictors, obs, geovals)
        return (self.coefficients(obs.times) * values).sum(axis=0)
