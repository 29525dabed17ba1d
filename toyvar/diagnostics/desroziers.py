"""The whole of R from departures: with the true B and R, E[(O − A)(O − B)ᵀ] = R.

With another R it is only an estimate, whose correlations tend to be too weak. Running again with it
brings the next one nearer.

Desroziers et al. (2005), "Diagnosis of observation, background and analysis-error statistics in
observation space", Q. J. R. Meteorol. Soc. 131.
"""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.layout import Entry
from toyvar.io.output import Output
from toyvar.obs.errors.matrix_file import ErrorMatrix, write_matrix
from toyvar.obs.errors.options import CROSS_VARIABLE, DIAGONAL, SPATIAL, DesroziersOptions
from toyvar.obs.errors.pairing import Pairing, Sites
from toyvar.obs.space import ObsSpace
from toyvar.observing.observer import Observer

log = logging.getLogger("toyvar")

MOST_ROWS = 2000  # of a matrix between places or heights


class DesroziersMatrix:
    def __init__(self, options: DesroziersOptions, observer: Observer) -> None:
        self.name, self.sample = observer.name, observer.obs
        self.width = observer.obs.shape[1]
        if options.covariance_model == DIAGONAL:
            model = CROSS_VARIABLE if self.width > 1 else SPATIAL
            options = options.model_copy(update={"covariance_model": model})
        self.options, self.sites = options, Sites()
        self.pairing = Pairing(options, observer.space.geometry, self.sample)
        self.most = max(MOST_ROWS // self.width, 1)
        self.sums = np.zeros((2, 0, 0))  # for each pair: its count, and the sum of its products
        self.told = False

    def add(self, obs: ObsSpace, used: Array, oman: Array, ombg: Array) -> None:
        rows = self.sites.entries(self.pairing.positions(obs), self.width, self.most)
        if more := self.width * len(self.sites) - self.sums.shape[1]:
            self.sums = np.pad(self.sums, ((0, 0), (0, more), (0, more)))
        if len(self.sites) == self.most and (rows < 0).any() and not self.told:
            self.told = True
            message = "%s: the matrix has only the first %d positions. It needs a fixed network."
            log.warning(message, self.options.place(), self.most)
        for entries in self.pairing.sets(obs, used & (rows >= 0).reshape(obs.shape)):
            pairs = np.ix_(rows[entries[0]], rows[entries[0]])
            self.sums[0][pairs] += len(entries)
            self.sums[1][pairs] += oman.ravel()[entries].T @ ombg.ravel()[entries]

    def write(self, output: Output) -> None:
        """Write the estimate of R, without the rows whose variance is not above zero."""
        if not len(kept := np.flatnonzero(self.sums[1].diagonal() > 0)):
            log.warning("%s: no observation was assimilated, so there is no matrix.", self.name)
            return
        counts, sums = self.sums[:, kept][:, :, kept]
        raw, (sites, columns) = sums / np.maximum(counts, 1), np.divmod(kept, self.width)
        positions = self.sites.positions(len(self.pairing.coordinates))[sites]
        matrix = ErrorMatrix(_definite((raw + raw.T) / 2), columns, positions)
        axes = "row", "column"
        more = {
            "raw": Entry(axes, raw, {"long_name": "mean of the row's O-A times the column's O-B"}),
            "count": Entry(axes, counts.astype(int), {"long_name": "pairs of departures"}),
        }
        paths = [output.dataset_for("desroziers", self.name)]
        paths += [output.named(named)] if (named := self.options.output_file) else []
        for path in paths:
            write_matrix(path, self.name, self.sample, self.pairing, matrix, **more)

    def save(self) -> dict[str, Array]:
        return {"sums": self.sums, "positions": self.sites.positions(len(self.pairing.coordinates))}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.sums = saved["sums"]
        self.sites.find(saved["positions"], self.most)


def _definite(matrix: Array) -> Array:
    """Return a positive definite matrix with the same variances.

    A negative eigenvalue of the correlations shows their noise, so none is left below its size.
    """
    scales = np.outer(*[matrix.diagonal() ** 0.5] * 2)
    values, vectors = np.linalg.eigh(matrix / scales)
    if values[0] > 1e-6:
        return matrix
    raised = (vectors * np.maximum(values, max(-values[0], 1e-6))) @ vectors.T
    return scales * raised / np.outer(*[raised.diagonal() ** 0.5] * 2)
