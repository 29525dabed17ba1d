"""Interpolates a model to the places and times of observations."""

from collections.abc import Mapping, Sequence

import numpy as np

from toyvar.core.arrays import Array, as_columns, indices, kernel
from toyvar.core.fields import Space
from toyvar.core.time import Slots
from toyvar.obs.operators.base import Columns
from toyvar.obs.space import ObsSpace


class Sampler:
    """Fills a column of model values for each row, from the state at the row's time slot.

    A column has one entry for each level of each variable in `names`.
    """

    def __init__(self, space: Space, names: Sequence[str], obs: ObsSpace, slots: Slots) -> None:
        stencil = space.geometry.interpolation(obs.metadata)
        self.points, self.weights = indices(stencil.points), stencil.weights
        self.parts: dict[str, slice] = {}
        offsets: list[int] = []
        for name in names:
            self.parts[name] = slice(len(offsets), len(offsets) + space.variables[name].levels)
            offsets += range(space.slices[name].start, space.slices[name].stop, space.geometry.size)
        self.offsets = indices(np.array(offsets))
        self.shape = (len(obs), len(offsets))
        nearest = slots.nearest(obs.times)
        order = indices(nearest.argsort(kind="stable"))
        counts = np.bincount(nearest).tolist()
        self.rows: dict[int, Array] = {}
        for slot, count in enumerate(counts):
            if count:
                self.rows[slot], order = order[:count], order[count:]

    def empty(self, members: int = 1) -> Array:
        return np.empty((members, *self.shape))

    def split(self, values: Array) -> Columns:
        return {name: values[..., part] for name, part in self.parts.items()}

    def join(self, slopes: Mapping[str, Array], outputs: int) -> Array:
        """An operator's Jacobian as one array, (rows, outputs, column)."""
        jacobian = np.zeros((self.shape[0], outputs, self.shape[1]))
        for name, slope in slopes.items():
            jacobian[:, :, self.parts[name]] = slope
        return jacobian

    def sample(self, slot: int, x: Array, values: Array) -> None:
        _sample(self.rows[slot], self.points, self.weights, self.offsets, as_columns(x), values)

    def tangent(self, slot: int, jacobian: Array, dx: Array, dy: Array) -> None:
        """Adds H dx to the rows of dy that belong to this slot."""
        _tangent(self.rows[slot], self.points, self.weights, self.offsets, jacobian, dx, dy)

    def adjoint(self, slot: int, jacobian: Array, dy: Array, dx: Array) -> None:
        """Adds Hᵀ dy to dx."""
        _adjoint(self.rows[slot], self.points, self.weights, self.offsets, jacobian, dy, dx)


@kernel
def _sample(
    rows: Array, points: Array, weights: Array, offsets: Array, x: Array, out: Array
) -> None:
    for row in rows:
        for entry in range(len(offsets)):
            for member in range(x.shape[1]):
                value = 0.0
                for k in range(points.shape[1]):
                    value += weights[row, k] * x[offsets[entry] + points[row, k], member]
                out[member, row, entry] = value


@kernel
def _tangent(
    rows: Array, points: Array, weights: Array, offsets: Array, slope: Array, dx: Array, dy: Array
) -> None:
    outputs = slope.shape[1]
    for row in rows:
        for entry in range(len(offsets)):
            value = 0.0
            for k in range(points.shape[1]):
                value += weights[row, k] * dx[offsets[entry] + points[row, k]]
            for output in range(outputs):
                dy[row * outputs + output] += slope[row, output, entry] * value


@kernel
def _adjoint(
    rows: Array, points: Array, weights: Array, offsets: Array, slope: Array, dy: Array, dx: Array
) -> None:
    outputs = slope.shape[1]
    for row in rows:
        for entry in range(len(offsets)):
            value = 0.0
            for output in range(outputs):
                value += slope[row, output, entry] * dy[row * outputs + output]
            for k in range(points.shape[1]):
                dx[offsets[entry] + points[row, k]] += weights[row, k] * value
