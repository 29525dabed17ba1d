"""Coefficient files: UFO's netCDF, in two layouts, and GSI's text."""

from collections.abc import Sequence
from pathlib import Path

from toyvar.biascorr.files.gsi import read_gsi
from toyvar.biascorr.files.table import BiasTable, Key
from toyvar.biascorr.files.ufo import read_ufo
from toyvar.core.errors import InputError, suggestion
from toyvar.io.netcdf import is_netcdf
from toyvar.obs.files import NETCDF_SUFFIXES


def read_bias(
    path: Path, sensor: str | None, obs_space: str, wanted: Sequence[Key] = ()
) -> BiasTable:
    """Read a bias file. Of many sensors, take the one named, or the one named as the obs space."""
    if is_netcdf(path) or path.suffix.lower() in NETCDF_SUFFIXES:
        return read_ufo(path, wanted)
    tables = read_gsi(path)
    name = (sensor or (next(iter(tables)) if len(tables) == 1 else obs_space)).lower()
    if name not in tables:
        hint = suggestion(name, tables, "It has")
        raise InputError(f'{path} has no sensor "{name}". Name one with "sensor". {hint}')
    return tables[name]
