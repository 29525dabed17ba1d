"""Spherical harmonics at any points, by the fast transforms of ducc0, or without it by sums."""

import logging
from collections.abc import Iterator
from functools import cache, cached_property
from types import ModuleType

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.geometry import Geometry
from toyvar.core.threads import pieces
from toyvar.geometry.spherical import fibonacci_points

SMALL = 2_000_000  # entries of a matrix whose product is quicker than a transform


@cache
def _fast_transforms() -> ModuleType | None:
    """Return ducc0's transforms, or None where it is not installed."""
    try:
        from ducc0 import sht
    except ImportError:
        logging.getLogger("toyvar").info(
            "ducc0 is not installed, so spherical harmonics are summed directly, which is slow "
            "on a large grid."
        )
        return None
    return sht


def is_global(geometry: Geometry) -> bool:
    """Return whether a geometry's points cover the sphere, with no mask."""
    return geometry.dimension == 2 and geometry.areas.sum() > 0.97 * 4 * np.pi * geometry.radius**2


def finest_degree(geometry: Geometry) -> int:
    """Return the highest degree that the grid resolves well: about three points to a wave."""
    if not is_global(geometry):
        return int(2.6 * geometry.radius / geometry.spacing)
    widest_gap = geometry.tree.query(fibonacci_points(max(2 * geometry.size, 20_000)))[0].max()
    return max(int(1.65 / widest_gap) - 1, 1)


class Harmonics:
    """Real harmonics with a mean square of 1, by rising degree n, of which each has 2n + 1.

    Coefficients and values lie along the first axis, and any further axes count fields.
    """

    def __init__(self, geometry: Geometry, truncation: int | None = None) -> None:
        self.geometry = geometry
        self.truncation = top = finest_degree(geometry) if truncation is None else truncation
        self.size = (top + 1) ** 2
        self.degrees = np.arange(top + 1).repeat(2 * np.arange(top + 1) + 1)
        position = np.arange(self.size) - self.degrees**2  # order 0, then a cosine and a sine each
        order, sine = (position + 1) // 2, (position > 0) & (position % 2 == 0)
        # Where each stands among the library's complex coefficients, when seen as real pairs.
        self._slots = 2 * (order * (2 * top + 1 - order) // 2 + self.degrees) + sine
        self._doubled = np.where(order > 0, 2.0, 1.0)
        self._scale = np.sqrt(4 * np.pi / self._doubled)
        latitude, longitude = (geometry.places[key].astype(float) for key in geometry.coordinates)
        self._places = places = np.radians(np.column_stack([90 - latitude, longitude % 360]))
        self._settings = {"spin": 0, "lmax": top, "loc": places, "epsilon": 1e-12}
        self._settings["nthreads"] = len(pieces(geometry.size, self.size * top / 10))

    @cached_property
    def _matrix(self) -> Array | None:
        if self.size * self.geometry.size > SMALL:
            return None
        return self._synthesis(np.eye(self.size))

    def synthesis(self, coefficients: Array) -> Array:
        columns = coefficients.reshape(self.size, -1)
        values = self._synthesis(columns) if self._matrix is None else self._matrix @ columns
        return values.reshape(-1, *coefficients.shape[1:])

    def synthesis_adjoint(self, values: Array) -> Array:
        columns = values.reshape(self.geometry.size, -1)
        coefficients = self._adjoint(columns) if self._matrix is None else self._matrix.T @ columns
        return coefficients.reshape(-1, *values.shape[1:])

    def analysis(self, values: Array) -> Array:
        """Return the coefficients that fit best, by area."""
        from scipy.sparse.linalg import LinearOperator, cg

        if not is_global(self.geometry):
            raise InputError(f"a spectrum needs the whole sphere, and {self.geometry} are a part.")
        shares = self.geometry.areas / self.geometry.areas.sum()
        sums = self.synthesis_adjoint(shares[:, None] * values.reshape(len(shares), -1))
        if self._matrix is not None:
            found = np.linalg.solve(self._matrix.T @ (shares[:, None] * self._matrix), sums)
        else:
            gram = LinearOperator(  # close to the identity
                (self.size, self.size),
                lambda c: self.synthesis_adjoint(shares * self.synthesis(c)),
                dtype=float,
            )
            found = np.column_stack([cg(gram, column, rtol=1e-10)[0] for column in sums.T])
        return found.reshape(-1, *values.shape[1:])

    def _synthesis(self, columns: Array) -> Array:
        values = np.zeros((self.geometry.size, columns.shape[1]))
        if sht := _fast_transforms():
            packed = np.zeros((1, (self.truncation + 1) * (self.truncation + 2)))
            for field, column in zip(values.T, columns.T, strict=True):
                packed[0, self._slots] = self._scale * column
                field[:] = sht.synthesis_general(alm=packed.view(complex), **self._settings)[0]
        else:
            for rows, legendre, wave in self._orders():
                values += wave * (legendre.T @ columns[rows])
        return values

    def _adjoint(self, columns: Array) -> Array:
        coefficients = np.empty((self.size, columns.shape[1]))
        if sht := _fast_transforms():
            for found, field in zip(coefficients.T, columns.T, strict=True):
                packed = sht.adjoint_synthesis_general(
                    map=np.array([field], float), **self._settings
                )
                found[:] = packed.view(float)[0, self._slots] * self._scale * self._doubled
        else:
            for rows, legendre, wave in self._orders():
                coefficients[rows] = legendre @ (wave * columns)
        return coefficients

    def _orders(self) -> Iterator[tuple[Array, Array, Array]]:
        """Yield each zonal wave, after its coefficients' rows and their Legendre functions.

        The signs are those of ducc0, so that a seed draws the same field with it and without.
        """
        colatitude, longitude = self._places.T
        cosine, sine, first = np.cos(colatitude), np.sin(colatitude), np.ones(len(longitude))
        for m in range(self.truncation + 1):
            n = np.arange(m, self.truncation + 1)
            steps = np.sqrt((n**2 - m**2) / (4 * n**2 - 1))
            legendre = np.zeros((len(n), len(first)))
            legendre[0] = first
            for k in range(1, len(n)):  # the first step is zero
                legendre[k] = (cosine * legendre[k - 1] - steps[k - 1] * legendre[k - 2]) / steps[k]
            angle = m * longitude[:, None]
            if m:
                yield n**2 + 2 * m - 1, legendre, np.sqrt(2) * np.cos(angle)
                yield n**2 + 2 * m, legendre, -np.sqrt(2) * np.sin(angle)
            else:
                yield n**2, legendre, np.cos(angle)
            first = -np.sqrt((2 * m + 3) / (2 * m + 2)) * sine * first
