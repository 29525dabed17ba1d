"""The arithmetic of the LETKF, for a run of points: A = Yᵀ ρ R⁻¹ Y / (N − 1), and X (I + A)^(−1/2).

A point has few rows of X, so the root is applied to them without ever being formed. Let P be I + A,
scaled to have its eigenvalues in [low, 1]. Legendre's polynomials Lₖ give

    P^(−1/2) = (1 + r) Σₖ rᵏ Lₖ(Q),    r = (1 − √low) / (1 + √low),    2 r Q = 1 + r² − (1 + r)² P

If `low` is small, that takes many terms, so steps of Newton and Schulz come first. Each takes an S
that is linear in P, and sets X ← X S and P ← S P S, which raises `low` almost sevenfold. Many such
steps gather rounding error, so a very precise observation needs the eigenvectors of A after all.
"""

import numpy as np

from toyvar.core.arrays import Array, kernel, subkernel
from toyvar.core.errors import RunError
from toyvar.core.lanes import WIDTH, as_lanes, empty, matmul

NEIGHBOURS = 48  # points that see much the same observations
SMALL = 48  # members; more are left to BLAS, one point at a time
FEW = 8  # rows of X at a point, with which BLAS gains only on twice as many members
LEAST = 1e-7  # of `low`, for the steps to keep seven digits
LARGEST = 1e13  # eigenvalue of A, beside which an eigenvalue near 1 keeps three digits
LEFT_OUT = 1e-15  # the size of the first term that is not summed


@kernel
def scale_by_errors(simulated: Array, errors: Array, out: Array) -> None:
    """Write R^(−1/2) Y / √(N − 1) to `out`, for a diagonal R, with the members on the last axis."""
    rows, channels, n = out.shape
    for row in range(rows):
        for channel in range(channels):
            total = 0.0
            for m in range(n):
                total += simulated[m, row, channel]
            factor, known = 1 / (errors[row, channel] * (n - 1) ** 0.5), np.isfinite(total)
            for m in range(n):
                away = simulated[m, row, channel] - total / n
                out[row, channel, m] = factor * away if known else 0.0


@kernel
def add_information(
    first: int, starts: Array, rows: Array, roots: Array, y: Array, out: Array
) -> None:
    """Add Yᵀ ρ Y = Σ ρ y yᵀ for each point. Neighbours share the products y yᵀ of their rows."""
    _, channels, n = y.shape
    places = np.empty(len(y), np.uint32)  # of a row among those `near`, if it is there
    for low in range(0, len(out), NEIGHBOURS):
        ends = starts[first + low : first + min(low + NEIGHBOURS, len(out)) + 1]
        near, count = np.empty(min(ends[-1] - ends[0], len(y)), np.uint32), 0
        for row in rows[ends[0] : ends[-1]]:
            if not (places[row] < count and near[places[row]] == row):
                places[row], near[count], count = count, row, count + 1
        if not count:
            continue
        weights, squares = np.zeros((len(ends) - 1, count)), np.zeros((count, n * (n + 1) // 2))
        for point in range(len(weights)):
            for pair in range(ends[point], ends[point + 1]):
                weights[point, places[rows[pair]]] += roots[pair] ** 2
        for place in range(count):
            row = near[place]
            for channel in range(channels):
                k = np.uint64(0)
                for i in range(n):
                    for j in range(np.uint64(i + 1)):
                        squares[place, k + j] += y[row, channel, i] * y[row, channel, j]
                    k += np.uint64(i + 1)
        sums = weights @ squares
        for point in range(len(sums)):
            k = np.uint64(0)
            for i in range(n):
                for j in range(i + 1):
                    out[low + point, j, i] = out[low + point, i, j] = (
                        out[low + point, i, j] + sums[point, k]
                    )
                    k += np.uint64(1)


def transform(first: int, owners: Array, precision: Array, x: Array) -> None:
    """Multiply by (I + A)^(−1/2), in place, the rows of x that these points own.

    x is (times, rows, members), and `precision` has each point's A. If A has one more column b, a
    row also gets the change of its mean, X (I + A)⁻¹ b.
    """
    times, _, n = x.shape
    if not (in_lanes := n <= SMALL) and n <= 2 * SMALL:
        start, stop = owners.searchsorted((first, first + len(precision)))
        in_lanes = times * (stop - start) <= FEW * len(precision)
    done = (_in_lanes if in_lanes else _one_by_one)(first, owners, precision, x)
    for point, a in enumerate(precision[done:], start=first + done):
        values, vectors = eigenpairs(a[:n, :n])
        own = slice(*owners.searchsorted((point, point + 1)))
        root = 1 / np.sqrt(1 + values)
        turned = x[:, own] @ vectors * root
        shift = (turned @ (a[n:, :n] @ vectors * root).T).sum(axis=-1, keepdims=True)
        x[:, own] = turned @ vectors.T + shift


def eigenpairs(a: Array) -> tuple[Array, Array]:
    """Return the eigenvalues and eigenvectors of A, unless rounding would swamp the small ones."""
    if a.trace() > LARGEST:
        raise RunError(
            "an observation's error is under a millionth of the members' spread there, and "
            "the ensemble's update would lose all its digits. Give it a larger error."
        )
    values, vectors = np.linalg.eigh(a)
    return np.maximum(values, 0), vectors


@kernel
def _in_lanes(first: int, owners: Array, precision: Array, x: Array) -> int:
    return _transform(first, owners, precision, x, (WIDTH,))


@kernel
def _one_by_one(first: int, owners: Array, precision: Array, x: Array) -> int:
    return _transform(first, owners, precision, x, ())


@subkernel
def _transform(first: int, owners: Array, a: Array, x: Array, pack: tuple[int, ...]) -> int:
    """Return the number of points that were done, before one whose `low` is too small."""
    (times, _, n), width = x.shape, WIDTH if len(pack) else 1
    starts = np.searchsorted(owners, np.arange(first, first + len(a) + 1))
    extra = a.shape[1] - n  # a row for b
    for point in range(0, len(a), width):
        lanes, count, square = range(min(width, len(a) - point)), 0, 0.0
        for lane in lanes:
            count = max(count, times * (starts[point + lane + 1] - starts[point + lane]))
        room, rows = np.zeros((n * n,) + pack), np.zeros(((count + extra) * n,) + pack)  # noqa: RUF005
        matrix, given = room.reshape(n, n, width), rows.reshape(count + extra, n, width)
        for lane in lanes:
            own, k, total = point + lane, extra, 0.0
            for i in range(n):
                for j in range(n):
                    matrix[i, j, lane] = value = a[own, i, j]
                    total += value * value
                if extra:
                    given[0, i, lane] = a[own, n, i]
            square = max(square, total)
            for time in range(times):
                for row in range(starts[own], starts[own + 1]):
                    for j in range(n):
                        given[k, j, lane] = x[time, row, j]
                    k += 1
        low = 1 / (1 + square**0.5)
        if low < LEAST:
            return point
        if low == 1 or not count:
            continue
        _apply_root(as_lanes(room).reshape(n, n), low, as_lanes(rows).reshape(count + extra, n))
        for lane in lanes:
            own, k = point + lane, extra
            for time in range(times):
                for row in range(starts[own], starts[own + 1]):
                    shift = 0.0
                    for j in range(n * extra):
                        shift += given[k, j, lane] * given[0, j, lane]
                    for j in range(n):
                        x[time, row, j] = given[k, j, lane] + shift
                    k += 1
    return len(a)


@subkernel
def _terms(low: float) -> float:
    return np.log(LEFT_OUT) / np.log(max((1 - low**0.5) / (1 + low**0.5), LEFT_OUT))


@subkernel
def _linear(slope: float, matrix: Array, level: float, out: Array) -> None:
    """Set `out` to slope · matrix + level · I."""
    for i in range(len(out)):
        for j in range(len(out)):
            out[i, j] = slope * matrix[i, j]
        out[i, i] += level


@subkernel
def _apply_root(p: Array, low: float, x: Array) -> None:
    """Replace x with x (I + A)^(−1/2), where p holds A at first."""
    (count, n), scale = x.shape, low**0.5
    step, spare = empty(n * n, p).reshape(n, n), empty(n * n, p).reshape(n, n)
    last, now = empty(x.size, p).reshape(x.shape), empty(x.size, p).reshape(x.shape)
    product = empty(x.size, p).reshape(x.shape)
    _linear(low, p, low, p)
    while True:
        alpha = 3 / (1 + low**0.5 + low)
        raised = min(alpha * low * (3 - alpha * low) ** 2 / 4, 1.0)
        if count * (_terms(low) - _terms(raised) - 1) <= 2 * n:  # it would cost more than it saves
            break
        _linear(-alpha * alpha**0.5 / 2, p, 1.5 * alpha**0.5, step)
        matmul(p, step, spare)
        matmul(step, spare, p)
        matmul(x, step, product)
        for i in range(count):
            for j in range(n):
                x[i, j] = product[i, j]
        low = raised
    r = (1 - low**0.5) / (1 + low**0.5)
    _linear(-((1 + r) ** 2) / 2, p, (1 + r * r) / 2, step)  # r Q
    for i in range(count):
        for j in range(n):
            x[i, j] = now[i, j] = last[i, j] = scale * (1 + r) * x[i, j]
    for k in range(int(_terms(low))):  # (k + 1) Lₖ₊₁ = (2k + 1) Q Lₖ − k Lₖ₋₁
        matmul(now, step, product)
        forth, back = (2 * k + 1) / (k + 1), r * r * k / (k + 1)
        for i in range(count):
            for j in range(n):
                term = forth * product[i, j] - back * last[i, j]
                last[i, j], now[i, j] = now[i, j], term
                x[i, j] += term
