"""The operators `Identity` and `VertInterp`."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, ClassVar

import numpy as np
from pydantic import AfterValidator, Field

from toyvar.config.options import find_input
from toyvar.config.section import Section
from toyvar.config.yaml_reader import read_yaml
from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Space
from toyvar.obs.operators.base import GeoVaLs, ObsOperator, model_variable, operators
from toyvar.obs.operators.vertical import VerticalOptions, VerticalWeights, kind_of
from toyvar.obs.space import ObsSpace, canonical, spelling

log = logging.getLogger("toyvar")

ONE = np.ones(1)


def _find_alias_file(path: Path) -> Path | None:
    try:
        return find_input(path)
    except ValueError as error:
        log.warning('"observation alias file" has no effect: %s.', error)
        return None


@operators.register("Identity", "VertInterp")
class Interpolation(ObsOperator):
    """An operator for which each observed variable is one of the model's, winds among them.

    `Identity` reads one level. `VertInterp` is linear in log pressure, and constant past the ends.
    """

    class Options(VerticalOptions):
        """A model variable: on one level for `Identity`, or between levels for `VertInterp`."""

        accepted: ClassVar = ("vertical coordinate",)

        # For an observed variable, the model's, if their names do not match.
        model_variables: dict[str, str] = Field(default_factory=dict)
        # UFO's file of such pairs.
        observation_alias_file: Annotated[Path | None, AfterValidator(_find_alias_file)] = None

        @classmethod
        def translate(cls, section: Section) -> None:
            """Make the model's `vertical coordinate` whatever the observations' is."""
            key, own = "observation vertical coordinate", section.get("vertical coordinate")
            if section["name"] == "VertInterp" and key not in section:
                kind = kind_of(str(own or "pressure"))
                section.put(key, kind or own, section.place("vertical coordinate"))
            if own and kind_of(str(own)) != kind_of(str(section.get(key, ""))):
                message = '%s: has no effect, as the model\'s follows the "%s".'
                log.warning(message, section.place("vertical coordinate"), key)
            if section.pop("level index 0 is closest to surface", False):
                section.put("level", 1, section.place("level index 0 is closest to surface"))

    def __init__(self, options: Options, obs: ObsSpace, space: Space) -> None:
        if obs.channels:
            remedy = "Use ToyRadiance or Precomputed"
            raise InputError(f"{options.name} cannot simulate channels. {remedy}.")
        self.measured = self._sources(options, obs, space)
        self.sources = list(self.measured.values())
        self.inputs = tuple(dict.fromkeys(self.sources))
        self.options = options
        self.weights = {name: VerticalWeights(options, obs, space, name) for name in self.inputs}
        # Whether it observes one variable with one level, so that there is nothing to weigh.
        self._is_identity = (
            len(self.sources) == 1 == space.variables[self.sources[0]].levels
            and not self.weights[self.sources[0]].kind
        )
        self.constant = self._is_identity and type(self) is Interpolation
        self._feeds = {name: np.array(self.sources)[:, None] == name for name in self.inputs}

    def _sources(self, options: Options, obs: ObsSpace, space: Space) -> dict[str, str]:
        """Return the model's variable for each observed one."""
        with options.blame("model variables"):
            obs.columns(list(options.model_variables))
            space.select(options.model_variables.values())
        with options.blame("observation alias file"):
            aliases = _aliases(options.observation_alias_file)
        paired = {
            name: own for name, alias in aliases.items() if (own := spelling(alias, space.names))
        }
        paired |= {
            canonical(spelling(observed, obs.variables) or observed): name
            for observed, name in options.model_variables.items()
        }
        return {
            name: paired.get(canonical(name)) or model_variable(name, space)
            for name in obs.variables
        }

    def simulate(self, obs: ObsSpace, columns: GeoVaLs) -> Array:
        if self._is_identity:
            return np.ascontiguousarray(columns[self.sources[0]])
        if not self.sources:  # an empty file
            return np.empty(obs.shape)
        parts = [
            np.vecdot(columns[name], self.weights[name](obs))[..., None] for name in self.sources
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)

    def jacobian(self, obs: ObsSpace, columns: GeoVaLs) -> Mapping[str, Array]:
        if self._is_identity:
            return {self.sources[0]: ONE}
        return {
            name: np.where(self._feeds[name], weights(obs)[:, None], 0.0)
            for name, weights in self.weights.items()
        }


def _aliases(path: Path | None) -> dict[str, str]:
    """Return the model's name for each observed variable, from UFO's alias file."""
    maps = read_yaml(path).get("variable maps") if path else []
    if not isinstance(maps, list) or not all(
        isinstance(entry, Section) and {"name", "alias"} <= entry.keys() for entry in maps
    ):
        raise InputError(f'{path} needs "variable maps", each with a "name" and an "alias".')
    return {canonical(str(entry["name"])): str(entry["alias"]) for entry in maps}
