"""Diffusion for a set time, as a Chebyshev polynomial of A = −∇·κ∇, where κ is the length squared.

    explicit:  C = exp(−A / 2), the limit of many small steps, which is a Gaussian
    implicit:  C = (I + A / (2M − d − 2))⁻ᴹ, M steps in d dimensions, which is a Matérn function

Both have the same curvature at their peak (Weaver and Mirouze, 2013). The degree grows as the
length in grid spacings, where the number of explicit steps grows as its square.
"""

import logging
from typing import Any, NamedTuple

import numpy as np

from toyvar.core.arrays import Array, as_columns, indices, kernel
from toyvar.core.errors import InputError

log = logging.getLogger("toyvar")

TRUNCATION = 3e-4  # the sum of the coefficients that are left out
SLOW, HOPELESS = 1000, 300_000  # degrees, at which a run is warned and refused. 30 is usual
_TOO_FINE = (
    "diffusion needs %d steps for each product, as its length is very many times the least gap "
    "between levels, or between points on a coast or an edge. Use a shorter length, or BUMP_NICAS."
)


class Scheme(NamedTuple):
    steps: int | None = None  # implicit ones; None is the explicit form

    def gain(self, rates: Array, dimension: int) -> Array:
        """Return the eigenvalues of the square root of C, for these eigenvalues of A."""
        if self.steps is None:
            return np.exp(-rates / 4)
        return (1 + rates / (2 * self.steps - dimension - 2)) ** (-self.steps / 2)

    @property
    def reach(self) -> float:
        """Return the distance, in lengths, at which the correlation is about 0.001."""
        return 3.75 if self.steps is None else 3.75 + 7 / (self.steps - 0.5)


def laplacian(first: Array, second: Array, conductances: Array, size: int) -> Any:
    """Return the K for which xᵀ K x is the sum over these links of conductance × difference²."""
    from scipy.sparse import coo_array, diags_array

    links = coo_array((conductances, (first, second)), shape=(size, size)).tocsr()
    links = links + links.T
    return (diags_array(links.sum(axis=1)) - links).tocsr()


class HalfDiffusion:
    """The symmetric square root of C, for A = W^-½ K W^-½ with the cells' sizes W.

    Differences take too little off short waves. A + A c A makes up for that, with the
    `correction` c at each point.
    """

    def __init__(
        self, stiffness: Any, sizes: Array, correction: Array, scheme: Scheme, dimension: int
    ) -> None:
        from scipy.fft import dct
        from scipy.sparse import diags_array, eye_array

        stiffness = stiffness + stiffness @ diags_array(correction / sizes) @ stiffness
        scale = diags_array(sizes**-0.5)
        rates = scale @ stiffness @ scale
        top = max(float((abs(stiffness).sum(axis=1) / sizes).max()), 1e-6)  # Gershgorin's bound
        if top**0.5 > HOPELESS:  # the degree is about this, or more
            raise InputError(_TOO_FINE % top**0.5)
        count = int(12 * top**0.5) + 16
        nodes = np.cos(np.pi * (np.arange(count) + 0.5) / count)
        terms = dct(scheme.gain(top * (nodes + 1) / 2, dimension)) / count
        terms[0] /= 2
        self.terms = terms[np.abs(terms[::-1]).cumsum()[::-1] > TRUNCATION]
        if len(self.terms) > SLOW and len(self.terms) * len(sizes) > SLOW**2:
            log.warning(_TOO_FINE + " This run will be slow.", len(self.terms))
        doubled = (rates * (4 / top) - 2 * eye_array(len(sizes))).tocsr()
        self.arrays = indices(doubled.indptr), indices(doubled.indices), doubled.data

    def __call__(self, x: Array) -> Array:
        """Apply the square root to x, of shape (points, columns)."""
        return _clenshaw(*self.arrays, self.terms, as_columns(x))


@kernel
def _clenshaw(starts: Array, columns: Array, values: Array, terms: Array, x: Array) -> Array:
    """Return Σ termₖ Tₖ(X) x by Clenshaw's recurrence, given the sparse matrix 2X."""
    last, new = terms[-1] * x, np.zeros_like(x)
    for degree in range(len(terms) - 2, -1, -1):
        term, share = terms[degree], 1.0 if degree else 0.5
        if x.shape[1] == 1:
            flat = last.reshape(-1)
            for row in range(len(x)):
                total = 0.0
                for k in range(starts[row], starts[row + 1]):
                    total += values[k] * flat[columns[k]]
                new[row, 0] = share * total + term * x[row, 0] - new[row, 0]
        else:
            for row in range(len(x)):
                _batch_row(starts, columns, values, row, term, share, x, last, new)
        last, new = new, last
    return last


@kernel
def _batch_row(
    starts: Array,
    columns: Array,
    values: Array,
    row: int,
    term: float,
    share: float,
    x: Array,
    last: Array,
    new: Array,
) -> None:
    """Advance one row of a batch, three entries at a time, to spare loads and stores of the sum."""
    k, end = np.int64(starts[row]), np.int64(starts[row + 1])
    for m in range(x.shape[1]):
        new[row, m] = term * x[row, m] - new[row, m]
    while k + 2 < end:
        a, b, c = share * values[k], share * values[k + 1], share * values[k + 2]
        p, q, r = columns[k], columns[k + 1], columns[k + 2]
        for m in range(x.shape[1]):
            new[row, m] += a * last[p, m] + b * last[q, m] + c * last[r, m]
        k += 3
    for rest in range(k, end):
        a, p = share * values[rest], columns[rest]
        for m in range(x.shape[1]):
            new[row, m] += a * last[p, m]
