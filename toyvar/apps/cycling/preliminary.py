"""A cycled run before the one that is scored, whose samples train its static B."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from toyvar.apps.cycling.options import CyclingOptions
from toyvar.apps.cycling.sample_cache import Samples, cached
from toyvar.config.overrides import apply_overrides
from toyvar.config.section import Section, Where
from toyvar.core.communicator import ALONE, Communicator
from toyvar.core.errors import InputError, RunError
from toyvar.core.fields import Fields
from toyvar.core.progress import track
from toyvar.core.time import Window, format_date
from toyvar.diagnostics.error_samples import ErrorSamples, NmcSamples, RunSamples
from toyvar.diagnostics.health import health_of_training

log = logging.getLogger("toyvar")

# What changes no state of a run. Without it, more experiments share one preliminary run.
_LEFT_OUT = (
    *("comparison", "diagnostics", "cycling.free run", "cycling.forecasts"),
    *("cycling.error samples", "cycling.save every", "cycling.checkpoint interval"),
)


class Preliminary:
    """`build` makes the parts of a cycle from options, and `scored` are the experiment's own."""

    def __init__(self, scored: Any, build: Callable[[CyclingOptions, Communicator], Any]) -> None:
        training = scored.options.cycling.training
        self.given, self.comm = training.preliminary_run, scored.comm
        has_truth = scored.nature and not self.given.nmc
        self.kind = training.samples or ("true errors" if has_truth else "nmc")
        with _named():
            self.options = options = self._derived(scored.options)
            self.parts = parts = build(options, ALONE)
            cycling = options.cycling
            self.records: dict[str, RunSamples] = {}
            if cycling.nmc:
                self.records["nmc"] = NmcSamples(
                    cycling.nmc, parts.method, parts.model, parts.schedule, cycling.cycles
                )
        if parts.nature:
            self.records["true errors"] = ErrorSamples(
                parts.staggering, parts.source, cycling.burn_in, cycling.error_samples
            )
        elif self.kind == "true errors":
            raise training.error("samples", 'true errors need a "nature run". Take "nmc".')
        if min(cycling.cycles - cycling.burn_in, self.records[self.kind].most) < 2:
            raise self.given.error(None, "keeps fewer than 2 samples after its burn-in.")
        self._check_apart(scored)
        self.health: list[dict[str, str]] = []

    def _derived(self, experiment: CyclingOptions) -> CyclingOptions:
        given, config = self.given, experiment._section.copy()
        b, changes = given.background_error, Section(Where())
        for path in _LEFT_OUT:
            changes.put(path, None)
        if b and not b.has_ensemble_block():
            changes.update({"ensemble": None, "cycling.tuning": None})
        if b:
            changes.put("cost function.background error", b, given.place("background error"))
        for path, value in {
            "seed": given.seed,
            "cycling.cycles": given.cycles,
            "cycling.burn in": given.cycles // 5 if given.burn_in is None else given.burn_in,
            "cycling.training": given._section.get("training"),
            "cycling.nmc": given._section.get("nmc", {} if self.kind == "nmc" else None),
        }.items():
            changes.put(path, value, given.place(path.rpartition(".")[2]))
        apply_overrides(config, changes)
        apply_overrides(config, given._section.get("set", {}))
        options = CyclingOptions.model_validate(config)
        if options.cycling.training and options.cycling.training.preliminary_run:
            raise given.error("set", "a preliminary run cannot have another before it.")
        if self.kind == "nmc" and not options.cycling.nmc:
            raise given.error(None, "makes no forecasts, and so has no NMC differences.")
        return options

    def _check_apart(self, scored: Any) -> None:
        """One truth has one weather at each age, whatever the date on which it began."""
        ours, theirs = _span(self.parts, 0), _span(scored, scored.options.cycling.burn_in)
        if not (self.parts.nature and scored.nature):
            if ours.begin < theirs.end and theirs.begin < ours.end:
                log.warning(
                    "%s: it runs to %s, so B is trained on observations that are scored too. "
                    'Raise "burn in", or give it another period in "set".',
                    self.given.place(),
                    format_date(ours.end),
                )
            return
        first, other = self.parts.nature, scored.nature
        same = self.options.seed == scored.options.seed or np.array_equal(
            first.state.data, other.state.data
        )
        later = other.time - first.time
        if same and ours.begin + later < theirs.end and theirs.begin < ours.end + later:
            remedy = 'another period, by "set: {cost function.time window.begin: ...}"'
            if self.options.seed == scored.options.seed:
                remedy = f'another "seed" than {self.options.seed}, or {remedy}'
            raise self.given.error(None, f"would see the truth that is scored. Give it {remedy}.")

    def samples(self) -> Fields:
        """One rank makes them, so they do not depend on the number of ranks."""
        found = cached(self.options, self._run) if self.comm.rank == 0 else None
        samples = self.comm.broadcast(found)
        self.health = health_of_training(*samples["fit"].T)
        return Fields(self.parts.staggering.centred, samples[self.kind])

    def _run(self) -> Samples:
        parts, fit = self.parts, []
        with _named():
            cycles = parts.cycles(parts.start())
            for _ in track(range(self.options.cycling.cycles), "Preliminary run"):
                cycle = next(cycles)
                cost = cycle.details.solution.costs[-1]
                fit.append((cost.total, cost.nobs))
                for record in self.records.values():
                    record.add(cycle)
        samples = {kind: each.fields().data for kind, each in self.records.items() if each.kept}
        return samples | {"fit": np.array(fit[self.options.cycling.burn_in :])}


def _span(parts: Any, first: int) -> Window:
    last = parts.schedule.window(parts.options.cycling.cycles - 1)
    return Window(parts.schedule.window(first).fresh.begin, last.end)


@contextmanager
def _named() -> Iterator[None]:
    """Its errors and warnings would pass for those of the experiment itself."""

    def name(record: logging.LogRecord) -> bool:
        record.msg = f"in the preliminary run, {record.msg}"
        return True

    log.addFilter(name)
    try:
        yield
    except (InputError, RunError) as error:
        error.args = (f"{error}\nThis is in the preliminary run.",)
        raise
    finally:
        log.removeFilter(name)
