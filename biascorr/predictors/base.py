"""The interface of a predictor: one pᵢ in an observation's bias, Σᵢ βᵢ pᵢ."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, PlainValidator

from toyvar.biascorr.names import todays_name
from toyvar.config.options import Options
from toyvar.config.registry import Registry
from toyvar.config.section import Section
from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Space
from toyvar.obs.operators.base import GeoVaLs, ObsOperator
from toyvar.obs.space import ObsSpace


class PredictorOptions(Options):
    accepted: ClassVar = ("preconditioner",)

    name: str  # which predictor


class PowerOptions(PredictorOptions):
    """Several predictors have this key."""

    order: int | None = Field(None, ge=0, le=50)  # the power or degree n; by default 1


class Predictor(ABC):
    """A bias predictor, built from its options, the observation operator and the model's space.

    `evaluate(obs, columns)` reads its `inputs` as an `ObsOperator` does. Override the property
    `name` to tell apart two predictors that differ only in their options.
    """

    Options: type[PredictorOptions] = PredictorOptions
    inputs: tuple[str, ...] = ()  # the model variables that it reads

    def __init__(self, options: Any, operator: ObsOperator, space: Space) -> None:
        self.options, self.operator = options, operator
        order = getattr(options, "order", None)
        self.order = 1 if order is None else order
        self.suffix = "" if order is None else f"_order_{order}"

    @property
    def name(self) -> str:
        """Return the name that it has in files and summaries."""
        return self.options.name + self.suffix

    @abstractmethod
    def evaluate(self, obs: ObsSpace, columns: GeoVaLs) -> Array | float:
        """Return p for the GeoVaLs, in a shape that broadcasts to (rows, channels)."""


class CoupledPredictor(Predictor):
    """A predictor that depends on β, which like the state is fixed within an outer loop."""

    @abstractmethod
    def evaluate_with(self, obs: ObsSpace, geovals: GeoVaLs, beta: Array) -> Array:
        """Return p for a β of (predictors, channels), in which the static ones come first."""

    def evaluate(self, obs: ObsSpace, columns: GeoVaLs) -> Array:
        raise InputError("depends on the observed values, so it cannot be a part of a true bias.")


def evaluate_all(
    listed: Sequence[Predictor], obs: ObsSpace, geovals: GeoVaLs, beta: Array | None = None
) -> Array:
    """Return the values of the listed predictors, as (predictors, rows, channels)."""
    values = np.empty((len(listed), *obs.shape))
    for index, predictor in enumerate(listed if len(obs) else ()):
        with predictor.options.blame():
            if beta is not None and isinstance(predictor, CoupledPredictor):
                values[index] = predictor.evaluate_with(obs, geovals, beta)
            else:
                values[index] = predictor.evaluate(obs, geovals)
    return values


predictors: Registry[Predictor] = Registry("predictor", "name")
predictors.find_in(
    "toyvar.biascorr.predictors",
    {
        "cloud": ["cloudWaterContent"],
        "constant": ["constant"],
        "metadata": ["obsMetadataPredictor"],
        "orbit": ["sineOfLatitude", "cosineOfLatitudeTimesOrbitNode", "satelliteOrbitalAngle"],
        "radiance": ["emissivityJacobian", "lapseRate"],
        "scan": ["sensorScanAngle", "legendre"],
        "stored": ["read_bias"],
        "thickness": ["thickness"],
    },
)


def _parse(raw: Any) -> PredictorOptions:
    """Parse a predictor. Older YAMLs write `predictor: {name, options}`, with the older names."""
    if isinstance(raw, Section):
        raw = raw.copy()
        raw.lift("predictor")
        raw.lift("options")
        if isinstance(name := raw.get("name"), str) and not predictors.named(name):
            raw["name"] = todays_name(name)
    return predictors.parse(raw)


AnyPredictor = Annotated[PredictorOptions, PlainValidator(_parse)]
