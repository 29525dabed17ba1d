"""One variational analysis."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from itertools import compress, pairwise
from typing import ClassVar

import numpy as np
from pydantic import Field

from toyvar.apps.application import Application
from toyvar.apps.bias_output import BiasRecord, bias_channels
from toyvar.apps.calibration import calibrate
from toyvar.apps.obs_output import observation_counts, write_observations
from toyvar.assemble.build_method import build_variational
from toyvar.assemble.from_options import (
    ASSIMILATED,
    observers_from,
    variational_from,
    window_model_from,
)
from toyvar.config.experiment import ExperimentOptions
from toyvar.config.options import Options
from toyvar.core.communicator import Communicator
from toyvar.core.fields import Fields, Space, stack
from toyvar.core.geometry import Geometry
from toyvar.core.random import stream
from toyvar.covariance.context import BuildContext
from toyvar.diagnostics.convergence import ConvergenceHistory, summarize_cost, write_convergence
from toyvar.diagnostics.departures import DepartureStatistics, DiagnosticsOptions
from toyvar.diagnostics.fsoi import Fsoi, SingleVariational
from toyvar.diagnostics.health import health
from toyvar.diagnostics.linear_tests import Subjects, beside_them
from toyvar.diagnostics.model_estimates import ModelEstimates, model_errors_of
from toyvar.diagnostics.names import STDDEV
from toyvar.diagnostics.stddev import write_stddev
from toyvar.io.adjustment import Adjustment, AnalysisBounds
from toyvar.io.field_writer import write_fields
from toyvar.io.geometry_options import AnyGeometry
from toyvar.io.model_files import AnalysisOutput, ModelFiles
from toyvar.io.output import Output
from toyvar.io.results import Summary
from toyvar.io.state_files import StateFile, StateSeries
from toyvar.io.state_output import StateOutput
from toyvar.methods.base import AnalysisResult, Minimization
from toyvar.models.base import models
from toyvar.models.pseudo import PseudoModel
from toyvar.observing.observer import WindowObs
from toyvar.observing.result import ObsResult
from toyvar.variational.cost_function import CostFunction
from toyvar.variational.cost_options import CostOptions
from toyvar.variational.cost_types.base import CostType, WindowState
from toyvar.variational.cost_types.four_d_var import FourDVar
from toyvar.variational.cost_types.weak_four_d_var import WeakFourDVar
from toyvar.variational.cost_types.window_model import WindowModel
from toyvar.variational.inner_problem import InnerProblem
from toyvar.variational.minimizers.krylov import Krylov
from toyvar.variational.minimizers.lanczos import Lanczos
from toyvar.variational.options import Diagnostics, check_geometry
from toyvar.variational.solution import Solution

log = logging.getLogger("toyvar")


class AnalysisCostOptions(CostOptions):
    """The cost function. With no geometry, background or B, the control vector is β alone."""

    # The state before the analysis: at the window's middle for `3D-Var`, at each subwindow for
    # `4D-Ens-Var`, and else at its beginning. In cycling it is the first, and one state.
    background: StateSeries | None = None
    analysis_bounds: AnalysisBounds | None = None  # by variable, clips the analysis

    def check(self) -> None:
        keys = ("geometry", "background", "background error")
        biased = any(entry.obs_bias for entry in self.observations.observers)
        if any(map(self.given, keys)) or self.model or not biased or self.cost_type != "3D-Var":
            self.require(*keys)
        self.observations.refuse_true_bias()
        super().check()


class FinalIncrement(Options):
    geometry: AnyGeometry | None = None  # must be the cost function's
    output: StateOutput  # the file for the increment


class FinalOptions(Options):
    accepted: ClassVar = ("prints",)
    refused: ClassVar = {"forecast from analysis": "run a forecast from the analysis's own file"}

    diagnostics: Diagnostics | None = None  # keeps the departures from the analysis
    increment: FinalIncrement | None = None  # writes the analysis less the background


class AnalysisOptions(ExperimentOptions):
    """One variational analysis, of a background and observations in files."""

    accepted: ClassVar = (*ExperimentOptions.accepted, "final j evaluation")

    cost_function: AnalysisCostOptions  # the window, the background, B and the observations
    variational: SingleVariational  # how the cost function is minimized
    final: FinalOptions | None = None  # what is written after the last outer loop
    output: AnalysisOutput | None = None  # further files for the analysis
    # Further measures of the analysis.
    diagnostics: DiagnosticsOptions = Field(default_factory=DiagnosticsOptions)

    def has_state(self) -> bool:
        return bool(self.cost_function.background)

    def check(self) -> None:
        if not self.has_state() and (self.output or (self.final and self.final.increment)):
            raise self.error("output" if self.output else "final", "there is no state to write.")
        if not self.has_state() and self.diagnostics.analysis_stddev:
            raise self.diagnostics.error("analysis stddev", "there is no state, only β.")
        if increment := self.final and self.final.increment:
            check_geometry(increment, increment.geometry, self.cost_function.geometry)


class SingleAnalysis(Application):
    name = "analysis"
    Options = AnalysisOptions

    def __init__(self, options: AnalysisOptions, comm: Communicator) -> None:
        self.options = options
        cost = options.cost_function
        self.window, geometry = cost.time_window.window, cost.build_geometry()
        window_model, states = self._read_background(geometry)
        inputs = variational_from(cost, options.variational, window_model)
        loops, fsoi = inputs.loops, options.variational.iterations[-1].fsoi
        if fsoi:
            inputs = inputs._replace(loops=[*loops[:-1], loops[-1]._replace(ninner=0)])
        self.staggering, kind = window_model.staggering, self._cost_type(window_model)
        self.observations = self._observations()
        self.observers = [observer for observer, *_ in self.observations]
        x, times = kind.start(states), tuple(kind.control_times)
        centred = self.staggering.centre(kind.state_at(x, times[0]))
        self.context = BuildContext(times, centred, seed=options.seed, comm=comm)
        self.method, (self.chain, *self.errors) = build_variational(
            inputs, window_model, self.observers, self.context
        )
        if isinstance(kind, FourDVar):  # which now gets any Q and inner models
            kind = self._cost_type(self.method.window_model)
        self.kind, self.background = kind, WindowState(kind, x)
        self._check_first_guesses(states)
        named = options.output
        self.times = named.schedule(kind.estimate_times(), self.window.begin) if named else []
        self.adjust = Adjustment(states[0].space, cost.analysis_bounds)
        self.files = ModelFiles(named, self._model_files(window_model), self.times, options)
        self.ritz: list[Summary] = []
        self.fsoi = fsoi and Fsoi(fsoi, loops, self.chain.space, kind)

    def _model_files(self, window_model: WindowModel) -> dict[datetime, list[StateFile]]:
        """Return the background's file at each time, with those of a PseudoModel."""
        given, model = self.options.cost_function.background, window_model.model
        stored = model.options.states if isinstance(model, PseudoModel) else ()
        return {file.date: [file] for file in (*stored, *(given.states if given else ()))}

    def _cost_type(self, window_model: WindowModel) -> CostType:
        return window_model.cost_type(self.window, self.window.middle)

    def _read_background(self, geometry: Geometry) -> tuple[WindowModel, list[Fields]]:
        """Return the window model, and the background's states. They give it its variables."""
        cost = self.options.cost_function
        model = models.build(cost.model, geometry) if cost.model else None
        states = [(model.space if model else Space(geometry, [])).zeros()]
        kind = self._cost_type(window_model_from(cost, states[0].space, model))
        if cost.background:
            times = kind.background_times
            if isinstance(kind, WeakFourDVar) and len(cost.background.states) > 1:
                times = kind.starts
            states = cost.background.read(geometry, times, kind.background_rule)
        model = model and model.fitted_to(states[0].space).with_context(seed=self.options.seed)
        if model and kind.needs_model:
            cost.check_middle(model)
            with cost.blame("background"):
                states = [model.adopt(state) for state in states]
        return window_model_from(cost, states[0].space, model), states

    def _check_first_guesses(self, states: list[Fields]) -> None:
        """Warn of OOPS's state for each subwindow of 4D-Weak. Only the first has a part in J."""
        given = self.options.cost_function.background
        if given and isinstance(self.kind, WeakFourDVar) and states[1:]:
            forecast = self.kind.at_starts(states[0]).values()
            for file, state, own in zip(given.states, states, forecast, strict=True):
                if not np.allclose(state.data, own.data, atol=1e-5 * np.abs(own.data).max()):
                    message = "%s: not used. The first guess is the forecast of the first state."
                    log.warning(message, file.place("filename"))

    def _calibrate(self, output: Output) -> Summary:
        for q in self.errors:
            calibrate(q, self.context, output)
        return calibrate(self.chain, self.context, output)

    def _observations(self) -> list[WindowObs]:
        options, space = self.options.cost_function.observations, self.staggering.centred
        observations = []
        for observer in observers_from(options, space, self.window, ASSIMILATED, cycled=False):
            obs = observer.obs
            if options.obs_perturbations:
                obs = observer.synthetic.perturbed(obs, obs.group("ObsValue"), self.options.seed)
            observations.append(WindowObs(observer, obs))
        return observations

    def subjects(self, output: Output) -> Iterator[Subjects]:
        self._calibrate(output)
        state = self.background.at(time := self.kind.control_times[0])
        yield Subjects(state, self.method.window_model.model, self.chain, self.observers, time)
        yield from beside_them(state, time, self.method, self.errors)

    def run(self, output: Output) -> Summary:
        self.files.protect_inputs(output)
        calibration = self._calibrate(output)
        departures = DepartureStatistics(self.observers)
        probes = self.options.diagnostics.degrees_of_freedom
        more: Summary = {}

        def inspect(problem: InnerProblem, solver: Krylov, so_far: Solution) -> None:
            self._write_lanczos(output, problem.cost, len(so_far.costs), solver)
            if self.fsoi:
                self.fsoi.inspect(problem, so_far)
            if len(so_far.costs) < len(self.method.loops):
                return
            if probes:
                departures.add_signal(problem, probes, stream(self.options.seed, "probes"))
            if draws := self.options.diagnostics.analysis_stddev:
                more.update(write_stddev(output.dataset(STDDEV), problem, draws, self.options.seed))

        method = replace(self.method, inspect=inspect)
        analysis = method.analyse(self.background, None, self.observations)
        assert analysis.minimization
        cost, solution = analysis.minimization
        _warn_of_shortfalls(solution)
        departures.add(analysis)
        departures.write_matrices(output)
        write_convergence(output, cost.terms, solution)
        if self.background.x.space.size:
            self._write_states(output, analysis.state, analysis.minimization)
        self._write_departures(output, analysis)
        self._write_biases(output, analysis)
        more |= {"ritz": self.ritz} if self.ritz else {}
        more |= self._model_estimates(output, analysis)
        summary = self._summary(analysis, analysis.minimization) | departures.summary()
        if self.fsoi:  # J was not minimized, so it has no health to judge
            return summary | calibration | more | self.fsoi.summary
        (history := ConvergenceHistory()).add(analysis, departures.last_outliers)
        summary["health"] = health(summary, history, departures, method)
        return summary | calibration | more

    def _model_estimates(self, output: Output, analysis: AnalysisResult) -> Summary:
        control = self.method.window_model.control
        if not (control and isinstance(self.kind, WeakFourDVar)):
            return {}
        if errors := model_errors_of(analysis):
            by_time = dict(zip(self.kind.starts[-len(errors) :], errors, strict=True))
            write_fields(output.dataset("model-error"), "model error", by_time)
        estimates = ModelEstimates(control)
        estimates.add(analysis)
        return estimates.summary()

    def _summary(self, analysis: AnalysisResult, minimization: Minimization) -> Summary:
        cost, solution = minimization
        costs = [summarize_cost(cost.terms, value) for value in solution.costs]
        biases, count = [analysis.biases(k) for k in range(1, len(costs))], costs[-2]["nobs"]
        return {
            "cost": costs,
            "iterations": sum(iteration.inner > 0 for iteration in solution.iterations),
            "step lengths": solution.lengths,
            "converged": not solution.shortfalls,
            "2J/p": 2 * solution.iterations[-1].cost.total / count if count else None,
            "bias": biases[-1],
            "bias channels": bias_channels(self.observers),
            "bias after each loop": biases,
            "chain": self.chain.outline() if self.chain.space.size else [],
            "observations": {result.name: self._counts(result) for result in analysis.observed},
        }

    def _counts(self, result: ObsResult) -> Summary:
        recentred = compress(result.obs.labels(), result.last.qc.screening.recentred)
        counts = observation_counts(result.observer, self.window, result.flags)
        return counts | {"recentred": list(recentred)}

    def _write_biases(self, output: Output, analysis: AnalysisResult) -> None:
        for result in analysis.observed:
            record = BiasRecord(result.observer)
            result.carry_bias()
            record.add(result)
            record.write(output, [self.window.end])

    def _write_states(
        self, output: Output, analysis: WindowState, minimization: Minimization
    ) -> None:
        cost, increments = minimization.cost, minimization.solution.increments
        total = cost.increments(increments[0], increments[-1])
        before, after = (
            self.kind.at_starts(cost.background),
            analysis.cost_type.at_starts(analysis.x),
        )
        adjusted = {time: self.adjust(before[time], state) for time, state in after.items()}
        for name, states in {
            "background": before,
            "analysis": adjusted,
            "increment": total,
        }.items():
            write_fields(output.dataset(name), name, states)
        if named := self.options.output:
            estimates = analysis.cost_type.estimates(analysis.x)
            if self.adjust.is_needed:
                pairs = zip(self.kind.estimates(cost.background), estimates, strict=True)
                estimates = ((time, self.adjust(old, new)) for (_, old), (time, new) in pairs)
            copied = {}
            for time, state in estimates:
                if time in self.times:
                    named.write(output, state, time, self.window.begin, "an")
                if time in self.files.times:
                    copied[time] = state
            self.files.write(output, copied)
        for loop, ends in zip(
            self.options.variational.iterations, pairwise(increments), strict=True
        ):
            if loop.online_diagnostics and loop.online_diagnostics.write_increment:
                section = loop.online_diagnostics.increment
                self._write_increment(output, section, cost.increments(*ends), "in")
        if self.options.final and self.options.final.increment:
            self._write_increment(output, self.options.final.increment.output, total, "in")

    def _write_increment(
        self,
        output: Output,
        named: StateOutput | None,
        increment: Fields | dict[datetime, Fields],
        kind: str,
        number: int | None = None,
    ) -> None:
        if isinstance(increment, Fields):
            increment = self.kind.at_control_times(increment)
        if named:
            for time, fields in increment.items():
                named.write(output, fields, time, self.kind.control_times[0], kind, number)

    def _write_departures(self, output: Output, analysis: AnalysisResult) -> None:
        stages = [*self.options.variational.iterations, self.options.final]
        names = [s.diagnostics.departures if s and s.diagnostics else None for s in stages]
        for result in analysis.observed:
            asked = {name: d.values for name, d in zip(names, result.passes, strict=True) if name}
            asked |= self.fsoi.groups[result.name] if self.fsoi else {}
            write_observations(output, result.observer, result.table().with_groups(**asked))

    def _write_lanczos(
        self, output: Output, cost: CostFunction, outer: int, solver: Krylov
    ) -> None:
        """Write what Lanczos found. Later outer loops number their files on from the earlier."""
        if not isinstance(solver, Lanczos):
            return
        pairs, z = solver.ritz_pairs(), cost.control.covariance()
        first = sum(len(earlier["values"]) for earlier in self.ritz)
        self.ritz.append({"values": pairs.values.tolist(), "errors": pairs.errors.tolist()})
        wanted = self.options.variational.minimizer.online_diagnostics
        if wanted and wanted.write_basis:
            for number, unit in enumerate(np.eye(solver.count), start=first):
                vector = cost.increment(z.forward(solver.combine(unit)))
                self._write_increment(output, wanted.krylov_basis, vector, "krylov", number)
        if wanted and wanted.max_eigenvectors and solver.count:
            leading = pairs.weights[: wanted.max_eigenvectors]
            vectors = [cost.increment(z.forward(solver.combine(weights))) for weights in leading]
            for number, vector in enumerate(vectors, start=first):
                self._write_increment(output, wanted.eigenvector, vector, "krylov", number)
            series = [self.kind.at_control_times(vector) for vector in vectors]
            batches = {time: stack(vector[time] for vector in series) for time in series[0]}
            write_fields(output.dataset(f"ritz-vectors-{outer}"), "Ritz vectors", batches)


def _warn_of_shortfalls(solution: Solution) -> None:
    for shortfall in solution.shortfalls:
        log.warning('%s. Raise "ninner" to go further.', shortfall)
    for outer, length in enumerate(solution.lengths, start=1):
        if length < 1:
            log.warning("outer loop %d took %g of its step, as more would raise J.", outer, length)
