"""The steps from an experiment to its results: parse, run and report."""

import logging
import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from toyvar.apps.experiments import Experiment, load
from toyvar.apps.folder import latest_folder
from toyvar.apps.job import Job
from toyvar.config.overrides import Overrides, apply_overrides
from toyvar.config.section import Section
from toyvar.config.yaml_reader import read_yaml
from toyvar.core.communicator import ALONE, Communicator, world
from toyvar.core.errors import InputError, ToyvarError
from toyvar.core.progress import showing_progress
from toyvar.io.output import file_name
from toyvar.io.results import CONFIG_FILE
from toyvar.report.result import Result
from toyvar.report.sentence import health_messages


def run(
    experiment: Experiment,
    out: str | os.PathLike[str] | None = None,
    overrides: Overrides | None = None,
    *,
    report: bool = True,
    overwrite: bool = False,
    resume: bool = False,
) -> Result:
    """Run an experiment, and return its result. Under an MPI launcher, every rank must call it.

    Args:
        experiment: the name of a shipped experiment, the path of a YAML file, or a dict.
        out: the folder for everything written. By default, a new folder under `runs/`.
        overrides: values to replace, as `{"cycling.cycles": 300}` or `["cycling.cycles=300"]`.
        report: whether to write the report and its figures.
        overwrite: whether to replace a run that `out` already holds.
        resume: whether to go on with a run that `out` already holds.

    Raises:
        InputError: for a fault in the experiment or in a file that it names.
        RunError: for a run that could not finish.
    """
    with ExitStack() as stack:
        if sys.stderr and sys.stderr.isatty():
            stack.enter_context(showing_progress())
        with all_or_none(comm := world()):
            job = plan(experiment, overrides, comm, out=out, resume=resume)
            result = Result(stack.enter_context(job.completed(out, overwrite, resume)))
        for lines in health_messages(result.summary):
            logging.getLogger("toyvar").warning("%s", " ".join(lines))
        if report and comm.rank == 0:
            from toyvar.report.page import write_report

            write_report(result)
    return result


@contextmanager
def all_or_none(comm: Communicator) -> Iterator[None]:
    """End all ranks if one of them fails, and let only the first give warnings."""
    if comm.rank:
        logging.getLogger("toyvar").setLevel(logging.ERROR)
    try:
        yield
    except ToyvarError as error:
        comm.abort(str(error), 2 if isinstance(error, InputError) else 1)
        raise
    except BaseException:
        comm.abort(traceback.format_exc(), 1)
        raise


def plan(
    experiment: Experiment,
    overrides: Overrides | None = None,
    comm: Communicator = ALONE,
    scored: bool = True,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
) -> Job:
    """Read an experiment, and parse it for the application that its keys ask for."""
    from toyvar.apps.catalogue import applications, choose  # brings numba, unwanted in `--help`

    name, config = load(experiment)
    if not scored:
        _drop_burn_in(config)
    begun_with = _burn_in_of(out or latest_folder(file_name(name))) if resume else None
    unchanged = overrides is None or (isinstance(overrides, list | dict) and not overrides)
    kinds = [] if unchanged else [kind.Options.top_keys() for kind in applications()]
    apply_overrides(config, () if overrides is None else overrides, begun_with, kinds)
    if not scored:
        _drop_burn_in(config)
    return Job(name, choose(config), config, comm)


def _drop_burn_in(config: Section) -> None:
    if isinstance(cycling := config.get("cycling"), Section):
        config["cycling"] = cycling = cycling.copy()
        cycling.pop("burn in", None)


def _burn_in_of(folder: str | os.PathLike[str]) -> int | None:
    """Return the burn-in of the run in a folder, or None. The job reports any fault there."""
    with suppress(InputError, OSError, KeyError, TypeError, ValueError):
        return int(read_yaml(Path(folder).expanduser() / CONFIG_FILE)["cycling"]["burn in"])
    return None
