"""The vertical coordinate of a variable."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from toyvar.core.arrays import Array

Kind = Literal["pressure", "height", "sigma", "number", "none"]

# The standard atmosphere: heights in m, and the logarithms of the pressures there in Pa.
_HEIGHTS = 1e3 * np.array([-12.0, 0, 2, 4, 6, 8, 11, 20, 32, 47, 51, 71, 500])
_LOG_PRESSURES = np.log(
    [3.56e5, 101325, 79495, 61640, 47181, 35600, 22632, 5474.9, 868.02, 110.91, 66.94, 3.956, 1e-30]
)


@dataclass(frozen=True, eq=False)
class Levels:
    """A vertical coordinate, with `values` as its file has them.

    Times `scale`, the values are Pa, or metres upward.
    Levels of the kind "number" have labels that say nothing of where they are, and those of the
    kind "none" have no labels at all.
    """

    values: Array
    units: str = "1"
    kind: Kind = "none"
    scale: float = 1.0
    upward: bool | None = None  # whether the first is the lowest, where the values do not tell
    doubt: str = ""  # what was guessed, for whatever relies on it to tell the user
    # The "pressure" or "height" at each (level, point), where the file gives those.
    columns: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def numbered(cls, count: int) -> "Levels":
        return cls(np.arange(1, count + 1))

    def __len__(self) -> int:
        return len(self.values)

    def __str__(self) -> str:
        shown = [f"{value:g}" for value in self.values]
        listed = ", ".join(shown if len(shown) < 7 else [*shown[:3], "…", *shown[-2:]])
        return listed if self.units == "1" else f"{listed} {self.units}"

    def of(self, count: int) -> "Levels":
        return self if count == len(self) else Levels.numbered(count)

    @property
    def located(self) -> bool:
        """Return whether it is known where the levels are."""
        return self.kind in ("pressure", "height", "sigma") or bool(self.columns)

    def given(self, kind: str) -> Array | None:
        """Return the "pressure" or "height" of each level, if the file has it. It may be a mean."""
        if kind in self.columns:
            return self.columns[kind].mean(axis=1)
        return self.values * self.scale if self.kind == kind else None

    def pressures(self) -> Array:
        """Return each level's pressure in Pa. Heights give those of the standard atmosphere.

        Levels that are not `located` are layers of equal mass, by default from the top down.
        """
        if (pressures := self.given("pressure")) is not None:
            return pressures
        if (heights := self.given("height")) is not None:
            return np.exp(np.interp(heights, _HEIGHTS, _LOG_PRESSURES))
        if self.kind == "sigma":
            return 1e5 * self.values
        downward = 1e5 * (np.arange(len(self)) + 0.5) / len(self)
        return downward[::-1] if self.upward else downward

    def heights(self) -> Array:
        """Return each level's height in metres, by the standard atmosphere if the file has none."""
        if (heights := self.given("height")) is not None:
            return heights
        return np.interp(-np.log(np.maximum(self.pressures(), 1e-30)), -_LOG_PRESSURES, _HEIGHTS)

    @property
    def from_the_bottom(self) -> bool | None:
        """Return whether the first is the lowest, if that is known."""
        if not self.located or len(self) < 2:
            return self.upward
        pressures = self.pressures()
        return bool(pressures[0] > pressures[-1])

    @property
    def surface(self) -> int:
        """Return the level that is nearest the ground, or the surface of the sea."""
        if self.kind == "height":
            return int(np.abs(self.values).argmin())
        return int(self.pressures().argmax())

    def without_columns(self) -> "Levels":
        """Return the levels without their values at each point, for use on other points."""
        if "pressure" in self.columns and self.kind in ("number", "none"):
            return replace(self, upward=self.surface == 0, columns={})
        return replace(self, columns={})
