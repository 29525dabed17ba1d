"""Turns the arguments of `toyvar.cycle` into the builder's inputs."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from inspect import signature
from typing import Any

from toyvar.api.arguments import (
    as_ensemble,
    duration,
    fitted,
    keywords,
    one_state,
    parsed,
    whole_number,
)
from toyvar.api.covariance import covariance_for
from toyvar.api.ensemble import update_options
from toyvar.api.observations import Observations, listed
from toyvar.api.own_methods import OwnUpdate
from toyvar.api.settings import CostArguments
from toyvar.assemble.build_cycle import CycleInputs, build_cycle
from toyvar.assemble.build_method import VariationalInputs
from toyvar.assemble.cycle_from_options import schedule_from
from toyvar.assemble.cycling_options import CycleOptions
from toyvar.assemble.from_options import open_source, window_model_from
from toyvar.assemble.method_options import METHODS, check_method, method_name
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space
from toyvar.core.time import EPOCH, Window, from_seconds, parse_date, to_seconds
from toyvar.covariance.chain import Chain
from toyvar.covariance.context import BuildContext
from toyvar.covariance.member_check import check_members
from toyvar.covariance.perturbations import Perturbations
from toyvar.cycling.nature import Truth, resolved_part
from toyvar.cycling.schedule import Schedule
from toyvar.cycling.system import CycledSystem, Estimate
from toyvar.ensemble.options import EnsembleOptions
from toyvar.geometry.staggering import Staggering
from toyvar.methods.base import Method
from toyvar.models.base import Model
from toyvar.obs.networks.fixed import FixedNetwork
from toyvar.obs.source import Generated, ObsSource, Tabled
from toyvar.observing.observer import Observer
from toyvar.variational.cost_types.four_d_ens_var import FourDEnsVar
from toyvar.variational.cost_types.four_d_var import FourDVar
from toyvar.variational.cost_types.window_model import WindowModel

log = logging.getLogger("toyvar")


def from_objects(
    own_method: Callable[[WindowModel], Method] | None,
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
    inflation: Mapping[str, float | str] | float | None = None,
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
    unresolved_scales: bool = True,
    method: str = "variational",
    climate: Mapping[str, Any] | None = None,
) -> tuple[CycledSystem, Estimate]:
    """Return a cycled system and its first estimate. `toyvar.cycle` describes the arguments."""
    model, state = fitted(model, one_state(background, "the background"))
    seed, begin = whole_number(seed, "seed", 0), parsed(parse_date, start, "start")
    model = model.with_context(seed=seed)
    length = duration(window, "the window", positive=True)
    step = length if shift is None else duration(shift, "the shift", positive=True)
    q = None if model_error is None else covariance_for(model_error, state, "Q")
    named = {"B": covariance, "Q": q} if q else {"B": covariance}
    factor = None
    if method_name(str(method)) == "Kalman filter":  # whose inflation and Q are under `cycling`
        factor, inflation, model_error = inflation, None, None
        if str(cost_type).lower() == "4d-weak":
            raise InputError('the Kalman filter adds Q once in a cycle. Give cost_type="4D-Var".')
    keys = {"cost type": str(cost_type), "start": begin, "window": length, "subwindow": subwindow}
    cost = CostArguments.of("cycle", model, None if model_error is None else q, parameters, **keys)
    window_model = window_model_from(cost, model.space, model)
    spaces, kind = listed(observations, networks=True), window_model.kind
    observers = _observers(spaces, window_model.staggering.centred, cost.time_window.window, seed)
    count = _count(cycles, observers, cost.time_window.window, step)
    keys = {"cycles": count, "shift": step, "method": method, "climate": climate}
    cycling = CycleOptions.model_validate(keywords("cycle", keys | {"inflation": factor}))
    schedule = schedule_from(cycling, cost, window_model)
    nature = None
    if truth is not None:
        true_model = model if true_model is None else true_model
        nature = Truth(*_truth(truth, true_model, model, schedule), begin, bool(unresolved_scales))
    elif true_model is not None or any(given.period for given in spaces):
        raise InputError("a network, or a true_model, needs the `truth` to start from.")

    members = None if ensemble is None else model.adopt(as_ensemble(ensemble, "the ensemble"))
    if members:
        check_members(members, "the ensemble")
    options = _ensemble(
        members, update, support_radius, inflation, vertical_localization, time_lagged, time_shifted
    )
    minimization = cost.minimization(
        window_model, minimizer, outer_loops, iterations, reduction, inner_model
    )
    for path, name, value in (
        ("cost function.background error", "B", covariance),
        ("cost function.model error", "model_error", model_error),
        ("cost function.model aux error", "parameters", parameters),
        ("cycling.climate", "climate", climate),
        ("ensemble", "ensemble", ensemble),
        ("ensemble.time lagged", "time_lagged", time_lagged),
        ("ensemble.time shifted", "time_shifted", time_shifted),
    ):
        if value is not None and path in METHODS[cycling.method].unused:
            raise InputError(f'the method "{cycling.method}" has no use for {name}. Give None.')
    if own_method or cycling.method != "variational":
        keys = {"minimizer": minimizer, "outer_loops": outer_loops, "iterations": iterations}
        for name, value in (keys | {"reduction": reduction, "inner_model": inner_model}).items():
            if value != signature(from_objects).parameters[name].default:
                log.warning("toyvar.cycle: %s is not used, as no J is minimized.", name)
    check_method(cycling._section, cycling.method, model.options.name, options)
    if cycling.method == "variational" and issubclass(kind, FourDVar):
        model.require_linear(cost.cost_type)

    def chains(context: BuildContext) -> list[Chain]:
        return [_copy(given, state, context, name) for name, given in named.items()]

    variational = None
    if cycling.method == "variational" and not (own_method and covariance is None):
        variational = VariationalInputs(*minimization, chains)
    first = Estimate(begin, state, members)
    inputs = CycleInputs(
        cycling,
        schedule,
        seed,
        model,
        window_model,
        observers,
        nature,
        first,
        variational,
        options,
        chains,
        calibrated=True,
    )
    system = build_cycle(inputs, own_method, OwnUpdate(update) if callable(update) else None)
    b = system.covariance.chain if system.covariance else None
    if kind is FourDEnsVar and b and b.ensemble and b.options.has_ensemble_block():
        raise InputError("in 4D-Ens-Var, the members of B must be cycled: give the `ensemble`.")
    return system, system.start()


def _truth(truth: Any, true_model: Any, model: Model, schedule: Schedule) -> tuple[Model, Fields]:
    true_model, truth = fitted(true_model, one_state(truth, "the truth"))
    centred = Staggering.of(model.space).centred
    if resolved_part(true_model, centred).centred.signature != centred.signature:
        raise InputError(f"the truth has {true_model.space}, and the forecast model {model.space}.")
    true_model.steps_in(schedule.first.length)
    true_model.steps_in(schedule.shift)
    return true_model, truth


def _observers(
    spaces: Sequence[Observations], space: Space, first: Window, seed: int
) -> list[Observer]:
    found: dict[str, Observer] = {}
    for number, given in enumerate(spaces, start=1):
        source: ObsSource = Tabled(given.since(first.begin).table)
        if given.period and given.options.obs_space.generate:
            source = open_source(given.options.obs_space, given.named(number), space, first, seed)
        elif given.period:
            source = Generated(FixedNetwork(given.table, given.period), first)
        observer = given.observer(number, space, source, first.begin)
        if found.setdefault(observer.name, observer) is not observer:
            raise InputError(f'two obs spaces are named "{observer.name}".')
    return list(found.values())


def _count(cycles: Any, observers: Sequence[Observer], first: Window, shift: timedelta) -> int:
    """Return the number of cycles: by default, as many as reach the last observation."""
    real = [observer for observer in observers if observer.source.has_values and len(observer.obs)]
    if cycles is None and real:
        last = from_seconds(max(observer.obs.times.max() for observer in real))
        cycles = max(1 - (first.end - last) // shift, 1)
    for observer in real:
        if early := (observer.obs.times <= to_seconds(first.begin)).sum():
            log.warning(
                "%s: %d observations are not after the start, and are in no window.",
                observer.name,
                early,
            )
    return whole_number(cycles, "cycles", 1)


def _copy(covariance: Any, state: Fields, context: BuildContext, name: str) -> Chain:
    """Return a B that the cycle may change, with all that calibration found for the user's."""
    given = covariance_for(covariance, state, name)
    members = context.ensemble or given.members
    samples = context.samples or members or Perturbations(given.space, [2], lambda time: iter(()))
    own = replace(context, times=(EPOCH,), ensemble=members, samples=samples)
    copy = Chain(given.options, given.space, own)
    copy.restore(given.state())
    if not context.ensemble:
        copy.ensemble = copy.ensemble or given.members
    return copy


def _ensemble(
    members: Fields | None,
    update: Any,
    radius: Any,
    inflation: Any,
    vertical: Any,
    lagged: Any,
    shifted: Any,
) -> EnsembleOptions | None:
    """Return the `ensemble` section that these arguments stand for."""
    of_letkf = {"support_radius": radius, "vertical_localization": vertical}
    keys = {
        "update": update,
        "inflation": inflation,
        "time_lagged": lagged,
        "time_shifted": shifted,
    }
    for name in (name for name, value in (keys | of_letkf).items() if value is not None):
        if not members:
            raise InputError(f"{name} needs an `ensemble`.")
        if callable(update) and name in of_letkf:
            raise InputError(f"{name} belongs to the LETKF, not to your own update.")
    if not members:
        return None
    keys["update"] = update_options("cycle", None if callable(update) else update, radius, vertical)
    keys["inflation"] = (
        keywords("cycle", inflation) if isinstance(inflation, Mapping) else inflation
    )
    options = EnsembleOptions.model_validate(keywords("cycle", keys | {"members": members.members}))
    if options.inflation.additive:
        raise options.inflation.error(
            "additive", "needs an experiment's initial error to draw from."
        )
    return options
