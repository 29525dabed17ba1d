"""Consumes the cycle: scores it, writes what is asked for, and keeps a checkpoint."""

import json
import logging
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from toyvar.apps.application import Application
from toyvar.apps.bias_output import BiasRecord, bias_channels
from toyvar.apps.calibration import record_calibration
from toyvar.apps.cycling.inputs import check_inputs, input_digests
from toyvar.apps.cycling.last_cycles import LastCycles
from toyvar.apps.cycling.options import CyclingOptions
from toyvar.apps.cycling.parts import Parts
from toyvar.apps.cycling.writers import Writers
from toyvar.core.communicator import Communicator
from toyvar.core.errors import RunError, WriteError
from toyvar.core.fields import Fields
from toyvar.core.progress import track
from toyvar.core.random import stream
from toyvar.core.time import format_date
from toyvar.cycling.loop import Cycle
from toyvar.cycling.method import Estimate
from toyvar.cycling.schedule import CycleWindow
from toyvar.diagnostics.departures import Departures
from toyvar.diagnostics.error_samples import ErrorSamples, NmcSamples
from toyvar.diagnostics.forecasts import Forecasts
from toyvar.diagnostics.health import health
from toyvar.diagnostics.impact import Impact
from toyvar.diagnostics.linear_tests import Subjects, beside_them
from toyvar.diagnostics.model_estimates import ModelEstimates
from toyvar.diagnostics.scores import STAGES, Scores
from toyvar.diagnostics.verification import Verification
from toyvar.diagnostics.vitals import Vitals
from toyvar.geometry.mesh.numbering import first_numbering
from toyvar.io.checkpoint import CHECKPOINT_FILE, open_checkpoint, write_checkpoint
from toyvar.io.field_writer import write_fields
from toyvar.io.output import Output
from toyvar.io.results import Summary
from toyvar.variational.incremental import Inspector
from toyvar.variational.linear import Linear
from toyvar.variational.solution import Solution

log = logging.getLogger("toyvar")


class Cycling(Application):
    name = "cycling"
    Options = CyclingOptions
    continues = True

    def __init__(self, options: CyclingOptions, comm: Communicator) -> None:
        self.options = options
        self.comm = comm
        self._build()
        self.done, self.seconds = 0, 0.0
        self.latest: Estimate | None = None
        self.calibration: Summary = {}
        self.training_health: list[dict[str, str]] = []
        self.written: list[str] = []  # the datasets from before a restart

    def _build(self) -> None:
        options, cycling = self.options, self.options.cycling
        self.parts = parts = Parts(options, self.comm)
        staggering, instruments, nature = parts.staggering, parts.source.instruments, parts.nature
        control = parts.method.assimilation.control
        first = control.first if control else None
        self.forecasts = Forecasts(cycling.forecasts, parts.model, options.shift, first)
        self.estimates = ModelEstimates(control, cycling.burn_in) if control else None
        self.verification = Verification(
            staggering.centred, parts.ensemble.size if parts.ensemble else 0, self.comm
        )
        self.scores = Scores(
            staggering,
            cycling.burn_in,
            self.verification,
            self.forecasts,
            parts.method.tuning,
            bool(nature),
        )
        self.samples = ErrorSamples(
            staggering, parts.source, cycling.burn_in, cycling.error_samples
        )
        self.nmc = cycling.nmc and NmcSamples(
            cycling.nmc, parts.method, parts.model, parts.schedule, cycling.cycles
        )
        self.departures = Departures(instruments, cycling.burn_in)
        self.vitals = Vitals(cycling.burn_in)
        self.last_cycles = LastCycles(parts)
        self.biases = [BiasRecord(instrument) for instrument in instruments]
        impact = options.diagnostics.impact
        self.impact = Impact(impact, parts.model, staggering, nature) if impact and nature else None
        if self.impact or options.diagnostics.degrees_of_freedom:
            parts.method.inspector = self._inspector

    def check(self) -> None:
        for instrument in self.parts.source.instruments:
            instrument.supply.check(self.parts.schedule.span(self.options.cycling.cycles))

    def subjects(self, output: Output) -> Iterator[Subjects]:
        parts, window = self.parts, self.parts.schedule.window(0)
        latest, members = parts.start(), None
        background = parts.method.forecast(latest, window)
        if parts.ensemble and latest.members:
            samples = [instrument.obs.rows(slice(0)) for instrument in parts.source.instruments]
            members = parts.ensemble.forecast(
                latest.members, latest.time, background.kind, (), samples
            )
        parts.method.renew_covariance(window, background, members)
        yield Subjects(latest.state, parts.model, parts.method.covariance, parts.source.instruments)
        yield from beside_them(latest.state, parts.method.assimilation, parts.method.model_errors)

    def run(self, output: Output) -> Summary:
        cycling, parts = self.options.cycling, self.parts
        self.inputs, output.datasets = self._digests, self.written
        if not self.latest:
            self.latest = parts.start()
            self.training_health = parts.preliminary.health if parts.preliminary else []
            self.forecasts.free = self.latest.state if cycling.free_run else None
            if parts.initial_error:
                record_calibration(parts.initial_error.chain.calibrated(), output, {})
        writers = Writers(parts, output, self.done)
        cycles, saved_at, earlier = (
            parts.cycles(self.latest, self.done),
            perf_counter(),
            self.seconds,
        )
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
        seconds |= {"per cycle": each} if (each := parts.method.meter.means()[0]) else {}
        return self._finish(output) | {"seconds": seconds}

    def _take(self, cycle: Cycle, writers: Writers, output: Output) -> None:
        self.latest, self.last = cycle.latest, (cycle.background, cycle.analysis)
        if cycle.window.number == 0:  # tuned blocks will change again, and are recorded last
            method = self.parts.method
            settled = [b for b in method.covariance.calibrated() if b not in method.tuning.blocks]
            self.calibration = record_calibration(settled, output, {})
            for each in method.model_errors:
                record_calibration(each.calibrated(), output, {})
        self.scores.add(cycle)
        self.samples.add(cycle)
        if self.nmc:
            self.nmc.add(cycle)
        if self.estimates:
            self.estimates.add(cycle.details)
        self.departures.add(cycle.details, cycle.window.number)
        self.vitals.add(cycle.details.solution, self.departures.last_outliers, cycle.window.number)
        for record, term in zip(self.biases, cycle.details.observed, strict=True):
            record.add(term)
        self.last_cycles.add(cycle)
        writers.add(cycle)

    def _inspector(self, window: CycleWindow) -> Inspector | None:
        probes, loops = (
            self.options.diagnostics.degrees_of_freedom,
            self.parts.method.assimilation.loops,
        )

        @self.parts.method.meter.paused()
        def inspect(problem: Linear, solver: object, solution: Solution) -> None:
            if len(solution.costs) < len(loops):
                return
            if probes:
                self.departures.add_signal(
                    problem, probes, stream(self.options.seed, "probes", window.number)
                )
            if self.impact:
                self.departures.add_impact(problem, *self.impact(problem, solution))

        return inspect if window.number >= self.options.cycling.burn_in else None

    def _times(self) -> list[Any]:
        return [window.end for window in self.parts.schedule.windows(0, self.done)]

    def _finish(self, output: Output) -> Summary:
        parts, times, instruments = self.parts, self._times(), self.parts.source.instruments
        self.scores.write(output, times)
        self.samples.write(output)
        truth = parts.source.truth(times[-1])
        for name, state in zip(("truth", *STAGES), (truth, *self.last), strict=True):
            if state:
                write_fields(output.dataset(name), f"{name} of the last cycle", {times[-1]: state})
        self.last_cycles.write(output, times)
        for record in self.biases:
            record.write(output, times)
        self.departures.write(output, times)
        found = record_calibration(parts.method.tuning.blocks, output, self.calibration)
        summary = self.scores.summary(truth) | found | self.departures.summary()
        if self.nmc:
            self.nmc.write(output)
            summary["nmc"] = self.nmc.summary(self.samples)
        if self.estimates:
            self.estimates.write(output, times)
            summary |= self.estimates.summary()
        summary |= {"chain": parts.method.covariance.outline()} | parts.method.summary()
        if summary.get("diverged"):
            log.warning("the analysis has diverged: its error is near the truth's own variation.")
        if count := summary["unconverged cycles"]:
            message = 'in %d of %d cycles an inner loop used all of "ninner", and did not converge.'
            log.warning(message, count, self.done)
        symptoms = health(summary, self.vitals, self.departures, parts.method.assimilation)
        summary["health"] = [*symptoms, *self.training_health] if parts.method.assimilates else []
        observations = self.departures.flag_counts()
        for instrument, empty in zip(instruments, self.departures.empty, strict=True):
            if instrument.supply.has_values:
                observations[instrument.name] |= {
                    "outside": instrument.supply.unused(parts.schedule.span(self.done)),
                    "repeats": instrument.supply.repeats,
                    "empty windows": [format_date(times[number]) for number in empty],
                }
        return summary | {
            "observations": observations,
            "bias": {
                each.name: each.bias.summary(each.bias.coefficients)
                for each in instruments
                if each.bias
            },
            "bias channels": bias_channels(instruments),
        }

    @cached_property
    def _digests(self) -> str:
        return input_digests(self.options, self.comm)

    def _records(self) -> dict[str, Any]:
        biases = {f"bias {number}": record for number, record in enumerate(self.biases, start=1)}
        estimates = {"model estimates": self.estimates} if self.estimates else {}
        return (
            biases
            | estimates
            | ({"nmc": self.nmc} if self.nmc else {})
            | {
                "scores": self.scores,
                "samples": self.samples,
                "forecasts": self.forecasts,
            }
        )

    def _state(self, output: Output) -> dict[str, Any]:
        assert self.latest
        return {name: record.save() for name, record in self._records().items()} | {
            "diagnostics": self.departures.save(),
            "vitals": self.vitals.save(),
            "last cycles": self.last_cycles.save(),
            "system": self.parts.save(self.latest),
            "cycles": self.done,
            "seconds": self.seconds,
            "last states": np.array([state.data for state in self.last]),
            "written": json.dumps({"datasets": output.datasets, "calibration": self.calibration}),
            "training health": json.dumps(self.training_health),
            "inputs": self.inputs,
        }

    def resume(self, folder: Path) -> None:
        if not (folder / CHECKPOINT_FILE).exists():
            return
        with open_checkpoint(folder / CHECKPOINT_FILE) as saved:
            check_inputs(self.options, saved, self._digests)
            if not self.parts.has_points_of(saved["system"]):
                with first_numbering():
                    self._build()
            self.done, self.seconds = int(saved["cycles"]), float(saved["seconds"])
            last = self.parts.schedule.window(self.done - 1)
            self.latest = self.parts.restore(saved["system"], last)
            self.training_health = json.loads(saved.get("training health", "[]"))
            self.departures.restore(saved["diagnostics"], self.done)
            self.vitals.restore(saved.get("vitals", {}))  # not in older checkpoints
            self.last_cycles.restore(saved.get("last cycles", {}))
            for name, record in self._records().items():
                record.restore(saved[name])
            if "inputs" not in saved and last.handover != last.end:
                self.samples.kept = []  # format version 1 took them at the wrong time
            background, analysis = (Fields(self.parts.model.space, x) for x in saved["last states"])
            self.last, written = (background, analysis), json.loads(saved["written"])
        self.written, self.calibration = written["datasets"], written["calibration"]
