"""Turns the YAML of a cycled experiment into the builder's inputs, and checks them."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import partial

from toyvar.assemble.build_cycle import CycleInputs
from toyvar.assemble.cycling_options import CycleOptions, CyclingOptions
from toyvar.assemble.from_options import (
    ASSIMILATED,
    chains_from,
    observers_from,
    variational_from,
    window_model_from,
)
from toyvar.core.communicator import Communicator
from toyvar.core.time import Slots, Window, format_date, format_duration
from toyvar.cycling.meter import Meter, MeteredModel
from toyvar.cycling.schedule import Schedule
from toyvar.cycling.system import Estimate
from toyvar.io.dated_names import with_date
from toyvar.io.state_files import StateFile
from toyvar.models.base import Model, models
from toyvar.models.stored import StoredRun
from toyvar.variational.cost_options import CostOptions
from toyvar.variational.cost_types.window_model import WindowModel


def schedule_from(cycling: CycleOptions, cost: CostOptions, window_model: WindowModel) -> Schedule:
    """Return the windows of a cycled experiment, which must fit the model's steps."""
    model, step, window = window_model.model, window_model.step, cost.time_window.window
    assert model
    shift, length = cycling.shift or window.length, format_duration(window.length)
    four_dimensional = window_model.kind.four_dimensional
    with cost.time_window.blame("length"):
        model.steps_in(window.length)
    with cost.blame("subwindow"):
        model.steps_in(step)
    if shift > window.length:
        raise cycling.error("shift", f"is longer than the window, {length}, and leaves gaps.")
    if shift < window.length and not four_dimensional:
        raise cycling.error("shift", f"must be the window's length, {length}, in {cost.cost_type}.")
    if shift % step:
        raise cycling.error("shift", f"is not a multiple of {format_duration(step)}.")
    if cycling.cycles > (datetime.max - window.end) / shift:
        raise cycling.error("cycles", "the last window would end after the year 9999.")
    for entry in cost.observations.observers:
        if named := entry.obs_space.obsdataout:
            ends = (window.end + number * shift for number in range(cycling.cycles))
            if len({with_date(named.obsfile, end) for end in ends}) < cycling.cycles:
                message = "needs a name for each window, from its date, as in obs_%Y%m%d%H%M.nc."
                raise named.error("obsfile", message)
    if middle := cycling.analysis_time == "middle":
        if four_dimensional:
            raise cycling.error("analysis time", f"has no meaning in {cost.cost_type}.")
        cost.check_middle(model)
    return Schedule(window, shift, four_dimensional, middle)


def cycle_from(options: CyclingOptions, comm: Communicator) -> CycleInputs:
    """Return the inputs of a cycled experiment."""
    cost, cycling, truth, state = options.cost_function, options.cycling, None, None
    assert cost.model
    window, model = cost.time_window.window, models.build(cost.model, cost.build_geometry())
    model = model.with_context(seed=options.seed)
    if options.nature_run:
        date = cost.background.date if cost.background else None
        truth = options.nature_run.start(model, window, options.seed, date)
        model = model.fitted_to(truth.state.space)
    if cost.background:
        state = cost.background.read(model.space.geometry)
        with cost.background.blame("filename"):
            model = model.fitted_to(state.space)
            state = model.adopt(state)
    meter = Meter(cycling.burn_in, comm)
    window_model = window_model_from(cost, model.space, MeteredModel(model, meter))
    given = options.variational
    variational = variational_from(cost, given, window_model) if given else None
    schedule = schedule_from(cycling, cost, window_model)
    if options.nature_run and truth:
        with options.nature_run.blame("files" if options.nature_run.files else "model"):
            if isinstance(truth.model, StoredRun):
                truth.model.require(_truth_times(options, truth.model.step))
            truth.model.steps_in(window.length)
            truth.model.steps_in(options.shift)
    space, first = window_model.staggering.centred, None
    observers = observers_from(
        cost.observations, space, window, ASSIMILATED, cycled=True, seed=options.seed
    )
    if state and cost.background:
        cost_type = window_model.cost_type(window, schedule.window(0).analysis_time)
        _check_date(cost.background, model, cost_type.background_times[0])
        first = Estimate(cost.background.date, state)
    return CycleInputs(
        cycling=cycling,
        schedule=schedule,
        seed=options.seed,
        model=model,
        window_model=window_model,
        observers=observers,
        truth=truth,
        first=first,
        variational=variational,
        ensemble=options.ensemble,
        filter_chains=partial(chains_from, cost, [cycling.model_error], space),
        comm=comm,
        meter=meter,
        bounds=cost.analysis_bounds,
    )


def _truth_times(options: CyclingOptions, step: timedelta) -> Iterator[datetime]:
    """Yield the end of every window and, for a network, every step of the truth up to there."""
    cost, shift = options.cost_function, options.shift
    window = cost.time_window.window
    last = window.end + (options.cycling.cycles - 1) * shift
    yield from (window.end + number * shift for number in range(options.cycling.cycles))
    if any(entry.obs_space.generate for entry in cost.observations.observers):
        yield from Slots.across(Window(window.begin, last), step).times()[1:]


def _check_date(background: StateFile, model: Model, needed: datetime) -> None:
    if background.date > needed:
        message = f"must not be after {format_date(needed)}, where the first analysis needs it."
        raise background.error("date", message)
    with background.blame("date"):
        model.steps_in(needed - background.date)
