"""The spectral transforms that make a homogeneous covariance diagonal, on the ring and the sphere.

Fields are (levels, points, members). `matrices` are (degrees, levels, levels), and give the
covariance between levels that each degree adds. With one level, they serve each level by itself.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.geometry import Geometry
from toyvar.geometry.harmonics import Harmonics, finest_degree

MAX_TRUNCATION = 2000  # the degree at which a spectrum on the sphere is cut off at the latest


class SpectralTransform(ABC):
    geometry: Geometry
    truncation: int
    size: int  # the random numbers that one level of a draw takes

    @abstractmethod
    def multiply(self, fields: Array, matrices: Array) -> Array: ...

    @abstractmethod
    def root(self, control: Array, roots: Array) -> Array:
        """Apply the covariance's square root, given the symmetric roots of its matrices."""

    @abstractmethod
    def root_adjoint(self, fields: Array, roots: Array) -> Array: ...

    @abstractmethod
    def products(self, fields: Array) -> tuple[Array, Array]:
        """Return the members' summed products by degree, and those beyond the truncation."""


class FourierTransform(SpectralTransform):
    def __init__(self, geometry: Geometry, truncation: int) -> None:
        self.geometry, self.truncation, self.size = geometry, truncation, geometry.size
        self.counts = _ring_counts(geometry.size)[: truncation + 1, None, None]

    def multiply(self, fields: Array, matrices: Array) -> Array:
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


class HarmonicTransform(SpectralTransform):
    def __init__(self, geometry: Geometry, truncation: int) -> None:
        self.geometry, self.truncation = geometry, truncation
        self.harmonics = Harmonics(geometry, truncation)
        self.size = self.harmonics.size
        self.counts = 2 * np.arange(truncation + 1)[:, None, None] + 1

    def multiply(self, fields: Array, matrices: Array) -> Array:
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
            np.array([np.einsum("wkm,wlm->kl", part, part) for part in degrees]),
            np.tensordot(shares[:, None, None] * left, left, axes=([0, 2], [0, 2])),
        )


def transform_on(geometry: Geometry, truncation: int) -> SpectralTransform:
    transform = FourierTransform if geometry.dimension == 1 else HarmonicTransform
    return transform(geometry, truncation)


def resolved_degree(geometry: Geometry) -> int:
    """Return the highest degree that can be measured on this grid."""
    return geometry.size // 2 if geometry.dimension == 1 else finest_degree(geometry)


def filter_truncation(geometry: Geometry) -> int:
    """Return SABER's 2N − 1 on a Gaussian grid of 2N latitudes, and else twice what is resolved."""
    from scipy.special import roots_legendre

    latitudes = np.unique(geometry.places[geometry.coordinates[0]].astype(float).round(4))
    if len(latitudes) <= MAX_TRUNCATION:
        gaussian = np.degrees(np.arcsin(roots_legendre(len(latitudes))[0]))
        if np.allclose(latitudes, gaussian, rtol=0, atol=0.01):
            return len(latitudes) - 1
    return min(2 * finest_degree(geometry), MAX_TRUNCATION)


def correlation_of(spectrum: Array, geometry: Geometry, distances: Array) -> Array:
    """Return Σ vₙ cos(n θ) on the ring, or Σ vₙ Pₙ(cos θ) on the sphere, over Σ vₙ."""
    family = np.polynomial.Chebyshev if geometry.dimension == 1 else np.polynomial.Legendre
    return family(spectrum / spectrum.sum())(np.cos(distances / geometry.radius))


def spectrum_of(function: Callable[[Array], Array], geometry: Geometry) -> Array:
    """Return the variance in each degree of a function of distance, with negative ones zeroed.

    On the sphere it ends where a ten-thousandth is left, or at twice what the grid resolves.
    """
    if geometry.dimension == 1:
        steps = np.arange(geometry.size)
        waves = np.fft.rfft(function(np.minimum(steps, geometry.size - steps))).real
        return np.maximum(waves, 0) * _ring_counts(geometry.size) / geometry.size
    from scipy.special import roots_legendre

    top = min(2 * finest_degree(geometry), MAX_TRUNCATION)
    cosines, weights = roots_legendre(2 * top + 200)
    values = weights * function(geometry.radius * np.arccos(cosines))
    found = (np.arange(top + 1) + 0.5) * (values @ np.polynomial.legendre.legvander(cosines, top))
    found = np.maximum(found, 0)
    return found[: np.count_nonzero(found[::-1].cumsum() > 1e-4 * found.sum())]


def _ring_counts(points: int) -> Array:
    """Count each wavenumber's modes: a cosine and a sine, but one for 0 and for the shortest."""
    numbers = np.arange(points // 2 + 1)
    return np.where((numbers == 0) | (2 * numbers == points), 1, 2)
