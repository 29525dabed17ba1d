"""What a forecast's grid misses of a nature run on another grid.

The observations see scales that H(x) cannot give: this is representativeness error, a part of R.
The forecast lacks what those scales do to the larger ones: this is model error, a part of B.

Janjić et al. (2018), "On the representation error in data assimilation", Q. J. R. Meteorol. Soc.
144. Hamill and Whitaker (2005), "Accounting for the error due to unresolved scales in ensemble
data assimilation", Mon. Wea. Rev. 133.
"""

from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from itertools import count, islice
from typing import Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.communicator import Communicator
from toyvar.core.fields import Fields, deviations
from toyvar.core.random import stream
from toyvar.geometry.regrid import Regridding
from toyvar.geometry.staggering import Staggering
from toyvar.models.base import Model
from toyvar.obs.space import ObsSpace

SAMPLES = 40  # of the model error, for an ensemble to draw from


class Representativeness:
    """The mean square, so far, of H(truth) less H(the truth as the forecast's grid holds it)."""

    def __init__(self, there: Regridding, back: Regridding) -> None:
        self.there, self.back = there, back
        self.sums: dict[int, Array] = {}  # by obs space: a count and a sum for each column

    def resolved(self, truth: Array) -> Array:
        """Return the truth as the forecast's grid holds it, at the points of the nature run."""
        return self.back.forward(self.there.forward(truth))

    def widened(self, number: int, obs: ObsSpace, missed: Array) -> ObsSpace:
        """Return an obs space's observations, with that mean square added to their variances."""
        now = np.array([np.isfinite(missed).sum(axis=0), np.nansum(missed**2, axis=0)])
        seen, total = self.sums[number] = self.sums.get(number, 0.0) + now
        errors = np.sqrt(obs.group("ObsError") ** 2 + total / np.maximum(seen, 1))
        return obs.with_groups(ObsError=errors)

    def save(self) -> dict[str, Array]:
        return {str(number): sums for number, sums in self.sums.items()}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.sums = {int(number): sums for number, sums in saved.items()}


class ModelError:
    """The errors of forecasts that start from the truth."""

    def __init__(self, model: Model, shift: timedelta, seed: int) -> None:
        self.model, self.staggering = model, Staggering.of(model.space)
        self.shift = shift
        self.seed = seed
        self.bank = np.empty((model.space.size, 0))  # errors over one shift
        self._truths: Iterator[tuple[datetime, Fields]] = iter(())
        self._known: list[tuple[datetime, Fields]] = []

    def follow(self, truths: Iterator[tuple[datetime, Fields]]) -> None:
        """Take the truths to start from. They are at the points, a shift apart."""
        self._truths = truths

    def restore(self, bank: Array) -> None:
        self.bank = bank

    def samples(self, lead: timedelta) -> Iterator[Fields]:
        """Yield errors at the points, for the whole number of shifts that is nearest to `lead`."""
        shifts = max(round(lead / self.shift), 1)
        for number in count():
            self._known += islice(self._truths, max(number + shifts + 1 - len(self._known), 0))
            (begin, start), (end, truth) = self._known[number], self._known[number + shifts]
            forecast = self.model.forecast(self.staggering.uncentre(start), begin, end)
            yield self.staggering.centre(forecast) - truth

    def fill_bank(self) -> None:
        errors = islice(self.samples(self.shift), SAMPLES)
        self.bank = np.column_stack([self.staggering.uncentre(error).data for error in errors])

    def perturbations(self, members: int, comm: Communicator, cycle: int) -> Fields:
        """Return this rank's share of draws with the bank's mean square, less their mean."""
        size = self.bank.shape[1]
        weights = stream(self.seed, "model error", cycle).standard_normal((size, members))
        draws = self.bank @ weights[:, comm.share(members)] / np.sqrt(max(size, 1))
        return deviations(Fields(self.model.space, draws), members, comm)
