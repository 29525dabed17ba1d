"""The correlations C in R = Σ C Σ, where Σ has the standard deviations.

C is block-diagonal, with a dense block for each set of a `Pairing`. A block has only the values
that are used, so one that is rejected leaves R before any inverse is taken. Every root is the
symmetric one, which keeps each whitened value nearest to its own observation.
"""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.geometry import Geometry
from toyvar.core.memory import require_memory
from toyvar.geometry.correlation import gaspari_cohn, gaussian, root_of_spectrum
from toyvar.obs.errors.given_matrix import ROUNDING, GivenMatrix, reconditioned_factors
from toyvar.obs.errors.options import DIAGONAL, ErrorOptions
from toyvar.obs.errors.pairing import Pairing
from toyvar.obs.space import ObsSpace

log = logging.getLogger("toyvar")

SINGULAR = 1e-10  # the least eigenvalue, over the largest
FUNCTIONS: dict[str, Callable[[Array, float], Array]] = {
    "gc99": gaspari_cohn,
    "markov": lambda distance, length: np.exp(-distance / length),
    "gaussian": gaussian,
}
Key = tuple[bytes, bytes]  # a block's positions, and its errors if it depends on them


class CorrelationBlock:
    """One dense block of C, as its eigenvalues and eigenvectors."""

    def __init__(self, matrix: Array, options: ErrorOptions, errors: Array | None = None) -> None:
        self.options = options
        self.errors = errors  # of each set that shares it, if reconditioning has changed them
        self.values, self.vectors = np.linalg.eigh(matrix)
        if self.values[0] < -ROUNDING:
            message = 'gives correlations with a negative eigenvalue. Shorten it, or use "markov".'
            raise options.error("correlation lengthscale", message)

    @cached_property
    def root(self) -> Array:
        return (self.vectors * root_of_spectrum(self.values)) @ self.vectors.T

    @cached_property
    def inverse_root(self) -> Array:
        if self.values[0] < SINGULAR * self.values[-1]:
            raise self.options.error(
                None,
                "R has no inverse: some errors are fully correlated, as those of two observations "
                'at one position are. Give an "uncorrelated fraction" such as 0.05, thin them, or '
                'keep them apart by "group variables", such as [pressure].',
            )
        return (self.vectors / self.values**0.5) @ self.vectors.T


class Roots:
    """The roots C^(1/2) and C^(−1/2) of one window, for tables flattened along the last axis."""

    def __init__(self, blocks: list[tuple[Array, CorrelationBlock]]) -> None:
        self.blocks = blocks

    def colour(self, x: Array) -> Array:
        return self.apply(x, lambda block: block.root)

    def whiten(self, x: Array) -> Array:
        return self.apply(x, lambda block: block.inverse_root)

    def apply(self, x: Array, matrix: Callable[[CorrelationBlock], Array]) -> Array:
        y = x.copy()
        for entries, block in self.blocks:
            y[..., entries] = x[..., entries] @ matrix(block)
        return y


class ErrorModel:
    """An `obs error` or a `true error`, for the windows of one obs space."""

    def __init__(self, options: ErrorOptions, geometry: Geometry, sample: ObsSpace) -> None:
        self.options = options
        self.correlated = options.covariance_model != DIAGONAL
        self.given: GivenMatrix | None = None
        if self.correlated:
            self.pairing = Pairing(options, geometry, sample, bool(options.correlation_timescale))
            if not options.correlation_lengthscale:
                self.given = GivenMatrix(options, self.pairing, sample)
        self._caches: deque[dict[Key, CorrelationBlock]] = deque(maxlen=2)  # for noise, and for J
        self._checked_correlated = False

    def errors(self, obs: ObsSpace) -> Array | None:
        """Return the standard deviations, if it has any in place of the table's."""
        if self.given and self.options.variances_from_matrix:
            errors = self.given.errors[self.given.rows(obs)].reshape(obs.shape)
            return np.where(np.isnan(errors), obs.group("ObsError"), errors)
        given = self.options.standard_deviation
        return np.full(obs.shape, given) if given else None

    def factors(self, obs: ObsSpace, errors: Array, used: Array) -> tuple[Array, Roots | None]:
        """Return Σ, which is `errors` unless R is reconditioned, and the roots of C.

        There are no roots if no two of the values that are `used` are correlated.
        """
        if not self.correlated:
            return errors, None
        reconditions, errors = bool(self.options.window_reconditioning), errors.copy()
        blocks: dict[Key, CorrelationBlock] = {}
        members: dict[Key, list[Array]] = {}
        for entries, positions in self._sets(obs, used):
            sigma = errors.flat[entries]
            key = positions.tobytes(), sigma.tobytes() if reconditions else b""
            if key not in blocks:
                cached = next((cache[key] for cache in self._caches if key in cache), None)
                blocks[key] = cached or self._block(positions, sigma)
            if (changed := blocks[key].errors) is not None:
                errors.flat[entries] = changed
            members.setdefault(key, []).append(entries)
        self._caches.append(blocks)
        if not self._checked_correlated and used.sum() > 1:
            self._checked_correlated = True
            if not any(block.values[-1] > 1 + 1e-9 for block in blocks.values()):
                message = "%s: no two errors of the first window are correlated, so R is diagonal."
                log.warning(message, self.options.place("covariance model"))
        roots = (
            Roots([(np.vstack(members[key]), blocks[key]) for key in blocks]) if blocks else None
        )
        return errors, roots

    def _sets(self, obs: ObsSpace, used: Array) -> Iterator[tuple[Array, Array]]:
        """Yield each set of correlated values, with all that its correlations depend on."""
        known = self.given.rows(obs) if self.given else self.pairing.positions(obs)
        for entries in self.pairing.sets(obs, used):
            if len(rows := entries[0] // obs.shape[1]) == 1:
                continue
            positions = known[entries[0] if self.given else rows]
            if scale := self.options.correlation_timescale:
                times = (obs.times[rows] - obs.times[rows[0]]) / scale.total_seconds()
                positions = np.column_stack([positions, times])
            yield entries, positions

    def _block(self, positions: Array, errors: Array) -> CorrelationBlock:
        options, size, changed = self.options, len(positions), None
        with options.blame("covariance model"):
            require_memory(8 * size**2, f"a block of R with {size:,} observations")
        if self.given:
            matrix = self.given.submatrix(positions)
            if reconditioning := options.window_reconditioning:
                matrix, changed = reconditioned_factors(matrix, errors, reconditioning)
        else:
            function = FUNCTIONS[options.correlation_function or "gc99"]
            places = positions[:, :-1] if options.correlation_timescale else positions
            matrix = function(self.pairing.distances(places), options.correlation_lengthscale or 1)
            if options.correlation_timescale:
                matrix *= function(np.abs(positions[:, -1:] - positions[:, -1]), 1.0)
        matrix *= 1 - (options.uncorrelated_fraction or 0.0)
        np.fill_diagonal(matrix, 1.0)
        return CorrelationBlock(matrix, options, changed)
