"""The processes of one run: just this one, or those that an MPI launcher started."""

import os
import sys
import time
from collections.abc import Callable, Iterable
from functools import cache, partial
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from toyvar.core.errors import InputError, ToyvarError
from toyvar.core.threads import cores

Product = TypeVar("Product")

# Where launchers put the number of ranks: MPICH and its kin, Open MPI, and Slurm's srun.
_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


class Communicator:
    """The communicator of one process. All ranks must call the same methods in the same order."""

    rank = 0
    size = 1

    def shares(self, count: int) -> list[range]:
        """Return the range of items that each rank owns."""
        starts = (-(-rank * count // self.size) for rank in range(self.size + 1))
        return [range(start, stop) for start, stop in pairwise(starts)]

    def share(self, count: int) -> range:
        return self.shares(count)[self.rank]

    def require_members(self, count: int) -> None:
        if count < self.size:
            raise InputError(f"{count} members cannot be spread over {self.size} ranks. Use fewer.")

    def sum(self, array: Any) -> Any:
        """Return the sum over ranks, with the same bits on each, so that all decide alike."""
        return array

    def gather(self, item: Any) -> list[Any]:
        """Return every rank's item, on every rank."""
        return [item]

    def exchange(self, items: list[Any]) -> list[Any]:
        """Send one item to each rank, and return the one from each."""
        return items

    def broadcast(self, item: Any, source: int = 0) -> Any:
        return item

    def assign(self, task: Callable[[], Product], rank: int) -> Callable[[], Product]:
        """Give a task to one rank while the others go on, and return what gets its result on all.

        The task must change nothing, and must not communicate. Its error, too, reaches all ranks.
        """
        return task

    def map(self, function: Callable[[Any], Product], items: Iterable[Any]) -> list[Product]:
        """Return the function of every item, on every rank. The items are assigned in turn."""
        tasks = [partial(function, item) for item in items]
        results = [self.assign(task, number % self.size) for number, task in enumerate(tasks)]
        return [result() for result in results]

    def abort(self, message: str, status: int) -> None:
        """End all ranks, if there are others, which might wait for this one for ever."""


ALONE = Communicator()


class Mpi(Communicator):
    """The communicator of the ranks that an MPI launcher started."""

    def __init__(self, launched: int) -> None:
        try:
            from mpi4py import MPI
            from mpi4py.util import pkl5
        except (ImportError, RuntimeError) as error:
            cause = str(error).splitlines()[0]
            remedy = 'Install toyvar with its extra "mpich", and use the mpiexec that comes with it'
            raise InputError(f"MPI cannot start: {cause}. {remedy}.") from None
        self._world = pkl5.Intracomm(MPI.COMM_WORLD)
        self.rank, self.size = self._world.rank, self._world.size
        if self.size != launched:
            raise InputError(
                f"{launched} ranks were launched, but MPI sees {self.size}. "
                "Use the mpiexec of the MPI library that mpi4py loads."
            )
        on_this_node = self._world.Split_type(MPI.COMM_TYPE_SHARED).size
        threads = max(min(cores(), (os.cpu_count() or 1) // on_this_node), 1)
        os.environ.setdefault("OMP_NUM_THREADS", str(threads))

    def sum(self, array: Any) -> Any:
        array = np.ascontiguousarray(array, dtype=np.float64)
        total = np.empty_like(array)
        self._world.Reduce(array, total)
        self._world.Bcast(total)
        return total

    def gather(self, item: Any) -> list[Any]:
        return self._world.allgather(item)

    def exchange(self, items: list[Any]) -> list[Any]:
        return self._world.alltoall(items)

    def broadcast(self, item: Any, source: int = 0) -> Any:
        return self._world.bcast(item, source)

    def assign(self, task: Callable[[], Product], rank: int) -> Callable[[], Product]:
        try:
            own = task() if rank == self.rank else None
        except ToyvarError as error:
            own = error  # type: ignore[assignment]

        def result() -> Product:
            if isinstance(found := self.broadcast(own, rank), ToyvarError):
                raise found
            return found

        return result

    def abort(self, message: str, status: int) -> None:
        if self.rank:
            time.sleep(2)  # a fault that all ranks meet is told once, by the first
        where = f" on rank {self.rank}" if self.rank else ""
        print(f"error{where}: {message}", file=sys.stderr, flush=True)
        time.sleep(0.2)  # for the launcher to pass the message on
        self._world.Abort(status)
        os._exit(status)  # Abort can return before the launcher has ended this rank


@cache
def world() -> Communicator:
    sizes = (os.environ.get(name, "") for name in _SIZES)
    launched = next((int(size) for size in sizes if size.isdecimal()), 1)
    return Mpi(launched) if launched > 1 else ALONE
