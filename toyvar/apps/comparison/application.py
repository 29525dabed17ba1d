"""The comparison, which tunes the variants, runs each with every seed, and ranks them."""

import logging
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from toyvar.apps.application import Application
from toyvar.apps.comparison.cross_validation import Folds
from toyvar.apps.comparison.files import write_csv, write_dataset
from toyvar.apps.comparison.forecast_files import write_forecasts
from toyvar.apps.comparison.on_files import StationChecks, folds_of
from toyvar.apps.comparison.ranges import SearchOptions
from toyvar.apps.comparison.search import SAME, SEARCH_FILE, Search
from toyvar.apps.comparison.trial import run_trial
from toyvar.apps.comparison.variants import ComparisonOptions, Variant, in_variant
from toyvar.apps.comparison.workers import Task, no_warnings, run_all, run_task
from toyvar.apps.cycling.application import Cycling, check_inputs, input_digests
from toyvar.apps.folder import VARIANTS_FOLDER
from toyvar.assemble.cycling_options import CyclingOptions
from toyvar.assemble.method_options import METHODS, given_keys
from toyvar.config.options import plain
from toyvar.core.communicator import ALONE, Communicator
from toyvar.core.errors import RunError
from toyvar.cycling.system import CycledSystem
from toyvar.diagnostics.linear_tests import Subjects
from toyvar.diagnostics.outcomes import VariantRuns, VariantScores, score_at_stations
from toyvar.io.checkpoint import CHECKPOINT_FILE, open_checkpoint
from toyvar.io.earlier_outputs import read_manifest
from toyvar.io.output import Output, file_name
from toyvar.io.results import Summary

log = logging.getLogger("toyvar")


class Comparison(Application):
    """A comparison of variants. Each run has its own folder, as a cycled experiment does."""

    name = "comparison"
    Options = ComparisonOptions
    continues = True

    def __init__(self, options: ComparisonOptions, comm: Communicator) -> None:
        self.options = options
        self.comm = comm
        self.variants = options.variants()
        self.ranked_by = options.comparison.ranked_by
        self.inner_options: list[CyclingOptions] = []
        self.stations = (
            None if options.nature_run else StationChecks(self.variants, options.comparison)
        )
        folds: list[Folds | None] = []
        for variant in self.variants:
            system = self._check(variant.name, variant.options)
            folds.append(self._folds(variant, system))
            with no_warnings():
                for path, value in variant.extremes():
                    extreme = variant.at({path: value})
                    if path in variant.searched:
                        self._check(variant.name, extreme)
        self._warn_of_unused()
        self._warn_of_one_truth(system)
        search_options = options.comparison.search or SearchOptions.model_validate({})
        self.searches = {
            number: Search(
                variant, search_options, self.ranked_by or "", options.seeds, folds[number]
            )
            for number, variant in enumerate(self.variants)
            if variant.searched
        }

    def _check(self, name: str, options: CyclingOptions) -> CycledSystem:
        self.inner_options.append(options)
        section = self.options.comparison
        with in_variant(name):
            system = Cycling(options, ALONE).system
            if self.stations:
                self.ranked_by = self.stations.ranked_by(system, self.ranked_by)
            else:
                self.ranked_by = self.ranked_by or system.staggering.centred.names[0]
                with section.blame("ranked by"):
                    system.staggering.centred.select([self.ranked_by])
        return system

    def _warn_of_unused(self) -> None:
        """Warn of each key of the base that no variant's method has a use for."""
        first, *others = (METHODS[v.options.cycling.method].unused for v in self.variants)
        paths = [path for path in first if all(path in unused for unused in others)]
        for place in given_keys(self.options._section, paths).values():
            log.warning("%s: not used by the method of any variant.", place)

    def _warn_of_one_truth(self, system: CycledSystem) -> None:
        """Warn if the seeds have the same weather, for the intervals assume that they do not."""
        nature_run, seeds = self.variants[-1].options.nature_run, self.options.seeds[:2]
        if not (nature_run and system.nature and seeds[1:]):
            return
        message = "%s: all seeds share the stored truth, so the intervals are too narrow."
        if initial := nature_run.initial_condition:
            first, second = (initial.start(system.nature.model, seed)[1].data for seed in seeds)
            if not np.array_equal(first, second, equal_nan=True):
                return
            message = (
                "%s: all seeds start the truth from one state. Unless its model is random, they "
                "differ only in their noise, and the intervals hold only for that weather."
            )
        log.warning(message, self.options.comparison.place("seeds"))

    def _folds(self, variant: Variant, system: CycledSystem) -> Folds | None:
        """Check a variant's stations where there is no truth, and return its search's folds."""
        if not self.stations:
            return None
        section, variable = self.options.comparison, self.ranked_by or ""
        with in_variant(variant.name):
            stations = self.stations.assimilated(system, variable)
            return folds_of(variant, section, stations, variable) if variant.searched else None

    def subjects(self, output: Output) -> Iterator[Subjects]:
        for variant in self.variants:
            yield from Cycling(variant.options, ALONE).subjects(output)

    def _name(self, number: int, file: str) -> str:
        """Return the usual name of a variant's search or run, within the comparison's folder."""
        return f"{VARIANTS_FOLDER}/{number + 1}-{file_name(self.variants[number].name)}/{file}"

    def _chosen(self, number: int) -> dict[str, Any]:
        search = self.searches.get(number)
        return search.values(search.chosen) if search and search.chosen else {}

    def resume(self, folder: Path) -> None:
        files = read_manifest(folder).files

        def earlier(number: int, file: str, *within: str) -> Path | None:
            name = files.get(self._name(number, file))
            return path if name and (path := folder.joinpath(name, *within)).exists() else None

        for number, variant in enumerate(self.variants):
            if number in self.searches and (path := earlier(number, SEARCH_FILE)):
                saved = self.searches[number].restore(path)
                check_inputs(variant.options, saved, input_digests(variant.options, ALONE))
            with no_warnings():
                options = variant.at(self._chosen(number))
            digests = input_digests(options, self.comm)
            for seed in self.options.seeds:
                if path := earlier(number, f"seed-{seed}", CHECKPOINT_FILE):
                    with open_checkpoint(path) as checkpoint:
                        check_inputs(options, checkpoint, digests)

    def _search(self, output: Output) -> None:
        """Run the searches in lockstep, so that each round has trials for many cores."""
        searches = self.searches
        rounds = {number: search.rounds() for number, search in searches.items()}
        inputs = {n: input_digests(self.variants[n].options, self.comm) for n in searches}

        def save(number: int) -> None:
            if self.comm.rank == 0:
                path = output.file(self._name(number, SEARCH_FILE))
                searches[number].save(path, inputs[number])

        for step in count(1):
            requests = [(n, request) for n in rounds for request in next(rounds[n], ())]
            if not requests:
                break
            with no_warnings():
                trials = [searches[number].trial(request) for number, request in requests]
            label = f"Searching, round {step}"
            for index, result in run_all(run_trial, trials, self.comm, label):
                number, request = requests[index]
                searches[number].results[request] = result
                save(number)
        for number in searches:
            save(number)
            variant = self.variants[number]
            self._check(variant.name, variant.at(self._chosen(number)))  # for its warnings

    def _tuning(self, number: int, means: Summary) -> Summary:
        """Return a variant's tuned values, the self-tuned ones first, and its search's warnings."""
        variant, search = self.variants[number], self.searches.get(number)
        if not variant.tune:
            return {}
        tuned, warnings = plain(variant.tuned(self._chosen(number))), []
        idle = search.idle_keys() if search else []
        for path, tunable in variant.searched.items():
            if path in idle:
                warnings.append(
                    f"{path} changes nothing: all its values score within {SAME:.1%}. "
                    "Another setting may cancel it, as a calibration does a scale."
                )
            elif tunable.at_edge(tuned[path]):
                remedy = "Widen it, if the key can go further."
                if len(tunable.choices or ()) == 2:
                    remedy = "A list holds choices. A range is written {min: ..., max: ...}."
                span = "{:g} to {:g}".format(*tunable.ends)
                warnings.append(
                    f"{path} is {tuned[path]:g}, at the edge of its range, {span}. {remedy}"
                )
        if search and (warning := search.warning()):
            warnings.append(warning)
        for warning in warnings:
            log.warning('in the variant "%s", %s', variant.name, warning)
        found = {"tuned": means.get("tuned", {}) | tuned, "warnings": warnings}
        return found | ({"search": search.summary()} if search else {})

    def _run_variants(self, output: Output) -> list[VariantRuns]:
        seeds = self.options.seeds
        folders = self.comm.broadcast(
            [
                [output.file(self._name(number, f"seed-{seed}")).absolute() for seed in seeds]
                for number in range(len(self.variants))
            ]
        )
        with no_warnings():
            chosen = [variant.at(self._chosen(n)) for n, variant in enumerate(self.variants)]
        sizes = [options.ensemble.members if options.ensemble else 0 for options in chosen]
        tasks = [  # the longest first, so that no core is left with one at the end
            Task(chosen[number].dump() | {"seed": seed}, folder)
            for number in sorted(range(len(sizes)), key=lambda number: -sizes[number])
            for seed, folder in zip(seeds, folders[number], strict=True)
        ]
        done = run_all(run_task, tasks, self.comm, "Comparing")
        causes, runs = {tasks[index].folder: text for index, text in done}, []
        for variant, seed_folders in zip(self.variants, folders, strict=True):
            pairs = zip(seeds, seed_folders, strict=True)
            failures = {seed: text for seed, folder in pairs if (text := causes[folder])}
            runs.append(VariantRuns(variant.name, seed_folders, failures))
        return runs

    def run(self, output: Output) -> Summary:
        seeds, root = self.options.seeds, self.comm.broadcast(output.folder.absolute())
        self._search(output)
        variants = self._run_variants(output)
        if self.stations:
            outcomes, scored = score_at_stations(variants, seeds)
        else:
            outcomes, scored = [VariantScores(runs, seeds, None) for runs in variants], {}
        ranking = sorted(outcomes, key=lambda outcome: outcome.order(self.ranked_by or ""))
        if ranking[0].failures:
            cause = next(iter(ranking[0].failures.values()))
            raise RunError(f'every variant failed. In "{ranking[0].name}": {cause}')
        if self.ranked_by not in ranking[0].errors:
            raise RunError(f"the filters of every variant rejected all monitored {self.ranked_by}.")
        named = self.options.comparison.reference
        if any(outcome.name == named and outcome.failures for outcome in outcomes):
            log.warning('the reference "%s" failed, so differences are from the best.', named)
            named = None
        reference = next((o for o in outcomes if o.name == named), ranking[0])
        among = sum(not outcome.failures for outcome in outcomes)
        lead = ranking[0].against(ranking[1], self.ranked_by or "", among) if ranking[1:] else None
        summary = {
            "seeds": seeds,
            "ranked by": self.ranked_by,
            **scored,
            "ranking": [outcome.name for outcome in ranking],
            "reference": reference.name,
            "simultaneous": not named,
            "lead": lead,
            "variants": {
                outcome.name: outcome.summary(reference, 2 if named else among)
                | self._tuning(number, outcome.means)
                | {"folders": [folder.relative_to(root).as_posix() for folder in outcome.folders]}
                for number, outcome in enumerate(outcomes)
            },
        }
        write_dataset(output.dataset("comparison"), outcomes, seeds, ranking[0].score)
        write_csv(output.file("comparison.csv"), summary)
        write_forecasts(output, outcomes, summary)
        return summary
