"""Observation operators, which turn GeoVaLs, the model's values at the locations, into H(x)."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import MappingProxyType
from typing import Annotated, Any

from pydantic import PlainValidator

from toyvar.config.options import Options
from toyvar.config.registry import Registry
from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import WIND_NAMES, Space
from toyvar.core.geometry import Places
from toyvar.io.quantities import POTENTIAL
from toyvar.obs.space import ObsSpace, canonical, spelling

# Model variables at the locations: (rows, levels), or (members, rows, levels) for an ensemble.
GeoVaLs = Mapping[str, Array]


# The model variables that IODA's names stand for, in order of preference.
_MODEL_NAMES = {
    "windeastward": tuple(pair[0] for pair in WIND_NAMES),
    "windnorthward": tuple(pair[1] for pair in WIND_NAMES),
    "height": ("h",),
    "geopotentialheight": ("gh", "zg", "hgt", "z", "geopotential"),
    "airtemperature": ("t", "temperature", "ta"),
    "specifichumidity": ("q", "spechum", "hus"),
    "stationpressure": ("surface_pressure", "ps"),
}


def model_variable(observed: str, space: Space) -> str:
    wrong = None  # as WRF's T is for a temperature
    for name in (observed, *_MODEL_NAMES.get(canonical(observed), ())):
        found = spelling(name, space.names)
        if found and space.variables[found].quantity != POTENTIAL.name:
            return found
        wrong = wrong or found
    components = "windeastward", "windnorthward"
    if canonical(observed) in components and (winds := space.winds()):
        return winds[components.index(canonical(observed))]
    if wrong:
        return wrong
    raise InputError(
        f'the model has {", ".join(space.names)}, and nothing for "{observed}". Choose among '
        'the observed ones with "simulated variables", or pair them with "model variables".'
    )


class OperatorOptions(Options):
    name: str  # which operator


class ObsOperator(ABC):
    """An observation operator, built from its options, a sample obs space and the model's space.

    The tangent-linear and the adjoint both follow from `jacobian`.

    `inputs` names the model variables that it reads. `columns[name]` is then (rows, levels), after
    any axis of members. `obs.numbers(name)` and `obs.metadata` give what is known of each
    observation, such as its latitude.

    `places_read` may give other places than the observation's own, such as a footprint or a slanted
    line of sight, and the model is interpolated to them. All rows have as many places, so give the
    spare ones no weight. An observation that depends on a place off the grid is left out.
    Predictors and the LETKF still use its own place, so give the LETKF a radius wider than the
    footprint.
    """

    Options: type[OperatorOptions] = OperatorOptions
    constant = False  # whether its Jacobian is the same for all states and observations
    inputs: tuple[str, ...]  # the model variables that it reads
    # For each observed variable, the one of the model whose units H gives it in, if there is one.
    measured: Mapping[str, str] = MappingProxyType({})

    def __init__(self, options: Any, obs: ObsSpace, space: Space) -> None:
        self.options = options
        space.select(self.inputs)

    def places_read(self, obs: ObsSpace) -> Places | None:
        """Return the places that each observation reads, or None if it reads only its own column.

        Each coordinate broadcasts to (rows, places). The GeoVaLs and the Jacobian then have an
        axis of places before that of levels.
        """
        return None

    @abstractmethod
    def simulate(self, obs: ObsSpace, columns: GeoVaLs) -> Array:
        """Return H(x) for the GeoVaLs, as ([members,] rows, columns of obs). NaN is undefined."""

    @abstractmethod
    def jacobian(self, obs: ObsSpace, columns: GeoVaLs) -> Mapping[str, Array]:
        """Return ∂H/∂(each input), in a shape that broadcasts to (rows, columns of obs, levels)."""


operators: Registry[ObsOperator] = Registry("observation operator", "name", default="Identity")
operators.find_in(
    "toyvar.obs.operators",
    {
        "interpolation": ["Identity", "VertInterp"],
        "precomputed": ["Precomputed"],
        "wind_speed": ["WindSpeed"],
        "qg": ["Stream", "Wind", "WSpeed"],
        "radiance": ["ToyRadiance"],
    },
)
operators.refused["CRTM"] = (
    "it needs JEDI's radiative transfer code. Use ToyRadiance, or Precomputed"
)
AnyOperator = Annotated[OperatorOptions, PlainValidator(operators.parse)]
