"""Turns the sections of a YAML into the builder's inputs. It reads and checks their files."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from toyvar.assemble.build_method import VariationalInputs
from toyvar.core.fields import Space
from toyvar.core.time import Slots, Window, format_duration
from toyvar.covariance.bump.keys import no_effect
from toyvar.covariance.chain import Chain, ChainOptions
from toyvar.covariance.context import BuildContext
from toyvar.covariance.spellings import parse_covariance
from toyvar.covariance.vertical import geometry_file
from toyvar.geometry.staggering import Staggering
from toyvar.models.base import Model
from toyvar.obs.archive import open_archive
from toyvar.obs.networks.base import NetworkContext, networks
from toyvar.obs.options import ObsSpaceOptions
from toyvar.obs.source import Generated, ObsSource, SingleWindow
from toyvar.observing.checks import require_groups
from toyvar.observing.observer import EMPTY_WINDOW, Observer
from toyvar.observing.options import ObservationsOptions
from toyvar.variational.cost_options import CostOptions
from toyvar.variational.cost_types.four_d_ens_var import FourDEnsVar
from toyvar.variational.cost_types.four_d_var import FourDVar
from toyvar.variational.cost_types.window_model import COST_TYPES, WindowModel
from toyvar.variational.jc import DigitalFilter
from toyvar.variational.options import VariationalOptions

log = logging.getLogger("toyvar")

ASSIMILATED = ("ObsValue", "ObsError")  # the groups that an analysis needs


def observers_from(
    options: ObservationsOptions,
    space: Space,
    first: Window,
    groups: Sequence[str],
    cycled: bool,
    seed: int = 0,
) -> list[Observer]:
    """Return an observer for each obs space, whose observations must have these groups.

    Unless they are `cycled`, each one's `obs` are all those of the one window. Random networks
    draw their places from the `seed`. In a cycle, they get their values from the nature run.
    """
    if not cycled:
        options.refuse_noise()
    observers = []
    for name, entry in options.named().items():
        source = open_source(entry.obs_space, name, space, first, seed)
        if not cycled:
            obs = source.observe(first) if source.has_values else source.sample
            if (outside := source.unused(first)) and not len(obs):
                log.warning(EMPTY_WINDOW, entry.obs_space.obsdatain, first, source.why_empty(first))
            source = SingleWindow(obs, outside, source.repeats)
        observers.append(Observer(entry, name, space, source, first.begin))
    for observer in observers:
        needed = groups if observer.source.has_values or not cycled else ()
        require_groups(observer.options.obs_space, observer.obs, observer.filters, needed, space)
    return observers


def open_source(
    options: ObsSpaceOptions, name: str, space: Space, first: Window, seed: int
) -> ObsSource:
    """Return the files or the network of an obs space."""
    if not options.generate:
        with options.blame("obsdatain"):
            return open_archive(options, first)
    variables, channels = options.simulated_variables or (), options.channels or ()
    context = NetworkContext(space.geometry, seed, name, variables, channels)
    with options.blame("generate"):
        return Generated(networks.build(options.generate, context), first)


def window_model_from(cost: CostOptions, space: Space, model: Model | None) -> WindowModel:
    """Return how states in this space are carried through a window."""
    kind, length = COST_TYPES[cost.cost_type], cost.time_window.window.length
    step = model.step if model else length
    step = cost.subwindow if cost.subwindow and kind is FourDEnsVar else step
    control = cost.model_control(model) if model and issubclass(kind, FourDVar) else None
    if (kind.needs_model or kind.four_dimensional) and length % step:
        message = f"{format_duration(length)} is not a multiple of {format_duration(step)}."
        raise cost.time_window.error("length", message)
    return WindowModel(kind, Staggering.of(space), model, step, cost.trajectory_memory, control)


def variational_from(
    cost: CostOptions, options: VariationalOptions, window_model: WindowModel
) -> VariationalInputs:
    """Return the inputs of a variational method, with its outer loops checked."""
    has_linear_model = issubclass(window_model.kind, FourDVar)
    linear, control = window_model.model if has_linear_model else None, window_model.control
    loops = options.loops(window_model.staggering, linear)
    for entry, loop in zip(options.iterations, loops, strict=True):
        if entry.linear_model and entry.linear_model.name != "Identity" and not has_linear_model:
            no_effect(entry.place("linear model"), f"{cost.cost_type} has no linear model")
        if loop.persistence and control and (control.stddevs or cost.model_error):
            message = "cannot be Identity, which does not feel the model's error or parameters."
            raise entry.error("linear model", message)
        if loop.inner and loop.inner.model:
            with entry.blame("linear model" if entry.linear_model else "geometry"):
                loop.inner.model.steps_in(cost.subwindow or cost.time_window.window.length)
    if linear and not all(loop.persistence for loop in loops):
        with cost.blame("cost type"):
            linear.require_linear(cost.cost_type)

    errors = cost.model_error
    qs = errors.covariances or [errors.covariance] if errors else []
    chains = partial(chains_from, cost, qs, window_model.staggering.centred)
    filters = [constraint.jcdfi for constraint in cost.constraints]
    for jcdfi in filters:  # each checks itself
        slots = Slots.across(cost.time_window.window, window_model.step)
        DigitalFilter(jcdfi, window_model.staggering.centred, slots)
    return VariationalInputs(options.minimizer, loops, chains, filters)


def chains_from(
    cost: CostOptions, qs: Sequence[ChainOptions | None], centred: Space, context: BuildContext
) -> list[Chain]:
    """Return B and then each Q that is given, for the analysis variables."""
    with cost.blame("analysis variables"):
        names = cost.analysis_variables or centred.names
        space = centred if names == centred.names else centred.select(names)
    identity = {"saber central block": {"saber block name": "ID"}}  # of size 0, with no state
    b = cost.background_error or parse_covariance(identity)
    context = replace(context, geometry_file=geometry_file(cost.geometry))
    return [Chain(blocks, space, context) for blocks in (b, *qs) if blocks]
