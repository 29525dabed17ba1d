"""SIMD lanes, which let a kernel that is written for one state work on four members at once.

A value of the type `Lanes` is a few numbers, on which the processor does each operation in one
instruction. Numba compiles a kernel anew for each type that it is given. So the same loop serves
an array of numbers and an array of lanes, and reads each index and weight once for all four.

The functions here say in NumPy what kernels get. `Lanes` and all after it teach that to numba.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    overload,
    register_model,
    type_callable,
)

from toyvar.core.arrays import Array, aligned_empty

WIDTH = 1 if config.DISABLE_JIT else 4  # the members in a pack


def packed(members: Array) -> Array:
    """Return (size, members) as (packs, size, WIDTH). The last member fills the last pack."""
    count = members.shape[1]
    packs = aligned_empty((-(-count // WIDTH), len(members), WIDTH))
    for pack, first in zip(packs, range(0, count, WIDTH), strict=True):
        pack[:, : count - first] = members[:, first : first + WIDTH]
        pack[:, count - first :] = members[:, -1:]
    return packs


def unpacked(packs: Array, count: int) -> Array:
    return np.concatenate([*packs[:-1], packs[-1, :, : count - WIDTH * (len(packs) - 1)]], axis=1)


def as_lanes(array: Array) -> Array:
    """Return a view of (size, WIDTH) as (size,) lanes. One state stays as it is."""
    return array.reshape(-1)


def numbers(array: Array) -> Array:
    """Return a view of lanes as their single numbers."""
    return array


def viewed(array: Array, like: Array) -> Array:
    """Return a view of numbers with the element type of `like`: numbers or lanes."""
    return array


def grouped(array: Array, count: int) -> Array:
    """Return a view in which each `count` entries, a constant, are the lanes of one."""
    return array.reshape(-1, count)


def empty(size: Any, like: Array) -> Array:
    """Return an uninitialized array with the element type of `like`: numbers or lanes."""
    return np.empty(size)


def matmul(a: Array, b: Array, out: Array) -> None:
    """Set `out` to a b, for matrices of numbers or of lanes. b is square."""
    np.dot(a, b, out)


def eight_from(array: Array, start: Any) -> Any:
    """Return eight entries of a contiguous array, as lanes in double precision."""
    return array.reshape(-1)[int(start) + np.arange(8)].astype(float)


def eight_into(array: Array, start: Any, lanes: Any) -> None:
    array.reshape(-1)[int(start) + np.arange(8)] = lanes


def sum_of(lanes: Any) -> Any:
    return lanes.sum()


class Lanes(types.Type):
    """The numba type of a SIMD vector. A plain number becomes lanes wherever it meets them."""

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Lanes({width})")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Float | types.Integer) else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if self.can_convert_from(context, other) else None


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.DoubleType(), kind.width))


@lower_cast(types.Number, Lanes)
def _broadcast(context: Any, builder: Any, source: Any, target: Lanes, value: Any) -> Any:
    value = context.cast(builder, value, source, types.float64)
    lanes = context.get_value_type(target)(ir.Undefined)
    for lane in range(target.width):
        lanes = builder.insert_element(lanes, value, ir.IntType(32)(lane))
    return lanes


def _overload_arithmetic(instruction: str, *operators: Callable[..., Any]) -> None:
    """Emit the instruction in place. `overload` would compile a function for each pair of types."""

    def result(a: Any, b: Any) -> Any:
        kind, other = (a, b) if isinstance(a, Lanes) else (b, a)
        fits = isinstance(kind, Lanes) and (other == kind or kind.can_convert_from(None, other))
        return kind(kind, kind) if fits else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*values, flags=("contract",))

    for function in operators:
        type_callable(function)(lambda context: result)
        lower_builtin(function, Lanes, Lanes)(emit)


_overload_arithmetic("fadd", operator.add, operator.iadd)
_overload_arithmetic("fsub", operator.sub, operator.isub)
_overload_arithmetic("fmul", operator.mul, operator.imul)
_overload_arithmetic("fdiv", operator.truediv, operator.itruediv)


@intrinsic(prefer_literal=True)
def _view(typing: Any, array: Any, width: Any, size: Any) -> Any:
    """Return the memory of a contiguous array, as `size` lanes of this width."""
    kind = types.Array(Lanes(width.literal_value), 1, "C", aligned=False)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(array)(context, builder, values[0])
        view = context.make_array(kind)(context, builder)
        step = cgutils.intp_t(8 * kind.dtype.width)
        data = builder.bitcast(source.data, view.data.type)
        context.populate_array(
            view, data=data, shape=values[2:], strides=[step], itemsize=step, meminfo=source.meminfo
        )
        context.nrt.incref(builder, array, values[0])
        return view._getvalue()

    return (kind(array, width, types.intp), emit) if array.layout == "C" else None


def _eight_at(context: Any, builder: Any, kind: Any, array: Any, start: Any) -> Any:
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [start])
    return builder.bitcast(first, ir.VectorType(context.get_value_type(kind.dtype), 8).as_pointer())


@intrinsic
def _load(typing: Any, array: Any, start: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = builder.load(_eight_at(context, builder, array, *values), align=4)
        return builder.fpext(lanes, ir.VectorType(ir.DoubleType(), 8))

    fits = isinstance(array.dtype, types.Float) and array.layout == "C"
    return (Lanes(8)(array, types.uint64), emit) if fits else None


@intrinsic
def _store(typing: Any, array: Any, start: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _eight_at(context, builder, array, *values[:2]), align=8)

    fits = array.dtype == types.float64 and array.layout == "C"
    return (types.void(array, types.uint64, Lanes(8)), emit) if fits else None


@intrinsic
def _sum_by_halves(typing: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value, width = values[0], lanes.width
        while width := width // 2:
            picks = ir.VectorType(ir.IntType(32), width)
            halves = (picks(list(range(first, first + width))) for first in (0, width))
            value = builder.fadd(*(builder.shuffle_vector(value, value, half) for half in halves))
        return builder.extract_element(value, ir.IntType(32)(0))

    return types.float64(lanes), emit


overload(eight_from)(lambda array, start: lambda array, start: _load(array, start))
overload(eight_into)(
    lambda array, start, lanes: lambda array, start, lanes: _store(array, start, lanes)
)
overload(sum_of)(lambda lanes: lambda lanes: _sum_by_halves(lanes))


@overload(as_lanes)
def _as_lanes(array):  # type: ignore[no-untyped-def]
    if array.ndim == 1:
        return lambda array: array
    return lambda array: _view(array, WIDTH, array.size // WIDTH)


@overload(numbers)
def _numbers(array):  # type: ignore[no-untyped-def]
    if width := getattr(array.dtype, "width", None):
        return lambda array: _view(array, 1, array.size * width)
    return lambda array: array


@overload(viewed)
def _viewed(array, like):  # type: ignore[no-untyped-def]
    if width := getattr(like.dtype, "width", None):
        return lambda array, like: _view(array, width, array.size // width)
    return lambda array, like: array


@overload(grouped, prefer_literal=True)
def _grouped(array, count):  # type: ignore[no-untyped-def]
    width = count.literal_value * getattr(array.dtype, "width", 1)
    return lambda array, count: _view(array, width, array.size // count)


@overload(empty)
def _empty(size, like):  # type: ignore[no-untyped-def]
    if width := getattr(like.dtype, "width", None):
        return lambda size, like: _view(np.empty(size * width), width, size)
    return lambda size, like: np.empty(size)


@overload(matmul)
def _matmul(a, b, out):  # type: ignore[no-untyped-def]
    """Multiply lanes in blocks of 2 × 4 sums, which fit in registers. The last may overlap."""
    if not isinstance(a.dtype, Lanes):
        return lambda a, b, out: np.dot(a, b, out)

    def in_blocks(a, b, out):  # type: ignore[no-untyped-def]
        last = len(b) - 1
        for column in range(0, len(b), 4):
            j, k = np.uint64(column), np.uint64(min(column + 1, last))
            m, n = np.uint64(min(column + 2, last)), np.uint64(min(column + 3, last))
            for row in range(0, len(a), 2):
                p, q = np.uint64(row), np.uint64(min(row + 1, len(a) - 1))
                pj = pk = pm = pn = qj = qk = qm = qn = 0.0
                for i in range(np.uint64(len(b))):
                    x, y = a[p, i], a[q, i]
                    r, s, t, u = b[i, j], b[i, k], b[i, m], b[i, n]
                    pj, pk, pm, pn = pj + x * r, pk + x * s, pm + x * t, pn + x * u
                    qj, qk, qm, qn = qj + y * r, qk + y * s, qm + y * t, qn + y * u
                out[p, j], out[p, k], out[p, m], out[p, n] = pj, pk, pm, pn
                out[q, j], out[q, k], out[q, m], out[q, n] = qj, qk, qm, qn

    return in_blocks
