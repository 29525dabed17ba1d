"""One run for each member's own YAML: an EDA, or the H(x) or the forecasts of an ensemble."""

import logging
from collections.abc import Iterator
from inspect import isfunction, signature
from pathlib import Path
from time import perf_counter
from typing import Any

from pydantic import Field

from toyvar.apps.analysis import SingleAnalysis
from toyvar.apps.application import Application, best_fit
from toyvar.apps.folder import MEMBERS_FOLDER, config_text
from toyvar.apps.forecast import Forecast
from toyvar.apps.hofx import HofXApplication
from toyvar.apps.job import Job
from toyvar.config.experiment import ExperimentOptions
from toyvar.config.options import InputFile, Options, sections
from toyvar.config.yaml_reader import read_yaml
from toyvar.core.communicator import ALONE, Communicator
from toyvar.core.fields import root_mean_square, spread_of, stack
from toyvar.core.progress import track
from toyvar.diagnostics.linear_tests import Subjects
from toyvar.geometry.staggering import at_points
from toyvar.io.axes import FileKeys
from toyvar.io.conforming import Conforming
from toyvar.io.earlier_outputs import read_manifest
from toyvar.io.field_reader import open_fields
from toyvar.io.field_writer import write_fields
from toyvar.io.manifest import Manifest
from toyvar.io.meaning import masked
from toyvar.io.output import Output
from toyvar.io.results import CONFIG_FILE, Summary, dataset_in
from toyvar.io.state_output import StateOutput
from toyvar.models.base import models
from toyvar.obs.options import DataOut
from toyvar.observing.options import ObserverOptions

log = logging.getLogger("toyvar")

_KINDS = (SingleAnalysis, HofXApplication, Forecast)
_ENDS = ("analysis", "final", "forecast")  # the datasets that may hold a member's last state


class MemberRunsOptions(ExperimentOptions):
    """Several analyses, H(x) runs or forecasts that make one ensemble, such as an EDA."""

    # A YAML for each member, all of one kind. One with no `seed` takes this file's.
    files: tuple[InputFile, ...] = Field(min_length=1)


class MemberRuns(Application):
    name = "members"
    Options = MemberRunsOptions

    def __init__(self, options: MemberRunsOptions, comm: Communicator) -> None:
        self.comm = comm
        self.jobs = [_plan(path, options.seed) for path in options.files]
        for job, path in zip(self.jobs, options.files, strict=True):
            if job.kind is not self.jobs[0].kind:
                kinds = f'"{job.kind.name}", and the first file "{self.jobs[0].kind.name}"'
                raise options.error("files", f"{path} is the application {kinds}.")
        _check_apart(self.jobs)
        _check_zero_means(self.jobs)
        _check_seeds(self.jobs)
        self.inner_options = [job.options for job in self.jobs]
        for index in comm.share(len(self.jobs)):  # and let go, so that one is held at a time
            self.jobs[index].prepare()

    def check_confined(self) -> None:
        if self.comm.size > 1:  # one process gives the later file another name
            _check_apart_when_moved(self.jobs)

    def subjects(self, output: Output) -> Iterator[Subjects]:
        for job in self.jobs:
            yield from job.prepare().subjects(output)

    def run(self, output: Output) -> Summary:
        folders = [output.file(f"{MEMBERS_FOLDER}/{n + 1}") for n in range(len(self.jobs))]
        root, confined, folders = self.comm.broadcast((output.folder, output.confined, folders))
        runs: list[Summary] = []
        for index in track(self.comm.share(len(self.jobs)), "Members"):
            job, folder = self.jobs[index], folders[index].relative_to(root).as_posix()
            own = Output(folders[index], confined, read_manifest(folders[index]))
            own.root, job.started = Manifest(root), perf_counter()
            own.manifest.write_checked(CONFIG_FILE, config_text(job.options))
            summary = job.prepare().run(own)
            job.write_summary(dict(summary), own)
            runs.append({"name": job.name, "folder": folder, "datasets": own.datasets} | summary)
        runs = [run for of_rank in self.comm.gather(runs) for run in of_rank]
        health = [
            entry | {"name": f"{entry['name']} in {run['name']}"}
            for run in runs
            for entry in run.get("health", ())
        ]
        summary = {"members": len(runs), "each": self.jobs[0].kind.name, "runs": runs}
        return summary | {"health": health} | self._gather(output, runs, folders)

    def _gather(self, output: Output, runs: list[Summary], folders: list[Path]) -> Summary:
        """Write the members' last states as an ensemble, if their grid, time and fields agree."""
        geometries = [_setup(job).geometry for job in self.jobs]
        names = [next((name for name in _ENDS if name in run["datasets"]), "") for run in runs]
        if len(runs) < 2 or not all(names):
            return {}
        states, dates, geometry = [], set(), geometries[0].build()
        for folder, name, own in zip(folders, names, geometries, strict=True):
            if own.dump() == geometries[0].dump():
                path = dataset_in(folder, name)
                with open_fields(path, geometry, FileKeys()) as file:
                    states.append(file.read(file.space(None), len(file.dates) - 1, 0))
                    dates.add(file.dates[-1])
        alike = all(state.space.signature == states[0].space.signature for state in states)
        if len(states) < len(runs) or len(dates) > 1 or not alike:
            log.warning("The members differ in grid, time or variables, and make no ensemble.nc.")
            return {}
        date: Any = dates.pop()
        space = states[0].space
        states = [Conforming(x.space, space, "a member", differences=False)(x) for x in states]
        members = stack(masked(states, "the members"))
        spread = spread_of(at_points(members))
        write_fields(output.dataset("ensemble"), "ensemble", {date: members})
        write_fields(output.dataset("spread"), "spread", {date: spread})
        return {"spread": {"final": root_mean_square(spread)}}


def _plan(path: Path, seed: int) -> Job:
    """Return a member's job. It takes the ensemble's seed, unless it has its own."""
    config = read_yaml(path)
    if "cycling" in config:
        raise config.error("cycling", 'a member has one window. To cycle an EDA, use "ensemble".')
    config.setdefault("seed", seed)
    return Job(path.stem, best_fit(config, _KINDS), config, ALONE)


def _setup(job: Job) -> Any:
    """Return the section that has the geometry and any observations."""
    return getattr(job.options, "cost_function", job.options)


def _check_seeds(jobs: list[Job]) -> None:
    """Refuse members whose model would draw the same noise for each of them."""
    seeds = [job.options.seed for job in jobs]
    for job in jobs:
        model = getattr(_setup(job), "model", None)
        forward = model and getattr(models.named(model.name), "forward", None)
        draws = isfunction(forward) and "rng" in signature(forward).parameters
        if model and draws and seeds.count(job.options.seed) > 1:
            message = f"must differ in each member, as {model.name} draws noise from it."
            raise job.options.error("seed", message)


def _check_apart(jobs: list[Job]) -> None:
    """Refuse members that write the same files, and warn of those that draw the same noise."""
    writers: dict[str, Job] = {}
    drawers: dict[object, Job] = {}
    for job in jobs:
        for section in sections(job.options):
            if not (isinstance(section, StateOutput | DataOut) and _outputs_of(section)):
                continue
            if (first := writers.setdefault(str(section.dump()), job)) is not job:
                raise section.error(None, f"{first.name} writes the same files. Name others.")
        for name, observer in _perturbed(job).items():
            space, member = observer.obs_space, observer.obs_error.zero_mean_member()
            key = name, job.options.seed, space.obs_perturbations_seed, member
            if (first := drawers.setdefault(key, job)) is not job:
                message = '%s: %s draws the same noise. Give each an "obs perturbations seed".'
                log.warning(message, space.place(), first.name)


def _perturbed(job: Job) -> dict[str, ObserverOptions]:
    observations = getattr(_setup(job), "observations", None)
    return observations.named() if observations and observations.obs_perturbations else {}


def _check_zero_means(jobs: list[Job]) -> None:
    """Warn if `zero-mean perturbations` will not sum to zero over these members."""
    perturbed: dict[str, list[tuple[int, ObserverOptions]]] = {}
    for job in jobs:
        for name, observer in _perturbed(job).items():
            perturbed.setdefault(name, []).append((job.options.seed, observer))
    for members in perturbed.values():
        errors = [observer.obs_error for _, observer in members]
        if not (asking := [error for error in errors if error.zero_mean_perturbations]):
            continue
        count = len(members)
        if {error.zero_mean_member() for error in errors} != {(k + 1, count) for k in range(count)}:
            cause = f'each must be another "member", with {count} as the "number of members"'
        elif len({(seed, own.obs_space.obs_perturbations_seed) for seed, own in members}) > 1:
            cause = 'all must have the same "seed" and "obs perturbations seed"'
        elif len({error.random_amplitude for error in errors}) > 1:
            cause = 'all must have the same "random amplitude"'
        else:
            continue
        message = "%s: the noise of these %d members will not sum to zero: %s."
        log.warning(message, asking[0].place("zero-mean perturbations"), count, cause)


def _check_apart_when_moved(jobs: list[Job]) -> None:
    """Refuse members whose different outputs take one name under `--out`, as ranks would race."""
    writers: dict[Path, tuple[Job, Path]] = {}
    for job in jobs:
        for section in sections(job.options):
            for path in _outputs_of(section):
                first, theirs = writers.setdefault(Output.under(Path(), path), (job, path))
                if first is not job and theirs != path:
                    clash = f"under --out, {first.name} writes files of the same name"
                    raise section.error(None, f"{clash}. Name others, or leave out --out.")


def _outputs_of(section: Options) -> list[Path]:
    """Return the files that a section writes, or the part that its dated files' paths share."""
    if isinstance(section, StateOutput):
        return section.paths()
    if isinstance(section, DataOut):
        return [section.obsfile]
    return [path for key, path in section if key.endswith("output_file") and path]
