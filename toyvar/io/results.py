"""What a run leaves in its folder."""

import json
import math
import os
import sys
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from toyvar.core.errors import InputError, RunError, suggestion
from toyvar.core.layout import with_given_names
from toyvar.io.manifest import Manifest

if TYPE_CHECKING:
    from xarray import Dataset

Summary = dict[str, Any]

CONFIG_FILE = "config.resolved.yaml"
SUMMARY_FILE = "summary.json"
SUMMARY_VERSION = 1


class Results:
    """The summary and the datasets of a finished run."""

    def __init__(self, out: str | os.PathLike[str]) -> None:
        self.out = Path(out).resolve()
        path = self.out / SUMMARY_FILE
        try:
            self.summary: dict[str, Any] = json.loads(text := path.read_text(encoding="utf-8"))
            version = self.summary["format version"]
        except OSError:
            raise InputError(f"{out} holds no finished run: it has no {SUMMARY_FILE}.") from None
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path} is damaged, or toyvar did not write it.") from None
        if version > SUMMARY_VERSION:
            raise InputError(f"{path} has format version {version}. Upgrade toyvar to read it.")
        Manifest(self.out).verify(SUMMARY_FILE, text)

    @cached_property
    def datasets(self) -> dict[str, "Dataset"]:
        return {name: self[name] for name in self.summary["datasets"]}

    def __getitem__(self, name: str) -> "Dataset":
        from toyvar.io.netcdf import reading

        with open_dataset(self, name) as dataset, reading(dataset_path(self, name)):
            return dataset.load()

    def __repr__(self) -> str:
        datasets = ", ".join(self.summary["datasets"])
        return f"<Result of {self.summary['application']} in {self.out}: {datasets}>"


def dataset_path(results: Results, name: str) -> Path:
    """Return the path of one of a run's datasets."""
    file: str = results.summary.get("renamed", {}).get(f"{name}.nc", f"{name}.nc")
    return results.out / file


def dataset_in(folder: Path, name: str) -> Path:
    """Return where a dataset would be in a folder, whose run need not have finished."""
    return folder / Manifest(folder).files.get(f"{name}.nc", f"{name}.nc")


def open_dataset(results: Results, name: str) -> "Dataset":
    """Open one of a run's datasets. Its values stay on disk until they are indexed."""
    import xarray

    from toyvar.io.netcdf import open_netcdf, reading

    if name not in results.summary["datasets"]:
        raise KeyError(f"{name}. {suggestion(name, results.summary['datasets'], 'This run has')}")
    if not (path := dataset_path(results, name)).is_file():
        unnamable = sys.getfilesystemencoding() == "ascii" and not str(path).isascii()
        cause = "has accents. Start Python with PYTHONUTF8=1" if unnamable else "is missing"
        raise InputError(f"{path} {cause}.")
    with open_netcdf(path) as file:
        if not (file.variables or "toyvar_kind" in file.ncattrs()):
            raise InputError(f"{path} is empty.")
    with reading(path):  # dates in seconds reach far past 2262, where nanoseconds end
        coder = xarray.coders.CFDatetimeCoder(time_unit="s")
        engine = xarray.backends.NetCDF4BackendEntrypoint  # a name would load every plugin
        return with_given_names(xarray.open_dataset(path, engine=engine, decode_times=coder))


def require_finite(value: Any, key: str = "") -> None:
    """Raise a run error that names the first number of a summary that is infinite or NaN."""
    if isinstance(value, float) and not math.isfinite(value):
        cause = "A value or an error in the input may be too large or too small to square"
        raise RunError(f'the result "{key}" is {value}. {cause}.')
    if isinstance(value, dict | list | tuple):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            require_finite(item, f"{key}.{name}".lstrip("."))
