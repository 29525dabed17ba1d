"""UFO's file of observation error covariances, with positions added for profiles and places."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.layout import Entry
from toyvar.io.netcdf import attribute, is_text, numbers, open_netcdf, texts, write_netcdf
from toyvar.obs.errors.options import CROSS_VARIABLE
from toyvar.obs.errors.pairing import Pairing
from toyvar.obs.names import canonical, spelling
from toyvar.obs.space import ObsSpace

KIND = "observation error covariances"
CORRELATIONS, COVARIANCES = MATRICES = ("obserror_correlations", "obserror_covariances")


class ErrorMatrix(NamedTuple):
    """A matrix of covariances or correlations, with the column and position of each row."""

    values: Array
    columns: Array  # of the obs space, for each row of the matrix; −1 if it has no such column
    positions: Array
    has_variances: bool = True


def read_matrix(path: Path, obs: ObsSpace, pairing: Pairing) -> ErrorMatrix:
    with open_netcdf(path) as dataset:
        held = dataset.variables
        if len(names := [name for name in MATRICES if name in held]) != 1:
            raise InputError(f'{path} needs one of "{CORRELATIONS}" and "{COVARIANCES}".')
        model = attribute(held[names[0]], "model")
        if model not in ("", pairing.model):
            raise InputError(f'{path} is for the "covariance model" "{model}".')
        values, columns = numbers(held[names[0]]), _columns(path, held, obs)
        positions = [np.empty((len(columns), 0))]
        for name in pairing.coordinates:
            if not (own := spelling(name, held)) or held[own].shape != columns.shape:
                remedy = f'Without it, the file is for "{CROSS_VARIABLE}"'
                raise InputError(f'{path} has no "{name}" for each row of its matrix. {remedy}.')
            positions.append(numbers(held[own]))
    if values.shape != (len(columns),) * 2:
        raise InputError(f"{path} names {len(columns)} rows, for a matrix of {values.shape}.")
    return ErrorMatrix(values, columns, np.column_stack(positions), names[0] == COVARIANCES)


def _columns(path: Path, held: Any, obs: ObsSpace) -> Array:
    """Return each row's column of the obs space: by channel and any variable, or else by name."""
    named, numbered = (
        next((held[key] for key in keys if key in held), None)
        for keys in (("variables", "Variables", "Variable"), ("channels", "Channel"))
    )
    names = texts(named).ravel().tolist() if named is not None and is_text(named) else []
    if obs.channels and numbered is not None:
        channels = numbers(numbered).ravel()
        if len(names) != len(channels):
            names = [obs.variables[0]] * len(channels)
        names = [f"{name}_{channel:.0f}" for name, channel in zip(names, channels, strict=True)]
    if not names:
        wanted = "channels" if obs.channels else "variables"
        raise InputError(f'{path} has no "{wanted}" to name the rows of its matrix.')
    ours = {canonical(label): column for column, label in enumerate(obs.labels())}
    columns = np.array([ours.get(canonical(name), -1) for name in names])
    if columns.max() < 0:
        theirs = ", ".join(list(dict.fromkeys(names))[:5])
        raise InputError(f"{path} has none of the obs space's variables. It has {theirs}.")
    return columns


def write_matrix(
    path: Path, title: str, obs: ObsSpace, pairing: Pairing, matrix: ErrorMatrix, **more: Entry
) -> None:
    variable, channel = np.divmod(matrix.columns, max(len(obs.channels), 1))
    attributes = {"long_name": KIND, "model": pairing.model}
    entries = {
        COVARIANCES: Entry(("row", "column"), matrix.values, attributes),
        "variables": Entry(("row",), np.array(obs.variables, dtype=object)[variable]),
    }
    if obs.channels:
        entries["channels"] = Entry(("row",), np.array(obs.channels, dtype=np.int32)[channel])
    for name, values in zip(pairing.coordinates, matrix.positions.T, strict=True):
        entries[name] = Entry(("row",), values, {"long_name": name})
    write_netcdf(path, KIND, title, entries | more)
