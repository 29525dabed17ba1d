"""A cycled experiment, built from its YAML, with any preliminary run.

That is a cycled run before the one that is scored, whose samples train its static B.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from toyvar.apps.cycling.sample_cache import Samples, cached
from toyvar.assemble.build_cycle import build_cycle
from toyvar.assemble.cycle_from_options import cycle_from
from toyvar.assemble.cycling_options import CyclingOptions
from toyvar.config.overrides import apply_overrides
from toyvar.config.section import Section, Where
from toyvar.core.communicator import ALONE, Communicator
from toyvar.core.errors import InputError, RunError
from toyvar.core.fields import Fields
from toyvar.core.progress import track
from toyvar.core.time import Window, format_date
from toyvar.covariance.origins import Origins
from toyvar.cycling.loop import cycle
from toyvar.cycling.system import CycledSystem, Estimate
from toyvar.diagnostics.convergence import final_cost
from toyvar.diagnostics.error_samples import ErrorSamples, NmcSamples, RunSamples
from toyvar.diagnostics.health import health_of_training

log = logging.getLogger("toyvar")

# What changes no state of a run. Without it, more experiments share one preliminary run.
_LEFT_OUT = (
    *("comparison", "diagnostics", "cycling.free run", "cycling.forecasts"),
    *("cycling.error samples", "cycling.save every", "cycling.checkpoint interval"),
)


class CycledExperiment:
    """Making one reads and checks every input. `parts` are those that `build_cycle` takes."""

    def __init__(self, options: CyclingOptions, comm: Communicator = ALONE, **parts: Any) -> None:
        self.system = build_cycle(cycle_from(options, comm), **parts)
        training = options.cycling.training
        wanted = training and training.preliminary_run
        self.preliminary = Preliminary(options, self.system) if wanted else None

    def start(self) -> Estimate:
        """Do the long work before the first cycle, and return the first estimate."""
        return self.system.start(self.preliminary.samples if self.preliminary else None)


class Preliminary:
    """The preliminary run of an `experiment`, whose own system is the `scored` one."""

    def __init__(self, experiment: CyclingOptions, scored: CycledSystem) -> None:
        training = experiment.cycling.training
        assert training and training.preliminary_run
        self.given, self.comm = training.preliminary_run, scored.comm
        has_truth = scored.nature and not self.given.nmc
        self.kind = training.samples or ("true errors" if has_truth else "nmc")
        with _named():
            self.options = options = self._derived(experiment)
            self.system = system = build_cycle(cycle_from(options, ALONE))
            cycling = options.cycling
            self.records: dict[str, RunSamples] = {}
            if cycling.nmc:
                self.records["nmc"] = NmcSamples(cycling.nmc, system)
        if system.nature:
            self.records["true errors"] = ErrorSamples(system, cycling.error_samples)
        elif self.kind == "true errors":
            raise training.error("samples", 'true errors need a "nature run". Take "nmc".')
        if min(cycling.cycles - cycling.burn_in, self.records[self.kind].most) < 2:
            raise self.given.error(None, "keeps fewer than 2 samples after its burn-in.")
        self._check_apart(scored, experiment.seed)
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

    def _check_apart(self, scored: CycledSystem, seed: int) -> None:
        """Check that it does not see the scored weather, which goes by a truth's age, not date."""
        ours, theirs = _span(self.system, 0), _span(scored, scored.burn_in)
        if not (self.system.nature and scored.nature) or scored.nature.is_stored:
            if ours.begin < theirs.end and theirs.begin < ours.end:
                log.warning(
                    "%s: it runs to %s, so B is trained on observations that are scored too. "
                    'Raise "burn in", or give it another period in "set".',
                    self.given.place(),
                    format_date(ours.end),
                )
            return
        first, other = self.system.nature, scored.nature
        same = self.options.seed == seed or np.array_equal(first.state.data, other.state.data)
        later = other.time - first.time
        if same and ours.begin + later < theirs.end and theirs.begin < ours.end + later:
            remedy = 'another period, by "set: {cost function.time window.begin: ...}"'
            if self.options.seed == seed:
                remedy = f'another "seed" than {self.options.seed}, or {remedy}'
            raise self.given.error(None, f"would see the truth that is scored. Give it {remedy}.")

    def samples(self) -> tuple[Fields, Origins]:
        """Return its samples. One rank makes them, so they do not depend on the number of ranks."""
        found = cached(self.options, self._run) if self.comm.rank == 0 else None
        samples = self.comm.broadcast(found)
        self.health = health_of_training(*samples["fit"].T)
        prefix = f"{self.kind} "
        own = {name.removeprefix(prefix): values for name, values in samples.items()}
        return self.records[self.kind].of(own)

    def _run(self) -> Samples:
        system, fit = self.system, []
        with _named():
            cycles = cycle(system, system.start())
            for _ in track(range(self.options.cycling.cycles), "Preliminary run"):
                cost = final_cost((outcome := next(cycles)).result)
                fit.append((cost["J"], cost["nobs"]))
                for record in self.records.values():
                    record.add(outcome)
        samples = {
            f"{kind} {name}": values
            for kind, record in self.records.items()
            for name, values in record.arrays().items()
        }
        return samples | {"fit": np.array(fit[self.options.cycling.burn_in :])}


def _span(system: CycledSystem, first: int) -> Window:
    last = system.schedule.window(system.cycles - 1)
    return replace(system.schedule.window(first).fresh, end=last.end)


@contextmanager
def _named() -> Iterator[None]:
    """Mark its errors and warnings, which would pass for those of the experiment itself."""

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
