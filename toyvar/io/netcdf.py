"""Access to netCDF files. Ours follow CF, and carry their kind and a format version."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.atomic import atomic
from toyvar.core.errors import InputError
from toyvar.core.layout import Entry, stored_name
from toyvar.core.version import __version__
from toyvar.io.containers import is_netcdf, refuse_other_formats
from toyvar.io.digests import append_checksum, verify_checksum

FORMAT_VERSIONS = {"checkpoint": 2}  # by the kind of file; any other has version 1
BOUNDARY = "toyvar_boundary_"  # starts the attributes that hold a variable's `boundary`
FILL = 9e19  # files mark missing values with numbers as large as this, and do not always say so
_DECODING = {"scale_factor", "add_offset", "missing_value", "valid_range", "valid_min", "valid_max"}


@contextmanager
def open_netcdf(path: Path) -> Iterator[Any]:
    if not is_netcdf(path):
        refuse_other_formats(path)
        cause = "is empty" if path.stat().st_size == 0 else "is not a netCDF or HDF5 file"
        raise InputError(f"{path} {cause}.")
    with reading(path):
        verify_checksum(path)
        with _opened(path) as dataset:
            version = getattr(dataset, "toyvar_format_version", 1)
            if version > FORMAT_VERSIONS.get(getattr(dataset, "toyvar_kind", ""), 1):
                raise InputError(f"{path} has format version {version}. Upgrade toyvar to read it.")
            classic = dataset.data_model.startswith("NETCDF3")
            if classic and _least_size(dataset) > path.stat().st_size:
                raise InputError(f"{path} is cut short: its header promises more data than it has.")
            yield dataset


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn the netCDF library's errors into one that names the file."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        raise InputError(f"{path} is cut short or damaged ({cause}).") from None


def _opened(path: Path) -> Any:
    try:
        with warnings.catch_warnings():  # about variables of types that we would not use either
            warnings.filterwarnings("ignore", "WARNING: .*(unsupported|skipping)")
            return netCDF4.Dataset(path)
    except AttributeError:
        cause = "a variable has a dimension scale that stands in another group than its own"
    except (KeyError, IndexError, TypeError, ValueError) as error:
        cause = str(error)
    raise InputError(
        f"{path} is HDF5 that the netCDF library cannot open: {cause}. "
        "Copy what you need to a netCDF file, as with h5py and xarray."
    )


def _least_size(dataset: Any) -> int:
    """Return a classic file's least size in bytes. Past its end, the library reads silent zeros."""

    def words(size: int) -> int:
        return -(-size // 4) * 4

    def attribute_bytes(value: Any) -> int:
        return len(value) if isinstance(value, str) else np.asarray(value).nbytes

    size = 24 + sum(8 + words(len(name)) for name in dataset.dimensions)
    for owner in (dataset, *dataset.variables.values()):
        size += 8 + sum(
            12 + words(len(name)) + words(attribute_bytes(owner.getncattr(name)))
            for name in owner.ncattrs()
        )
    for name, variable in dataset.variables.items():
        size += (
            20 + words(len(name)) + 4 * variable.ndim + int(variable.size) * variable.dtype.itemsize
        )
    return size


@contextmanager
def create_netcdf(path: Path, kind: str, title: str) -> Iterator[Any]:
    with atomic(path) as temporary:
        with netCDF4.Dataset(temporary, "w") as dataset:
            dataset.setncatts(
                {
                    "Conventions": "CF-1.11",
                    "title": title,
                    "source": f"toyvar {__version__}",
                    "toyvar_kind": kind,
                    "toyvar_format_version": np.int32(FORMAT_VERSIONS.get(kind, 1)),
                }
            )
            yield dataset
        append_checksum(temporary)


def add_entries(dataset: Any, entries: Mapping[str, Any]) -> None:
    """Write variables, and the dimensions that they are the first to use. A mapping is a group.

    All are defined before any is filled, as the library rewrites its header at each such change.
    """
    for variable, values in list(_defined(dataset, entries)):
        if values.size:
            variable[...] = values.astype(object) if variable.dtype is str else values


def _defined(dataset: Any, entries: Mapping[str, Any]) -> Iterator[tuple[Any, Array]]:
    for name, entry in entries.items():
        if isinstance(entry, Mapping):
            yield from _defined(dataset.createGroup(name), entry)
            continue
        dimensions, values, attributes = entry
        values, attributes = np.asarray(values), dict(attributes)
        for dimension, size in zip(dimensions, values.shape, strict=True):
            if dimension not in (dataset.parent or dataset).dimensions:
                dataset.createDimension(dimension, size)
        fill = attributes.pop("_FillValue", None)
        kind = str if values.dtype.kind in "UO" else values.dtype
        variable = dataset.createVariable(stored_name(name), kind, dimensions, fill_value=fill)
        variable.setncatts(attributes)
        yield variable, values


def write_netcdf(path: Path, kind: str, title: str, entries: Mapping[str, Entry]) -> None:
    with create_netcdf(path, kind, title) as dataset:
        add_entries(dataset, entries)


def attribute(owner: Any, name: str) -> str:
    """Return an attribute as text, which is empty if there is no such attribute."""
    try:
        return str(owner.getncattr(name)).strip("\0 ") if name in owner.ncattrs() else ""
    except (KeyError, AttributeError):  # of a type that the library does not read
        return ""


def is_numeric(variable: Any) -> bool:
    """Tell whether a variable holds plain numbers, and no text, compound or ragged values."""
    plain = isinstance(variable.datatype, np.dtype | netCDF4.EnumType)
    return plain and variable.dtype.kind in "fiu"


def numbers(variable: Any, index: Any = ...) -> Array:
    """Return a variable's values, unpacked, as float64 with NaN where they are missing."""
    try:
        if (fill := _only_mark(variable)) is not None:  # the library's masks cost more than reading
            values = np.asarray(_stored(variable, index), np.float64)
            values[values == fill] = np.nan
            return values
        with warnings.catch_warnings():  # about fill values and ranges of another type
            warnings.filterwarnings("ignore", "WARNING: .* not used|(invalid|overflow) .* in cast")
            values = _unranged(variable, index) if has_false_range(variable) else variable[index]
            return np.ma.filled(np.ma.asarray(values).astype(np.float64), np.nan)
    except (TypeError, ValueError, IndexError) as error:
        path = variable.group().filepath()
        raise InputError(f"cannot read {variable.name} in {path} as numbers: {error}.") from None


def _only_mark(variable: Any) -> Any:
    """Return the fill value of plain reals, or None if more than that bears on their meaning."""
    kind, names = variable.datatype, variable.ncattrs()
    if not isinstance(kind, np.dtype) or kind.kind != "f" or _DECODING.intersection(names):
        return None
    if "_FillValue" not in names:
        return kind.type(netCDF4.default_fillvals[kind.str[1:]])
    return fill if isinstance(fill := variable.getncattr("_FillValue"), kind.type) else None


def _stored(variable: Any, index: Any) -> Any:
    """Return a variable's values as the file has them."""
    mask, scale = variable.mask, variable.scale
    variable.set_auto_maskandscale(False)
    try:
        return variable[index]
    finally:
        variable.set_auto_mask(mask)
        variable.set_auto_scale(scale)


def has_false_range(variable: Any) -> bool:
    """Tell whether a variable's valid range would mask good values.

    NEMO writes a `valid_min` above its `valid_max`, by which every value would be missing. NCEP's
    `valid_range` is of unpacked values, where the library applies it to the packed ones. So are
    the bounds of a file that NCO has packed.
    """
    packed = variable.dtype.kind in "iu" and "scale_factor" in variable.ncattrs()
    if packed and (valid := np.ravel(getattr(variable, "valid_range", []))).size == 2:
        actual = np.ravel(getattr(variable, "actual_range", np.nan))
        within = actual.dtype.kind == "f" and ((valid[0] <= actual) & (actual <= valid[1])).all()
        return bool(valid.dtype.kind == "f" or within)
    bounded = {"valid_min", "valid_max"} <= set(variable.ncattrs())
    unpacked = bounded and packed and np.asarray(variable.valid_min).dtype.kind == "f"
    return unpacked or (bounded and bool(np.all(variable.valid_min > variable.valid_max)))


def _unranged(variable: Any, index: Any) -> Any:
    raw = _stored(variable, index)
    marks = [getattr(variable, name, np.nan) for name in ("_FillValue", "missing_value")]
    values = raw * getattr(variable, "scale_factor", 1) + getattr(variable, "add_offset", 0)
    return np.ma.masked_where(np.isin(raw, np.hstack(marks)), values)


def texts(variable: Any) -> Array:
    """Return strings, or rows of characters, as an array of objects."""
    if variable.dtype is str:
        return np.asarray(variable[...], dtype=object)
    variable.set_auto_chartostring(False)
    letters = np.ascontiguousarray(np.atleast_1d(np.ma.filled(variable[...], b"")))
    if not letters.shape[-1]:
        return np.full(letters.shape[:-1], "", dtype=object)
    rows = letters.view(f"S{letters.shape[-1] * letters.itemsize}")[..., 0]
    return np.asarray(np.char.strip(np.char.decode(rows, errors="replace")), dtype=object)


def is_text(variable: Any) -> bool:
    return variable.dtype is str or variable.dtype.kind == "S"
