"""A disk cache of arrays that can be made again. A damaged or read-only one only costs time."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.atomic import atomic
from toyvar.core.errors import RunError

_COUNT = "number of arrays"  # a zip file has checksums of its entries, but none of their list


def read_arrays(path: Path) -> dict[str, Array]:
    """Return the arrays by name, or none of them if the file is missing or damaged."""
    with suppress(Exception), path.open("rb") as file, np.load(file) as saved:
        arrays = dict(saved)
        whole = saved.zip.testzip() is None and set(map(type, arrays.values())) <= {np.ndarray}
        count = arrays.pop(_COUNT, len(arrays))
        return arrays if whole and count == len(arrays) else {}
    return {}


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    entries: dict[str, Any] = {_COUNT: len(arrays), **arrays}
    with suppress(RunError), atomic(path) as temporary, temporary.open("wb") as file:
        np.savez(file, **entries)
