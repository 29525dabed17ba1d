"""Searches for nearby points, measured in local lengths and without crossing land."""

import numpy as np

from toyvar.core.arrays import Array, kernel


class Neighbourhood:
    """Links between points, each with its step: a vector in units of the local length."""

    def __init__(self, first: Array, second: Array, steps: Array, size: int) -> None:
        sources = np.concatenate([first, second])
        targets = np.concatenate([second, first]).astype(np.int64)
        order = np.lexsort((targets, sources))
        starts = np.searchsorted(sources[order], np.arange(size + 1))
        self.graph = starts, targets[order], np.concatenate([steps, -steps])[order]

    def thinned(self, order: Array, fixed: Array, gap: float) -> Array:
        """Mark the points to keep: the `fixed` ones, and in turn each with none in its `gap`."""
        order = np.concatenate([np.flatnonzero(fixed), order[~fixed[order]]])
        return _thin(self.graph, order, fixed, gap * (1 + 1e-7))

    def colours(self, order: Array, reach: float) -> Array:
        """Give each point in turn the first colour that no point within `reach` has."""
        return _colour(self.graph, order, reach * (1 + 1e-7))


@kernel
def _ball(
    graph: tuple[Array, ...], centre: int, reach: float, seen: Array, found: Array, at: Array
) -> int:
    """Fill `found` with the points within reach, breadth first, and return their number."""
    starts, targets, steps = graph
    found[0], seen[centre], at[0] = centre, centre, 0.0
    done, count = 0, 1
    while done < count:
        for k in range(starts[found[done]], starts[found[done] + 1]):
            if seen[targets[k]] != centre:
                x, y = at[done, 0] + steps[k, 0], at[done, 1] + steps[k, 1]
                z = at[done, 2] + steps[k, 2]
                if x * x + y * y + z * z < reach * reach:
                    found[count], seen[targets[k]] = targets[k], centre
                    at[count, 0], at[count, 1], at[count, 2] = x, y, z
                    count += 1
        done += 1
    return count


@kernel
def _thin(graph: tuple[Array, ...], order: Array, fixed: Array, gap: float) -> Array:
    size = len(order)
    seen, found, at = np.full(size, -1), np.empty(size, np.int64), np.empty((size, 3))
    kept, covered = fixed.copy(), np.zeros(size, np.bool_)
    for point in order:
        if fixed[point] or not covered[point]:
            kept[point] = True
            for k in range(_ball(graph, point, gap, seen, found, at)):
                covered[found[k]] = True
    return kept


@kernel
def _colour(graph: tuple[Array, ...], order: Array, reach: float) -> Array:
    size = len(order)
    seen, found, at = np.full(size, -1), np.empty(size, np.int64), np.empty((size, 3))
    colours, barred = np.full(size, size), np.full(size + 1, -1)
    for point in order:
        for k in range(_ball(graph, point, reach, seen, found, at)):
            barred[colours[found[k]]] = point
        colour = 0
        while barred[colour] == point:
            colour += 1
        colours[point] = colour
    return colours
