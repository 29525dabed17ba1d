"""A user's table of station temperatures, in one tidy form."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING

from toyvar.core.errors import InputError

if TYPE_CHECKING:
    from xarray import Dataset

    from toyvar.core.arrays import Array
    from toyvar.io.quantities import Quantity
    from toyvar.obs.space import ObsSpace

log = logging.getLogger("toyvar")

_USUAL = {
    "temperature": "airtemperature temperature temp t2m tas ta t2 t tmp",
    "elevation": "elevation stationelevation elev altitude alt height",
}


def read_stations(
    path: str | Path, *, temperature: str | None = None, elevation: str | None = None
) -> "Dataset":
    """Read a CSV of air temperatures, in any form that an obs space takes.

    Gives `time` in UTC, `lat`, `lon`, `elevation` in metres, `temperature` in kelvin and `station`,
    along `report` and in the order of time. A station is a place, and is numbered from 0. A report
    that lacks any of them is left out. Longitudes have no jump within the region, so they may pass
    180. The keywords name the two columns, where their headings are not the usual ones.
    """
    import numpy as np
    import xarray

    from toyvar.io.quantities import AIR_TEMPERATURE, HEIGHT
    from toyvar.obs.files import read_observations
    from toyvar.obs.space import NO_TIME

    if not (path := Path(path).expanduser()).is_file():
        raise InputError(f"the file {path} does not exist. The working folder is {Path.cwd()}.")
    obs = read_observations(path)
    if "latitude" not in obs.metadata:
        raise InputError(f'{path} needs the columns "lat" and "lon".')
    table = {"lat": obs.metadata["latitude"], "lon": obs.metadata["longitude"]}
    table["elevation"] = _column(obs, path, "elevation", elevation, HEIGHT)
    table["temperature"] = _column(obs, path, "temperature", temperature, AIR_TEMPERATURE)
    whole = np.isfinite(list(table.values())).all(axis=0) & (obs.times != NO_TIME)
    if not whole.any():
        raise InputError(f"{path} has no row with a time, a place, an elevation and a temperature.")
    if not whole.all():
        log.warning("%s: %d reports are not whole, and are left out.", path, (~whole).sum())
    rows = np.flatnonzero(whole)[np.argsort(obs.times[whole], kind="stable")]
    table = {name: values[rows] for name, values in table.items()}
    table["lon"] = _unbroken(table["lon"])
    places = np.column_stack([table["lat"], table["lon"]])
    table["station"] = np.unique(places, axis=0, return_inverse=True)[1].ravel()
    table = {"time": obs.times[rows].astype("datetime64[s]"), **table}
    return xarray.Dataset({name: ("report", values) for name, values in table.items()})


def _column(
    obs: "ObsSpace", path: Path, key: str, heading: str | None, quantity: "Quantity"
) -> "Array":
    """Return a quantity's column in SI units, with NaN where a value is impossible."""
    import numpy as np

    from toyvar.io.units import conversion, parse_unit
    from toyvar.obs.names import spelling

    columns = {name: column for name, column in obs.metadata.items() if column.dtype.kind == "f"}
    columns |= {name: obs.group("ObsValue")[:, obs.columns([name])[0]] for name in obs.variables}
    wanted = [heading] if heading else _USUAL[key].split()
    name = next(filter(None, (spelling(usual, columns) for usual in wanted)), None)
    if name is None:
        raise InputError(
            f'{path} has no column of numbers named "{heading or key}". It has: '
            f'{", ".join(columns)}. Name the right one with {key}="...".'
        )
    values, units = columns[name], obs.units.get(name)
    if not units:
        units = quantity.likely_units(values) or quantity.units[0]
        if units != quantity.units[0]:
            message = '%s: %s has no unit, and is taken in %s. A heading such as "%s (%s)" tells.'
            log.warning(message, path, name, units, name, quantity.units[-1])
    unit = parse_unit(units)
    if not (unit and (convert := conversion(unit, quantity.si))):
        raise InputError(f'{path}: {name} is in "{units}", which is no unit of {key}.')
    return np.where(quantity.possible(values, unit), convert(values), np.nan)


def _unbroken(lon: "Array") -> "Array":
    """Return longitudes with no jump, by cutting the circle in the widest gap between stations."""
    import numpy as np

    around = np.unique(lon % 360)
    west = around[np.diff(around, prepend=around[-1] - 360).argmax()]
    east_of_it = np.where(lon % 360 < west, lon % 360 + 360, lon % 360)
    return (east_of_it - 360 * (west >= 180)).round(8)
