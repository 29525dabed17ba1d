"""An operator turns the model's column at each location into what is observed there."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Annotated

from pydantic import PlainValidator

from toyvar.core.arrays import Array
from toyvar.core.options import Options
from toyvar.core.registry import Registry
from toyvar.obs.space import ObsSpace

# Model variables at the locations: (rows, levels), or (members, rows, levels) for an ensemble.
Columns = Mapping[str, Array]


class OperatorOptions(Options):
    name: str


class ObsOperator(ABC):
    """Built from its options, an observation space that shows the layout, and the model's space.

    The tangent-linear and the adjoint both follow from `jacobian`.
    """

    inputs: tuple[str, ...]  # the model variables that it reads

    @abstractmethod
    def simulate(self, obs: ObsSpace, columns: Columns) -> Array:
        """H(x), as (rows, columns of obs), after any member axis. NaN where it is undefined."""

    @abstractmethod
    def jacobian(self, obs: ObsSpace, columns: Columns) -> Mapping[str, Array]:
        """∂H/∂(each input), in a shape that broadcasts to (rows, columns of obs, levels)."""


operators: Registry[ObsOperator] = Registry("observation operator", "name", default="Identity")
AnyOperator = Annotated[OperatorOptions, PlainValidator(operators.parse)]
