"""Keeps the samples of a preliminary run on disk, under a digest of all that they depend on."""

import hashlib
import json
import platform
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from toyvar.config.options import Options
from toyvar.config.registry import has_local_classes, source_files
from toyvar.core.array_cache import read_arrays, write_arrays
from toyvar.core.arrays import Array
from toyvar.geometry.mesh.icosahedral import cache_folder
from toyvar.io.dated_names import dated_files, has_date
from toyvar.io.digests import digest
from toyvar.obs.options import DataIn

FORMAT_VERSION = 1
Samples = dict[str, Array]  # by name


def cached(options: Options, make: Callable[[], Samples]) -> Samples:
    """Of the processes that ask at once, one makes them and the others wait.

    A class that a script or a notebook has registered may depend on anything, so nothing is kept
    while there is one.
    """
    from filelock import FileLock

    if has_local_classes():
        return make()
    path = cache_folder() / "samples" / f"{_key(options)}-v{FORMAT_VERSION}.npz"
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(path.with_suffix(".lock")))
        if not (samples := read_arrays(path)):
            write_arrays(path, samples := make())
        return samples


def _key(options: Options) -> str:
    plugins = sorted({each for path in source_files() for each in path.parent.glob("*.py")})
    inputs = [*_inputs(options), *map(digest, plugins)]
    text = json.dumps([options.dump(), inputs, _software()], default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _inputs(value: Any) -> Iterator[Any]:
    """The contents of each file. An archive may be huge, so its files go by size and time."""
    if isinstance(value, DataIn) and value.obsfile and has_date(value.obsfile):
        for path in dated_files(value.obsfile).values():
            yield str(path), path.stat().st_size, path.stat().st_mtime_ns
    if isinstance(value, Options):
        yield from map(digest, value._section.inputs)
        yield from _inputs([getattr(value, name) for name in value._fields()])
    elif isinstance(value, dict | tuple | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _inputs(item)


@cache
def _software() -> list[str]:
    """toyvar's own source, as a checkout changes with no new version number."""
    package = Path(__file__).parents[2]
    beside = [package.parent / name for name in ("models", "obs", "covariance", "biascorr")]
    folders = [package] if (package / "models").is_dir() else [package, *beside]
    sources = [digest(path) for folder in folders for path in sorted(folder.rglob("*.py"))]
    return [*sources, platform.machine(), *map(version, ("numpy", "scipy", "numba"))]
