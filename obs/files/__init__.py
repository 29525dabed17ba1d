"""Observation files: IODA, CSV, and OOPS's `.obt`."""

from pathlib import Path

from toyvar.io.containers import is_netcdf, refuse_other_formats
from toyvar.obs.files.csv_table import read_csv
from toyvar.obs.files.ioda import read_ioda
from toyvar.obs.files.obt import read_obt
from toyvar.obs.files.standardize import TableKeys, standardized
from toyvar.obs.space import ObsSpace

NETCDF_SUFFIXES = (".nc", ".nc4", ".hdf", ".h5", ".hdf5")
TABLE_SUFFIXES = (".csv", ".tsv", ".txt")


def read_observations(path: Path, keys: TableKeys | None = None) -> ObsSpace:
    if is_netcdf(path) or path.suffix.lower() in NETCDF_SUFFIXES:
        return standardized(read_ioda(path), path, keys)
    refuse_other_formats(path)
    read = read_csv if path.suffix.lower() in TABLE_SUFFIXES else read_obt
    return standardized(read(path), path, keys)
