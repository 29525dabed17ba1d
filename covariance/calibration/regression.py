"""VBAL: regressions of each balanced variable on the unbalanced parts of others."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.fields import Space
from toyvar.covariance.calibration.averaging import Centres, Sample
from toyvar.covariance.perturbations import Perturbations


class BalancePair(NamedTuple):
    balanced: str
    unbalanced: str
    diagonal: bool = False  # whether each level takes only the same level


def regressions(
    samples: Perturbations, links: Sequence[BalancePair], sampled: Sample, centres: Centres
) -> dict[BalancePair, Array]:
    """Return each pair's coefficients, as (centres, balanced levels, unbalanced levels).

    A variable's links come after those of the variables that it depends on.
    """
    covariance, rows = _column_covariances(samples, sampled, centres), _rows(samples.space)
    coefficients: dict[BalancePair, Array] = {}
    for target in dict.fromkeys(link.balanced for link in links):
        own = [link for link in links if link.balanced == target]
        found = np.zeros((len(covariance), len(rows[target]), covariance.shape[1]))
        by_level = any(link.diagonal for link in own)
        for levels in np.arange(len(rows[target])).reshape((-1, 1) if by_level else (1, -1)):
            used = np.concatenate(
                [rows[link.unbalanced][levels if link.diagonal else ...] for link in own]
            )
            cross = covariance[:, rows[target][levels]][:, :, used]
            found[:, levels[:, None], used] = cross @ _inverse(covariance[:, used][:, :, used])
        coefficients |= {link: found[:, :, rows[link.unbalanced]] for link in own}
        # From here on, the target's rows and columns are those of its unbalanced part.
        covariance[:, rows[target]] -= found @ covariance
        covariance[:, :, rows[target]] -= covariance @ found.mT
    return coefficients


def _rows(space: Space) -> dict[str, Array]:
    """Return the rows of each variable's levels in a column of all variables."""
    points = space.geometry.size
    return {
        name: np.arange(part.start // points, part.stop // points)
        for name, part in space.slices.items()
    }


def _column_covariances(samples: Perturbations, sampled: Sample, centres: Centres) -> Array:
    height = samples.space.size // samples.space.geometry.size
    covariance = np.zeros((len(centres.weights), height, height))
    reached = [np.flatnonzero(weights) for weights in centres.weights]
    for _, batch in samples.batches(0):
        columns = batch.data.reshape(height, samples.space.geometry.size, -1)
        for centre, near in enumerate(reached):
            roots = np.sqrt(centres.weights[centre, near])[:, None]
            scaled = columns[:, sampled.points[near]] * roots
            covariance[centre] += scaled.reshape(height, -1) @ scaled.reshape(height, -1).T
    return samples.comm.sum(covariance)


def _inverse(covariance: Array) -> Array:
    """Return a pseudo-inverse that does not depend on the units."""
    stddev = np.sqrt(np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 0))
    scale = np.divide(1, stddev, out=np.zeros_like(stddev), where=stddev > 0)
    scales = scale[:, :, None] * scale[:, None]
    return np.linalg.pinv(covariance * scales, rtol=1e-9, hermitian=True) * scales
