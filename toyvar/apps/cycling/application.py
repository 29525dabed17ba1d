"""Consumes the cycle: scores it, writes what is asked for, and keeps a checkpoint."""

import json
import logging
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from toyvar.apps.application import Application
from toyvar.apps.bias_output import BiasRecord, bias_channels
from toyvar.apps.calibration import record_calibration
from toyvar.apps.cycling.experiment import CycledExperiment
from toyvar.apps.cycling.last_cycles import LastCycles
from toyvar.apps.cycling.writers import Writers
from toyvar.assemble.cycling_options import CyclingOptions
from toyvar.config.options import Options, input_files
from toyvar.core.communicator import Communicator
from toyvar.core.errors import RunError, WriteError
from toyvar.core.fields import Fields
from toyvar.core.progress import track
from toyvar.core.random import stream
from toyvar.core.time import format_date
from toyvar.cycling.loop import Cycle, cycle
from toyvar.cycling.system import Estimate
from toyvar.diagnostics.convergence import ConvergenceHistory
from toyvar.diagnostics.departures import DepartureStatistics
from toyvar.diagnostics.error_samples import ErrorSamples, NmcSamples
from toyvar.diagnostics.forecast_scores import AgainstObservations
from toyvar.diagnostics.health import health
from toyvar.diagnostics.impact_record import ImpactRecord
from toyvar.diagnostics.influence import Impact
from toyvar.diagnostics.linear_tests import Subjects, beside_them
from toyvar.diagnostics.model_estimates import ModelEstimates
from toyvar.diagnostics.names import STDDEV
from toyvar.diagnostics.scores import STAGES, Scores
from toyvar.diagnostics.stddev import write_stddev
from toyvar.diagnostics.withheld import WithheldDepartures
from toyvar.geometry.mesh.numbering import first_numbering
from toyvar.io.checkpoint import CHECKPOINT_FILE, open_checkpoint, write_checkpoint
from toyvar.io.digests import changed, digest
from toyvar.io.field_writer import write_fields
from toyvar.io.output import Output
from toyvar.io.results import Summary
from toyvar.methods.variational import Variational
from toyvar.observing.observer import WindowObs
from toyvar.variational.inner_problem import InnerProblem
from toyvar.variational.solution import Solution

log = logging.getLogger("toyvar")

_NEWER_RECORDS = ("vitals", "last cycles", "impacts")  # not in older checkpoints


class Cycling(Application):
    name = "cycling"
    Options = CyclingOptions
    continues = True
    keeps_withheld = False  # whether, with no truth, to record every monitored value

    def __init__(self, options: CyclingOptions, comm: Communicator) -> None:
        self.options = options
        self.comm = comm
        self._build()
        self.done, self.seconds = 0, 0.0
        self.latest: Estimate | None = None
        self.calibration: Summary = {}
        self.stddev: Summary = {}  # of the last cycle
        self.training_health: list[dict[str, str]] = []
        self.written: list[str] = []  # the datasets from before a restart

    def _build(self) -> None:
        options, cycling, diagnostics = self.options, self.options.cycling, self.options.diagnostics
        asked = diagnostics.impact or diagnostics.degrees_of_freedom or diagnostics.analysis_stddev
        inspect = self._inspect if asked else None
        self.experiment = CycledExperiment(options, self.comm, inspect=inspect)
        self.system = system = self.experiment.system
        observers, control = system.source.observers, system.method.window_model.control
        self.scores = Scores(system, cycling.forecasts)
        self.samples = ErrorSamples(system, cycling.error_samples)
        self.nmc = cycling.nmc and NmcSamples(cycling.nmc, system)
        self.estimates = ModelEstimates(control, cycling.burn_in) if control else None
        self.departures = DepartureStatistics(observers, cycling.burn_in)
        wanted = self.keeps_withheld and not system.nature
        by_lead = self.scores.by_lead
        against = by_lead if isinstance(by_lead, AgainstObservations) else None
        self.withheld = WithheldDepartures(observers, cycling.burn_in, against) if wanted else None
        self.convergence = ConvergenceHistory(cycling.burn_in)
        self.last_cycles = LastCycles(system)
        self.biases = [BiasRecord(observer) for observer in observers]
        self.impact = diagnostics.impact and Impact(diagnostics.impact, system)
        self.impacts = diagnostics.impact and ImpactRecord(system)

    def check(self) -> None:
        for observer in self.system.source.observers:
            observer.source.check(self.system.schedule.span(self.options.cycling.cycles))

    def subjects(self, output: Output) -> Iterator[Subjects]:
        system, window, members = self.system, self.system.schedule.window(0), None
        latest, observers = self.experiment.start(), system.source.observers
        cost_type = system.method.window_model.cost_type(window, window.analysis_time)
        if system.ensemble and latest.members:
            none = [WindowObs(observer, observer.obs.rows(slice(0))) for observer in observers]
            members = system.ensemble.forecast(latest.members, latest.time, window, cost_type, none)
        background = system.method.background(cost_type, latest.state, latest.time, members)
        if b := system.covariance:
            b.update(window.number, background, members)
        yield Subjects(latest.state, system.model, b.chain if b else None, observers, latest.time)
        yield from beside_them(
            latest.state, latest.time, system.method, b.model_errors if b else ()
        )

    def run(self, output: Output) -> Summary:
        cycling, system = self.options.cycling, self.system
        self.inputs, self.output, output.datasets = self._digests, output, self.written
        if not self.latest:
            self.latest = self.experiment.start()
            preliminary = self.experiment.preliminary
            self.training_health = preliminary.health if preliminary else []
            self.scores.forecasts.free = self.latest.state if cycling.free_run else None
            if system.initial_error:
                record_calibration(system.initial_error.chain.calibrated(), output, {})
        writers = Writers(system, cycling.save_every, output, self.done)
        cycles = cycle(system, self.latest, self.done)
        saved_at, earlier = perf_counter(), self.seconds
        for number in track(range(self.done, cycling.cycles), "Cycling"):
            started = perf_counter()
            try:
                self._take(next(cycles), writers, output)
            except RunError as error:
                if self.done and not isinstance(error, WriteError):
                    self.scores.write(output, self._times())
                    writers.finish(self.done)
                raise
            now = perf_counter()
            self.done, self.seconds = number + 1, self.seconds + now - started
            due = now - saved_at >= cycling.checkpoint_interval.total_seconds()
            if self.comm.broadcast(due) or self.done == cycling.cycles:
                write_checkpoint(output.file(CHECKPOINT_FILE), self._state(output), self.comm)
                saved_at = perf_counter()
        writers.finish(self.done)
        seconds = {"cycling": self.seconds, "before the restart": earlier}
        seconds |= {"per cycle": mean} if (mean := system.meter.means()[0]) else {}
        return self._finish(output) | {"seconds": seconds}

    def _take(self, outcome: Cycle, writers: Writers, output: Output) -> None:
        self.latest, self.last = outcome.latest, [outcome.background, outcome.analysis]
        if outcome.window.number == 0 and (b := self.system.covariance):
            # Tuned blocks will change again, and are recorded last.
            fixed = [block for block in b.chain.calibrated() if block not in b.tuning.blocks]
            self.calibration = record_calibration(fixed, output, {})
            for q in b.model_errors:
                record_calibration(q.calibrated(), output, {})
        self.scores.add(outcome)
        self.samples.add(outcome)
        if self.nmc:
            self.nmc.add(outcome)
        if self.withheld:
            self.withheld.add(outcome)
        if self.estimates:
            self.estimates.add(outcome.result)
        self.departures.add(outcome.result, outcome.window.number)
        self.convergence.add(outcome.result, self.departures.last_outliers, outcome.window.number)
        for record, result in zip(self.biases, outcome.result.observed, strict=True):
            record.add(result)
        self.last_cycles.add(outcome)
        writers.add(outcome, self.impacts.latest if self.impacts else ())

    def _inspect(self, problem: InnerProblem, solver: object, solution: Solution) -> None:
        """Find the diagnostics that need the Hessian, in the last outer loop of a scored cycle."""
        method = self.system.method
        assert isinstance(method, Variational)
        if self.done < self.system.burn_in or len(solution.costs) < len(method.loops):
            return
        with self.system.meter.paused():
            if probes := self.options.diagnostics.degrees_of_freedom:
                rng = stream(self.options.seed, "probes", self.done)
                self.departures.add_signal(problem, probes, rng)
            if self.impact and self.impacts:
                shares, change = self.impact(problem, solution)
                self.departures.add_impact(problem, shares, change)
                self.impacts.add(problem, shares, change)
            draws, last = self.options.diagnostics.analysis_stddev, self.system.cycles - 1
            if draws and self.done == last:
                path = self.output.file(f"{STDDEV}.nc")
                self.stddev = write_stddev(path, problem, draws, self.options.seed)

    def _times(self) -> list[Any]:
        return [window.end for window in self.system.schedule.windows(0, self.done)]

    def _finish(self, output: Output) -> Summary:
        system, times, observers = self.system, self._times(), self.system.source.observers
        self.scores.write(output, times)
        self.samples.write(output)
        truth = system.source.truth(times[-1])
        for name, state in zip(("truth", *STAGES), (truth, *self.last), strict=True):
            if state:
                write_fields(output.dataset(name), f"{name} of the last cycle", {times[-1]: state})
        self.last_cycles.write(output, times)
        for record in self.biases:
            record.write(output, times)
        self.departures.write(output, times)
        if self.withheld:
            self.withheld.write(output)
        found = record_calibration(system.tuning.blocks, output, self.calibration)
        summary = self.scores.summary(truth) | found | self.departures.summary()
        if self.impacts:
            self.impacts.write(output, times)
            summary |= self.impacts.summary(self.done)
        if self.stddev:
            output.dataset(STDDEV)
            summary |= self.stddev
        if self.nmc:
            self.nmc.write(output)
            summary["nmc"] = self.nmc.summary(self.samples)
        if self.estimates:
            self.estimates.write(output, times)
            summary |= self.estimates.summary()
        summary["chain"] = system.covariance.chain.outline() if system.covariance else []
        summary["model steps"] = system.meter.means()[1]
        if not system.method.assimilates:  # it never follows the truth, and it minimizes no J
            summary |= {"diverged": False, "2J/p": None}
        if summary.get("diverged"):
            log.warning("the analysis has diverged: its error is near the truth's own variation.")
        if count := summary["unconverged cycles"]:
            message = 'in %d of %d cycles an inner loop used all of "ninner", and did not converge.'
            log.warning(message, count, self.done)
        symptoms = health(summary, self.convergence, self.departures, system.method, self.scores)
        summary["health"] = [*symptoms, *self.training_health] if system.method.assimilates else []
        observations = self.departures.flag_counts()
        for observer, empty in zip(observers, self.departures.empty, strict=True):
            if observer.source.has_values:
                observations[observer.name] |= {
                    "outside": observer.source.unused(system.schedule.span(self.done)),
                    "repeats": observer.source.repeats,
                    "empty windows": [format_date(times[number]) for number in empty],
                }
        return summary | {
            "observations": observations,
            "bias": {
                observer.name: observer.bias.summary(observer.bias.coefficients)
                for observer in observers
                if observer.bias
            },
            "bias channels": bias_channels(observers),
        }

    @cached_property
    def _digests(self) -> str:
        return input_digests(self.options, self.comm)

    def _records(self) -> dict[str, Any]:
        """Return the records that this run has, by their names in a checkpoint."""
        records: dict[str, Any] = {f"bias {n}": bias for n, bias in enumerate(self.biases, start=1)}
        records |= {
            "model estimates": self.estimates,
            "nmc": self.nmc,
            "withheld": self.withheld,
            "scores": self.scores,
            "samples": self.samples,
            "forecasts": self.scores.forecasts,
            "vitals": self.convergence,
            "last cycles": self.last_cycles,
            "impacts": self.impacts,
        }
        return {name: record for name, record in records.items() if record}

    def _state(self, output: Output) -> dict[str, Any]:
        assert self.latest
        return {name: record.save() for name, record in self._records().items()} | {
            "diagnostics": self.departures.save(),
            "system": self.system.save(self.latest),
            "cycles": self.done,
            "seconds": self.seconds,
            "last states": np.array([state.data for state in self.last]),
            "written": json.dumps({"datasets": output.datasets, "calibration": self.calibration}),
            "training health": json.dumps(self.training_health),
            "stddev": json.dumps(self.stddev),
            "inputs": self.inputs,
        }

    def resume(self, folder: Path) -> None:
        if not (folder / CHECKPOINT_FILE).exists():
            return
        with open_checkpoint(folder / CHECKPOINT_FILE) as saved:
            check_inputs(self.options, saved, self._digests)
            if not self.system.has_points_of(saved["system"]):
                with first_numbering():
                    self._build()
            if not self.system.has_points_of(saved["system"]):
                raise self.options.cost_function.error("geometry", "differs from the checkpoint's.")
            self.done, self.seconds = int(saved["cycles"]), float(saved["seconds"])
            last = self.system.schedule.window(self.done - 1)
            self.latest = self.system.restore(saved["system"], last)
            self.training_health = json.loads(saved.get("training health", "[]"))
            self.stddev = json.loads(saved.get("stddev", "{}"))
            self.departures.restore(saved["diagnostics"], self.done)
            for name, record in self._records().items():
                record.restore(saved.get(name, {}) if name in _NEWER_RECORDS else saved[name])
            if "inputs" not in saved and last.handover != last.end:
                self.samples.kept = []  # format version 1 took them at the wrong time
            self.last = [Fields(self.system.model.space, x) for x in saved["last states"]]
            written = json.loads(saved["written"])
        self.written, self.calibration = written["datasets"], written["calibration"]


def input_digests(options: Options, comm: Communicator) -> str:
    """Return the input files' digests as JSON, in the options' order and without their paths.

    They keep a run from being resumed with input files that have changed.
    """
    found = [digest(path) for path in input_files(options)] if comm.rank == 0 else None
    return json.dumps(comm.broadcast(found))


def check_inputs(options: Options, saved: Mapping[str, Any], digests: str) -> None:
    """Refuse an input file that has changed. A checkpoint of version 1 has no digests to check."""
    before = json.loads(saved.get("inputs", digests))
    for path, now in zip(input_files(options), json.loads(digests), strict=True):
        if not before or before.pop(0) != now:
            raise changed(path)
