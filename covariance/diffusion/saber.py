"""SABER's keys for diffusion: `groups` of variables, with horizontal and vertical scales."""

import logging
from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveInt

from toyvar.config.options import InputFile, Names, Options
from toyvar.config.section import Section
from toyvar.core.arrays import Array
from toyvar.core.errors import suggestion
from toyvar.core.fields import Fields, Space, Variable
from toyvar.covariance.bump.files import as_values, with_filename
from toyvar.covariance.bump.keys import bump_sections, no_effect
from toyvar.covariance.bump.sections import BumpGrid, BumpOptions
from toyvar.covariance.calibration.options import HdiagDiagnostics, HdiagOptions, Sampling
from toyvar.covariance.context import BuildContext
from toyvar.covariance.diffusion.polynomial import Scheme
from toyvar.covariance.groups import COMMON, deepest_levels
from toyvar.covariance.operator_file import ReadOptions
from toyvar.covariance.values import Values

log = logging.getLogger("toyvar")

Method = Literal["explicit", "implicit"]
STORED = {"horizontal": "hzScales", "vertical": "vtScales"}  # their names in a group's file
RADIUS_IN_LENGTHS = 3.67  # SABER's figure


def scheme_of(options: Any, dimension: int) -> Scheme:
    """Return the scheme that the keys `method` and `iterations` ask for."""
    if options.method == "explicit":
        if options.iterations:
            raise options.error("iterations", 'needs "method: implicit".')
        return Scheme()
    if options.iterations and 2 * options.iterations <= dimension + 2:
        message = f"must be at least {dimension + 1}: with fewer, the peak has no length scale."
        raise options.error("iterations", message)
    return Scheme(options.iterations or 4)


class Scales(Options):
    """The lengths of a group of `diffusion` in one direction."""

    # One support radius, under `calibration`: in m or points of a ring, or in levels.
    fixed_value: NonNegativeFloat | None = None
    model_file: Values | None = None  # a file of radii in its place
    model_variable: str | None = None  # the variable of that file
    as_gaussian: bool = False  # they are Gaussian lengths ℓ, and not support radii of 3.67 ℓ
    mask: str | None = None  # a field in the geometry's file, which is 0 on land
    filepath: InputFile | None = None  # under `read`, the file that `write` wrote
    levels: PositiveInt | None = None  # the number of levels, which is only checked
    # In the vertical, `duplicated` correlates all levels fully.
    strategy: Literal["normal", "duplicated"] = "normal"
    # `explicit` gives a Gaussian, and `implicit` a Matérn function, with longer tails.
    method: Method = "explicit"
    iterations: PositiveInt | None = None  # this group's steps of `implicit`; by default 4

    @classmethod
    def translate(cls, section: Section) -> None:
        if isinstance(file := section.get("model file"), Section):
            section["model file"] = file = as_values(file)
            if "model variable" in section and "file" in file:
                file.put("variable", section["model variable"], section.place("model variable"))
        _name_file(section)

    def check(self) -> None:
        self.one_of("fixed value", "model file", "filepath", required=self.strategy == "normal")
        if self.model_variable and not self.model_file:
            raise self.error("model variable", 'needs a "model file".')
        for key in ("fixed value", "model file", "filepath"):
            if self.strategy == "duplicated" and self.given(key):
                no_effect(self.place(key), 'the "strategy" is duplicated')
        if self.filepath and self.as_gaussian:
            no_effect(self.place("as gaussian"), "the file has Gaussian lengths")

    def lengths(self, direction: str, space: Space, context: BuildContext) -> Array:
        """Return the Gaussian lengths of the space's deepest variable, as (levels, points)."""
        deepest = max(space.variables.values(), key=lambda variable: variable.levels)
        space, vertical = space.select([deepest.name]), direction == "vertical"
        if self.levels and self.levels != deepest.levels > 1 and (vertical or self.levels > 1):
            raise self.error("levels", f"{deepest.name} has {deepest.levels}, not {self.levels}.")
        values = self.model_file or Values.model_validate({"value": self.fixed_value or 0})
        if self.filepath:
            values = self._field("filepath", self.filepath, STORED[direction])
        lengths = values.on(space, "1" if vertical else space.geometry.distance_units)[deepest.name]
        if self.mask and context.geometry_file:
            mask = self._field("mask", context.geometry_file, self.mask).on(space)
            lengths = lengths * (mask[deepest.name] != 0)
        elif self.mask:
            no_effect(self.place("mask"), 'the geometry has no file. Give it "land" instead')
        return lengths if self.as_gaussian or self.filepath else lengths / RADIUS_IN_LENGTHS

    def _field(self, key: str, path: Path, name: str) -> Values:
        section = Section(self.place(key))
        section.update(file=str(path), variable=name)
        return Values.model_validate(section)


def _name_file(section: Section) -> None:
    """Complete a `filepath`, from which SABER leaves out the suffix."""
    if "filepath" in section:
        section["filepath"] = with_filename(section).get("filename", section["filepath"])
    section.rename("filename", "filepath")


class Write(Options):
    filepath: Path  # the file for them

    @classmethod
    def translate(cls, section: Section) -> None:
        _name_file(section)


class ScaleGroup(Options):
    """Variables that share their lengths in `diffusion`, and have no covariance with others."""

    variables: Names | None = None  # the group's variables; by default all that no other names
    horizontal: Scales | None = None  # their horizontal lengths
    vertical: Scales | None = None  # their vertical lengths. With none, levels are uncorrelated
    # They are uncorrelated, or with `duplicated` fully correlated.
    multivariate_strategy: Literal["univariate", "duplicated"] = "univariate"
    write: Write | None = None  # writes the lengths, under `calibration`

    def check(self) -> None:
        if not (self.horizontal or self.vertical):
            raise self.error(None, 'needs "horizontal" or "vertical".')
        if self.horizontal and self.horizontal.strategy != "normal":
            raise self.horizontal.error("strategy", 'belongs under "vertical".')

    def fields(self, space: Space, context: BuildContext) -> Fields:
        """Return the fields for `write`, with one horizontal level if all of them are alike."""
        space = space.select([n for n in self.variables or () if n in space.names] or space.names)
        levels, found, variables = deepest_levels(space), [], []
        for direction, name in STORED.items():
            if scales := getattr(self, direction):
                values, units = scales.lengths(direction, space, context), "1"
                if direction == "horizontal":
                    values = values[:1] if (values == values[0]).all() else values
                    units = space.geometry.distance_units
                vertical = levels if len(values) > 1 else None
                variables.append(Variable(name, len(values), units, vertical=vertical))
                found.append(values.ravel())
        return Fields(Space(space.geometry, variables), np.concatenate(found))


def duplicate_groups(chain: Section) -> None:
    """Give the strategy `duplicated` to each group of a diffusion block that names none."""
    central, key = chain.get("saber central block"), "multivariate strategy"
    if not isinstance(central, Section) or central.get("saber block name") != "diffusion":
        return
    central = chain["saber central block"] = central.copy()
    for _, source in bump_sections(central):
        if isinstance(groups := source.get("groups"), list):
            source["groups"] = [g.copy() if isinstance(g, Section) else g for g in groups]
            for group in source["groups"]:
                if isinstance(group, Section) and group.get(key) is None:
                    group.put(key, "duplicated")


class Grouped(BumpOptions):
    """BUMP's options with SABER's `groups`, which replace BUMP's ways to divide the variables."""

    # Lengths for groups of variables, as SABER gives them.
    groups: tuple[ScaleGroup, ...] | None = Field(None, min_length=1)

    def check(self) -> None:
        super().check()
        for key in ("drivers", "model", "grids", "sampling", "diagnostics", "fit", "file"):
            self.one_of("groups", key, required=False)

    @property
    def grouped(self) -> bool:
        return bool(self.groups) or super().grouped

    def group_of(self, name: str, direction: str) -> ScaleGroup | None:
        groups = [group for group in self.groups or () if getattr(group, direction)]
        named = [group for group in groups if name in (group.variables or ())]
        if len(named) > 1:
            message = f'"{name}" has {direction} scales in an earlier group too.'
            raise named[1].error("variables", message)
        open_ = [group for group in groups if not group.variables or name == COMMON]
        return next(iter(named or open_), None)

    def split(self, names: tuple[str, ...]) -> list[tuple[BumpGrid | None, list[str]]]:
        if not self.groups:
            return super().split(names)
        parts: dict[tuple[int, ...], tuple[BumpGrid | None, list[str]]] = {}
        for name in names:
            if own := [group for direction in STORED if (group := self.group_of(name, direction))]:
                strategy = min(group.multivariate_strategy for group in own)  # duplicated wins
                grid = {
                    "drivers": {"multivariate strategy": strategy},
                    "model": {"level for 2d variables": "first"},
                }
                key = tuple(map(id, own))
                parts.setdefault(key, (BumpGrid.model_validate(grid), []))[1].append(name)
        return list(parts.values())

    def covered(self, names: tuple[str, ...]) -> list[str]:
        for group in self.groups or ():
            for name in group.variables or ():
                if name not in names and names != (COMMON,):
                    hint = suggestion(name, names, "The variables here are")
                    raise group.error("variables", f'there is no variable "{name}". {hint}')
            used = (self.group_of(name, axis) is group for name in names for axis in STORED)
            if not (group.write or any(used)):
                no_effect(group.place(), "other groups have all the variables")
        return super().covered(names)


class Normalization(Options):
    accepted: ClassVar = ("method",)

    iterations: PositiveInt | None = None  # SABER's number of random draws; not used


class DiffusionCalibration(Grouped, HdiagOptions):
    """The calibration of a diffusion. With no `groups`, HDIAG diagnoses the lengths."""

    normalization: Normalization | None = None  # SABER's settings, which toyvar does not need

    @classmethod
    def translate(cls, section: Section) -> None:
        """Pass over HDIAG's defaults beside `groups`, where a resolved configuration has them."""
        super().translate(section)
        for key, kind in (("sampling", Sampling), ("diagnostics", HdiagDiagnostics)):
            if section.get("groups") and section.get(key) == kind.model_validate({}).dump():
                del section[key]

    def check(self) -> None:
        super().check()
        self.forbid(["nicas"], 'belongs to BUMP_NICAS. Give a "length scale".')
        if self.normalization:
            log.info("%s: is not needed, as no draws are used.", self.place("normalization"))


class DiffusionRead(Grouped, ReadOptions):
    # The file of a calibration, unless there are `groups`.
    file: InputFile | None = None  # type: ignore[assignment]

    def check(self) -> None:
        super().check()
        self.one_of("file", "groups")
        for group in self.groups or ():
            group.forbid(["write"], 'belongs under "calibration".')
