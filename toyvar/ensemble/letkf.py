"""The local ensemble transform Kalman filter's update of perturbations (Hunt et al., 2007)."""

from typing import Literal

import numpy as np
from pydantic import PositiveFloat

from toyvar.core.arrays import Array, kernel
from toyvar.core.correlation import gaspari_cohn
from toyvar.core.fields import Fields
from toyvar.core.geometry import Geometry, Places
from toyvar.core.options import Options


class LetkfOptions(Options):
    name: Literal["LETKF"] = "LETKF"
    support_radius: PositiveFloat  # an observation's weight falls to zero at this distance


class Letkf:
    """At each point, X ← X (I + Yᵀ ρ R⁻¹ Y / (N − 1))^(−1/2), where ρ tapers with distance."""

    def __init__(self, options: LetkfOptions, geometry: Geometry, members: int) -> None:
        self.radius = options.support_radius
        self.geometry = geometry
        self.members = members
        self._tapers: dict[str, tuple[bytes, tuple[Array, Array, Array]]] = {}
        self.start()

    def start(self) -> None:
        self._precision = np.zeros((self.geometry.size, self.members, self.members))

    def add(self, name: str, places: Places, simulated: Array, errors: Array) -> None:
        """Takes H(member) as (members, rows, channels). An unused observation has error ∞."""
        scaled = (simulated - simulated.sum(axis=0) / self.members) / errors
        scaled[:, ~np.isfinite(scaled.sum(axis=0))] = 0.0
        scaled = np.ascontiguousarray(scaled.transpose(1, 2, 0))
        _accumulate(*self._taper(name, places), scaled, self._precision)

    def transforms(self) -> Array:
        """(points, members, members)"""
        values, vectors = np.linalg.eigh(self._precision)
        shrink = (1 + np.maximum(values, 0) / (self.members - 1)) ** -0.5
        return (vectors * shrink[:, None, :]) @ vectors.swapaxes(1, 2)

    def _taper(self, name: str, places: Places) -> tuple[Array, Array, Array]:
        """Kept for as long as a network stays in place."""
        key = b"".join(places[axis].tobytes() for axis in self.geometry.coordinates)
        if name not in self._tapers or self._tapers[name][0] != key:
            pairs = self.geometry.pairs_within(self.geometry.directions(places), self.radius)
            weights = gaspari_cohn(pairs.distances, self.radius)
            self._tapers[name] = key, (pairs.points.copy(), pairs.others.copy(), weights)
        return self._tapers[name][1]


def transform(perturbations: Fields, transforms: Array) -> Fields:
    """Applies each point's transform to all its variables and levels."""
    points, members, _ = transforms.shape
    columns = perturbations.data.reshape(-1, points, 1, members)
    return perturbations.with_data((columns @ transforms).reshape(-1, members))


@kernel
def _accumulate(points: Array, rows: Array, taper: Array, y: Array, precision: Array) -> None:
    """Adds ρ y yᵀ for each pair of a grid point and a row, to the lower triangle."""
    for pair in range(len(points)):
        local = precision[points[pair]]
        for channel in range(y.shape[1]):
            members = y[rows[pair], channel]
            for i in range(len(members)):
                weighted = taper[pair] * members[i]
                for j in range(i + 1):
                    local[i, j] += weighted * members[j]
