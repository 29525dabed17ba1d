"""The cycle: observe, forecast, analyse, update the ensemble, and hand over. It touches no file."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

from toyvar.core.errors import RunError
from toyvar.core.fields import Fields
from toyvar.cycling.ensemble import UpdatedEnsemble
from toyvar.cycling.schedule import CycleWindow
from toyvar.cycling.system import CycledSystem, Estimate
from toyvar.methods.base import AnalysisResult, Method, Variances
from toyvar.observing.observer import WindowObs
from toyvar.observing.result import ObsResult
from toyvar.variational.cost_types.base import WindowState


class Cycle(NamedTuple):
    """One window's outcome. The first three states are valid at its end."""

    window: CycleWindow
    background: Fields
    analysis: Fields
    truth: Fields | None
    ensemble: UpdatedEnsemble | None
    prior: WindowState  # the background, as the method had it
    result: AnalysisResult
    latest: Estimate
    variances: Variances | None = None  # at the window's end


def cycle(system: CycledSystem, latest: Estimate, done: int = 0) -> Iterator[Cycle]:
    """Yield each cycle after those that are `done`, starting from the `latest` estimate."""
    for window in system.schedule.windows(done, system.cycles):
        try:
            outcome = _one_cycle(system, window, latest)
        except RunError as error:
            cause = (system.ensemble and system.ensemble.blow_up()) or error
            raise RunError(f"in cycle {window.number + 1}, {cause}") from None
        latest = outcome.latest
        yield outcome


def _one_cycle(system: CycledSystem, window: CycleWindow, latest: Estimate) -> Cycle:
    method, ensemble, members, updated = system.method, system.ensemble, None, None
    cost_type = method.window_model.cost_type(window, window.analysis_time, latest.model)
    time = cost_type.background_times[0] if method.forecasts_analysis else latest.time
    system.meter.share(window.number)
    control = system.comm.assign(  # the last rank runs this while the first runs the truth
        lambda: cost_type.model.forecast(latest.state, latest.time, time).data, system.comm.size - 1
    )
    observations = system.source.observe(window)
    system.meter.start(window.number)

    if ensemble and latest.members:
        members = ensemble.forecast(latest.members, latest.time, window, cost_type, observations)
    background = method.background(cost_type, latest.state.with_data(control()), time, members)
    if system.covariance:
        system.covariance.update(window.number, background, members)

    analysis = method.analyse(background, members, observations)
    analysis = method.with_departures(analysis, background, observations)
    if system.covariance and system.covariance.recent:
        system.covariance.recent.add(analysis.state)
    if system.tuning.learns:
        shadow = system.shadow
        repeat = partial(_repeat, shadow, window, latest, analysis) if shadow else None
        system.tuning.learn(analysis.observed, members, repeat)

    state = analysis.state.at(window.handover)
    if system.adjust.is_needed:
        state = system.adjust(background.at(window.handover), state)
    if ensemble and members:
        system.meter.share(window.number)
        updated = ensemble.update(members, background, analysis, state)
    for result in analysis.observed:
        result.carry_bias()
    system.meter.stop()

    before = background.at(window.end)
    at_end = before, system.adjust(before, analysis.state.at(window.end))
    model = method.window_model.corrected(analysis.state)
    latest = Estimate(window.handover, state, updated.members if updated else None, model)
    truth, variances = system.source.truth(window.end), method.variances(window.end)
    return Cycle(window, *at_end, truth, updated, background, analysis, latest, variances)


def _repeat(
    method: Method,
    window: CycleWindow,
    latest: Estimate,
    control: AnalysisResult,
    state: Fields | None,
) -> tuple[Sequence[ObsResult], Fields]:
    """Repeat a window's analysis, with B as it is now, from a state or else from the control's."""
    cost_type = method.window_model.cost_type(window, window.analysis_time, latest.model)
    background = method.background(cost_type, state or latest.state, latest.time, None)
    observations = [WindowObs(r.observer, r.obs, r.last) for r in control.observed]
    analysis = method.analyse(background, None, observations)
    return analysis.observed, analysis.state.at(window.handover)
