"""The formats of files, told by their first bytes and not by their names."""

from pathlib import Path
from typing import Any

from toyvar.core.errors import InputError

_HDF5, _CLASSIC = b"\x89HDF", b"CDF"
_UNPACK = "Unpack it first"
_TO_CSV = "Write a CSV with a row for each observation, and columns for its time, lat and lon"
_DART = f"DART's sequence of observations. {_TO_CSV}, as pyDARTdiags can"
_OTHERS = {
    b"PK\x03\x04": f"a zip archive. {_UNPACK}, or save a spreadsheet as CSV",
    b"\x1f\x8b": f"compressed with gzip. {_UNPACK}",
    b"BZh": f"compressed with bzip2. {_UNPACK}",
    b"\xfd7zXZ": f"compressed with xz. {_UNPACK}",
    b"7z\xbc\xaf": f"a 7z archive. {_UNPACK}",
    b"\x28\xb5\x2f\xfd": f"compressed with zstd. {_UNPACK}",
    b"\x0e\x03\x13\x01": "HDF4. Convert it to netCDF, as with h4toh5",
    b"\xff\xffODA": "ODB. Convert it to IODA first",
    b"version https://git-lfs": 'a pointer of Git LFS. Fetch the data with "git lfs pull"',
    b"netcdf ": "CDL, the text form of netCDF. Convert it with ncgen",
    b"<!DOCTYPE": "a web page, so its download may have failed",
    b"<html": "a web page, so its download may have failed",
}


def _start(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(4100)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None


def is_netcdf(path: Path) -> bool:
    """Tell whether a file is netCDF or HDF5, which may start after a block of its writer's own."""
    start = _start(path)
    return start.startswith(_CLASSIC) or any(
        start.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096)
    )


def refuse_other_formats(path: Path) -> None:
    """Raise an input error that names the format, if it is one that toyvar does not read."""
    start = _start(path)
    kinds = [kind for mark, kind in _OTHERS.items() if start.lstrip().startswith(mark)]
    if b"\0" in start:  # either may follow a bulletin's heading
        if b"GRIB" in start:
            kinds.append("GRIB. Convert it to netCDF, as with cfgrib or grib_to_netcdf")
        if b"BUFR" in start:
            kinds.append("BUFR. Convert it to IODA or CSV first")
    if b"obs_sequence" in start[:24]:  # as text, or after the length of a Fortran record
        kinds.append(_DART)
    if start.startswith(b"ustar", 257):
        kinds.append(f"a tar archive. {_UNPACK}")
    if kinds:
        raise InputError(f"{path} is {kinds[0]}.")


def refuse_other_observations(path: Path, dataset: Any) -> None:
    """Raise an input error that names the layout, if a netCDF file is Argo's or DART's."""
    if "ObsIndex" in dataset.dimensions:
        raise InputError(f"{path} is {_DART}.")
    if {"N_PROF", "N_POINTS", "N_MEASUREMENT"} & dataset.dimensions.keys():
        raise InputError(
            f"{path} holds profiles in Argo's layout. {_TO_CSV}, its depth and its values. Take "
            "the adjusted values where there are any, and those with good flags, as argopy can."
        )
