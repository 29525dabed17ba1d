"""Array types, and the decorator that compiles a kernel."""

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable
from numpy.typing import NDArray

from toyvar.core.errors import InputError
from toyvar.core.kernel_cache import CheckedCache, load_kernel

Array = NDArray[Any]
FLOAT = np.dtype(np.float64)
Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-adds only: reordering sums would turn short indexed loops into slow gathers.
_SETTINGS = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True}
_SETTINGS["no_cfunc_wrapper"] = True  # no kernel is called from C

# Freeing one large block makes glibc keep freed memory, where it would otherwise hand it back to
# the system and fault it in again for every temporary array.
np.empty(4_000_000)


class _CompileListener(event.Listener):
    """A listener that logs once that kernels are being compiled, if they are not in the cache."""

    logged = False

    def on_start(self, started: Any) -> None:
        function = getattr(started.data["dispatcher"], "py_func", None)
        if not self.logged and str(getattr(function, "__module__", "")).startswith("toyvar."):
            self.logged = True
            logging.getLogger("toyvar").info("Compiling kernels. They are kept for later runs.")

    def on_end(self, ended: Any) -> None: ...


event.register("numba:compile", _CompileListener())


def kernel(function: Function) -> Function:
    """Compile a function with numba, cached on disk wherever a folder can be written."""
    try:
        compiled = numba.njit(cache=True, **_SETTINGS)(function)
    except RuntimeError:
        return cast(Function, numba.njit(**_SETTINGS)(function))
    with suppress(AttributeError):  # numba's own names, which it lacks when its JIT is off
        compiled._cache._cache_file = CheckedCache(compiled._cache._cache_file)
        compiled._cache.load_overload = partial(load_kernel, compiled._cache._load_overload)
        compiled._compilation_chain_init_hook = lambda: None  # it searches packages for extensions
    return cast(Function, compiled)


def subkernel(function: Function) -> Function:
    """Mark a function that only kernels call. It is compiled into each of them."""
    return cast(Function, register_jitable(**_SETTINGS)(function))


def inlined(function: Function) -> Function:
    """Mark a subkernel so short that a call would cost a good part of its work."""
    return cast(Function, register_jitable(forceinline=True, **_SETTINGS)(function))


def spliced(function: Function) -> Function:
    """Mark a subkernel that mostly calls others. Its text takes the place of each call.

    numba compiles a subkernel with all that it calls, so each level of calls compiles those again.
    """
    return cast(Function, numba.njit(inline="always", **_SETTINGS)(function))


def aligned_empty(shape: tuple[int, ...]) -> Array:
    """Return an array that starts on a cache line, as then do rows of 8, 16 or 32 members."""
    size = math.prod(shape)
    room = np.empty(size + 7)
    skip = -room.__array_interface__["data"][0] // 8 % 8
    return room[skip : skip + size].reshape(shape)


def real_array(values: object, what: str) -> Array:
    """Return a user's numbers as float64, with NaN for a masked value."""
    try:
        array = np.asarray(_filled(values))
        if values is not None and array.dtype.kind in "biufO":
            return array.astype(FLOAT, copy=False)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{what} must be real numbers, in rows of equal length, not {values!r:.60}.")


def _filled(values: object) -> object:
    """Put NaN for masked values, also within lists, where NumPy would drop the masks."""
    if isinstance(values, np.ma.MaskedArray):
        return np.where(values.mask, np.nan, values.data)
    if not isinstance(values, list | tuple):
        return values
    nested = any(issubclass(kind, list | tuple | np.ndarray) for kind in set(map(type, values)))
    return [_filled(item) for item in values] if nested else values


def require_rows(array: Array, rows: int) -> None:
    """Check an array's length before it goes to a kernel, as kernels trust their indices."""
    if len(array) != rows:
        raise InputError(f"expected {rows:,} values, not an array of the shape {array.shape}.")


def as_columns(array: Array) -> Array:
    """Return a vector or a batch of vectors as one contiguous matrix, (size, members)."""
    return np.ascontiguousarray(array[:, None] if array.ndim == 1 else array, dtype=np.float64)


def indices(array: Array) -> Array:
    """Return unsigned indices, which spare a kernel numba's test for negative indexing."""
    return np.ascontiguousarray(array, dtype=np.uint32)


def all_bounded(values: Array) -> bool:
    """Tell whether all values are so far from NaN and infinity that they can be squared."""
    return _all_bounded(values.ravel())


@kernel
def _all_bounded(values: Array) -> bool:
    count = 0
    for k in range(len(values)):
        count += abs(values[k]) < 1e100
    return count == len(values)
