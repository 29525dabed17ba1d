"""Builds a whole cycled system. A YAML and a Python call both end up here."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from toyvar.assemble.build_letkf import build_local_solver
from toyvar.assemble.build_method import VariationalInputs, build_variational
from toyvar.assemble.cycling_options import CycleOptions
from toyvar.assemble.method_options import METHODS
from toyvar.core.communicator import ALONE, Communicator
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields
from toyvar.core.memory import require_memory
from toyvar.covariance.blocks.propagated import Propagated
from toyvar.covariance.chain import Chain, cycled_ensembles, walk
from toyvar.covariance.context import BuildContext
from toyvar.covariance.members import load
from toyvar.covariance.perturbations import Perturbations
from toyvar.cycling.covariance import CycledCovariance
from toyvar.cycling.eda import Eda
from toyvar.cycling.ensemble import CycledEnsemble
from toyvar.cycling.initial_error import InitialError
from toyvar.cycling.meter import Meter
from toyvar.cycling.nature import Nature, Truth
from toyvar.cycling.recent_forecasts import RecentForecasts
from toyvar.cycling.schedule import Schedule
from toyvar.cycling.source import Source
from toyvar.cycling.system import CycledSystem, Estimate
from toyvar.cycling.training import Training
from toyvar.cycling.tuning import Tuning, letkf_radius
from toyvar.cycling.updates import EnsembleUpdate, LetkfUpdate, UpdateByMethod
from toyvar.ensemble.lagged import LaggedEnsemble
from toyvar.ensemble.options import EnsembleOptions
from toyvar.ensemble.solver import LocalSolver
from toyvar.io.adjustment import Adjustment, AnalysisBounds
from toyvar.methods.base import Method
from toyvar.methods.climate import Climate
from toyvar.methods.kalman_filter import MOST_VALUES, KalmanFilter
from toyvar.methods.variational import Variational
from toyvar.models.base import Model
from toyvar.observing.observer import Observer
from toyvar.variational.cost_types.four_d_ens_var import FourDEnsVar
from toyvar.variational.cost_types.four_d_var import FourDVar
from toyvar.variational.cost_types.three_d_var import ThreeDVar
from toyvar.variational.cost_types.window_model import WindowModel
from toyvar.variational.incremental import Inspector

log = logging.getLogger("toyvar")


@dataclass(frozen=True)
class CycleInputs:
    """What a cycled system is built from."""

    cycling: CycleOptions
    schedule: Schedule
    seed: int
    model: Model
    window_model: WindowModel
    observers: Sequence[Observer]
    truth: Truth | None
    first: Estimate | None  # or else the truth plus a draw from the initial error
    variational: VariationalInputs | None
    ensemble: EnsembleOptions | None
    filter_chains: Callable[[BuildContext], Sequence[Chain]]  # a Kalman filter's B, and any Q
    calibrated: bool = False  # whether B and Q come calibrated, as a user's own do
    comm: Communicator = ALONE
    meter: Meter = field(default_factory=Meter)
    bounds: AnalysisBounds | None = None


def build_cycle(
    inputs: CycleInputs,
    own_method: Callable[[WindowModel], Method] | None = None,
    own_update: EnsembleUpdate | None = None,
    inspect: Inspector | None = None,
    real_source: Callable[[Sequence[Observer]], Source] = Source,
) -> CycledSystem:
    """Return a system whose every input has been checked. A user may replace two of its parts.

    `inspect` is shown the inner loops of each window's own analysis. `real_source` makes the source
    of observations where there is no truth.
    """
    cycling, schedule, seed, model = inputs.cycling, inputs.schedule, inputs.seed, inputs.model
    staggering, options, comm = inputs.window_model.staggering, inputs.ensemble, inputs.comm
    source, first = real_source(inputs.observers), inputs.first
    if inputs.truth:
        source = Nature(
            inputs.observers, inputs.truth, model, staggering, schedule.shift, seed, comm
        )
        first = first or Estimate(schedule.first.begin, source.truth_at(source.time))
    assert first
    centred, error, training, climate = staggering.centre(first.state), None, None, None
    if cycling.initial_error:
        error = InitialError(cycling.initial_error, staggering, first.time, centred, seed)
    if cycling.training:
        training = Training(cycling.training, model, schedule.shift, comm)
    if METHODS[cycling.method].needs == "climate":
        climate = Climate(cycling.climate, model, schedule.shift)
    for entry in (observer.options for observer in inputs.observers):
        if cycling.method != "variational" and entry.obs_bias and not entry.monitoring_only:
            message = '%s: β stays as it is, as the method is "%s".'
            log.warning(message, entry.place("obs bias"), cycling.method)
    lagged = _checked_members(inputs)

    given, chains = _with_covariances(inputs, _context(inputs, centred, lagged))
    adaptive = options.inflation.adaptive(options.members) if options else None
    tuning = Tuning(cycling.tuning, chains[0] if chains else None, adaptive)
    shadow, covariance, ensemble = None, None, None
    if own_method:
        if cycling.method != "variational":
            raise InputError('your own analysis needs "cycling.method" to be "variational".')
        method = own_method(inputs.window_model)
    elif isinstance(given, Variational):
        method = shadow = given
    else:
        method = given or _without_minimization(inputs, climate)
    if chains:
        calibrated, recent = inputs.calibrated, _recent_forecasts(inputs, chains)
        covariance = CycledCovariance(chains[0], chains[1:], staggering, tuning, calibrated, recent)
    if options:
        unanalysed = staggering.unanalysed_rows(chains[0].space) if shadow else []
        with options.blame("update"):
            update = own_update or _update(inputs, options, method, chains, unanalysed)
        additions = _additions(options, error, source, comm)
        lagged = _if_used(lagged, options, chains)
        ensemble = CycledEnsemble(
            options, staggering, update, adaptive, additions, lagged, comm, unanalysed
        )
    return CycledSystem(
        schedule=schedule,
        cycles=cycling.cycles,
        burn_in=cycling.burn_in,
        model=model,
        source=source,
        method=replace(shadow, inspect=inspect) if shadow else method,
        shadow=shadow,
        covariance=covariance,
        tuning=tuning,
        ensemble=ensemble,
        first=first,
        draws_first=not inputs.first,
        first_perturbations=_initial_members(inputs, first),
        initial_error=error,
        training=training,
        climate=climate,
        adjust=Adjustment(model.space, inputs.bounds),
        meter=inputs.meter,
        comm=comm,
    )


def _checked_members(inputs: CycleInputs) -> LaggedEnsemble | None:
    """Check that the members fit in memory, and return any lagged or shifted ones."""
    if not (options := inputs.ensemble):
        return None
    size, values, comm = options.members, inputs.model.space.size, inputs.comm
    with options.blame("members"):
        comm.require_members(size)
        require_memory(12 * values * size / comm.size, f"{size} members of {values:,} values")
    if not (options.time_lagged or options.time_shifted):
        return None
    lagged = LaggedEnsemble(
        options.time_lagged, options.time_shifted, inputs.model, inputs.schedule.shift, size, comm
    )
    with options.blame("time lagged" if options.time_lagged else "time shifted"):
        require_memory(6 * values * sum(lagged.sizes) / comm.size, f"{sum(lagged.sizes)} members")
    return lagged


def _context(inputs: CycleInputs, state: Fields, lagged: LaggedEnsemble | None) -> BuildContext:
    """Return what B is built with. Stand-ins for members and samples let it check its input."""

    def stand_in(sizes: list[int]) -> Perturbations:
        return Perturbations(state.space, sizes, lambda time: iter(()), 1, inputs.comm)

    options, window = inputs.ensemble, inputs.schedule.window(0)
    sizes = [options.members if options else 2]
    members = stand_in(lagged.sizes if lagged else sizes) if options else None
    samples = stand_in(sizes) if options or inputs.cycling.training else None
    times = tuple(inputs.window_model.cost_type(window, window.analysis_time).control_times)
    return BuildContext(times, state, members, samples, inputs.seed, inputs.comm)


def _with_covariances(
    inputs: CycleInputs, context: BuildContext
) -> tuple[Method | None, Sequence[Chain]]:
    """Return a method that has a B, with the chains of that and of each Q."""
    if METHODS[inputs.cycling.method].needs == "linear model":
        return _kalman_filter(inputs, context)
    if not inputs.variational:
        return None, ()
    context = replace(context, staggering=inputs.window_model.staggering)
    return build_variational(inputs.variational, inputs.window_model, inputs.observers, context)


def _kalman_filter(inputs: CycleInputs, context: BuildContext) -> tuple[Method, Sequence[Chain]]:
    cycling, window_model, size = inputs.cycling, inputs.window_model, inputs.model.space.size
    with cycling.blame("method"):
        if size > MOST_VALUES:
            raise InputError(
                f"the Kalman filter holds a dense covariance, for a state of up to {MOST_VALUES:,} "
                f"values, and this has {size:,}. Take the LETKF, or a B with the block Propagated."
            )
        require_memory(10 * size**2, "the Kalman filter")
        inputs.model.require_linear("the Kalman filter")
    if window_model.kind.four_dimensional:
        window_model = replace(window_model, kind=FourDVar, step=inputs.model.step)
    try:
        b, *qs = chains = inputs.filter_chains(replace(context, times=context.times[:1]))
    except InputError as error:
        error.args = (f"{error}\nThe Kalman filter starts from B, and runs no members.",)
        raise
    return KalmanFilter(window_model, cycling.inflation or 1.0, b, qs[0] if qs else None), chains


def _recent_forecasts(inputs: CycleInputs, chains: Sequence[Chain]) -> RecentForecasts | None:
    """Return a store of as many forecasts as the Propagated blocks need, if there are any."""
    blocks = [block for chain in chains for block in walk(chain.blocks())]
    cycles = 0
    for chain in (*chains, *(inner for block in blocks for _, inner in block.inner_chains())):
        for block in (block for block in walk(chain.outer) if isinstance(block, Propagated)):
            with block.options.blame():
                inputs.model.require_linear("Propagated")
            if any(cycled_ensembles(chain)):
                message = "the members are valid now. Put Propagated beside them, in a Hybrid."
                raise block.options.error(None, message)
            cycles = max(cycles, block.options.cycles)
    return RecentForecasts(inputs.window_model, cycles) if cycles else None


def _without_minimization(inputs: CycleInputs, climate: Climate | None) -> Method:
    """Return a method that works from the climate, or else from a local solver."""
    name, window_model, options = inputs.cycling.method, inputs.window_model, inputs.ensemble
    # These methods need no linear model. The cost type only says when they have states.
    if window_model.kind.four_dimensional:
        window_model = replace(window_model, kind=FourDEnsVar)
    elif climate:
        window_model = replace(window_model, kind=ThreeDVar)
    if climate:
        return METHODS[name].make(window_model, climate)
    assert options
    with options.blame("update"):
        return METHODS[name].make(window_model, _local_solver(inputs, options, None))


def _update(
    inputs: CycleInputs,
    options: EnsembleOptions,
    method: Method,
    chains: Sequence[Chain],
    unanalysed: Sequence[slice],
) -> EnsembleUpdate:
    if METHODS[inputs.cycling.method].needs == "local solver":
        return UpdateByMethod(options.update.rotate, inputs.seed)
    if options.update.name == "LETKF":
        solver = _local_solver(inputs, options, chains[0] if chains else None)
        return LetkfUpdate(solver, unanalysed)
    for q in chains[1:] if inputs.comm.size > 1 else ():
        if q.options.has_ensemble_block():
            raise q.options.error(None, "cannot hold an Ensemble in an EDA on several ranks.")
    return Eda(method, inputs.seed)


def _local_solver(inputs: CycleInputs, options: EnsembleOptions, b: Chain | None) -> LocalSolver:
    radius = letkf_radius(options.update.support_radius, b)
    space, observers = inputs.window_model.staggering.state, inputs.observers
    return build_local_solver(
        space, options.members, observers, radius, options.update, inputs.comm
    )


def _additions(
    options: EnsembleOptions, error: InitialError | None, source: Source, comm: Communicator
) -> list[Callable[[int], Fields]]:
    """Return what is added to the members in each cycle: additive inflation, and model error."""
    additions: list[Callable[[int], Fields]] = []
    if (size := options.inflation.additive) and error:
        draw = partial(error.perturbations, options.members, comm, "additive")
        additions.append(lambda cycle: draw(cycle) * size)
    if isinstance(source, Nature) and source.model_error:
        additions.append(partial(source.model_error.perturbations, options.members, comm))
    return additions


def _if_used(
    lagged: LaggedEnsemble | None, options: EnsembleOptions, chains: Sequence[Chain]
) -> LaggedEnsemble | None:
    """Return the lagged and shifted members, unless no covariance holds them."""
    if not lagged or any(any(cycled_ensembles(chain)) for chain in chains):
        return lagged
    place = options.place("time lagged" if options.time_lagged else "time shifted")
    log.warning("%s: not used, as B does not hold the cycled members.", place)
    return None


def _initial_members(inputs: CycleInputs, first: Estimate) -> Fields | None:
    """Return the perturbations of any `initial members`."""
    if not ((options := inputs.ensemble) and options.initial_members):
        return None
    centred = inputs.window_model.staggering.centred
    with options.blame("initial members"):
        reader, sizes = options.initial_members.open(centred.geometry, [first.time])
        if sizes != [options.members]:
            found = " + ".join(map(str, sizes))
            raise options.error(
                "members", f'is {options.members}, but "initial members" has {found}.'
            )
        members = load(reader, sizes, 1, False, inputs.comm).on(centred).whole(0)
        return inputs.model.space.increment(members)
