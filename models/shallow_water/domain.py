"""What the kernels step: the whole mesh, or its four quarters at once."""

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.lanes import WIDTH
from toyvar.models.shallow_water.damping import Damping
from toyvar.models.shallow_water.folding import NO_SEAM, Folding
from toyvar.models.shallow_water.grid import Grid
from toyvar.models.shallow_water.layer import diagnosed_size


class Domain:
    """`ground` is the ground's potential. `scale` and `kept` are those of `Damping`."""

    seam = NO_SEAM
    nothing: Array = np.empty(0)  # stands for a state that is not there

    def __init__(self, grid: Grid, ground: Array, scale: float, kept: float) -> None:
        self.grid, self.ground = grid, ground
        self.dampings = [Damping.of(grid, scale, kept, transposed) for transposed in (False, True)]

    def laid_out(self, x: Array) -> Array:
        """A copy of a state, which a kernel may change."""
        return x.copy()

    def state(self, laid_out: Array) -> Array:
        return laid_out

    def tape_width(self, size: int, layers: int) -> int:
        return 4 * (size + layers * diagnosed_size(self.grid))

    def start_rows(self, tape: Array, size: int) -> None:
        """Each row must start with its state. Here that is its first stage."""


class Quarter(Domain):
    nothing = np.empty((0, WIDTH))

    def __init__(self, folding: Folding, ground: Array, scale: float, kept: float) -> None:
        super().__init__(folding.grid, ground[folding.cells], scale, kept)
        self.folding, self.seam = folding, folding.seam

    def laid_out(self, x: Array) -> Array:
        return self.folding.fold(x)

    def state(self, laid_out: Array) -> Array:
        return self.folding.unfold(laid_out)

    def tape_width(self, size: int, layers: int) -> int:
        return _whole_lanes(size) + WIDTH * super().tape_width(len(self.folding.values), layers)

    def start_rows(self, tape: Array, size: int) -> None:
        for row in tape:
            row[:size] = self.folding.unfold(row[_whole_lanes(size) :])


def _whole_lanes(size: int) -> int:
    return size + -size % WIDTH
