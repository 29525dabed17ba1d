"""The operator `Precomputed`."""

from collections.abc import Mapping

from toyvar.core.arrays import Array
from toyvar.core.errors import suggestion
from toyvar.core.fields import Space
from toyvar.obs.operators.base import GeoVaLs, ObsOperator, OperatorOptions, operators
from toyvar.obs.space import ObsSpace


@operators.register("Precomputed")
class Precomputed(ObsOperator):
    """An operator whose H(x) is a group of the observation file, whatever the state."""

    class Options(OperatorOptions):
        group: str = "hofx"  # the group that holds H(x)

    inputs = ()

    def __init__(self, options: Options, obs: ObsSpace, space: Space) -> None:
        self.group = options.group
        if len(obs) and self.group not in obs.groups:
            hint = suggestion(self.group, obs.groups, "They have")
            raise options.error("group", f'the observations have no group "{self.group}". {hint}')

    def simulate(self, obs: ObsSpace, columns: GeoVaLs) -> Array:
        return obs.group(self.group)

    def jacobian(self, obs: ObsSpace, columns: GeoVaLs) -> Mapping[str, Array]:
        return {}
