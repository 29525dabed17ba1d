"""Between a model's own state and the variables that the analysis sees."""

from dataclasses import dataclass

from toyvar.core.arrays import Array
from toyvar.core.fields import Fields, Space
from toyvar.core.operator import Identity, LinearOperator


@dataclass(frozen=True)
class Staggering:
    """A state may keep variables between the points. B and H see all of them at the points."""

    state: Space
    centred: Space
    to_points: LinearOperator  # state → centred
    to_state: LinearOperator  # centred increment → state increment

    @classmethod
    def none(cls, state: Space) -> "Staggering":
        return cls(state, state, Identity(state.size), Identity(state.size))

    def centre(self, state: Fields) -> Fields:
        return Fields(self.centred, self.to_points.forward(state.data))


class Injection(LinearOperator):
    """An increment of some centred variables as an increment of the whole state."""

    def __init__(self, staggering: Staggering, space: Space) -> None:
        self.staggering = staggering
        self.space = space
        self.partial = space.names != staggering.centred.names
        self.shape = (staggering.state.size, space.size)

    def forward(self, x: Array) -> Array:
        if self.partial:
            x = Fields(self.space, x).to(self.staggering.centred).data
        return self.staggering.to_state.forward(x)

    def adjoint(self, y: Array) -> Array:
        x = self.staggering.to_state.adjoint(y)
        return Fields(self.staggering.centred, x).to(self.space).data if self.partial else x
