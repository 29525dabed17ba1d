"""The sections that `read` and `calibration` have in every BUMP block."""

import logging
from typing import ClassVar, Literal, get_args

from pydantic import Field, NonNegativeFloat

from toyvar.config.options import Options
from toyvar.config.section import Section
from toyvar.core.errors import suggestion
from toyvar.covariance.bump.keys import (
    SECTIONS,
    LenientOptions,
    drop,
    listed,
    no_effect,
    parse_or_warn,
    take_section,
)

log = logging.getLogger("toyvar")

Strategy = Literal["duplicated", "univariate", "duplicated and weighted", "crossed"]
COUPLED = ("duplicated and weighted", "crossed")  # these correlate fields of different radii
End = Literal["first", "last", "bottom", "top"]
_INPUTS = "only stddev, rh, rh1, rh2, rhc and rv can be read, each by its own block"
LENGTH_KEYS = ("explicit length-scales", "horizontal length-scale", "vertical length-scale")


class Drivers(LenientOptions):
    """BUMP's switches for what to compute. With this section, a block has BUMP's defaults."""

    # Steps on the way to an operator, and what goes into its one file or comes out of it.
    accepted: ClassVar = listed(
        """compute covariance, compute moments, compute vertical covariance, compute psichitouv,
        read local sampling, read global sampling, write local sampling, write global sampling,
        read local nicas, read global nicas, write local nicas, write global nicas,
        read vertical balance, write vertical balance, write diagnostics,
        read local psichitouv, read global psichitouv"""
    )
    unsupported: ClassVar = listed(
        """compute lowres covariance, compute lowres correlation, compute lowres localization,
        hybrid source, compute normality, write sampling grids, read vertical covariance,
        write vertical covariance, read moments, write moments, write diagnostics detail,
        read universe radius, write universe radius, write nicas grids, write nicas steps,
        write local psichitouv, write global psichitouv, vertical balance inverse test,
        adjoints test, normalization test, internal dirac test, randomization test,
        internal consistency test, localization optimality test, interpolate from gsi data"""
    )

    # As in the block `Ensemble`, for the variables of each group.
    multivariate_strategy: Strategy | None = None
    compute_nicas: bool | None = None  # makes the NICAS operator
    compute_correlation: bool | None = None  # estimates the radii of a correlation
    compute_localization: bool | None = None  # estimates a localization's radii instead
    compute_hybrid_weights: bool | None = None  # estimates a hybrid's weights
    compute_variance: bool | None = None  # estimates the variances
    compute_vertical_balance: bool | None = None  # estimates the balance

    def asked(self) -> list[str]:
        return [key for key, value in self.dump().items() if value is True]


class NamedGroup(LenientOptions):
    group_name: str  # its name
    variables: tuple[str, ...]  # its variables


class BumpModel(LenientOptions):
    """Which variables a block acts on, and which of them share their radii."""

    accepted: ClassVar = ("2d variables", "do not cross mask boundaries", "nearest 3d level")

    variables: tuple[str, ...] | None = None  # the variables to act on; by default all
    # Sets of variables that share radii; by default one named `common`, or each variable alone
    # under `univariate` or `crossed`.
    groups: tuple[NamedGroup, ...] | None = None
    # Where a variable with one level sits in its group. `first` and `last` count as the file does,
    # but from the top on an MPAS mesh; by default `first` with `drivers`, and else `bottom`.
    level_for_2d_variables: End | None = None

    @classmethod
    def translate(cls, section: Section) -> None:
        if "level for 2d variables" in section:
            drop(section, ["nearest 3d level"], '"level for 2d variables" is also given')
        section.rename("nearest 3d level", "level for 2d variables")
        if section.get(key := "do not cross mask boundaries") is False:
            no_effect(section.place(key), "a correlation never crosses a mask")
        super().translate(section)


class GroupLength(LenientOptions):
    """The support radius of some groups of variables."""

    groups: tuple[str, ...]  # the names of the groups
    value: NonNegativeFloat | None = None  # one radius for all levels
    # A radius for each level, in the file's order.
    profile: tuple[NonNegativeFloat, ...] | None = None

    def check(self) -> None:
        if self.value is None and not self.profile:
            raise self.error(None, 'needs "value" or "profile".')


class LengthScales(Options):
    """Support radii that are given, by group of variables."""

    # False estimates the radii, even if they are given here.
    explicit: bool | None = Field(None, alias="explicit length-scales")
    # The horizontal radii, in m or points of a ring.
    horizontal: tuple[GroupLength, ...] | None = Field(None, alias="horizontal length-scale")
    # The vertical radii, in the block's vertical units.
    vertical: tuple[GroupLength, ...] | None = Field(None, alias="vertical length-scale")


class BumpGrid(LenientOptions):
    """Some of the variables, which have no covariance with the others."""

    model: BumpModel | None = None  # the set's variables and groups
    drivers: Drivers | None = None  # only its `multivariate strategy` counts
    nicas: LengthScales | None = None  # the set's own radii

    @classmethod
    def translate(cls, section: Section) -> None:
        why = 'toyvar takes this only from beside "grids"'
        if nicas := take_section(section, "nicas"):
            drop(nicas, [key for key in nicas if key not in LENGTH_KEYS], why)
            section["nicas"] = nicas
        drop(section, [key for key in SECTIONS if key != "nicas"], why)
        super().translate(section)
        if drivers := section.get("drivers"):
            for key in drivers.asked():
                no_effect(drivers.place(key), why)

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.model and self.model.variables) or ()


class BumpOptions(Options):
    """These keys of JEDI's library BUMP may stand under `read` or `calibration`."""

    accepted: ClassVar = ("general", "io")
    refused: ClassVar = {
        "ensemble sizes": 'give "sub-ensembles" in the chain\'s ensemble',
        "input model files": _INPUTS,
        "input atlas files": _INPUTS,
    }
    computes: ClassVar[tuple[str, ...]] = ()  # its drivers; the first one makes the operator
    warns_if_unused: ClassVar = True
    lenient: ClassVar[tuple[str, ...]] = ("drivers", "model", "grids")  # a fault only warns

    drivers: Drivers | None = None  # BUMP's switches, which only a JEDI YAML needs
    model: BumpModel | None = None  # the variables, and their groups
    # Sets of variables that have no covariance with each other. A variable in none passes
    # unchanged.
    grids: tuple[BumpGrid, ...] | None = None

    @classmethod
    def translate(cls, section: Section) -> None:
        own = {field.alias for field in cls.model_fields.values()}
        for key in [key for key in SECTIONS if key not in own]:
            if take_section(section, key) and cls.warns_if_unused and key not in cls.accepted:
                no_effect(section.place(key), "this section belongs to another block")
        outputs = ("output model files", "output atlas files")
        drop(section, outputs, "the fields are in the operator's file, in the run's folder")
        tests = ("dirac", "optimality test", "local profiles", "psichitouv")
        drop(section, tests, 'use the experiment\'s own "dirac" and "block tests"')
        drivers, key = section.get("drivers"), "multivariate strategy"
        strategy = drivers.get(key) if isinstance(drivers, Section) else None
        if strategy not in (None, *get_args(Strategy)):
            hint = suggestion(str(strategy), get_args(Strategy), "There are")
            message = f'there is no strategy "{strategy}". {hint}'
            raise section["drivers"].error(key, message)
        parse_or_warn(cls, section, cls.lenient)

    def check(self) -> None:
        if not self.drivers:
            return
        asked = self.drivers.asked()
        for key in asked:
            if key not in self.computes:
                no_effect(self.drivers.place(key), "this block does not compute that here")
        if self.computes and self.computes[0] not in asked:
            message = '%s: "%s" is not true. It is done all the same, as the block needs it.'
            log.warning(message, self.place("drivers"), self.computes[0])

    @property
    def grouped(self) -> bool:
        return bool(self.grids or (self.model and (self.model.groups or self.model.variables)))

    def split(self, names: tuple[str, ...]) -> list[tuple[BumpGrid | None, list[str]]]:
        """Return each grid with those of the variables that are in it. Some may be in none."""
        shared = (self.model and self.model.variables) or ()
        free, found = list(names), []
        for grid in self.grids or (None,):
            wanted = (*(grid.variables if grid else ()), *shared) or names
            if own := [name for name in free if name in wanted]:
                found.append((grid, own))
                free = [name for name in free if name not in own]
        return found or [(None, list(names))]

    def covered(self, names: tuple[str, ...]) -> list[str]:
        """Return the variables that the block acts on, and warn of unknown or repeated ones."""
        seen: set[str] = set()
        for model in filter(None, (self.model, *(grid.model for grid in self.grids or ()))):
            for name in model.variables or ():
                if name not in names:
                    why = f'there is no variable "{name}" here, only {", ".join(names)}'
                    no_effect(model.place("variables"), why)
                elif name in seen:
                    no_effect(model.place("variables"), f'"{name}" is in an earlier grid')
                seen.add(name)
        inside = {name for _, own in self.split(names) for name in own}
        return [name for name in names if name in inside]
