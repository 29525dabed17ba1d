"""The waves in which a homogeneous covariance is diagonal: on the ring, and on the sphere.

Fields are (levels, points, members). `matrices` are (degrees, levels, levels), and give the
covariance between levels that each degree adds. With one level, they serve each level by itself.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.geometry import Geometry
from toyvar.geometry.harmonics import Harmonics, finest_degree

HIGHEST = 2000  # the degree at which a spectrum on the sphere is cut off at the latest


class Waves(ABC):
    geometry: Geometry
    truncation: int
    size: int  # the random numbers that one level of a draw takes

    @abstractmethod
    def covary(self, fields: Array, matrices: Array) -> Array: ...

    @abstractmethod
    def root(self, control: Array, roots: Array) -> Array:
        """With the symmetric roots of the matrices."""

    @abstractmethod
    def root_adjoint(self, fields: Array, roots: Array) -> Array: ...

    @abstractmethod
    def products(self, fields: Array) -> tuple[Array, Array]:
        """The matrices that these members sum to, and the one of what the waves leave over."""


class RingWaves(Waves):
    def __init__(self, geometry: Geometry, truncation: int) -> None:
        self.geometry, self.truncation, self.size = geometry, truncation, geometry.size
        self.counts = _ring_counts(geometry.size)[: truncation + 1, None, None]

    def covary(self, fields: Array, matrices: Array) -> Array:
        return self._filter(fields, matrices * (self.size / self.counts))

    def root(self, control: Array, roots: Array) -> Array:
        return self._filter(control, roots * np.sqrt(self.size / self.counts))

    root_adjoint = root  # type: ignore[assignment]

    def _filter(self, fields: Array, gains: Array) -> Array:
        waves = np.fft.rfft(fields, axis=1)[:, : len(gains)]
        if gains.shape[1] == 1:
            waves *= gains[:, 0]
        else:
            waves = np.einsum("nkl,lnm->knm", gains, waves)
        return np.fft.irfft(waves, self.size, axis=1)

    def products(self, fields: Array) -> tuple[Array, Array]:
        waves = np.fft.rfft(fields, axis=1) / self.size
        found = np.einsum("n,knm,lnm->nkl", _ring_counts(self.size), waves, waves.conj()).real
        return found[: self.truncation + 1], found[self.truncation + 1 :].sum(axis=0)


class SphereWaves(Waves):
    def __init__(self, geometry: Geometry, truncation: int) -> None:
        self.geometry, self.truncation = geometry, truncation
        self.harmonics = Harmonics(geometry, truncation)
        self.size = self.harmonics.size
        self.counts = 2 * np.arange(truncation + 1)[:, None, None] + 1

    def covary(self, fields: Array, matrices: Array) -> Array:
        waves = self.harmonics.synthesis_adjoint(fields.swapaxes(0, 1))
        return self.harmonics.synthesis(self._mixed(waves, matrices / self.counts)).swapaxes(0, 1)

    def root(self, control: Array, roots: Array) -> Array:
        waves = self._mixed(control.swapaxes(0, 1), roots / np.sqrt(self.counts))
        return self.harmonics.synthesis(waves).swapaxes(0, 1)

    def root_adjoint(self, fields: Array, roots: Array) -> Array:
        waves = self.harmonics.synthesis_adjoint(fields.swapaxes(0, 1))
        return self._mixed(waves, roots / np.sqrt(self.counts)).swapaxes(0, 1)

    def _mixed(self, waves: Array, gains: Array) -> Array:
        if gains.shape[1] == 1:
            return gains[self.harmonics.degrees] * waves
        return np.concatenate([gain @ waves[n**2 : (n + 1) ** 2] for n, gain in enumerate(gains)])

    def products(self, fields: Array) -> tuple[Array, Array]:
        waves = self.harmonics.analysis(fields.swapaxes(0, 1))
        left = fields.swapaxes(0, 1) - self.harmonics.synthesis(waves)
        degrees = np.split(waves, np.arange(1, self.truncation + 1) ** 2)
        shares = self.geometry.areas / self.geometry.areas.sum()
        return (
            np.array([np.einsum("wkm,wlm->kl", each, each) for each in degrees]),
            np.tensordot(shares[:, None, None] * left, left, axes=([0, 2], [0, 2])),
        )


def waves_on(geometry: Geometry, truncation: int) -> Waves:
    return (RingWaves if geometry.dimension == 1 else SphereWaves)(geometry, truncation)


def resolved_degree(geometry: Geometry) -> int:
    """The highest that can be measured on this grid."""
    return geometry.size // 2 if geometry.dimension == 1 else finest_degree(geometry)


def filter_truncation(geometry: Geometry) -> int:
    """Return SABER's 2N − 1 on a Gaussian grid of 2N latitudes, and else twice what is resolved."""
    from scipy.special import roots_legendre

    latitudes = np.unique(geometry.places[geometry.coordinates[0]].astype(float).round(4))
    if len(latitudes) <= HIGHEST:
        gaussian = np.degrees(np.arcsin(roots_legendre(len(latitudes))[0]))
        if np.allclose(latitudes, gaussian, rtol=0, atol=0.01):
            return len(latitudes) - 1
    return min(2 * finest_degree(geometry), HIGHEST)


def correlation_of(spectrum: Array, geometry: Geometry, distances: Array) -> Array:
    """Σ vₙ cos(n θ) on the ring, and Σ vₙ Pₙ(cos θ) on the sphere, over Σ vₙ."""
    family = np.polynomial.Chebyshev if geometry.dimension == 1 else np.polynomial.Legendre
    return family(spectrum / spectrum.sum())(np.cos(distances / geometry.radius))


def spectrum_of(function: Callable[[Array], Array], geometry: Geometry) -> Array:
    """The variance in each degree, for a function of distance. A negative one becomes zero.

    On the sphere it ends where a ten-thousandth is left, or at twice what the grid resolves.
    """
    if geometry.dimension == 1:
        steps = np.arange(geometry.size)
        waves = np.fft.rfft(function(np.minimum(steps, geometry.size - steps))).real
        return np.maximum(waves, 0) * _ring_counts(geometry.size) / geometry.size
    from scipy.special import roots_legendre

    top = min(2 * finest_degree(geometry), HIGHEST)
    cosines, weights = roots_legendre(2 * top + 200)
    values = weights * function(geometry.radius * np.arccos(cosines))
    found = (np.arange(top + 1) + 0.5) * (values @ np.polynomial.legendre.legvander(cosines, top))
    found = np.maximum(found, 0)
    return found[: np.count_nonzero(found[::-1].cumsum() > 1e-4 * found.sum())]


def _ring_counts(points: int) -> Array:
    """A cosine and a sine of each wavenumber, but only a cosine of 0 and of the shortest."""
    numbers = np.arange(points // 2 + 1)
    return np.where((numbers == 0) | (2 * numbers == points), 1, 2)
