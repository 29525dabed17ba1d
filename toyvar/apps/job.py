"""One application's run, in its folder."""

import json
import logging
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np

from toyvar.apps.folder import (
    FIXED_NAMES,
    check_folder,
    claimed,
    config_text,
    experiment_file,
    latest_folder,
    new_folder,
    take_over,
)
from toyvar.config.options import input_files, named_files
from toyvar.config.section import Section
from toyvar.core.communicator import Communicator
from toyvar.core.errors import InputError
from toyvar.core.threads import blas_threads
from toyvar.core.version import __version__
from toyvar.io.dated_names import dated_files, has_date
from toyvar.io.output import Output, file_name
from toyvar.io.results import CONFIG_FILE, SUMMARY_FILE, SUMMARY_VERSION, Summary, require_finite

if TYPE_CHECKING:
    from toyvar.apps.application import Application

log = logging.getLogger("toyvar")


class Job:
    """An experiment whose configuration has been parsed."""

    def __init__(
        self, name: str, kind: type["Application"], config: Section, comm: Communicator
    ) -> None:
        from toyvar.io.geometry_options import place_nests  # brings numba, unwanted in `--help`

        self.started = perf_counter()
        self.name = name
        self.kind = kind
        self.comm = comm
        self.options = kind.Options.model_validate(config)
        place_nests(self.options)

    def prepare(self) -> "Application":
        """Return the application, with its inputs read and checked."""
        return self.kind(self.options, self.comm)

    def run(
        self, out: str | os.PathLike[str] | None, overwrite: bool = False, resume: bool = False
    ) -> Path:
        """Run the experiment, and return the folder of its results."""
        with self.completed(out, overwrite, resume) as folder:
            return folder

    @contextmanager
    def completed(
        self,
        out: str | os.PathLike[str] | None,
        overwrite: bool = False,
        resume: bool = False,
        on_start: Callable[[Path], None] = lambda folder: None,
    ) -> Iterator[Path]:
        """Run the experiment, and give its folder. That stays locked until the block ends."""
        if overwrite and resume:
            raise InputError("--overwrite and --resume do not go together.")
        comm, name = self.comm, file_name(self.name)
        folder, finished = Path(out).expanduser() if out else None, False
        with ExitStack() as stack:
            if comm.rank == 0 and (folder or resume):
                folder = folder or latest_folder(name, self.options)
                check_folder(folder, self.options, overwrite, resume)
                finished = resume and self._claim_if_finished(folder, stack)
            folder, finished = comm.broadcast((folder, finished))
            if folder and finished:
                yield folder
                return
            with blas_threads().limit(limits=1):
                application = self.prepare()
                if comm.rank == 0:
                    folder = folder or new_folder(name)
                    stack.enter_context(claimed(folder, wait=resume))
                    # Another run may have filled the folder while the inputs were read.
                    check_folder(folder, self.options, overwrite, resume)
                folder = comm.broadcast(folder)
                assert folder
                if resume:
                    application.resume(folder)
                if comm.rank == 0:
                    output = self._output(application, folder, bool(out), overwrite)
                    on_start(folder)
                else:  # what it writes is the same, and is thrown away
                    output = Output(Path(stack.enter_context(tempfile.TemporaryDirectory())))
                comm.broadcast(None)  # the others wait until the folder is ready
                with np.errstate(over="ignore"):  # the summary names a result that overflowed
                    self.write_summary(application.run(output), output)
            yield comm.broadcast(folder)

    def _claim_if_finished(self, folder: Path, stack: ExitStack) -> bool:
        """Tell whether the folder's run can go no further. If so, lock the folder and say so."""
        summary = folder / SUMMARY_FILE
        if self.kind.continues or not summary.exists():
            return False
        with ExitStack() as lock:
            lock.enter_context(claimed(folder, wait=True))
            check_folder(folder, self.options, overwrite=False, resume=True)
            if not summary.exists():  # another run was overwriting it
                return False
            stack.push(lock.pop_all())
        ended = summary.stat().st_mtime
        newer = [path for path in input_files(self.options) if path.stat().st_mtime > ended]
        stale = f" {newer[0]} is newer than its results." if newer else ""
        message = "nothing was run: the run in %s has finished.%s To run it again, use --overwrite."
        log.warning(message, folder, stale)
        return True

    def _output(
        self, application: "Application", folder: Path, confined: bool, overwrite: bool
    ) -> Output:
        """Make the folder ready for writing, so that no file that the YAML names is harmed."""
        if confined:
            application.check_confined()
        inputs, others = list(filter(None, [experiment_file(self.options)])), []
        for options in (self.options, *application.inner_options):
            found, named = named_files(options)
            inputs += found
            others += named
        targets = {Output.under(folder, path).resolve() for path in others if confined}
        for name in FIXED_NAMES:
            if (folder / name).resolve() in targets:
                raise InputError(f"the YAML names {name} as an output, which is the run's own.")
        for path in (path.expanduser() for path in others):  # a plugin may read any of them
            inputs += dated_files(path).values() if has_date(path) else [path]
        config = config_text(self.options)  # which may be refused, so before anything is removed
        manifest = take_over(folder, set(map(Path.resolve, inputs)), overwrite)
        manifest.reserved = targets
        manifest.write_checked(CONFIG_FILE, config)
        return Output(folder, confined, manifest)

    def write_summary(self, summary: Summary, output: Output) -> None:
        seconds = summary.get("seconds", {})
        total = perf_counter() - self.started + seconds.pop("before the restart", 0.0)
        summary["seconds"] = {"total": total} | seconds
        header = {
            "format version": SUMMARY_VERSION,
            "toyvar": __version__,
            "experiment": self.name,
            "application": self.kind.name,
        }
        summary = header | summary | {"datasets": output.datasets}
        if renamed := output.manifest.renamed():
            summary["renamed"] = renamed
        require_finite(summary)
        output.manifest.write_checked(SUMMARY_FILE, json.dumps(summary, indent=2) + "\n")
