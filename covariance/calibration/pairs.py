"""HDIAG's samples: pairs of points by distance class, and their moments."""

from functools import reduce
from itertools import groupby
from typing import NamedTuple

import numpy as np

from toyvar.core.arrays import Array, indices, kernel
from toyvar.core.communicator import ALONE, Communicator
from toyvar.core.geometry import Geometry
from toyvar.core.random import stream
from toyvar.covariance.calibration.options import Sampling
from toyvar.covariance.calibration.sampling_theory import true_square
from toyvar.covariance.ellipses import displacements, elliptic_length, stretched
from toyvar.covariance.perturbations import Perturbations
from toyvar.geometry.ordering import nearest

BEARINGS = {1: 2, 2: 4}  # partners of each origin in each class, by the geometry's dimension


class Pairs(NamedTuple):
    """Pairs of points, as arrays of (levels, origins, classes, partners). Class 0 is the origin."""

    first: Array  # positions in one variable's flattened values
    second: Array
    distances: Array
    valid: Array
    measure: Array  # how many pairs of the whole grid each class stands for, in proportion
    widths: Array  # of the classes


def horizontal_pairs(
    geometry: Geometry,
    origins: Array,
    levels: int,
    options: Sampling,
    stretch: Array | None = None,
    comm: Communicator = ALONE,
) -> Pairs:
    """Return pairs in rings round each origin, or in ellipses of a `stretch` (levels, points)."""
    if options.distance_class_width:
        if options.distance_class_width > geometry.diameter:
            most = f"{geometry.diameter:.6g} {geometry.distance_units}"
            raise options.error("distance class width", f"is over the greatest distance, {most}.")
        steps = options.distance_class_width * np.arange(1, options.distance_classes)
    else:
        extent = geometry.distance(
            geometry.xyz[origins[:: len(origins) // 50 + 1], None], geometry.xyz[origins]
        ).max()
        last = max(0.9 * extent / geometry.spacing, 2)
        ladder = np.geomspace(1, last, options.distance_classes - 1)
        steps = geometry.spacing * np.unique(
            ladder.round(0) if geometry.dimension == 1 else (2 * ladder).round() / 2
        )
    steps = np.concatenate([[0], steps[steps <= geometry.diameter]])
    count = BEARINGS[geometry.dimension]
    turn = stream(0, "bearings").uniform(size=(len(origins), len(steps), 1))
    bearings, starts = 2 * np.pi * (turn + np.arange(count)) / count, origins[:, None, None]
    own = comm.share(len(origins))
    parts = comm.gather(_partners(geometry, starts[own], steps, bearings[own], stretch))
    partners, distances, on_grid = (np.concatenate(p, axis=-3) for p in zip(*parts, strict=True))
    valid = on_grid & ((partners != starts) | (steps == 0)[:, None])

    edges = np.concatenate([[0], (steps[1:] + steps[:-1]) / 2, [1.5 * steps[-1] - steps[-2] / 2]])
    edges = np.minimum(edges, geometry.diameter)
    widths = np.diff(edges) / geometry.scale
    share_on_grid = on_grid.reshape(-1, len(steps), count).mean(axis=(0, 2))
    discs = geometry.chord(edges) ** 2 / 2  # a disc's area is π chord², on a sphere too
    measure = (widths if geometry.dimension == 1 else np.diff(discs)) * share_on_grid
    offsets = geometry.size * np.arange(levels)[:, None, None, None]
    return Pairs(offsets + starts, offsets + partners, distances, valid, measure, widths)


def _partners(
    geometry: Geometry, starts: Array, steps: Array, bearings: Array, stretch: Array | None
) -> tuple[Array, Array, Array]:
    """Return the point nearest to each aim, its distance, and whether the aim is on the grid."""
    lengths = steps[:, None] + 0 * bearings
    if stretch is not None:
        stretch = stretch[:, starts]
        aimed = stretched(lengths * np.exp(1j * bearings), stretch)
        lengths, bearings = np.minimum(np.abs(aimed), geometry.diameter), np.angle(aimed)
    aims = geometry.displaced(starts, lengths, bearings)
    miss, partners = nearest(geometry.tree, aims)
    if stretch is None:
        distances = geometry.distance(geometry.xyz[starts], geometry.xyz[partners])
    else:
        distances = elliptic_length(displacements(geometry, starts, partners), stretch)
    on_grid = geometry.arc(miss) < 1.5 * np.maximum(
        geometry.areas[partners] ** (1 / geometry.dimension), geometry.spacing
    )
    # An aim that is over half a period away has come back nearer, and belongs to another class.
    on_grid &= geometry.distance(geometry.xyz[starts], aims) > lengths - geometry.spacing / 100
    return partners, distances, on_grid


def vertical_pairs(
    geometry: Geometry, origins: Array, levels: int, heights: Array | None, window: int | None
) -> Pairs:
    """Return pairs of levels, in which class c pairs a level with those c above and c below it.

    With `heights`, it has only the c-th nearest level. A `window` keeps so many levels round each.
    """
    level, apart = np.arange(levels)[:, None, None, None], np.arange(levels)[:, None]
    other = level + apart * [-1, 1]
    if heights is not None:
        other = np.abs(heights[:, None] - heights).argsort(stable=True)[:, None, :, None]
        apart = np.abs(heights[other] - heights[level])
    first = geometry.size * level + origins[:, None, None]
    second = geometry.size * other.clip(0, levels - 1) + origins[:, None, None]
    window = min(window, levels) if window and window > 0 else levels
    lowest = (level - (window - 1) // 2).clip(0, levels - window)
    ones = np.ones(levels)
    return Pairs(first, second, apart, (other >= lowest) & (other < lowest + window), ones, ones)


class Moments(NamedTuple):
    """Sums over the partners of each origin, (levels, origins, classes)."""

    pairs: Array  # how many have variance at both ends
    distance: Array
    correlation: Array
    covariance: Array  # B̃ᵢⱼ
    square: Array  # B̃ᵢⱼ², for one sub-ensemble
    true_square: Array  # Bᵢⱼ²

    @classmethod
    def averaged(cls, totals: Array) -> "Moments":
        """Return means from the weighted totals round each centre. `pairs` becomes a weight."""
        count = totals[0]
        return cls(
            count, *np.divide(totals[1:], count, out=np.zeros_like(totals[1:]), where=count > 0)
        )


def pair_moments(
    samples: Perturbations, requests: list[tuple[str, Pairs]], gaussian: bool | None
) -> list[Moments]:
    """Return the moments of all requests in one pass. With `gaussian` None, omit the squares."""
    sums = [_Sums(name, pairs, samples.comm) for name, pairs in requests]
    for group, batches in groupby(samples.batches(0), key=lambda batch: batch[0]):
        for _, batch in batches:
            for accumulator in sums:
                values = np.ascontiguousarray(batch.data[samples.space.slices[accumulator.name]])
                _add_products(accumulator.first, accumulator.second, values, accumulator.current)
        for accumulator in sums:
            accumulator.close_group(samples.sizes[group], len(samples.sizes), gaussian)
    return [accumulator.moments(samples.dof) for accumulator in sums]


class _Sums:
    def __init__(self, name: str, pairs: Pairs, comm: Communicator) -> None:
        self.name, self.pairs, self.comm = name, pairs, comm
        first, second = np.broadcast_arrays(pairs.first, pairs.second)
        self.shape = first.shape
        self.first, self.second = indices(first).ravel(), indices(second).ravel()
        # Σ xᵢxⱼ, Σ xᵢ², Σ xⱼ² and Σ xᵢ²xⱼ² of this rank's members of one sub-ensemble
        self.current = np.zeros((4, first.size))
        self.pooled = np.zeros((3, first.size))
        self.squares = np.zeros((2, first.size))

    def close_group(self, n: int, groups: int, gaussian: bool | None) -> None:
        self.pooled += self.current[:3]
        if gaussian is not None:
            total = self.comm.sum(self.current)
            cross, first, second = total[:3] / (n - 1)
            self.squares[0] += cross**2 / groups
            estimate = true_square(n, cross**2, first * second, total[3] / n, gaussian)
            self.squares[1] += estimate / groups
        self.current[:] = 0

    def moments(self, dof: int) -> Moments:
        """Return the moments, of which each rank finds those of its share of the origins."""
        shares = [np.s_[..., s.start : s.stop, :, :] for s in self.comm.shares(self.shape[1])]
        pooled, own = self.pooled.reshape(3, *self.shape), shares[self.comm.rank]
        cross, first, second = reduce(np.add, self.comm.exchange([pooled[s] for s in shares]))
        scale = np.sqrt(first) * np.sqrt(second)
        valid = np.broadcast_to(self.pairs.valid, self.shape)[own] & (scale > 0)
        r = np.divide(cross, scale, out=np.zeros(valid.shape), where=valid)
        r *= 1 + (1 - r**2) / (2 * max(dof - 2, 1))  # Olkin and Pratt's correction of its bias
        squares = self.squares.reshape(2, *self.shape)[own]
        distances = np.broadcast_to(self.pairs.distances, self.shape)[own]
        terms: list[Array | float] = [1.0, distances, r, cross / dof, *squares]
        sums = np.array([np.einsum("locp->loc", np.where(valid, term, 0.0)) for term in terms])
        return Moments(*np.concatenate(self.comm.gather(sums), axis=2))


@kernel
def _add_products(first: Array, second: Array, x: Array, sums: Array) -> None:
    for pair in range(len(first)):
        cross, left, right, fourth = 0.0, 0.0, 0.0, 0.0
        for member in range(x.shape[1]):
            a, b = x[first[pair], member], x[second[pair], member]
            cross += a * b
            left += a * a
            right += b * b
            fourth += (a * b) ** 2
        sums[0, pair] += cross
        sums[1, pair] += left
        sums[2, pair] += right
        sums[3, pair] += fourth
