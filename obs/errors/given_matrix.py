"""A matrix of error covariances or correlations, from a file or from the YAML."""

import logging
from functools import lru_cache

import numpy as np
from numpy.linalg import eigvalsh

from toyvar.config.section import Where
from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.memory import require_memory
from toyvar.obs.errors.matrix_file import ErrorMatrix, read_matrix
from toyvar.obs.errors.options import ErrorOptions, Reconditioning
from toyvar.obs.errors.pairing import Pairing, Sites
from toyvar.obs.space import ObsSpace

log = logging.getLogger("toyvar")

ROUNDING = 1e-5  # of correlations that were kept in single precision


class GivenMatrix:
    """A matrix of errors that the user gives. What it has no row for is correlated with nothing."""

    def __init__(self, options: ErrorOptions, pairing: Pairing, sample: ObsSpace) -> None:
        self.pairing, self.sites, width = pairing, Sites(), sample.shape[1]
        key = next(filter(options.given, ("input file", "correlations", "covariances")))
        with options.blame(key):
            if options.input_file:
                given = read_matrix(options.input_file, sample, pairing)
            else:
                given = _inline_matrix(options, pairing, sample)
            sites = self.sites.find(given.positions, most=len(given.columns))
            kept = np.flatnonzero((given.columns >= 0) & (sites >= 0))
            rows = (width * sites + given.columns)[kept]
            if len(set(rows)) < len(rows):
                raise InputError("the matrix has two rows for the same observation.")
            values = _checked(given.values[np.ix_(kept, kept)], given.has_variances)
        if options.variances_from_matrix and not given.has_variances:
            raise options.error("variances from matrix", "the matrix has only correlations.")
        if options.reconditioning and options.variances_from_matrix:
            values = reconditioned(values, options.reconditioning)
        errors, size = values.diagonal() ** 0.5, width * len(self.sites) + 1  # the last is for none
        self.errors, self.correlations = np.full(size, np.nan), np.zeros((size, size))
        self.errors[rows] = errors
        self.correlations[np.ix_(rows, rows)] = values / np.outer(errors, errors)
        if not options.window_reconditioning and eigvalsh(self.correlations)[0] < -ROUNDING:
            raise options.error(key, 'the matrix has a negative eigenvalue. Add "reconditioning".')
        if absent := np.isnan(self.errors[self.rows(sample)]).sum():
            message = "%s: the matrix has no row for %d of %d values, which stay uncorrelated."
            log.warning(message, options.place(key), absent, len(sample) * width)

    def rows(self, obs: ObsSpace) -> Array:
        """Return the matrix's row for each value of the flattened table, or −1."""
        return np.maximum(self.sites.entries(self.pairing.positions(obs), obs.shape[1]), -1)

    def submatrix(self, rows: Array) -> Array:
        correlations = self.correlations[np.ix_(rows, rows)]
        np.fill_diagonal(correlations, 1.0)
        return correlations


def _inline_matrix(options: ErrorOptions, pairing: Pairing, sample: ObsSpace) -> ErrorMatrix:
    """Return the YAML's matrix. Its rows are the table's columns, or its positions in order."""
    rows, width = options.correlations or options.covariances or (), sample.shape[1]
    (sites := Sites()).find(pairing.positions(sample), most=len(sample))
    size = len(sites) if pairing.coordinates else width
    what = " and ".join(pairing.coordinates) or "variable or channel"
    if {len(rows), *map(len, rows)} != {size}:
        raise InputError(f"needs {size} rows of {size} numbers: one for each {what}.")
    require_memory(4 * (width * len(sites)) ** 2, "this matrix")
    values = np.kron(rows, np.eye(width)) if pairing.coordinates else np.array(rows)
    positions = sites.positions(len(pairing.coordinates)).repeat(width, axis=0)
    columns = np.tile(np.arange(width), len(sites))
    return ErrorMatrix(values, columns, positions, bool(options.covariances))


def _checked(values: Array, has_variances: bool) -> Array:
    variances = values.diagonal()
    if not np.isfinite(values).all():
        raise InputError("the matrix has missing values.")
    if not has_variances and (np.abs(variances - 1) > ROUNDING).any():
        raise InputError("correlations need ones on their diagonal.")
    if (variances <= 0).any():
        raise InputError("the matrix has a variance that is not above 0.")
    if (np.abs(values - values.T) > ROUNDING * np.outer(variances, variances) ** 0.5).any():
        raise InputError("the matrix is not symmetric.")
    return (values + values.T) / 2


def reconditioned(r: Array, options: Reconditioning) -> Array:
    """Raise the least eigenvalues of R, or of a stack of them, to a floor, or add the same to all.

    As in UFO, a matrix with a negative eigenvalue is first shifted until it has none, and one whose
    condition number a `fraction` would take below 1 is left as it is.
    """
    if options.recondition_method == "No reconditioning":
        return r
    values, vectors = np.linalg.eigh(r)
    values -= np.minimum(values[..., :1], 0.0)
    least, largest = values[..., :1], values[..., -1:]
    if not options.fraction:
        values = np.maximum(values, options.threshold or 0.0) + (options.shift or 0.0)
    elif (least < 1e-12 * largest).any():
        message = 'the matrix has no finite condition number. Give a "threshold" or a "shift".'
        raise options.error("fraction", message)
    else:
        wanted = options.fraction * largest / least
        if (wanted <= 1).all():
            _warn_of_fraction(options.place("fraction"))
        inverse = np.where(wanted > 1, 1 / wanted, 0.0)
        if options.recondition_method == "Minimum Eigenvalue":
            values = np.maximum(values, inverse * largest)
        else:
            values = values + np.maximum(inverse * largest - least, 0.0) / (1 - inverse)
    return (vectors * values[..., None, :]) @ vectors.swapaxes(-1, -2)


@lru_cache(maxsize=1)  # or each window would say it
def _warn_of_fraction(place: Where) -> None:
    log.warning("%s: where this would leave a condition number below 1, R stays as it is.", place)


def reconditioned_factors(
    correlations: Array, errors: Array, options: Reconditioning
) -> tuple[Array, Array]:
    """Recondition R = Σ C Σ for each row of `errors`, and return the new C and errors.

    As in UFO, each row has its own new errors, and all share the mean of their correlations.
    """
    distinct, which, counts = np.unique(errors, axis=0, return_inverse=True, return_counts=True)
    mean, step = np.zeros_like(correlations), max(1, 2**20 // correlations.size)
    for start in range(0, len(distinct), step):
        sigma, share = distinct[start : start + step], counts[start : start + step] / len(errors)
        r = reconditioned(correlations * sigma[:, :, None] * sigma[:, None], options)
        sigma[:] = r.diagonal(axis1=1, axis2=2) ** 0.5
        mean += np.tensordot(share, r / (sigma[:, :, None] * sigma[:, None]), 1)
    return mean, distinct[which.ravel()]
