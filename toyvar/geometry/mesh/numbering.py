"""The numbering of a mesh's cells."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from toyvar.core.arrays import Array
from toyvar.geometry.ordering import morton_order

numbering: ContextVar[int] = ContextVar("numbering", default=2)


def cell_order(xyz: Array) -> Array:
    if numbering.get() == 1:
        from scipy.spatial import KDTree

        return KDTree(xyz, leafsize=8).indices
    return morton_order(xyz)


@contextmanager
def first_numbering() -> Iterator[None]:
    """Number cells as checkpoints of format 1 did. Rounding decides that, so processors differ."""
    token = numbering.set(1)
    try:
        yield
    finally:
        numbering.reset(token)
