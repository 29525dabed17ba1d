"""A cheaper grid or model for an inner loop: G = H I M̃ S in place of H M.

S takes an increment to the inner grid, M̃ is the tangent-linear model there, and I interpolates
back. B and the departures stay on the outer grid, so J is the same, and only its steps are rougher.
"""

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields
from toyvar.core.geometry import Geometry
from toyvar.core.operator import Composition
from toyvar.geometry.regrid import Regridding
from toyvar.geometry.staggering import Staggering
from toyvar.models.base import Model


class InnerModel:
    """An inner loop's grid and model. `staggering` leads from its states to the outer points."""

    def __init__(self, outer: Staggering, geometry: Geometry, model: Model | None) -> None:
        self.outer, self.model = outer, model
        self.staggering, self._down = outer, None
        if model and _variables(Staggering.of(model.space)) != _variables(outer):
            raise InputError(f"the inner model has {model.space}, and the outer {outer.state}.")
        if not geometry.same_as(outer.centred.geometry):
            self._own = own = Staggering.of(model.space if model else outer.centred.moved(geometry))
            self._down = Regridding(outer.centred, own.centred.geometry)
            up = Regridding(own.centred, outer.centred.geometry)
            self.staggering = Staggering(
                own.state,
                outer.centred,
                Composition(up, own.to_points),
                Composition(own.to_state, self._down),
            )

    def state(self, x: Array) -> Array:
        """Return an outer state, or a change to one, on the inner grid."""
        if not self._down:
            return x
        centred = self._down.forward(self.outer.to_points.forward(x))
        if self._own.state is self._own.centred:
            return centred
        return self._own.uncentre(Fields(self._own.centred, centred)).data


def _variables(staggering: Staggering) -> list[tuple[str, int]]:
    return [(name, variable.levels) for name, variable in staggering.centred.variables.items()]
