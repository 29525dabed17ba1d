"""What all filters share, and the order in which they screen one window's observations."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import IntEnum
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, PlainValidator

from toyvar.config.options import Options, sections
from toyvar.config.registry import Registry
from toyvar.core.arrays import Array
from toyvar.core.geometry import Geometry
from toyvar.obs.channels import Channels
from toyvar.obs.filters.actions import Action
from toyvar.obs.filters.screening import Screening
from toyvar.obs.filters.variables import VariableName, columns_of
from toyvar.obs.filters.where import Condition, selected
from toyvar.obs.quality import Flag
from toyvar.obs.space import ObsSpace

log = logging.getLogger("toyvar")


class Stage(IntEnum):
    """The stage at which UFO runs a filter: at once, with the GeoVaLs, or with H(x)."""

    PRE = 0
    PRIOR = 1
    POST = 2


_STAGE_OF_GROUP = dict.fromkeys(("HofX", "ObsDiag", "ObsBiasData"), Stage.POST) | {
    "GeoVaLs": Stage.PRIOR
}


class FilterOptions(Options):
    """Every filter has these keys."""

    filter: str  # which filter
    # The variables or channels to act on; by default all.
    filter_variables: tuple[VariableName, ...] = ()
    where: tuple[Condition, ...] = ()  # conditions on the locations to act on
    where_operator: Literal["and", "or"] = "and"  # whether a location must meet every test, or one
    # What happens to an observation that fails; by default it is rejected.
    action: Action | None = None
    # Several in its place. Only the last may set flags.
    actions: tuple[Action, ...] | None = Field(None, min_length=1)
    defer_to_post: bool = False  # runs it among the filters that need H(x)
    # Runs it after so many outer loops. 0 is the background.
    apply_at_iterations: Channels | Literal["all"] = (0,)

    def check(self) -> None:
        self.one_of("action", "actions", required=False)
        for action in (self.actions or ())[:-1]:
            if action.sets_flags:
                raise action.error("name", f'"{action.name}" must be the last of the actions.')


class Filter(ABC):
    """A step of quality control: it finds the observations that fail, and acts on them.

    `fails` may read `screening.obs`, `screening.errors` and `screening.departures`, which are the
    observed values less the background's.
    """

    Options: type[FilterOptions] = FilterOptions
    flag: ClassVar = Flag.REJECT_LIST
    _default_action: ClassVar = "reject"
    _warned: frozenset[str] = frozenset()

    def __init__(self, options: Any) -> None:
        self.options = options

    @abstractmethod
    def fails(self, screening: Screening, chosen: Array) -> Array:
        """Return which observations fail. Only the chosen ones are acted on."""

    def scope(self, met: Array) -> Array:
        """Return the observations to look at, given those that meet the `where` conditions."""
        return met

    def apply(self, screening: Screening) -> None:
        options, named = self.options, np.zeros(screening.obs.shape, dtype=bool)
        columns = columns_of(options.filter_variables, screening.obs)
        named[:, columns] = True
        self.met = selected(options.where, options.where_operator, screening)
        for condition in options.where:
            if warning := condition.warning(screening):
                self._warn_once(warning)
        chosen = named & self.scope(self.met)
        with options.blame():
            failed = chosen & self.fails(screening, chosen)
        for action in self._actions:
            action.apply(screening, failed, columns, self.flag)

    @cached_property
    def _actions(self) -> Sequence[Action]:
        default = Action.model_validate({"name": self._default_action})
        return self.options.actions or [self.options.action or default]

    @cached_property
    def _stage(self) -> Stage | None:
        return stage_of(self.options)

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned |= {message}
            log.warning("%s", message)


class StagedFilter(Filter):
    """A filter of UFO's, whose options show all that it reads, and so its stage."""

    @classmethod
    def groups(cls, options: Any) -> set[str]:
        read = sections(options.model_copy(update={"filter_variables": ()}))
        return {variable.parts[0] for variable in read if isinstance(variable, VariableName)}


def stage_of(options: FilterOptions) -> Stage | None:
    """Return a filter's stage, or None for a user's own filter, which may read anything."""
    if options.defer_to_post:
        return Stage.POST
    if not issubclass(kind := filters.named(options.filter), StagedFilter):
        return None
    return max(
        (_STAGE_OF_GROUP.get(group, Stage.PRE) for group in kind.groups(options)), default=Stage.PRE
    )


def in_order(checks: Sequence[Filter], iteration: int) -> list[Filter]:
    """Return this iteration's filters by stage, then as listed. None moves past a user's own."""
    places, own = [], 0
    for number, check in enumerate(checks):
        wanted = check.options.apply_at_iterations
        if wanted == "all" or iteration in wanted:
            places.append((own, len(Stage) if check._stage is None else check._stage, number))
            if check._stage is None:
                own += 1
    return [checks[place[-1]] for place in sorted(places)]


def apply_filters(screening: Screening, checks: Sequence[Filter]) -> None:
    """Run the filters of this iteration. What has no H(x) is rejected before the post stage."""
    undefined = ~np.isfinite(screening.obs.groups["HofX"])
    for check in in_order(checks, screening.iteration) if checks else ():
        if check._stage is Stage.POST:
            screening.reject(undefined, Flag.OPERATOR_FAILED)
        check.apply(screening)
    screening.reject(undefined, Flag.OPERATOR_FAILED)


def screen(
    obs: ObsSpace,
    hofx: Array,
    checks: Sequence[Filter],
    unsettled: Array | None = None,
    bias: Array | float | None = 0.0,
    geometry: Geometry | None = None,
) -> Screening:
    """Run quality control at the background. `hofx` includes the bias."""
    values = obs.group("ObsValue")
    flags = np.where(np.isfinite(values), Flag.PASSED.value, Flag.MISSING.value)
    errors, none = obs.group("ObsError").copy(), np.zeros(obs.shape[1], dtype=bool)
    unsettled = none.copy() if unsettled is None else unsettled
    seen = obs.with_groups(HofX=hofx)
    screening = Screening(seen, values - hofx, errors, flags, unsettled, none, bias, geometry)
    apply_filters(screening, checks)
    return screening


filters: Registry[Filter] = Registry("filter", "filter")
filters.find_in(
    "toyvar.obs.filters",
    {
        "thinning": ["Thinning"],
        "boxes": ["Gaussian Thinning", "Gaussian_Thinning"],
        "checks": [
            "PreQC",
            "Bounds Check",
            "Difference Check",
            "Background Check",
            "Domain Check",
            "RejectList",
            "BlackList",
            "Perform Action",
            "AcceptList",
        ],
        "repeats": ["Duplicate Thinning", "Temporal Thinning", "TemporalThinning"],
    },
)
AnyFilter = Annotated[FilterOptions, PlainValidator(filters.parse)]
