"""The vertical coordinate of a variable."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from toyvar.core.arrays import Array

Kind = Literal["pressure", "height", "sigma", "number", "none"]

# The standard atmosphere: heights in m, and the logarithms of the pressures there in Pa.
_HEIGHTS = 1e3 * np.array([-12.0, 0, 2, 4, 6, 8, 11, 20, 32, 47, 51, 71, 500])
_LOG_PRESSURES = np.log(
    [3.56e5, 101325, 79495, 61640, 47181, 35600, 22632, 5474.9, 868.02, 110.91, 66.94, 3.956, 1e-30]
)

DECIBAR = 1e4  # Pa
_C2 = 2.21e-6  # m dbar⁻²


def _metres_per_decibar(latitude: Array | float) -> Array:
    return 1 - 1e-3 * (5.92 + 5.25 * np.sin(np.radians(latitude)) ** 2)


def sea_depth(pressure: Array, latitude: Array | float = 45.0) -> Array:
    """Return the depth z = (1 − c₁) p − c₂ p² of a sea pressure in Pa (Saunders, 1981)."""
    p = pressure / DECIBAR
    return _metres_per_decibar(latitude) * p - _C2 * p**2


def sea_pressure(depth: Array, latitude: Array | float = 45.0) -> Array:
    """Return the sea pressure in Pa, which is 0 at the surface. It inverts `sea_depth`."""
    slope = _metres_per_decibar(latitude)
    return DECIBAR * 2 * depth / (slope + np.sqrt((slope**2 - 4 * _C2 * depth).clip(0)))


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
    floor: Array | None = None  # the sea's depth at each point, where the file gives that
    fault: str = ""  # why the `values` are not where the levels are, if they are not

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

    @cached_property
    def in_the_sea(self) -> bool:
        """Return whether the levels are depths, or pressures that only the sea has."""
        if (heights := self.given("height")) is not None:
            return bool(heights.max() <= 0 > heights.min())
        pressures = self.given("pressure")
        return pressures is not None and bool(self.scale == DECIBAR or pressures.max() > 2e5)

    def given(self, kind: str) -> Array | None:
        """Return the "pressure" or "height" of each level, if the file has it. It may be a mean."""
        if kind in self.columns:
            return self.columns[kind].mean(axis=1)
        return self.values * self.scale if self.kind == kind else None

    def pressures(self) -> Array:
        """Return each level's pressure in Pa. Heights give those of a standard atmosphere or sea.

        Levels that are not `located` are layers of equal mass, by default from the top down.
        """
        if (pressures := self.given("pressure")) is not None:
            return pressures
        if (heights := self.given("height")) is not None:
            if self.in_the_sea:
                return sea_pressure(-heights).clip(1)  # so that it has a logarithm
            return np.exp(np.interp(heights, _HEIGHTS, _LOG_PRESSURES))
        if self.kind == "sigma":
            return 1e5 * self.values
        downward = 1e5 * (np.arange(len(self)) + 0.5) / len(self)
        return downward[::-1] if self.upward else downward

    def heights(self) -> Array:
        """Return each level's height in metres. Pressures give standard ones."""
        if (heights := self.given("height")) is not None:
            return heights
        if self.in_the_sea:
            return -sea_depth(self.pressures())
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
        return int((self.heights() if self.in_the_sea else self.pressures()).argmax())

    def without_columns(self) -> "Levels":
        """Return the levels without their values at each point, for use on other points."""
        unlabelled = self.columns and self.kind in ("number", "none")
        upward = self.from_the_bottom if unlabelled else self.upward
        return replace(self, upward=upward, columns={}, floor=None)
