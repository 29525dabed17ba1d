"""The variables that a filter names."""

import re
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from toyvar.config.options import Options
from toyvar.config.section import Section, Where
from toyvar.core.arrays import Array
from toyvar.core.errors import InputError, suggestion
from toyvar.obs.channels import Channels
from toyvar.obs.filters.screening import Screening
from toyvar.obs.space import NO_TIME, ObsSpace, canonical, spelling

_OF_THE_MODEL = ("GeoVaLs", "ObsDiag", "ObsBiasTerm")


class VariableName(Options):
    """A variable of the observations. Its name alone may stand for this section."""

    short_for: ClassVar = "name"

    # `Group/name`, as in `MetaData/latitude`. Beside the file's groups there are `HofX`,
    # `ObsBiasData`, `ObsErrorData` and `QCflagsData`.
    name: str
    channels: Channels | None = None  # which of its channels; by default all

    @classmethod
    def translate(cls, section: Section) -> None:
        if re.search(r"^\w*ObsFunction/|@\w*ObsFunction$", name := str(section.get("name"))):
            remedy = "Put its values in the observation file, and name them"
            raise section.error("name", f"{name}: UFO's ObsFunctions are not supported. {remedy}.")

    @classmethod
    def named(cls, name: str, where: Where) -> "VariableName":
        """Return a variable that follows from other keys, and whose errors name this place."""
        section = Section(where)
        section.put("name", name, where)
        return cls.model_validate(section)

    @property
    def parts(self) -> tuple[str, str]:
        if "@" in self.name:
            return self.name.split("@")[1], self.name.split("@")[0]
        group, _, name = self.name.rpartition("/")
        return group, name

    @property
    def is_time(self) -> bool:
        return canonical(self.parts[1]) == "datetime"

    def columns(self, obs: ObsSpace) -> Array:
        """Return the variable's columns. One channel may also be written as `name_7`."""
        name, channels = self.parts[1], self.channels
        numbered = re.fullmatch(r"(.+)_(\d{1,9})", name)
        if numbered and obs.channels and not (channels or spelling(name, obs.variables)):
            name, channels = numbered[1], (int(numbered[2]),)
        with self.blame("name"):
            return obs.columns([name], channels)

    def values(self, screening: Screening) -> Array:
        """Return the values, as (rows, 1) or (rows, channels)."""
        obs, (group, name) = screening.obs, self.parts
        with self.blame("name"):
            if self.is_time:
                return np.where(obs.times == NO_TIME, np.nan, obs.times)[:, None]
            if group in ("", "MetaData"):
                return obs.meta(name)[:, None]
            return group_of(screening, group)[:, self.columns(obs)]

    def numbers(self, screening: Screening) -> Array:
        values = self.values(screening)
        if is_text(values):
            raise self.error("name", f'"{self.name}" holds text, not numbers.')
        return values

    def only(self, values: Array) -> Array:
        """Return the one column of its values, and refuse more."""
        if values.shape[1] != 1:
            raise self.error("name", 'must be one value for each location. Choose its "channels".')
        return values[:, 0]


def is_text(values: Array) -> bool:
    return values.dtype.kind not in "fiu"


def group_of(screening: Screening, group: str) -> Array:
    """Return a group of the file, or one in which UFO shows the state of quality control."""
    obs = screening.obs
    if group in obs.groups or not len(obs):
        return obs.group(group)
    if group == "ObsErrorData":
        return screening.errors
    if group == "QCflagsData":
        return screening.flags
    if group == "ObsBiasData":
        if screening.bias is None:
            raise InputError("ObsBiasData is not supported here: the bias is only known in H(x).")
        return np.zeros(obs.shape) + screening.bias
    if group in _OF_THE_MODEL:
        raise InputError(f"{group} is not supported: of the model, a filter sees only HofX.")
    hint = suggestion(group, ["MetaData", *obs.groups], "They have")
    raise InputError(f'the observations have no group "{group}". {hint}')


def columns_of(variables: Sequence[VariableName], obs: ObsSpace) -> Array:
    """Return the columns of these variables as they are listed, or all if there are none."""
    if not variables:
        return np.arange(obs.shape[1])
    return np.concatenate([variable.columns(obs) for variable in variables])


def in_columns(values: Array, columns: Array, obs: ObsSpace) -> Array:
    """Return a table with these values in those columns: one for each, or one for all."""
    if values.shape[1] not in (1, len(columns)):
        count = f"{len(columns)} variables or channels"
        raise InputError(f"has {values.shape[1]} values, and the filter acts on {count}.")
    table = np.full(obs.shape, np.nan)
    table[:, columns] = values
    return table
