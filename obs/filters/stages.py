"""The timing of filters: JEDI's lists by stage, later outer loops, and warnings about both.

A filter at a later iteration sees that loop's β, and B_β stays that of the background. The flags,
the errors, the next B_β and the ensemble's update follow the last outer loop. A filter that runs
after that loop changes the final cost, and not the analysis.
"""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

from toyvar.core.arrays import Array
from toyvar.core.geometry import Geometry
from toyvar.obs.filters.base import (
    Filter,
    FilterOptions,
    Stage,
    apply_filters,
    filters,
    in_order,
    screen,
    stage_of,
)
from toyvar.obs.filters.screening import Screening
from toyvar.obs.quality import Flag
from toyvar.obs.space import ObsSpace

log = logging.getLogger("toyvar")


def as_one_list(staged: Mapping[Stage, list[Any]]) -> list[Any]:
    """Return the staged filters as one `obs filters`, deferring any that would move ahead."""
    joined: list[Any] = []
    reached = Stage.PRE
    for listed_in, raw in ((stage, entry) for stage in sorted(staged) for entry in staged[stage]):
        if not isinstance(raw, Mapping):  # the options refuse it
            return [*joined, raw]
        options = filters.parse(raw)
        stage = stage_of(options)
        never_runs = listed_in is Stage.PRE and options.defer_to_post
        if never_runs and stage_of(_with_deferral(options, False)) is Stage.PRE:
            log.warning("%s: as in UFO, a pre filter that is deferred never runs.", options.place())
            continue
        if stage is not None and stage > listed_in and not options.defer_to_post:
            message = "%s: UFO refuses this filter so early, as it needs the model. It runs here."
            log.warning(message, options.place())
        if stage is not None and stage < reached:
            options, stage = _with_deferral(options, True), Stage.POST
        reached = stage or Stage.PRE
        joined.append(options)
    return joined


def _with_deferral(options: FilterOptions, deferred: bool) -> FilterOptions:
    return options.model_copy(update={"defer_to_post": deferred})


def screen_again(
    earlier: Screening, iteration: int, hofx: Array, bias: Array, checks: Sequence[Filter]
) -> Screening | None:
    """Run the filters after so many outer loops, on that H(x). Return None if none runs then."""
    if not in_order(checks, iteration):
        return None
    screening = earlier.at(iteration, hofx, bias)
    apply_filters(screening, checks)
    return screening


def dry_run(obs: ObsSpace, checks: Sequence[Filter], geometry: Geometry) -> Screening:
    """Run the filters with no departures, those of later iterations too, to find their faults."""
    _warn_of_order(checks)
    values = obs.group("ObsValue")
    first = screen(obs.with_groups(ObsValue=values), values, checks, geometry=geometry)
    for check in checks:
        if not in_order([check], 0):
            check.apply(first.at(1, values, 0.0))
    return first


def _warn_of_order(checks: Sequence[Filter]) -> None:
    """Warn of a filter that moves ahead of another, if more than a flag's number can change."""

    def only_rejects(check: Filter) -> bool:
        return check.flag != Flag.THINNED and check._actions[0].name == "reject"

    run = in_order(checks, 0)
    for place, check in enumerate(run):
        for later in run[place + 1 :]:
            moved = checks.index(later) < checks.index(check)
            if moved and not (only_rejects(check) and only_rejects(later)):
                check._warn_once(
                    f"{check.options.place()}: as in UFO, this runs before the "
                    f"{later.options.filter} above it, because it needs no H(x). List it first, "
                    'or give it "defer to post: true".'
                )
                break


def warn_of_unused_filters(checks: Sequence[Filter], last: int) -> None:
    """Warn of a filter that waits for more than the `last` iteration."""
    for check in checks:
        if (wanted := check.options.apply_at_iterations) != "all" and wanted[0] > last:
            place = check.options.place("apply at iterations")
            check._warn_once(f"{place}: this filter never runs, as the last iteration is {last}.")
