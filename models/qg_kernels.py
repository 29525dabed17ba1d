"""Departure points in the QG channel, one for each grid point, and bicubic interpolation there.

Fields are (members, levels, ny, nx). `east` and `north` lead from each point to its departure
point, in cells. `walls` is (levels, 2, nx), and its values also hold beyond the walls.
"""

import numpy as np

from toyvar.core.arrays import Array, inlined, kernel, subkernel

Four = tuple[float, float, float, float]


@subkernel
def _weights(a: float) -> Four:
    """Return Lagrange's cubic weights for the nodes −1, 0, 1 and 2, at a."""
    outer, inner = a * (a - 1) * (1 / 6), (a + 1) * (a - 2) * 0.5
    return (2 - a) * outer, (a - 1) * inner, -a * inner, (a + 1) * outer


@subkernel
def _weight_slopes(a: float) -> Four:
    square = a * a / 2
    return a - square - 1 / 3, 3 * square - 2 * a - 0.5, 1 + a - 3 * square, square - 1 / 6


@subkernel
def _pad(field: Array, walls: Array, padded: Array) -> None:
    """Copy a field, with two rows for each wall, and with columns that repeat across the seam."""
    ny, nx = field.shape
    for j in range(ny + 4):
        source, row = field[j - 2] if 2 <= j < ny + 2 else walls[int(j > 1)], padded[j]
        for i in range(nx):
            row[i + 1] = source[i]
        row[0], row[nx + 1] = row[nx], row[1]
        row[nx + 2] = row[2]


@subkernel
def _locate(east: Array, north: Array, first: Array, a: Array, b: Array) -> None:
    """Find where each 4 × 4 stencil starts in a padded field, and the place (a, b) in it."""
    ny, nx = east.shape
    for j in range(ny):
        for i in range(nx):
            x, y = i + east[j, i], j + north[j, i]
            sound = abs(x) + abs(y) < 1e9  # a state that has blown up gives NaN, and no wild index
            x, y = x - nx * np.floor(x * (1 / nx)), min(max(y + 1, 0.0), ny + 1.0)
            column, row = min(max(np.floor(x), 0.0), nx - 1.0), min(np.floor(y), float(ny))
            first[j, i] = np.int32(row * (nx + 3) + column if sound else 0.0)
            a[j, i], b[j, i] = x - column if sound else np.nan, y - row


@subkernel
def _room(ny: int, nx: int) -> tuple[Array, Array, Array, Array]:
    """Return arrays for a padded field, and for what `_locate` finds."""
    first = np.empty((ny, nx), np.uint32)
    return np.empty((ny + 4, nx + 3)), first, np.empty((ny, nx)), np.empty((ny, nx))


@inlined
def _sum(padded: Array, first: int, along: Four, across: Four) -> float:
    total, width = 0.0, np.uint64(padded.shape[1])
    for m in range(4):
        line, start = 0.0, first + np.uint64(m) * width
        for n in range(4):
            line += along[n] * padded[0, start + np.uint64(n)]
        total += across[m] * line
    return total


@kernel
def departures(psi: Array, walls: Array, reach: float) -> Array:
    """Return `east` = −u Δt / Δx and `north` = −v Δt / Δy. `reach` is Δt / (2 Δx Δy)."""
    members, levels, ny, nx = psi.shape
    out, padded = np.empty((2, members, levels, ny, nx)), np.empty((ny + 4, nx + 3))
    for member in range(members):
        for level in range(levels):
            _pad(psi[member, level], walls[level], padded)
            east, north = out[0, member, level], out[1, member, level]
            for j in range(ny):
                for i in range(nx):
                    east[j, i] = reach * (padded[j + 3, i + 1] - padded[j + 1, i + 1])
                    north[j, i] = reach * (padded[j + 2, i] - padded[j + 2, i + 2])
    return out


@kernel
def interpolate(q: Array, walls: Array, east: Array, north: Array) -> Array:
    """Return q at the departure points."""
    members, levels, ny, nx = q.shape
    out, (padded, first, a, b) = np.empty(q.shape), _room(ny, nx)
    for member in range(members):
        for level in range(levels):
            _pad(q[member, level], walls[level], padded)
            _locate(east[member, level], north[member, level], first, a, b)
            found = out[member, level]
            for j in range(ny):
                for i in range(nx):
                    found[j, i] = _sum(padded, first[j, i], _weights(a[j, i]), _weights(b[j, i]))
    return out


@kernel
def slopes(q: Array, walls: Array, east: Array, north: Array) -> Array:
    """Return the derivatives of `interpolate` by `east` and by `north`, for one state."""
    _, levels, ny, nx = q.shape
    out, (padded, first, a, b) = np.zeros((2, 1, levels, ny, nx)), _room(ny, nx)
    for level in range(levels):
        _pad(q[0, level], walls[level], padded)
        _locate(east[0, level], north[0, level], first, a, b)
        for j in range(ny):
            for i in range(nx):
                at, x, y = first[j, i], a[j, i], b[j, i]
                out[0, 0, level, j, i] = _sum(padded, at, _weight_slopes(x), _weights(y))
                if -1 < j + north[0, level, j, i] < ny:
                    out[1, 0, level, j, i] = _sum(padded, at, _weights(x), _weight_slopes(y))
    return out


@kernel
def interpolate_adjoint(q: Array, east: Array, north: Array) -> Array:
    """Return the adjoint of `interpolate` with respect to the field, for one state."""
    _, levels, ny, nx = q.shape
    out, (padded, first, a, b) = np.empty(q.shape), _room(ny, nx)
    sums, width = padded.ravel(), np.uint64(nx + 3)
    for level in range(levels):
        sums[:] = 0.0
        _locate(east[0, level], north[0, level], first, a, b)
        for j in range(ny):
            for i in range(nx):
                along, across, value = _weights(a[j, i]), _weights(b[j, i]), q[0, level, j, i]
                for m in range(4):
                    start = first[j, i] + np.uint64(m) * width
                    for n in range(4):
                        sums[start + np.uint64(n)] += value * across[m] * along[n]
        for j in range(ny):
            line = padded[j + 2]
            line[2] += line[nx + 2]
            line[nx] += line[0]
            line[1] += line[nx + 1]
            for i in range(nx):
                out[0, level, j, i] = line[i + 1]
    return out
