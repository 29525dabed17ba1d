"""The coefficients of one obs space: their set-up, their files and their checkpoint."""

import logging
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from toyvar.biascorr.files import read_bias
from toyvar.biascorr.files.table import BiasTable, Key
from toyvar.biascorr.names import identity
from toyvar.biascorr.options import BiasCovarianceOptions, BiasOptions, Predictors, for_each_column
from toyvar.biascorr.predictors.base import Predictor, predictors
from toyvar.biascorr.variance import BiasVariance, bias_variance
from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Space
from toyvar.obs.operators.base import ObsOperator
from toyvar.obs.space import ObsSpace

log = logging.getLogger("toyvar")


class BiasCoefficients:
    """The coefficients β, (predictors, channels), and what else carries from cycle to cycle.

    A channel is `unsettled` while its β may be far off: from a cold start or a window with few
    observations, until its corrected departures are centred well enough for a background check.
    """

    def __init__(
        self, options: BiasOptions, name: str, obs: ObsSpace, operator: ObsOperator, space: Space
    ) -> None:
        self.options = options
        self.name = name
        by_channel = obs.channels and len(obs.variables) == 1
        self.keys: list[Key] = [*obs.channels] if by_channel else [*obs.labels()]
        self.corrected = options.corrected(obs)
        estimated = options.variational_bc
        if options.is_constant:
            estimated = Predictors.model_validate({"predictors": [{"name": "constant"}]})
        self.predictors = _build(estimated, operator, space)
        self.static = _build(options.static_bc, operator, space)
        self.names = [predictor.name for predictor in self.predictors]
        self.inputs = tuple(v for term in (*self.predictors, *self.static) for v in term.inputs)
        with options.blame("bias"):
            first = np.where(self.corrected, for_each_column(options.bias or 0.0, obs), 0.0)
        self.coefficients = np.tile(first, (len(self.names), 1))
        covariance = options.covariance or BiasCovarianceOptions.model_validate({})
        form = BiasVariance if options.is_constant else bias_variance
        self.variance = form(covariance, obs, len(self.names))
        self.adaptive = self.corrected & bool(self.names and not options.is_constant)
        self.unsettled = self.adaptive.copy()
        self._read_priors(covariance)

    def _read_priors(self, covariance: BiasCovarianceOptions) -> None:
        cold = np.zeros(self.coefficients.shape, dtype=bool)
        if path := self.options.input_file:
            with self.options.blame("input file"):
                table, found = self._read(path, "coefficients")
            self._warn_of_dropped(path, table)
            cold = np.isnan(found)
            self.coefficients = np.where(cold | ~self.corrected, 0.0, found)
            self.unsettled &= cold.all(axis=0)
        if path := covariance.prior.input_file:
            with covariance.prior.blame("input file"):
                table, found = self._read(path, "variances")
                if (found < 0).any():
                    raise InputError(f"{path} has negative variances.")
            self.variance.analysis = np.where(cold | np.isnan(found), self.variance.analysis, found)
            self.variance.counts = np.nan_to_num(table.column(table.counts, self.keys), nan=np.inf)
            self.unsettled |= self.starved()

    def _read(self, path: Path, what: str) -> tuple[BiasTable, Array]:
        table = read_bias(path, self.options.sensor, self.name, self.keys)
        if not getattr(table, what):
            raise InputError(f"{path} holds no {what}.")
        found = table.matched(getattr(table, what), self.names, self.keys)
        if what == "variances":  # GSI has zeros for a channel that it has not yet seen
            seen = (table.column(table.counts, self.keys) > 0) | np.nan_to_num(found).any(axis=0)
            found[:, ~seen] = np.nan
        absent = np.isnan(found) & self.corrected
        if absent.any():
            whole: Array = np.all(absent, axis=0)
            names = [
                name for name, row in zip(self.names, absent & ~whole, strict=True) if any(row)
            ]
            keys = [key for key, lacking in zip(self.keys, whole, strict=True) if lacking]
            lacks = [f"channel {key}" if isinstance(key, int) else key for key in keys] + names
            log.warning("%s has no %s for %s. They start cold.", path, what, ", ".join(lacks))
        return table, found

    def _warn_of_dropped(self, path: Path, table: BiasTable) -> None:
        """Warn of predictors that the prior was learned with, and that are no longer listed."""
        listed = {identity(predictor.name) for predictor in (*self.predictors, *self.static)}
        dropped = [
            name
            for name, values in table.coefficients.items()
            if identity(name) not in listed
            and np.nan_to_num(table.column(values, self.keys))[self.corrected].any()
        ]
        if dropped:
            message = (
                '%s also has coefficients for %s, which "predictors" does not list. The others '
                "were learned beside those, and may not fit alone."
            )
            log.warning(message, path, ", ".join(dropped))

    def starved(self) -> Array:
        """Tell which channels had too few observations to estimate β."""
        least = self.variance.options.minimal_required_obs_number
        return self.adaptive & (self.variance.counts <= least)

    def summary(self, coefficients: Array) -> dict[str, list[float]]:
        rows = coefficients.reshape(self.coefficients.shape).tolist()
        return dict(zip(self.names, rows, strict=True))

    def table(self) -> BiasTable:
        """Return the analysed β. As in UFO, an anchor's variances and count are missing."""
        variances = np.where(self.corrected, self.variance.analysis, np.nan)
        return BiasTable(
            self.keys,
            dict(zip(self.names, self.coefficients, strict=True)),
            dict(zip(self.names, variances, strict=True)),
            np.where(self.corrected, self.variance.counts, np.nan),
        )

    def save(self) -> dict[str, Array]:
        return {
            "coefficients": self.coefficients,
            "variances": self.variance.analysis,
            "counts": self.variance.counts,
            "unsettled": self.unsettled,
        }

    def restore(self, saved: Mapping[str, Array]) -> None:
        self.coefficients, self.unsettled = saved["coefficients"], saved["unsettled"] > 0
        self.variance.analysis, self.variance.counts = saved["variances"], saved["counts"]


def _build(options: Predictors | None, operator: ObsOperator, space: Space) -> list[Predictor]:
    built: dict[str, Predictor] = {}
    for entry in options.predictors if options else ():
        predictor = predictors.build(entry, operator, space)
        if built.setdefault(identity(predictor.name), predictor) is not predictor:
            raise entry.error(None, f"the predictor {predictor.name} is listed twice.")
    return list(built.values())
