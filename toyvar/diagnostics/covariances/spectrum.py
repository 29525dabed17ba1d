"""The variance at each wavenumber, which sums to the mean variance if all waves are resolved."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.fields import Fields, Space
from toyvar.core.geometry import Geometry
from toyvar.diagnostics.covariances.measure import Measure, Statistics
from toyvar.geometry.harmonics import Harmonics, is_global

MAX_DENSE_POINTS = 3000  # points, up to which the waves are held as a matrix
REGIONAL_WAVES = 200  # waves of a larger region
SAMPLED = 3  # columns of each group that go through an iterative transform


class WaveBasis(NamedTuple):
    """Waves with a mean square of 1. The `amplitudes` of (points, columns) are (waves, columns)."""

    amplitudes: Callable[[Array], Array]
    wavenumbers: Array  # of each wave, rounded to a multiple of the `width`
    width: int = 1
    most_columns: int | None = None
    note: str = ""


def _fourier(geometry: Geometry) -> WaveBasis:
    numbers = np.arange(geometry.size)
    return WaveBasis(
        lambda x: np.abs(np.fft.fft(x, axis=0, norm="forward")),
        np.minimum(numbers, geometry.size - numbers),
    )


def _spherical(geometry: Geometry, exact: bool) -> WaveBasis:
    harmonics = Harmonics(geometry)
    if geometry.size > MAX_DENSE_POINTS and not exact:
        note = f"On a grid this large, a spectrum is from at most {SAMPLED} samples in each tenth."
        return WaveBasis(harmonics.analysis, harmonics.degrees, 1, SAMPLED, note)
    waves = harmonics.synthesis(np.eye(harmonics.size))
    weighted = waves.T * geometry.areas
    fit = np.linalg.solve(weighted @ waves, weighted)
    return WaveBasis(lambda x: fit @ x, harmonics.degrees)


def _regional(geometry: Geometry) -> WaveBasis:
    """Return the Laplacian's eigenvectors, with no flux at the edge and λ = n (n + 1) / R²."""
    from scipy.sparse import csr_array, diags_array
    from scipy.sparse.linalg import eigsh

    inside = np.flatnonzero(geometry.areas > 0)
    roots = np.sqrt(geometry.areas[inside])
    scaling = diags_array(geometry.radius / roots)
    laplacian = scaling @ csr_array(geometry.stiffness())[inside][:, inside] @ scaling
    width = max(round(2 * np.pi * geometry.radius / np.sqrt(geometry.areas.sum())) // 2, 1)
    if len(inside) <= MAX_DENSE_POINTS:
        values, vectors = np.linalg.eigh(laplacian.toarray())
    else:
        start = np.random.default_rng(0).standard_normal(len(inside))
        values, vectors = eigsh(laplacian, REGIONAL_WAVES, sigma=-(width**2), v0=start)
    degrees = width * np.rint((np.sqrt(0.25 + np.abs(values)) - 0.5) / width).astype(int)
    limit = np.pi * geometry.radius / geometry.spacing  # two points to a wave
    kept = (degrees <= limit) & ((degrees < degrees.max()) | (len(values) == len(inside)))
    fit = vectors[:, kept].T * roots / np.linalg.norm(roots)
    note = "The points are part of the sphere, so spectra are in the Laplacian's own waves there."
    return WaveBasis(lambda x: fit @ x[inside], degrees[kept], width, note=note)


class SpectrumMeasure(Measure):
    def __init__(self, space: Space, exact: bool) -> None:
        self.names, geometry = space.names, space.geometry
        if geometry.dimension == 1:
            self.basis = _fourier(geometry)
        else:
            self.basis = _spherical(geometry, exact) if is_global(geometry) else _regional(geometry)
        self.wavenumbers, self.bins = np.unique(self.basis.wavenumbers, return_inverse=True)

    def _power(self, x: Array) -> Array:
        some = x[:, : self.basis.most_columns]
        amplitudes = self.basis.amplitudes(some)
        squares = np.vecdot(amplitudes, amplitudes) * x.shape[1] / some.shape[1]
        return np.bincount(self.bins, squares) / self.basis.width

    def sums(self, columns: Fields) -> Statistics:
        return {
            ("spectrum", name): np.array([self._power(level) for level in columns[name]])
            for name in self.names
        }

    def values(self, sums: Statistics) -> Statistics:
        return {("spectrum", name): sums["spectrum", name] for name in self.names}
