"""Interpolates a model to the places and times of observations."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from toyvar.core.arrays import Array, as_columns, indices, kernel, require_rows
from toyvar.core.errors import InputError
from toyvar.core.fields import Space
from toyvar.core.geometry import Places
from toyvar.core.time import Slots, to_seconds
from toyvar.obs.operators.base import GeoVaLs
from toyvar.obs.operators.many_places import AT_PLACES
from toyvar.obs.space import ObsSpace

SLIGHT = 1e-4  # a weight that comes of a place that was rounded to single precision


def sharing_key(space: Space, obs: ObsSpace, slots: Slots, places: Places | None) -> list[object]:
    """Return a key that is equal for observations that can share one GetValues."""
    key: list[object] = [space, len(obs.times)]
    if slots.count > 1:
        key += slots.step, slots.count, (obs.times - to_seconds(slots.begin)).tobytes()
    for axis in space.geometry.coordinates:
        key.append(axis in obs.metadata and obs.metadata[axis].tobytes())
    key += [values.tobytes() for values in (places or {}).values()]
    return key


def _stacked(obs: ObsSpace, places: Places | None) -> tuple[Places, Array]:
    """Return the rows' own places and then the others, and which are known, as (places, rows)."""
    if places is None:
        return obs.metadata, np.ones((1, len(obs)), dtype=bool)
    stacks = {axis: np.vstack([obs.numbers(axis), places[axis].T]) for axis in places}
    known = np.asarray(np.isfinite([*stacks.values()]).all(axis=0))
    return {axis: np.where(known, at, at[0]).ravel() for axis, at in stacks.items()}, known


def _places_of(name: str) -> slice:
    """Return where in the stack of places a GeoVaL is read."""
    return slice(1, None) if name.endswith(AT_PLACES) else slice(1)


def _sheets(
    space: Space,
    names: Sequence[str],
    derived: Mapping[str, Any],
    at: Places,
    corners: Array,
    weights: Array,
) -> tuple[Array, list[Array], dict[str, list[tuple[str, int]]]]:
    """Return the points read, sheets of weights on them, and each variable's (source, sheet)."""
    points, sheets, sources = corners, [weights], {name: [(name, 0)] for name in names}
    if (winds := space.winds()) and set(winds) & set(names):
        cosine, sine = np.nan_to_num(space.geometry.rotation(at, points))
        sheets += [weights * cosine, weights * sine, -weights * sine]
        u, v = winds
        sources |= {u: [(u, 1), (v, 2)], v: [(u, 3), (v, 1)]}
    for name, own in derived.items():  # it reads the neighbours of the corners, in more columns
        wider = weights[..., None] * own.weights[corners]
        more = wider.reshape(len(wider), wider.shape[1] * wider.shape[2])
        sheets = [np.hstack([sheet, 0 * more]) for sheet in sheets]
        sheets.append(np.hstack([np.zeros(points.shape), more]))
        points = np.hstack([points, own.points[corners].reshape(more.shape)])
        sources[name] = [(own.source, len(sheets) - 1)]
    return points, sheets, sources


class GetValues:
    """The interpolation that gives each row its GeoVaLs, from the state at the row's time slot.

    GeoVaLs have one entry for each level of each variable in `names`. Winds are turned to the
    east and north of the observation's own place, which matters near a pole.

    A variable that the geometry derives is read from its source, through both stencils. One whose
    name ends in AT_PLACES is read at each of a row's `places`, in place of the row's own.

    If `linear`, a row between two slots takes from both, in proportion to its nearness in time.
    """

    def __init__(
        self,
        space: Space,
        names: Sequence[str],
        obs: ObsSpace,
        slots: Slots,
        linear: bool = False,
        places: Places | None = None,
    ) -> None:
        self.size, geometry = space.size, space.geometry
        self.constant_matrix: Array | None = None  # of an operator whose Jacobian never changes
        read = [name.removesuffix(AT_PLACES) for name in names]
        derived = {name: own for name, own in geometry.derived(space).items() if name in read}
        variables = space.variables | {name: own.variable for name, own in derived.items()}
        at, known = _stacked(obs, places)
        none = np.empty((len(obs), 0))
        corners, weights, inside = geometry.interpolation(at) if names else (none, none, known)
        inside = known & inside.reshape(known.shape)
        points, sheets, sources = _sheets(space, read, derived, at, corners, weights)
        # Each term adds one level of one variable at one place, with one sheet, to one entry.
        terms, entry = [], 0
        self.parts: dict[str, slice] = {}
        for name, variable in zip(names, read, strict=True):
            first, levels = entry, variables[variable].levels
            for place, level in product(range(len(known))[_places_of(name)], range(levels)):
                for source, sheet in sources[variable]:
                    start = space.slices[source].start + level * geometry.size
                    terms.append((entry, start, sheet, place))
                entry += 1
            self.parts[name] = slice(first, entry)
        self.shape = (len(obs), entry)
        corners, weights, points = (
            array.reshape(*known.shape, array.shape[1]) for array in (corners, weights, points)
        )
        self.offsets = np.zeros(self.shape) if derived else None  # the GeoVaLs of a state of zeros
        for name, variable in zip(names, read, strict=True):
            if self.offsets is not None and (own := derived.get(variable)):
                self._put(self.offsets, name, np.vecdot(own.offset[:, corners], weights))
        self.gaps = self._gaps(space, corners, weights, inside)
        self.inside: Array = inside[0]
        self.any_outside = not self.inside.all()
        stacked = np.reshape(sheets, (len(sheets), *points.shape))
        table = indices(points), stacked, indices(np.reshape(terms, (-1, 4)))
        # A tuple's length is part of its type, so numba unrolls the loops over it.
        self._corners = tuple(range(points.shape[2]))
        when = slots.position(obs.times) if linear else slots.nearest(obs.times)
        # For each slot: the rows that take from it, with the table that the kernels read.
        self.pieces: dict[int, list[tuple[Array, Array, Array, Array]]] = {}
        if not linear:
            self._assign(when, when.argsort(kind="stable"), table)
            return
        earlier, fraction = when.astype(np.int64), when % 1
        for slot, share in ((earlier, 1 - fraction), (earlier + 1, fraction)):
            order = slot.argsort(kind="stable")
            weighted = table[0], table[1] * share[:, None], table[2]
            self._assign(slot[share > 0], order[share[order] > 0], weighted)
        self.pieces = dict(sorted(self.pieces.items()))

    def _assign(self, slots: Array, order: Array, table: tuple[Array, Array, Array]) -> None:
        """Give each slot its rows. `order` has the rows, sorted by their `slots`."""
        order = indices(order)
        for slot, count in enumerate(np.bincount(slots).tolist()):
            if count:
                self.pieces.setdefault(slot, []).append((order[:count], *table))
                order = order[count:]

    def _put(self, geovals: Array, name: str, values: Array) -> None:
        """Fill one variable's part of the GeoVaLs from values that are (levels, places, rows)."""
        part = geovals[:, self.parts[name]]
        part[:] = values[:, _places_of(name)].T.reshape(part.shape)

    def _gaps(self, space: Space, points: Array, weights: Array, inside: Array) -> Array | None:
        """Return which GeoVaLs take from a masked value or a place off the grid, if any do."""
        gaps = np.zeros(self.shape, dtype=bool)
        for name, part in self.parts.items():
            variable = space.variables.get(name.removesuffix(AT_PLACES))
            if variable and (mask := variable.missing) is not None:
                if mask.all():
                    raise InputError(f"the model's {variable.name} is NaN or missing everywhere.")
                self._put(gaps, name, np.any(mask[:, points] & (weights > SLIGHT), axis=3))
            if name.endswith(AT_PLACES) and not inside.all():
                levels = (part.stop - part.start) // max(len(inside) - 1, 1)
                gaps[:, part] |= ~inside[1:].T.repeat(levels, axis=1)
        return gaps if gaps.any() else None

    def empty(self, members: int = 1) -> Array:
        """Return the GeoVaLs to which `interpolate` adds."""
        values = np.zeros((members, *self.shape))
        return values if self.offsets is None else values + self.offsets

    def split(self, values: Array) -> GeoVaLs:
        """Return each variable's part of the values, as a view."""
        if len(self.parts) == 1:
            return dict.fromkeys(self.parts, values)
        return {name: values[..., part] for name, part in self.parts.items()}

    def join(self, slopes: Mapping[str, Array], outputs: int) -> Array:
        """Return an operator's Jacobian as one array, (rows, outputs, GeoVaLs)."""
        jacobian = np.zeros((self.shape[0], outputs, self.shape[1]))
        for name, slope in slopes.items():
            jacobian[:, :, self.parts[name]] = slope
        return jacobian

    def interpolate(self, slot: int, x: Array, values: Array) -> None:
        """Add the state at a slot, interpolated, to the GeoVaLs of that slot's rows."""
        if len(x) != self.size or x.size != self.size * len(values):
            require_rows(x, self.size)
            raise InputError(f"expected {len(values)} members, not the shape {x.shape}.")
        for piece in self.pieces[slot]:
            _interpolate(*piece, as_columns(x), values)

    def tangent(self, slot: int, jacobian: Array, dx: Array, dy: Array) -> None:
        """Add H dx to the rows of dy that belong to this slot."""
        for piece in self.pieces[slot]:
            _tangent(*piece, self._corners, jacobian, dx, dy)

    def adjoint(self, slot: int, jacobian: Array, dy: Array, dx: Array) -> None:
        """Add Hᵀ dy to dx."""
        for piece in self.pieces[slot]:
            _adjoint(*piece, self._corners, jacobian, dy, dx)

    def matrix(self, jacobian: Array, keep: bool) -> Array:
        """Return H for a state that is the same at all slots. `keep` makes it the constant one."""
        matrix = np.zeros((jacobian.shape[0] * jacobian.shape[1], self.size))
        for pieces in self.pieces.values():
            for piece in pieces:
                _add_matrix(*piece, jacobian, matrix)
        self.constant_matrix = matrix if keep else None
        return matrix


@kernel
def _interpolate(
    rows: Array, points: Array, weights: Array, terms: Array, x: Array, out: Array
) -> None:
    for row in rows:
        for term in range(len(terms)):
            entry, offset = terms[term, 0], terms[term, 1]
            sheet, place = terms[term, 2], terms[term, 3]
            for k in range(points.shape[2]):
                for member in range(x.shape[1]):
                    out[member, row, entry] += (
                        weights[sheet, place, row, k] * x[offset + points[place, row, k], member]
                    )


@kernel
def _tangent(
    rows: Array,
    points: Array,
    weights: Array,
    terms: Array,
    corners: tuple[int, ...],
    slope: Array,
    dx: Array,
    dy: Array,
) -> None:
    outputs = np.uint64(slope.shape[1])
    for term in range(len(terms)):
        entry, field, place = terms[term, 0], dx[terms[term, 1] :], terms[term, 3]
        sheet, at = weights[terms[term, 2], place], points[place]
        for row in rows:
            value = 0.0
            for k in range(len(corners)):
                value += sheet[row, k] * field[at[row, k]]
            if outputs == 1:
                dy[row] += slope[row, 0, entry] * value
                continue
            for output in range(outputs):
                dy[row * outputs + output] += slope[row, output, entry] * value


@kernel
def _adjoint(
    rows: Array,
    points: Array,
    weights: Array,
    terms: Array,
    corners: tuple[int, ...],
    slope: Array,
    dy: Array,
    dx: Array,
) -> None:
    outputs = np.uint64(slope.shape[1])
    for term in range(len(terms)):
        entry, field, place = terms[term, 0], dx[terms[term, 1] :], terms[term, 3]
        sheet, at = weights[terms[term, 2], place], points[place]
        for row in rows:
            value = slope[row, 0, entry] * dy[row * outputs]
            for output in range(np.uint64(1), outputs):
                value += slope[row, output, entry] * dy[row * outputs + output]
            for k in range(len(corners)):
                field[at[row, k]] += sheet[row, k] * value


@kernel
def _add_matrix(
    rows: Array, points: Array, weights: Array, terms: Array, slope: Array, matrix: Array
) -> None:
    outputs = slope.shape[1]
    for term in range(len(terms)):
        entry, offset, place = terms[term, 0], terms[term, 1], terms[term, 3]
        sheet, at = weights[terms[term, 2], place], points[place]
        for row in rows:
            for output in range(outputs):
                for k in range(points.shape[2]):
                    matrix[row * outputs + output, offset + at[row, k]] += (
                        slope[row, output, entry] * sheet[row, k]
                    )
