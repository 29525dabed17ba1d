"""The YAML of one local ensemble analysis."""

import logging
from collections.abc import Sequence
from datetime import datetime
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field

from toyvar.config.experiment import ExperimentOptions
from toyvar.config.options import Date, Names, Options, describe
from toyvar.config.section import Section, located
from toyvar.config.window import WindowOptions
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, stack
from toyvar.core.geometry import Geometry
from toyvar.core.time import SECOND, Slots, Window, format_date
from toyvar.covariance.member_check import MemberCheck
from toyvar.covariance.members import Members
from toyvar.ensemble.local_analysis import SolverOptions
from toyvar.ensemble.localization import ObsLocalization
from toyvar.ensemble.vertical import VerticalTaperOptions
from toyvar.io.adjustment import AnalysisBounds
from toyvar.io.axes import FileKeys
from toyvar.io.conforming import Conforming
from toyvar.io.field_reader import FieldReader, open_fields
from toyvar.io.geometry_options import AnyGeometry
from toyvar.io.meaning import masked
from toyvar.io.model_files import AnalysisOutput
from toyvar.io.state_files import StateFile, StateSeries, member_numbers, undated_record
from toyvar.io.state_output import StateOutput
from toyvar.io.times import span
from toyvar.observing.options import ObservationsOptions, ObserverOptions

log = logging.getLogger("toyvar")

_FILE_KEYS = [field.alias for field in FileKeys.model_fields.values()]


class BackgroundMembers(Members):
    """The background ensemble: whole states, at one time or at evenly spaced ones."""

    accepted: ClassVar = ()
    refused: ClassVar = {"sub-ensembles": "the members of an analysis have one mean"}
    min_members: ClassVar = 1
    whole_states: ClassVar = True
    why_these_times: ClassVar = "all members must be valid at the same times"

    # Only for the LETKF, the GETKF and an ensemble's mean: the time to take from `file`; by default
    # all that are in the window.
    date: Date | None = None

    def _split(self, total: int, groups: int) -> list[int]:
        if not total:
            raise self.error("members", "cannot be empty.")
        return [total]

    def read(self, geometry: Geometry, window: Window) -> tuple[Slots, list[Fields]]:
        """Return the time slots and the members at each. What one lacks is masked in all."""
        slots = self._slots(geometry, window)
        reader, (size,) = self.open(geometry, slots.times())
        states: list[Fields] = []
        labels, key = [], "file" if self.file else "members"
        with self.blame(key):
            for slot in range(slots.count):
                for label, state in reader(slot, range(size)):
                    space = (states[0] if states else state).space
                    states.append(Conforming(state.space, space, label, differences=False)(state))
                    labels.append(label)
        with self.blame("variables"):
            space = space.select(self.variables or space.names)
        with self.blame(key):
            check = MemberCheck(states[0].select(space))
            for index, (label, state) in enumerate(zip(labels, states, strict=True)):
                check.add(index // size, index % size, label, state.select(space))
            check.conclude()
            states = masked(states, "the members")
        space = states[0].space.select(space.names)
        starts = range(0, len(states), size)
        return slots, [stack(states[start : start + size]).select(space) for start in starts]

    def files(
        self, geometry: Geometry, times: Sequence[datetime]
    ) -> dict[datetime, list[StateFile]]:
        """Return where each member is stored, at each time."""
        if self.members:
            return {t: [member.states[k] for member in self.members] for k, t in enumerate(times)}
        assert self.file
        with open_fields(self.file, geometry, self) as file:
            labels = member_numbers(file)
        keys = {key: value for key, value in self.dump().items() if key in _FILE_KEYS}

        def state(time: datetime, member: int) -> StateFile:
            own = {"filename": self.file, "date": format_date(time), "member": member}
            return StateFile.model_validate(located(keys | own, self.place("file")))

        return {time: [state(time, label) for label in labels] for time in times}

    def _records(self, file: FieldReader, times: Sequence[datetime]) -> list[list[int]]:
        records = []
        for time in times:
            if (record := file.find(time) if file.timeline else undated_record(file)) is None:
                dates = f"{span(file.dates)}, not at {format_date(time)}"
                raise InputError(f"{file.path} is valid at {dates}.")
            records.append([record])
        return records

    def _slots(self, geometry: Geometry, window: Window) -> Slots:
        """Return the members' times, which must be evenly spaced within the window."""
        if self.members:
            dates = [(state.date, state.place("date")) for state in self.members[0].states]
        elif self.date:
            dates = [(self.date, self.place("date"))]
        else:
            assert self.file
            with self.blame("file"), open_fields(self.file, geometry, self) as file:
                dated = [date for date in file.dates if isinstance(date, datetime)]
            dates = [(d, self.place("file")) for d in dated if window.begin <= d <= window.end]
        if not dates:
            raise self.error("file", f'has no time in the window {window}. Give its "date".')
        first = dates[0][0]
        step = dates[1][0] - first if dates[1:] else SECOND
        slots = Slots(first, step, len(dates), window.holds_begin)
        for number, ((date, place), time) in enumerate(zip(dates, slots.times(), strict=True)):
            if not window.begin <= date <= window.end:
                raise place.error(f"must be within the window {window}.")
            if date != time or (number and time <= first):
                raise place.error(f"the times must rise evenly from {format_date(first)}.")
        return slots


def _localization(raw: Any) -> Options:
    if isinstance(raw, Options):
        return raw
    if not isinstance(raw, dict):
        raise ValueError(f"expected a section of keys, not {describe(raw)}")
    named = {key.lower(): str(value).lower() for key, value in raw.items()}
    vertical = named.get("localization method", "").startswith("vertical")
    return (VerticalTaperOptions if vertical else ObsLocalization).model_validate(raw)


AnyLocalization = Annotated[ObsLocalization | VerticalTaperOptions, BeforeValidator(_localization)]


class LocalObserver(ObserverOptions):
    # Only for one LETKF or GETKF analysis: weights by distance, which are multiplied. With none,
    # every point sees every observation.
    obs_localizations: tuple[AnyLocalization, ...] = ()

    @property
    def horizontal(self) -> list[ObsLocalization]:
        return [taper for taper in self.obs_localizations if isinstance(taper, ObsLocalization)]

    @property
    def vertical(self) -> list[VerticalTaperOptions]:
        return [
            taper for taper in self.obs_localizations if isinstance(taper, VerticalTaperOptions)
        ]


class LocalObservations(ObservationsOptions):
    observers: tuple[LocalObserver, ...] = ()

    def check(self) -> None:
        super().check()
        self.refuse_true_bias()
        self.refuse_desroziers()
        if self.obs_perturbations:
            raise self.error("obs perturbations", "not supported: these filters draw no noise.")


class Driver(Options):
    """The steps of an LETKF or GETKF run. Prior means before the analysis, and posterior after."""

    accepted: ClassVar = ("update obs config with geometry info", "do test prints")

    # Takes each member's H(x), and the quality control, from `obsdatain`.
    read_hx_from_disk: bool = Field(False, alias="read HX from disk")
    run_as_observer_only: bool = False  # stops after H(x), which `obsdataout` has for each member
    do_posterior_observer: bool = True  # takes H of the analyses too, for O − A
    use_control_member: bool = False  # centres on `control member`, and not on the mean
    # Writes the members to `output`; by default true if there is one.
    save_posterior_ensemble: bool | None = None
    save_posterior_mean: bool = False  # writes their mean to `output`
    save_posterior_mean_increment: bool = False  # writes `output increment`
    save_posterior_ensemble_increments: bool = False  # writes `output ensemble increments`
    save_prior_mean: bool = False  # writes `output mean prior`
    save_prior_variance: bool = False  # writes `output variance prior`
    save_posterior_variance: bool = False  # writes `output variance posterior`


# What a driver can save, and the section that names its files.
_SAVED = {
    "posterior ensemble": "output",
    "posterior mean": "output",
    "posterior mean increment": "output increment",
    "posterior ensemble increments": "output ensemble increments",
    "prior mean": "output mean prior",
    "prior variance": "output variance prior",
    "posterior variance": "output variance posterior",
}


class LocalEnsembleOptions(ExperimentOptions):
    """One analysis of an ensemble in files, by the LETKF or the GETKF."""

    geometry: AnyGeometry  # the grid
    time_window: WindowOptions  # the span of time whose observations are used
    background: BackgroundMembers  # the background ensemble, at one time or at evenly spaced ones
    control_member: StateSeries | None = None  # takes the place of the members' mean
    increment_variables: Names | None = None  # the variables to analyse; by default all
    observations: LocalObservations  # the observations, with their localizations
    # The filter, and its inflation.
    local_ensemble_da: SolverOptions = Field(alias="local ensemble DA")
    driver: Driver = Field(default_factory=Driver)  # which steps run, and what is saved
    analysis_bounds: AnalysisBounds | None = None  # by variable, clips the analysed members
    output: AnalysisOutput | None = None  # files for the analysed members and their mean
    output_increment: StateOutput | None = None  # a file for the mean increment
    output_ensemble_increments: StateOutput | None = None  # files for the members' increments
    output_mean_prior: StateOutput | None = None  # a file for the background's mean
    output_variance_prior: StateOutput | None = None  # a file for the background's variance
    output_variance_posterior: StateOutput | None = None  # a file for the analysis's variance

    @classmethod
    def translate(cls, section: Section) -> None:
        super().translate(section)
        if isinstance(da := section.get("local ensemble DA"), Section) and da.get("solver") == "PF":
            raise da.error("solver", "not supported: toyvar has no particle filter.")
        WindowOptions.translate_flat(section)
        ObservationsOptions.translate_list(section)

    def check(self) -> None:
        if self.driver.use_control_member and not self.control_member:
            raise self.driver.error("use control member", 'needs the section "control member".')
        for observer in self.observations.observers:
            if observer.vertical and self.local_ensemble_da.solver == "GETKF":
                message = 'belongs to the LETKF. The GETKF has its own "vertical localization".'
                raise observer.vertical[0].error("localization method", message)
        used = {_SAVED[name] for name in self.saved()}
        used |= {"control member"} if self.driver.use_control_member else set()
        for key in filter(self.given, dict.fromkeys([*_SAVED.values(), "control member"])):
            if key not in used:
                log.warning(
                    '%s: this has no effect, as "driver" does not ask for it.', self.place(key)
                )

    def saved(self) -> dict[str, StateOutput]:
        found = {}
        for name, key in _SAVED.items():
            wanted = getattr(self.driver, f"save {name}".replace(" ", "_"))
            named = getattr(self, key.replace(" ", "_"))
            if wanted and not named:
                raise self.driver.error(f"save {name}", f'needs the section "{key}".')
            if named and wanted is not False:
                found[name] = named
        return found
