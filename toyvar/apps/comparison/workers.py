"""The workers that do a comparison's runs: the ranks of an MPI job, or else the local cores."""

import logging
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from toyvar.apps.cycling.application import Cycling
from toyvar.apps.job import Job
from toyvar.config.registry import has_local_classes
from toyvar.config.section import Where, located
from toyvar.core.communicator import ALONE, Communicator
from toyvar.core.errors import RunError, ToyvarError, WriteError
from toyvar.core.progress import track
from toyvar.core.threads import cores, end_with


class Task(NamedTuple):
    config: dict[str, Any]
    folder: Path


class VariantRun(Cycling):
    keeps_withheld = True


class _Pool:
    """The number of worker processes. It never falls, as any change would restart them."""

    size = 1

    @classmethod
    def size_for(cls, tasks: int) -> int:
        cls.size = min(cores(), max(cls.size, tasks))
        return cls.size


def run_all(
    work: Callable[[Any], Any], tasks: Sequence[Any], comm: Communicator, label: str
) -> Iterator[tuple[int, Any]]:
    """Yield each task's number and result: this rank's as they come, and then the other ranks'."""
    own = list(enumerate(tasks))[comm.rank :: comm.size]
    if comm.size == 1 and not has_local_classes() and _Pool.size_for(len(own)) > 1:
        results = _in_processes(work, own, _Pool.size)
    else:
        results = (_numbered(work, *numbered) for numbered in own)
    done = []
    for _ in track(own, label):
        done.append(next(results))
        yield done[-1]
    next(results, None)  # lets the pool close
    for rank, theirs in enumerate(comm.gather(done)):
        yield from theirs if rank != comm.rank else ()


def run_task(task: Task) -> str | None:
    """Run a task, from its checkpoint if it has one, and return the cause of any failure."""
    try:
        config = located(task.config, Where("experiment"))
        Job("experiment", VariantRun, config, ALONE).run(task.folder, resume=True)
    except WriteError:
        raise
    except (ToyvarError, MemoryError) as error:
        return str(error) or "out of memory."
    return None


@contextmanager
def no_warnings() -> Iterator[None]:
    log = logging.getLogger("toyvar")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)


def _numbered(work: Callable[[Any], Any], number: int, task: Any) -> tuple[int, Any]:
    with no_warnings():  # its inputs have been checked, and their warnings given
        return number, work(task)


def _in_processes(
    work: Callable[[Any], Any], tasks: Sequence[tuple[int, Any]], processes: int
) -> Iterator[tuple[int, Any]]:
    from joblib import Parallel, delayed, parallel_config

    # A worker that has grown much, as by compiling kernels, is replaced. No run is lost by that.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs", UserWarning)
    with parallel_config("loky", inner_max_num_threads=max(cores() // processes, 1)):
        pool = Parallel(processes, return_as="generator_unordered", batch_size=1)
        parent = os.getpid(), Path.cwd()
        try:
            yield from pool(delayed(_run_for)(*parent, work, *numbered) for numbered in tasks)
        except BrokenExecutor:
            raise RunError("a worker process was killed, perhaps for want of memory.") from None


def _run_for(
    parent: int, folder: Path, work: Callable[[Any], Any], number: int, task: Any
) -> tuple[int, Any]:
    """Do a task in a worker that ends with its parent, in the parent's working folder."""
    end_with(parent)
    os.chdir(folder)  # a worker outlives a comparison, and its first folder may be gone
    return _numbered(work, number, task)
