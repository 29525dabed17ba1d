"""The state of a run as one netCDF file: a tree of named arrays."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from toyvar.core.communicator import Communicator
from toyvar.core.errors import InputError
from toyvar.io.netcdf import create_netcdf, open_netcdf

CHECKPOINT_FILE = "checkpoint.nc"

# A branch is a mapping, or an iterator of (name, value) for what is too large to hold at once.
Tree = Mapping[str, Any] | Iterator[tuple[str, Any]]


def write_checkpoint(path: Path, tree: Tree, comm: Communicator) -> None:
    """Write a tree on the first rank. The others walk it too, as an iterator may need them."""
    if comm.rank:
        _write(None, tree)
    else:
        with create_netcdf(path, "checkpoint", "The state of a cycled experiment") as dataset:
            _write(dataset, tree)


def _write(group: Any, tree: Tree) -> None:
    items: Iterable[tuple[str, Any]] = tree.items() if isinstance(tree, Mapping) else tree
    for name, value in items:
        if isinstance(value, Mapping | Iterator):
            _write(group and group.createGroup(name), value)
        elif group and isinstance(value, str):
            group.setncattr(name, value)
        elif group:
            array = np.asarray(value)
            array = array.astype(np.int8) if array.dtype == bool else array
            for size in set(array.shape):
                if f"n{size}" not in group.dimensions:
                    group.createDimension(f"n{size}", size)
            axes = [f"n{size}" for size in array.shape]
            variable = group.createVariable(name, array.dtype, axes, fill_value=False)
            if array.size:
                variable[...] = array


class Saved(Mapping[str, Any]):
    """A branch of an open checkpoint. An array is read when it is asked for."""

    def __init__(self, group: Any) -> None:
        self.group = group

    def __getitem__(self, name: str) -> Any:
        if name in self.group.groups:
            return Saved(self.group.groups[name])
        if name in self.group.ncattrs():
            return self.group.getncattr(name)
        return self.group.variables[name][...]

    def __iter__(self) -> Iterator[str]:
        return iter([*self.group.groups, *self.group.variables])

    def __len__(self) -> int:
        return len(self.group.groups) + len(self.group.variables)


@contextmanager
def open_checkpoint(path: Path) -> Iterator[Saved]:
    with open_netcdf(path) as dataset:
        dataset.set_auto_mask(False)
        try:
            yield Saved(dataset)
        except KeyError as error:
            raise InputError(
                f"{path} is not a checkpoint of this run: it has no {error}."
            ) from None
