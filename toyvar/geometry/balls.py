"""The points within a ball round each of many points, where every ball has its own radius.

SciPy's k-d tree takes one radius for a search, and cannot let one ball decide on the next.
"""

from collections.abc import Iterator

import numpy as np

from toyvar.core.arrays import Array, kernel
from toyvar.geometry.ordering import morton_order

LEAF = 16  # the most points in a box that is not divided
BATCH = 2**20  # pairs


def balls(
    xyz: Array, box: Array, radii: Array, centres: Array, free: Array | None = None
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield batches of a centre, a point within its radius, and their chord, centre by centre.

    Args:
        box: the period along each axis, or 0.
        free: if given, the points that may still be centres. Those in a ball are struck off.
    """
    order = morton_order(xyz)
    tree = (order, *_boxes(xyz.take(order, axis=0)))
    periods, radii = np.where(box, box, np.inf), np.array(radii, dtype=float)
    barring, free = free is not None, np.ones(len(xyz), dtype=bool) if free is None else free
    while len(centres):
        pairs, chords = np.empty((2, BATCH + len(xyz)), np.int64), np.empty(BATCH + len(xyz))
        done, count = _search(*tree, periods, xyz, radii, centres, free, barring, pairs, chords)
        yield pairs[0, :count], pairs[1, :count], chords[:count]
        centres = centres[done:]


def _boxes(xyz: Array) -> tuple[Array, Array, Array, Array]:
    """Return the points, each leaf's first, and the middle and half-widths of every box.

    Box 1 holds all the points, and box n holds boxes 2n and 2n + 1. The later half are leaves.
    """
    leaves = 2 ** ((len(xyz) - 1) // LEAF).bit_length()
    starts = np.arange(leaves + 1) * len(xyz) // leaves
    low, high = np.zeros((2, 2 * leaves, 3))
    for ends, extreme in ((low, np.minimum), (high, np.maximum)):
        ends[leaves:] = extreme.reduceat(xyz, starts[:-1])
        for n in leaves >> np.arange(1, leaves.bit_length()):
            ends[n : 2 * n] = extreme(ends[2 * n : 4 * n : 2], ends[2 * n + 1 : 4 * n : 2])
    return xyz, starts, (low + high) / 2, (high - low) / 2 + 1e-12


@kernel
def _search(
    order: Array,
    ordered: Array,
    starts: Array,
    middles: Array,
    halves: Array,
    periods: Array,
    xyz: Array,
    radii: Array,
    centres: Array,
    free: Array,
    barring: bool,
    pairs: Array,
    chords: Array,
) -> tuple[int, int]:
    """Fill the pairs until another ball might not fit. Return the counts of centres and pairs."""
    leaves, done, count = len(starts) - 1, 0, 0
    while done < len(centres) and count + len(xyz) <= len(chords):
        centre = centres[done]
        done += 1
        node, limit = (1 if free[centre] else 0), radii[centre] * radii[centre]
        while node:
            square = 0.0
            for axis in range(3):
                gap = abs(xyz[centre, axis] - middles[node, axis])
                gap = max(min(gap, periods[axis] - gap) - halves[node, axis], 0.0)
                square += gap * gap
            if square <= limit and node < leaves:
                node *= 2
                continue
            if square <= limit:
                for k in range(starts[node - leaves], starts[node - leaves + 1]):
                    square = 0.0
                    for axis in range(3):
                        gap = abs(xyz[centre, axis] - ordered[k, axis])
                        gap = min(gap, periods[axis] - gap)
                        square += gap * gap
                    if square <= limit:
                        pairs[0, count], pairs[1, count] = centre, order[k]
                        chords[count], free[order[k]] = np.sqrt(square), not barring
                        count += 1
            while node % 2:  # up to the first box that has a later sibling
                node //= 2
            node += node > 0
    return done, count
