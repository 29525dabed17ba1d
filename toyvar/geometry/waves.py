"""The spectral transforms that make a homogeneous covariance diagonal: on a ring, plane or sphere.

Fields are (levels, points, members). `matrices` are (degrees, levels, levels), and give the
covariance between levels that each degree adds. With one level, they serve each level by itself.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import ClassVar

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.geometry import Geometry, OnSphere
from toyvar.core.threads import pieces
from toyvar.geometry.cartesian import CartesianPoints
from toyvar.geometry.harmonics import Harmonics, finest_degree, is_global
from toyvar.geometry.plane import Plane
from toyvar.geometry.sphere import SpherePoints
from toyvar.geometry.spherical import angle_between, east_north, lat_lon, unit_vectors
from toyvar.geometry.triangulation import Triangulation

MAX_TRUNCATION = 2000  # the degree at which a spectrum on the sphere is cut off at the latest
MAX_EXTENSION = 8  # times its own length, for a side of a plane
DECONVOLUTION_STEPS = 200

Function = Callable[[Array], Array]  # a correlation, of distance


class SpectralTransform(ABC):
    """Waves, grouped by degree, and any `function` of distance that they are to give."""

    size: int  # the random numbers that one level of a draw takes
    max_degree: int  # that a given spectrum may have
    spherical: ClassVar = False
    tolerance: ClassVar = 0.01  # of the `misfit`

    def __init__(self, geometry: Geometry, truncation: int, function: Function | None) -> None:
        self.geometry, self.truncation, self.function = geometry, truncation, function

    @abstractmethod
    def multiply(self, fields: Array, matrices: Array) -> Array: ...

    @abstractmethod
    def root(self, control: Array, roots: Array) -> Array:
        """Apply the covariance's square root, given the symmetric roots of its matrices."""

    @abstractmethod
    def root_adjoint(self, fields: Array, roots: Array) -> Array: ...

    @abstractmethod
    def resolved_degree(self) -> int:
        """Return the highest degree that can be measured on this grid."""

    @abstractmethod
    def products(self, fields: Array) -> Array:
        """Return the members' summed products by degree, and then those beyond the truncation."""

    def fitted(self, products: Array) -> tuple[Array, Array]:
        """Return the matrices that have these mean products, and what is beyond the truncation."""
        return products[: self.truncation + 1], products[self.truncation + 1 :].sum(axis=0)

    @abstractmethod
    def spectrum(self) -> Array:
        """Return the function's variance in each degree, with negative ones zeroed."""

    @abstractmethod
    def correlation(self, spectrum: Array, distances: Array) -> Array:
        """Return the correlation that a spectrum gives at these distances."""

    def misfit(self, spectrum: Array) -> float:
        """Return the most by which a spectrum's correlation differs from the function."""
        assert self.function
        half = self.geometry.diameter
        at = np.geomspace(1, half, 400) if self.spherical else np.arange(min(half + 1e-9, 2000))
        return float(np.abs(self.correlation(spectrum, at) - self.function(at)).max())


class RingTransform(SpectralTransform):
    tolerance: ClassVar = 1e-4

    def __init__(self, geometry: Geometry, truncation: int, function: Function | None) -> None:
        super().__init__(geometry, truncation, function)
        self.size, self.max_degree = geometry.size, geometry.size // 2
        self.counts = _mode_counts(geometry.size)[: truncation + 1, None, None]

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

    def resolved_degree(self) -> int:
        return self.max_degree

    def products(self, fields: Array) -> Array:
        waves = np.fft.rfft(fields, axis=1) / self.size
        return np.einsum("n,knm,lnm->nkl", _mode_counts(self.size), waves, waves.conj()).real

    def spectrum(self) -> Array:
        assert self.function
        waves = np.fft.rfft(self.function(_folded(self.size))).real
        return np.maximum(waves, 0) * _mode_counts(self.size) / self.size

    def correlation(self, spectrum: Array, distances: Array) -> Array:
        """Return Σ vₙ cos(n θ) / Σ vₙ."""
        series = np.polynomial.Chebyshev(spectrum / spectrum.sum())
        return series(np.cos(distances / self.geometry.radius))

    def misfit(self, spectrum: Array) -> float:
        """Sum that series at the grid's own distances, by an FFT."""
        assert self.function
        size = self.geometry.size
        found = np.fft.irfft(spectrum / _mode_counts(size)[: len(spectrum)], size)[: size // 2 + 1]
        return float(np.abs(found / found[0] - self.function(np.arange(len(found)))).max())


class PlaneTransform(SpectralTransform):
    """Fourier's waves on a torus that holds the plane, with an extension zone beyond any sides.

    A degree is a bin of the total wavenumber, in waves along the torus's longer side. Its waves
    share its variance equally, or as they do in the function's own spectrum.
    """

    geometry: Plane

    def __init__(self, geometry: Plane, truncation: int, function: Function | None) -> None:
        from scipy.fft import next_fast_len, rfft2

        super().__init__(geometry, truncation, function)
        self.grid, self.steps = (geometry.ny, geometry.nx), np.array([geometry.dy, geometry.dx])
        self.periodic = geometry.periodic[::-1]
        self.least = np.where(self.periodic, 1, 2) * self.grid  # points, so that nothing wraps
        self.length = float((self.least * self.steps).max())
        square = np.minimum(np.rint(self.length / self.steps), MAX_EXTENSION * np.array(self.grid))
        extended = [next_fast_len(int(count), real=True) for count in square]
        self.torus = rows, columns = tuple(np.where(self.periodic, self.grid, extended).tolist())
        self.size = rows * columns
        self.numbers = (_folded(rows), np.arange(columns // 2 + 1))
        self.wavenumbers = self._wavenumbers(*self.numbers, np.array(self.torus))
        self.degrees = _binned(self.wavenumbers)
        self.counts = np.broadcast_to(_mode_counts(columns), self.degrees.shape)
        self.max_degree = int(np.append(self._by_degree(1.0), 0).argmin()) - 1  # before any gap
        self.power = np.ones(self.degrees.shape)
        if function:
            self.target = function(np.hypot(*np.ix_(*map(_folded, self.torus, self.steps))))
            self.power = np.maximum(rfft2(self.target).real, 0) / self.size
        totals = self._by_degree(self.power)[self.degrees]
        self.shares = self.power / np.where(totals > 0, totals, 1)  # of each wave in its degree

    def _wavenumbers(self, along_y: Array, along_x: Array, points: Array) -> Array:
        """Return the total wavenumbers, from the numbers of waves in so many points."""
        in_y, in_x = self.length / (points * self.steps)
        return np.hypot(in_y * along_y[:, None], in_x * along_x)

    def _by_degree(self, values: Array | float) -> Array:
        return np.bincount(self.degrees.ravel(), (self.counts * values).ravel())

    @cached_property
    def _waves_by_degree(self) -> list[Array]:
        return _grouped(self.degrees)

    def multiply(self, fields: Array, matrices: Array) -> Array:
        return self._filter(fields, matrices, self.size * self.shares, self.grid, self.grid)

    def root(self, control: Array, roots: Array) -> Array:
        return self._filter(control, roots, np.sqrt(self.size * self.shares), self.torus, self.grid)

    def root_adjoint(self, fields: Array, roots: Array) -> Array:
        return self._filter(fields, roots, np.sqrt(self.size * self.shares), self.grid, self.torus)

    def _filter(
        self, x: Array, matrices: Array, gains: Array, start: tuple[int, ...], end: tuple[int, ...]
    ) -> Array:
        """Pad fields of the shape `start` with zeros, filter them, and cut them to `end`."""
        from scipy.fft import fft, ifft, irfft, rfft

        levels, members = len(x), x.shape[-1]
        (rows, columns), threads = self.torus, len(pieces(start[0], 20 * x.size))
        # One axis at a time, so that no row of zeros is transformed, and none that is cut off.
        waves = rfft(x.reshape(levels, *start, members), columns, axis=2, workers=threads)
        waves = fft(waves, rows, axis=1, workers=threads)
        gains = gains * (self.degrees < len(matrices))
        if matrices.shape[1] == 1:
            gains *= matrices.ravel().take(self.degrees, mode="clip")
        else:
            listed = waves.reshape(levels, -1, members)
            for degree, own in enumerate(self._waves_by_degree[: len(matrices)]):
                listed[:, own] = np.tensordot(matrices[degree], listed[:, own], 1)
            waves = listed.reshape(waves.shape)
        waves *= gains[..., None]
        waves = ifft(waves, axis=1, overwrite_x=True, workers=threads)[:, : end[0]]
        result = irfft(waves, columns, axis=2, workers=threads)
        return result[:, :, : end[1]].reshape(levels, -1, members)

    def resolved_degree(self) -> int:
        return int(self.degrees.max())

    def _analysis(self, values: Array, axis: int, along: int) -> Array:
        """Transform one axis, along y (0) or x (1): by cosines if it has ends. Power is kept."""
        from scipy.fft import dct, fft

        transform = fft if self.periodic[along] else dct
        return transform(values, axis=axis, norm="ortho") / np.sqrt(self.grid[along])

    @cached_property
    def _measured_degrees(self) -> Array:
        """Return the degree of each wave of the analysis. A cosine counts half waves."""
        along_y, along_x = (
            _folded(least)[:count] for least, count in zip(self.least, self.grid, strict=True)
        )
        return _binned(self._wavenumbers(along_y, along_x, self.least))

    def products(self, fields: Array) -> Array:
        gridded = fields.reshape(len(fields), *self.grid, -1)
        waves = self._analysis(self._analysis(gridded, 1, 0), 2, 1).reshape(fields.shape)
        parts = (waves[:, own].reshape(len(waves), -1) for own in _grouped(self._measured_degrees))
        return np.array([(part @ part.conj().T).real for part in parts])

    def fitted(self, products: Array) -> tuple[Array, Array]:
        """Undo the leakage between degrees that sides cause, by Richardson and Lucy's iteration.

        It keeps the spectrum positive, and keeps each level's variance.
        """
        if self.periodic.all():
            return super().fitted(products)
        leakage, measured = self._leakage, np.einsum("nkk->nk", products)
        variances = leakage.T @ measured
        for _ in range(DECONVOLUTION_STEPS):
            variances *= leakage.T @ (measured * _reciprocal(leakage @ variances))
        ratios = products * _outer(_reciprocal(leakage @ variances) ** 0.5)
        return super().fitted(_outer(variances**0.5) * np.tensordot(leakage.T, ratios, 1))

    @cached_property
    def _leakage(self) -> Array:
        """Return the share of each column's degree that is measured in each row's."""

        def response(along: int) -> Array:
            phases = np.outer(np.arange(self.grid[along]), self.numbers[along]) / self.torus[along]
            return np.abs(self._analysis(np.exp(2j * np.pi * phases), 0, along)) ** 2

        in_y, in_x, columns = response(0), response(1), []
        for own in self._waves_by_degree:
            y, x = np.unravel_index(own, self.degrees.shape)
            power = (in_y[:, y] * self.counts[y, x] * self.shares[y, x]) @ in_x[:, x].T
            columns.append(np.bincount(self._measured_degrees.ravel(), power.ravel()))
        return np.column_stack(columns)

    def spectrum(self) -> Array:
        return self._by_degree(self.power)

    def correlation(self, spectrum: Array, distances: Array) -> Array:
        """Return the mean over directions, Σ vₙ J₀(kₙ d) / Σ vₙ."""
        from scipy.special import j0

        squares = self._by_degree(self.shares * self.wavenumbers**2)[: len(spectrum)]
        phases = np.outer(distances, 2 * np.pi * np.sqrt(squares) / self.length)
        return j0(phases) @ spectrum / spectrum.sum()

    def misfit(self, spectrum: Array) -> float:
        impulse = np.eye(self.geometry.size, 1)[None]
        found = self.multiply(impulse, spectrum[:, None, None] / spectrum.sum()).reshape(self.grid)
        return float(np.abs(found - self.target[: self.grid[0], : self.grid[1]]).max())


class SphereTransform(SpectralTransform):
    spherical: ClassVar = True
    max_degree = MAX_TRUNCATION

    def __init__(self, geometry: Geometry, truncation: int, function: Function | None) -> None:
        super().__init__(geometry, truncation, function)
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

    def resolved_degree(self) -> int:
        if not is_global(self.geometry):
            message = "a spectrum is measured on the whole sphere. Use BUMP_NICAS or diffusion."
            raise InputError(message)
        return finest_degree(self.geometry)

    def products(self, fields: Array) -> Array:
        waves = self.harmonics.analysis(fields.swapaxes(0, 1))
        left = fields.swapaxes(0, 1) - self.harmonics.synthesis(waves)
        degrees = np.split(waves, np.arange(1, self.truncation + 1) ** 2)
        shares = self.geometry.areas / self.geometry.areas.sum()
        beyond = np.tensordot(shares[:, None, None] * left, left, axes=([0, 2], [0, 2]))
        return np.array([*(np.einsum("wkm,wlm->kl", part, part) for part in degrees), beyond])

    def spectrum(self) -> Array:
        """Return the spectrum until a ten-thousandth is left, or to twice what is resolved."""
        from scipy.special import roots_legendre

        assert self.function
        top = min(2 * finest_degree(self.geometry), MAX_TRUNCATION)
        cosines, weights = roots_legendre(2 * top + 200)
        values = weights * self.function(self.geometry.radius * np.arccos(cosines))
        sums = values @ np.polynomial.legendre.legvander(cosines, top)
        found = np.maximum((np.arange(top + 1) + 0.5) * sums, 0)
        return found[: np.count_nonzero(found[::-1].cumsum() > 1e-4 * found.sum())]

    def correlation(self, spectrum: Array, distances: Array) -> Array:
        """Return Σ vₙ Pₙ(cos θ) / Σ vₙ."""
        series = np.polynomial.Legendre(spectrum / spectrum.sum())
        return series(np.cos(distances / self.geometry.radius))


def longest_wave(geometry: Geometry) -> float:
    """Return the length of wavenumber 1: the way round, or there and back between two sides."""
    if isinstance(geometry, CartesianPoints):
        return float((np.where(geometry.periodic, 1, 2) * geometry.extent).max())
    return 2 * geometry.diameter


def has_fft(geometry: Geometry) -> bool:
    """Return whether the points are evenly spaced, on a ring or a plane."""
    return geometry.dimension == 1 or isinstance(geometry, Plane)


def transform_on(
    geometry: Geometry, truncation: int = 0, function: Function | None = None
) -> SpectralTransform:
    if isinstance(geometry, Plane):
        return PlaneTransform(geometry, truncation, function)
    if not isinstance(geometry, OnSphere):
        raise InputError(
            f"a spectral block needs a ring, a sphere or a regular plane, not {geometry}. "
            "Use BUMP_NICAS or diffusion."
        )
    transform = RingTransform if geometry.dimension == 1 else SphereTransform
    return transform(geometry, truncation, function)


def surface_for(geometry: Geometry, function: Function) -> Geometry:
    """Return the geometry or, if the Earth's waves are too long for a function, a smaller sphere.

    A small region is laid on that with its distances and bearings from the middle unchanged. It
    then reaches 0.25 radians from there, so other distances shrink by 1% at the most.
    """
    if not isinstance(geometry, SpherePoints):
        return geometry
    if function(np.array(3 * geometry.radius / MAX_TRUNCATION)) > np.exp(-0.5):
        return geometry  # under 1% of the variance is beyond the last degree
    middle = lat_lon(geometry.xyz.mean(axis=0))
    angles = angle_between(geometry.xyz, unit_vectors(*middle))
    if (shrink := angles.max() / 0.25) >= 1:
        return geometry
    east, north = (geometry.xyz @ axis for axis in east_north(*middle))
    small = SpherePoints(90 - np.degrees(angles / shrink), np.degrees(np.arctan2(north, east)))
    small.radius = geometry.radius * shrink
    if geometry.with_land is geometry.triangulation:  # with no mask, the same triangles serve
        small.triangulation = Triangulation(small.xyz, geometry.triangulation.corners)
    return small


def filter_truncation(geometry: Geometry) -> int:
    """Return SABER's 2N − 1 on a Gaussian grid of 2N latitudes, and else twice what is resolved."""
    from scipy.special import roots_legendre

    latitudes = np.unique(geometry.places[geometry.coordinates[0]].astype(float).round(4))
    if len(latitudes) <= MAX_TRUNCATION:
        gaussian = np.degrees(np.arcsin(roots_legendre(len(latitudes))[0]))
        if np.allclose(latitudes, gaussian, rtol=0, atol=0.01):
            return len(latitudes) - 1
    return min(2 * finest_degree(geometry), MAX_TRUNCATION)


def _folded(count: int, step: float = 1) -> Array:
    """Return the distance of each point of a circle from the first."""
    return step * np.minimum(np.arange(count), count - np.arange(count))


def _binned(wavenumbers: Array) -> Array:
    """Return the nearest whole numbers. Rounding does not decide a tie."""
    return (wavenumbers + 0.500001).astype(int)


def _grouped(degrees: Array) -> list[Array]:
    """Return the flat indices of the waves in each degree from 0."""
    ends = np.bincount(degrees.ravel()).cumsum()
    return np.split(degrees.argsort(axis=None, kind="stable"), ends[:-1])


def _reciprocal(values: Array) -> Array:
    return 1 / np.where(values > 1e-200, values, np.inf)


def _outer(rows: Array) -> Array:
    return rows[:, :, None] * rows[:, None]


def _mode_counts(points: int) -> Array:
    """Count each wavenumber's modes: a cosine and a sine, but one for 0 and for the shortest."""
    numbers = np.arange(points // 2 + 1)
    return np.where((numbers == 0) | (2 * numbers == points), 1, 2)
