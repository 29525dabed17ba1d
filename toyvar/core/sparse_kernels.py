"""Products of compressed rows with (levels, columns[, members]), for the rows `first` to `last`."""

import numpy as np

from toyvar.core.arrays import Array, kernel
from toyvar.core.lanes import eight_from, eight_into, grouped, sum_of


@kernel
def product(
    starts: Array, columns: Array, values: Array, first: int, last: int, x: Array, out: Array
) -> None:
    """Multiply, with four running sums in a long row, so that no addition waits for the last."""
    one = np.uint64(1)  # with a signed 1, an index would be tested for a negative value
    for level in range(len(x)):
        source, target = x[level], out[level]
        for row in range(np.uint64(first), np.uint64(last)):
            k, end = np.uint64(starts[row]), np.uint64(starts[row + one])
            a, b, c, d = 0.0, 0.0, 0.0, 0.0
            long = k + np.uint64(16) < end
            while long and k + np.uint64(3) < end:
                a += values[k] * source[columns[k]]
                b += values[k + one] * source[columns[k + one]]
                k += one + one
                c += values[k] * source[columns[k]]
                d += values[k + one] * source[columns[k + one]]
                k += one + one
            while k < end:
                a += values[k] * source[columns[k]]
                k += one
            target[row] = (a + b) + (c + d)


@kernel
def three_product(
    starts: Array, columns: Array, values: Array, first: int, last: int, x: Array, out: Array
) -> None:
    """Multiply by a matrix with three entries in every row, as in interpolation on triangles."""
    one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)
    for level in range(len(x)):
        source, target = x[level], out[level]
        for row in range(np.uint64(first), np.uint64(last)):
            k = three * row
            total = values[k] * source[columns[k]] + values[k + one] * source[columns[k + one]]
            target[row] = total + values[k + two] * source[columns[k + two]]


@kernel
def three_adjoint(columns: Array, values: Array, y: Array, out: Array) -> None:
    """Add the transpose's product, from both halves at once, as adjacent rows share their sums."""
    one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)
    for level in range(len(y)):
        source, target = y[level], out[level]
        half = np.uint64((len(source) + 1) // 2)
        for first in range(half):
            for row in (first, first + half):
                if row < np.uint64(len(source)):
                    k, value = three * row, source[row]
                    target[columns[k]] += values[k] * value
                    target[columns[k + one]] += values[k + one] * value
                    target[columns[k + two]] += values[k + two] * value


@kernel
def panel_product(
    starts: Array, columns: Array, values: Array, first: int, last: int, x: Array, out: Array
) -> None:
    one, eight = np.uint64(1), np.uint64(8)
    for level in range(len(x)):
        source, target = x[level], grouped(out[level], 8)
        for panel in range(np.uint64(first), np.uint64(last)):
            k, end, a, b = np.uint64(starts[panel]), np.uint64(starts[panel + one]), 0.0, 0.0
            while k + one < end:
                a += eight_from(values, eight * k) * source[columns[k]]
                b += eight_from(values, eight * (k + one)) * source[columns[k + one]]
                k += one + one
            if k < end:
                a += eight_from(values, eight * k) * source[columns[k]]
            target[panel] = a + b


@kernel
def panel_adjoint(starts: Array, columns: Array, values: Array, y: Array, out: Array) -> None:
    for level in range(len(y)):
        source, target = grouped(y[level], 8), out[level]
        for panel in range(len(source)):
            rows = source[panel]
            for k in range(np.uint64(starts[panel]), np.uint64(starts[panel + 1])):
                target[columns[k]] += sum_of(eight_from(values, np.uint64(8) * k) * rows)


@kernel
def batch_product(
    starts: Array, columns: Array, values: Array, first: int, last: int, x: Array, out: Array
) -> None:
    """Multiply sixteen members at a time, with the sums in registers. The last 8 may overlap."""
    one, eight, count = np.uint64(1), np.uint64(8), np.uint64(x.shape[2])
    for level in range(len(x)):
        source, target = x[level], out[level]
        for row in range(np.uint64(first), np.uint64(last)):
            entries = range(np.uint64(starts[row]), np.uint64(starts[row + one]))
            if count < eight:
                for member in range(count):
                    total = 0.0
                    for k in entries:
                        total += values[k] * source[columns[k], member]
                    target[row, member] = total
                continue
            for begin in range(np.uint64(0), count, eight + eight):
                m, n = np.minimum(begin, count - eight), np.minimum(begin + eight, count - eight)
                a, b = 0.0, 0.0
                for k in entries:
                    a += values[k] * eight_from(source, count * columns[k] + m)
                    b += values[k] * eight_from(source, count * columns[k] + n)
                eight_into(target, count * row + m, a)
                eight_into(target, count * row + n, b)
