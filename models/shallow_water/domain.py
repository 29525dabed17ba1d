"""The domains that the kernels step: the whole mesh, or its four quarters at once."""

from toyvar.core.arrays import Array
from toyvar.core.lanes import WIDTH
from toyvar.models.shallow_water.damping import Damping
from toyvar.models.shallow_water.folding import NO_HALO, Folding
from toyvar.models.shallow_water.grid import Grid
from toyvar.models.shallow_water.layer import diagnosed_size


class Domain:
    """The whole mesh, with the ground's potential. `scale` and `retained` are as in `Damping`."""

    halo = NO_HALO

    def __init__(self, grid: Grid, ground: Array, scale: float, retained: float) -> None:
        self.grid, self.ground = grid, ground
        self.dampings = [
            Damping.of(grid, scale, retained, transposed) for transposed in (False, True)
        ]

    def to_kernel(self, x: Array) -> Array:
        """Return a copy of a state, which a kernel may change."""
        return x.copy()

    def from_kernel(self, x: Array) -> Array:
        return x

    def tape_width(self, size: int, layers: int) -> int:
        return 4 * (size + layers * diagnosed_size(self.grid))

    def store_states(self, tape: Array, size: int) -> None:
        """Make each row of the tape start with its state. Here that is its first stage."""


class Quarter(Domain):
    """One quarter of a symmetric mesh, with all four in the lanes of each value."""

    def __init__(self, folding: Folding, ground: Array, scale: float, retained: float) -> None:
        super().__init__(folding.grid, ground[folding.cells].ravel(), scale, retained)
        self.folding, self.halo = folding, folding.halo

    def to_kernel(self, x: Array) -> Array:
        return self.folding.fold(x)

    def from_kernel(self, x: Array) -> Array:
        return self.folding.unfold(x)

    def tape_width(self, size: int, layers: int) -> int:
        return _whole_lanes(size) + WIDTH * super().tape_width(len(self.folding.values), layers)

    def store_states(self, tape: Array, size: int) -> None:
        for row in tape:
            row[:size] = self.folding.unfold(row[_whole_lanes(size) :])


def _whole_lanes(size: int) -> int:
    return size + -size % WIDTH
