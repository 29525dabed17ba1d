"""The parts of a cycle, from Python objects."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

from toyvar.api.analysis import minimization
from toyvar.api.arguments import (
    duration,
    expect,
    keywords,
    many_members,
    model_for,
    one_state,
    whole_number,
)
from toyvar.api.covariance import block, chain, covariance_for
from toyvar.api.ensemble import vertical_options
from toyvar.api.imperfect import imperfect
from toyvar.api.observations import Observations, listed
from toyvar.api.own_methods import OwnUpdate
from toyvar.core.communicator import ALONE
from toyvar.core.errors import InputError, in_any_case, suggestion
from toyvar.core.fields import Fields, Space
from toyvar.core.time import EPOCH, Window, format_duration, from_seconds, parse_date, to_seconds
from toyvar.covariance.chain import Chain
from toyvar.covariance.context import Context
from toyvar.covariance.perturbations import Perturbations
from toyvar.cycling.loop import Cycle, cycle
from toyvar.cycling.method import Estimate, Method
from toyvar.cycling.nature import Nature, resolved_part
from toyvar.cycling.schedule import Schedule
from toyvar.cycling.source import Source
from toyvar.cycling.tuning import Tuning
from toyvar.cycling.updates import enlargement, ensemble_update, if_used
from toyvar.ensemble.cycled import CycledEnsemble, EnsembleUpdate
from toyvar.ensemble.enlargement import Enlargement
from toyvar.ensemble.inflation import Inflation
from toyvar.ensemble.options import EnsembleOptions, UpdateOptions
from toyvar.geometry.staggering import Staggering, at_points
from toyvar.models.base import Model
from toyvar.obs.networks.fixed import FixedNetwork
from toyvar.obs.source import Generated, ObsSource, Tabled
from toyvar.variational.assimilation import COST_TYPES, Assimilation
from toyvar.variational.four_d_ens_var import FourDEnsVar
from toyvar.variational.four_d_var import FourDVar
from toyvar.variational.instrument import Instrument

log = logging.getLogger("toyvar")


def from_objects(
    background: Fields,
    covariance: Any,
    observations: Observations | Sequence[Observations],
    *,
    model: Model,
    window: str | timedelta,
    cycles: int | None = None,
    cost_type: str = "3D-Var",
    shift: str | timedelta | None = None,
    start: str | datetime = EPOCH,
    truth: Fields | None = None,
    true_model: Model | None = None,
    seed: int = 0,
    ensemble: Fields | None = None,
    update: str | Callable[..., Any] | None = None,
    support_radius: float | None = None,
    inflation: Mapping[str, float | str] | None = None,
    minimizer: str = "DRPCG",
    outer_loops: int = 1,
    iterations: int = 100,
    reduction: float = 1e-8,
    model_error: Any = None,
    subwindow: str | timedelta | None = None,
    parameters: Mapping[str, float] | None = None,
    inner_model: Model | Sequence[Model | None] | None = None,
    vertical_localization: float | Mapping[str, Any] | None = None,
    time_lagged: int | Mapping[str, Any] | None = None,
    time_shifted: Any = None,
    variational: bool = True,
) -> tuple[Method, Iterator[Cycle]]:
    """`toyvar.cycle` describes the arguments. Unless it is `variational`, no B is needed."""
    model = model_for(model, background := one_state(background, "the background"))
    state, seed = model.adopt(background), whole_number(seed, "seed", 0)
    name = in_any_case(str(cost_type), COST_TYPES)
    if name not in COST_TYPES:
        raise InputError(
            f'no cost type named "{name}". {suggestion(name, COST_TYPES, "toyvar has")}'
        )
    kind, staggering = COST_TYPES[name], Staggering.of(model.space)
    if issubclass(kind, FourDVar):
        model.require_linear(name)
    if (name == "4D-Weak") != (model_error is not None):
        raise InputError('the cost type "4D-Weak" and the `model_error` need each other.')
    schedule = _schedule(start, window, shift, kind.four_dimensional, model)
    begin, spaces = schedule.first.begin, listed(observations, networks=True)
    instruments = _instruments(spaces, staggering.centred, schedule.first)
    count = _count(cycles, instruments, schedule)

    source = Source(instruments)
    if truth is not None:
        true = model_for(
            model if true_model is None else true_model, truth := one_state(truth, "the truth")
        )
        seen = resolved_part(true, staggering.centred).centred
        if seen.signature != staggering.centred.signature:
            raise InputError(f"the truth has {true.space}, and the forecast model {model.space}.")
        true.steps_in(schedule.first.length)
        true.steps_in(schedule.shift)
        source = Nature(instruments, true, true.adopt(truth), begin, staggering, seed)
    elif true_model is not None or any(each.period for each in spaces):
        raise InputError("a network, or a true_model, needs the `truth` to start from.")

    members = None if ensemble is None else model.adopt(many_members(ensemble, "the ensemble"))
    if covariance is None and not variational:
        covariance = chain(state, block("ID"))
    size = members.data.shape[1] if members else 0
    more = {"members": size, "time lagged": time_lagged, "time shifted": time_shifted}
    options = EnsembleOptions.model_validate(keywords("cycle", more)) if members else None
    added = enlargement(options, model, schedule.shift, ALONE)
    b = _copy(covariance, state, members, added)
    settings = minimization(minimizer, outer_loops, iterations, reduction)
    assimilation = Assimilation(kind, staggering, model, model.step, *settings)
    q = None if model_error is None else _copy(model_error, state, members, added, "Q")
    length = schedule.first.length
    assimilation = imperfect(assimilation, length, q, subwindow, parameters, inner_model)
    keys = _inflation(inflation)
    tuning = Tuning(None, b, keys.adaptive(size) if members else None)
    method = Method(assimilation, instruments, b, tuning, seed, calibrates=False)
    method.model_errors, cycled = [q] if q else [], None
    if options:
        chosen = _update(update, support_radius, vertical_localization, method, size)
        cycled = CycledEnsemble(size, staggering, instruments, chosen, keys, None, ALONE)
        cycled.adaptive, cycled.enlargement = tuning.inflation, if_used(added, options, method)
    elif any(each is not None for each in (update, support_radius, inflation)):
        raise InputError("update, support_radius and inflation need an `ensemble`.")
    elif any(each is not None for each in (vertical_localization, time_lagged, time_shifted)):
        raise InputError("vertical_localization, time_lagged and time_shifted need an `ensemble`.")
    if kind is FourDEnsVar and b.ensemble and b.options.has_ensemble_block():
        raise InputError("in 4D-Ens-Var, the members of B must be cycled: give the `ensemble`.")
    return method, cycle(
        schedule.windows(0, count), source, method, cycled, Estimate(begin, state, members)
    )


def _schedule(
    start: Any, window: Any, shift: Any, four_dimensional: bool, model: Model
) -> Schedule:
    try:
        begin = parse_date(start)
    except ValueError as error:
        raise InputError(f"start: {error}.") from None
    length = duration(window, "the window", positive=True)
    step = length if shift is None else duration(shift, "the shift", positive=True)
    model.steps_in(length)
    model.steps_in(step)
    if step > length or (step < length and not four_dimensional):
        most = format_duration(length)
        raise InputError(f"the shift must be the window, {most}, or less in a 4D cost type.")
    return Schedule(Window(begin, begin + length), step, four_dimensional)


def _instruments(spaces: Sequence[Observations], space: Space, first: Window) -> list[Instrument]:
    found: dict[str, Instrument] = {}
    for number, each in enumerate(spaces, start=1):
        moved = to_seconds(first.begin) - to_seconds(each.origin)
        supply: ObsSource = Tabled(replace(each.table, times=each.table.times + moved))
        if each.period:
            supply = Generated(FixedNetwork(each.table, each.period), first)
        instrument = each.instrument(number, space, supply, first.begin)
        if found.setdefault(instrument.name, instrument) is not instrument:
            raise InputError(f'two obs spaces are named "{instrument.name}".')
    return list(found.values())


def _count(cycles: Any, instruments: Sequence[Instrument], schedule: Schedule) -> int:
    """By default, as many as reach the last observation."""
    real = [each for each in instruments if each.supply.has_values and len(each.obs)]
    if cycles is None and real:
        last = from_seconds(max(each.obs.times.max() for each in real))
        cycles = max(1 - (schedule.first.end - last) // schedule.shift, 1)
    count = whole_number(cycles, "cycles", 1)
    if count > (datetime.max - schedule.first.end) / schedule.shift:
        raise InputError("the last window would end after the year 9999.")
    for each in real:
        if early := (each.obs.times <= to_seconds(schedule.first.begin)).sum():
            log.warning(
                "%s: %d observations are not after the start, and are in no window.",
                each.name,
                early,
            )
    return count


def _copy(
    covariance: Any,
    state: Fields,
    members: Fields | None,
    added: Enlargement | None,
    name: str = "B",
) -> Chain:
    """A B that the cycle may change, with all that calibration found for the user's."""
    given, centred = covariance_for(covariance, state, name), at_points(state)
    own = Perturbations.of([at_points(members)]) if members else given.members
    stand_in = own or Perturbations(centred.space, [2], lambda time: iter(()))
    if added:
        own = Perturbations(centred.space, added.sizes, lambda time: iter(()))
    copy = Chain(given.options, given.space, Context((EPOCH,), centred, centred, own, stand_in))
    copy.restore(given.state())
    if not members:
        copy.ensemble = copy.ensemble or given.members
    return copy


def _update(update: Any, radius: Any, vertical: Any, method: Method, size: int) -> EnsembleUpdate:
    if callable(update):
        for name, value in (("support_radius", radius), ("vertical_localization", vertical)):
            if value is not None:
                raise InputError(f"{name} belongs to the LETKF, not to your own update.")
        return OwnUpdate(update)
    keys = keywords(
        "cycle", {"name": "LETKF" if update is None else update, "support radius": radius}
    )
    keys["vertical localization"] = vertical_options("cycle", vertical)
    return ensemble_update(UpdateOptions.model_validate(keys), method, size, ALONE)


def _inflation(keys: Any) -> Inflation:
    given = expect(
        {} if keys is None else keys, Mapping, "inflation", 'a dict such as {"rtps": 0.5}'
    )
    inflation = Inflation.model_validate(keywords("cycle", given))
    if inflation.additive:
        raise inflation.error("additive", "needs an experiment's initial error to draw from.")
    return inflation
