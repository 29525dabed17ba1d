"""The `ensemble` section of a cycled experiment."""

from typing import ClassVar, Literal

from pydantic import Field, PositiveFloat

from toyvar.config.options import Options, PositiveDuration
from toyvar.config.section import Section
from toyvar.covariance.members import Members
from toyvar.ensemble.inflation import Inflation
from toyvar.ensemble.vertical import VerticalTaperOptions

MOST_CYCLES = 50  # for which the members of an earlier cycle are kept


class UpdateOptions(Options):
    any_case: ClassVar = {"localization function": ("Gaspari-Cohn", "Box Car")}

    # The local ensemble transform Kalman filter, or an ensemble of data assimilations, in which
    # each member repeats the analysis with perturbed observations.
    name: Literal["LETKF", "EDA"] = "LETKF"
    # The LETKF's weight within the radius: a bell, or 1; by default `Gaspari-Cohn`.
    localization_function: Literal["Gaspari-Cohn", "Box Car"] | None = None
    # Where the LETKF's weight reaches zero, in m or points of a ring; by default the widest radius
    # of B's localization.
    support_radius: PositiveFloat | None = None
    # Localizes the LETKF between levels too.
    vertical_localization: VerticalTaperOptions | None = None
    rotate: bool = False  # whether the method `LETKF` mixes its members at random in each cycle

    def check(self) -> None:
        if self.name == "EDA":
            keys = ("localization function", "support radius", "vertical localization")
            self.forbid(keys, "belongs to the LETKF. An EDA is localized by B.")


class AddedMembers(Options):
    weight: PositiveFloat = 1.0  # the weight of each added group, where the cycled members have 1
    rescale: bool = True  # gives each added group the variance of the cycled members


class LaggedOptions(AddedMembers):
    """The members of earlier cycles, forecast on to B's time."""

    cycles: int = Field(ge=1, le=MOST_CYCLES)  # how many earlier cycles give a group


class ShiftedOptions(AddedMembers):
    """The members at times before and after B's."""

    by: tuple[PositiveDuration, ...] = Field(min_length=1)  # the shifts. Each gives two groups

    @classmethod
    def translate(cls, section: Section) -> None:
        if not isinstance(section.get("by", []), list | None):
            section["by"] = [section["by"]]

    def check(self) -> None:
        if len(set(self.by)) < len(self.by):
            raise self.error("by", "lists a shift twice.")


class EnsembleOptions(Options):
    """The members that are cycled beside the analysis. They feed every `Ensemble` block of B."""

    members: int = Field(le=10_000)  # their number, which is at least 2
    # Files of the first perturbations; by default draws from `initial error`.
    initial_members: Members | None = None
    # How the observations shrink the perturbations.
    update: UpdateOptions = Field(default_factory=lambda: UpdateOptions.model_validate({}))
    # How they are then widened. The kinds act in the order below.
    inflation: Inflation = Field(default_factory=Inflation)
    # Adds to B the members of earlier cycles, forecast on to now. A number stands for `cycles`.
    time_lagged: LaggedOptions | None = None
    # Adds to B the members at earlier and later times. A duration stands for `by`.
    time_shifted: ShiftedOptions | None = None

    @classmethod
    def translate(cls, section: Section) -> None:
        """Take zero for no added members, so that a comparison can sweep from there."""
        for word, inner in (("lagged", "cycles"), ("shifted", "by")):
            key = f"time {word}"
            for other in (word, f"time-{word}", f"{word} members"):
                section.rename(other, key)
            if not isinstance(value := section.get(key), Section | None):
                section.put(key, None if value in (0, "PT0S", "PT0H") else {inner: value})

    def check(self) -> None:
        if self.members < 2:
            message = f"an ensemble needs at least 2 members, not {self.members}."
            raise self.error("members", message)
