"""VAR: variances, and the objective filter that removes their sampling noise."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.communicator import Communicator
from toyvar.core.fields import Fields
from toyvar.core.geometry import Geometry
from toyvar.covariance.calibration.sampling_theory import true_square
from toyvar.covariance.nicas.subgrid import hat_convolution, subgrid
from toyvar.covariance.perturbations import Perturbations


def variance_and_noise(samples: Perturbations, gaussian: bool) -> tuple[Fields, Fields]:
    """Return the pooled sample variance ṽ, and an estimate of the variance of ṽ itself."""
    variance, noise = samples.space.zeros(), samples.space.zeros()
    for group, batches in groupby(samples.batches(0), key=lambda batch: batch[0]):
        n, (second, fourth) = samples.sizes[group], np.zeros((2, samples.space.size))
        for _, batch in batches:
            squares = batch.data**2
            second += squares.sum(axis=1) / (n - 1)
            fourth += np.vecdot(squares, squares) / n
        second, fourth = samples.comm.sum(np.array([second, fourth]))
        share = (n - 1) / samples.dof
        variance.data += share * second
        if n >= 4 and not gaussian:
            square = second**2
            noise.data += share**2 * (square - true_square(n, square, square, fourth, False))
        else:
            noise.data += share**2 * second**2 * 2 / (n + 1)
    return variance, noise


def level_means(variance: Fields) -> Fields:
    """Give each point that has any variance its level's mean, unweighted as in BUMP."""
    levels = variance.data.reshape(-1, variance.space.geometry.size)
    means = levels.sum(axis=1) / np.maximum(np.count_nonzero(levels, axis=1), 1)
    return variance.with_data(np.where(levels > 0, means[:, None], 0.0).ravel())


class ObjectiveFilter:
    """A filter that smooths ṽ until the mean of ṽ·v̂ falls to that of ṽ² less the noise.

    That is the condition for the optimal linear filter v̂: what it removes is uncorrelated with
    ṽ. The search tries ever wider smoothers, and blends the two that bracket it.
    """

    def __init__(self, geometry: Geometry, comm: Communicator) -> None:
        self.geometry, self.comm = geometry, comm
        self._reaches, reach = [], 1.6 * geometry.spacing
        while reach < geometry.diameter:
            self._reaches.append(reach)
            reach *= 1.5
        self._smoothers: list[tuple[Any, Any]] = []

    def __call__(self, variance: Array, noise: Array) -> Array:
        """Return one level's filtered variance. A point with none keeps none, and lends none."""
        areas = np.where(variance > 0, self.geometry.areas, 0.0)
        target = areas @ (variance**2 - noise)
        last, last_match = variance, areas @ variance**2
        if not last_match > target:
            return variance
        for smooth in self._smoothed(variance, areas):
            if (match := areas @ (variance * smooth)) <= target:
                last = last + (smooth - last) * (last_match - target) / (last_match - match)
                break
            last, last_match = smooth, match
        return np.where(variance > 0, last, 0.0)

    def _smoothed(self, field: Array, areas: Array) -> Iterator[Array]:
        for rung in range(len(self._reaches)):
            if rung == len(self._smoothers):  # each rank makes one more
                reaches = self._reaches[rung : rung + self.comm.size]
                self._smoothers += self.comm.map(self._smoother, reaches)
            interpolation, hats = self._smoothers[rung]
            total = interpolation @ (hats @ ((areas * field) @ interpolation))
            weight = interpolation @ (hats @ (areas @ interpolation))
            yield np.divide(total, weight, out=np.zeros_like(total), where=weight > 0)
        yield np.full_like(field, np.average(field, weights=areas))

    def _smoother(self, reach: float) -> tuple[Any, Any]:
        grid = subgrid(self.geometry, reach / 3)
        reaches = np.full(len(grid.points), reach)
        return grid.interpolation, hat_convolution(self.geometry, grid.points, reaches)
