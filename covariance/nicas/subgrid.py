"""Subgrids whose spacing varies from place to place."""

from typing import Any, NamedTuple

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.geometry import Geometry
from toyvar.core.sparse import from_rows
from toyvar.covariance.ellipses import displacements, elliptic_length
from toyvar.geometry.balls import balls
from toyvar.geometry.ordering import TIE, morton_order, sweep_order


class Subgrid(NamedTuple):
    points: Array  # of the geometry
    interpolation: Any  # S, a sparse matrix from these points to all
    areas: Array  # Sᵀ of the geometry's areas
    blur: Array  # the variance, along one axis, by which S spreads each point's neighbours


def thin(geometry: Geometry, spacing: Array | float) -> Array:
    """Return points about `spacing` apart. Each point taken bars the others in a disc round it."""
    cell = geometry.areas ** (1 / geometry.dimension)
    reach = geometry.chord(np.maximum(spacing - 0.75 * cell, 0.5 * spacing)) + TIE
    crowded = np.flatnonzero(reach < 2 * geometry.chord(cell))
    alone = np.zeros(geometry.size, dtype=bool)
    if len(crowded):
        alone[crowded] = geometry.tree.query(geometry.xyz[crowded], 2)[0][:, 1] > reach[crowded]
    taken, free = alone.copy(), ~alone
    # Boundaries come first, so that the subgrid reaches them. Then a straight front sweeps the
    # rest, which packs each row of points against the one before it, and leaves no wide gaps.
    sweep = sweep_order(geometry.xyz) if geometry.dimension > 1 else np.arange(geometry.size)
    centres = np.concatenate([geometry.boundary(), sweep])
    for chosen, _, _ in balls(geometry.xyz, geometry.box, reach, centres, free):
        taken[chosen] = True
    points = np.flatnonzero(taken)
    return points[morton_order(geometry.xyz[points])] if geometry.dimension > 1 else points


def subgrid(geometry: Geometry, spacing: Array | float) -> Subgrid:
    """Return a subgrid. A point that a mask hides from all the corners round it is added to it."""
    points, everywhere = thin(geometry, spacing), np.arange(geometry.size)
    if len(points) == geometry.size:
        corners, weights = points.argsort()[:, None], np.ones((geometry.size, 1))
    else:
        corners, weights, _ = geometry.interpolation_from(points)
        seen = geometry.in_sight(everywhere[:, None], points[corners])
        weights = np.where(seen & (weights > 1e-9), weights, 0.0)
        hidden = np.flatnonzero(~weights.any(axis=1))
        corners[hidden, 0], weights[hidden, 0] = len(points) + np.arange(len(hidden)), 1.0
        points = np.concatenate([points, hidden])
        weights /= weights.sum(axis=1, keepdims=True)
    interpolation = from_rows(corners, weights, len(points), even=True)
    apart = geometry.distance(geometry.xyz[:, None], geometry.xyz[points].take(corners, axis=0))
    areas = geometry.areas @ interpolation
    spread = (geometry.areas * np.vecdot(weights, apart**2)) @ interpolation
    return Subgrid(points, interpolation, areas, spread / areas / geometry.dimension)


def hat_convolution(
    geometry: Geometry, points: Array, reach: Array, stretch: Array | None = None
) -> Any:
    """Return the sparse matrix max(0, 1 − dᵢⱼ / reachᵢ) among these points, cut at masks.

    With a `stretch` at each of them, dᵢⱼ is measured against the ellipse at i.
    """
    from scipy.sparse import csr_array

    rows, parts = np.arange(len(points)), []
    longest = reach if stretch is None else reach * np.exp(np.abs(stretch) / 2)
    for i, j, chords in balls(geometry.xyz[points], geometry.box, geometry.chord(longest), rows):
        apart = geometry.arc(chords)
        if stretch is not None:
            apart = elliptic_length(displacements(geometry, points[i], points[j]), stretch[i])
            inside = apart < reach[i]
            i, j, apart = i[inside], j[inside], apart[inside]
        hat = 1 - apart / reach[i]
        kept = (hat > 0) & geometry.in_sight(points[i], points[j])
        parts.append((hat[kept], j[kept].astype(np.int32), np.bincount(i[kept], None, len(rows))))
    values, columns, counts = zip(*parts, strict=True)
    starts = np.append(0, sum(counts)).cumsum()
    hats = csr_array((np.concatenate(values), np.concatenate(columns), starts), (len(rows),) * 2)
    hats.sort_indices()
    return hats
