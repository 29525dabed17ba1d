"""Writes an observation space: to the run's own results, and to its `obsdataout`."""

import re

import numpy as np

from toyvar.core.netcdf import TIME_UNITS, Entry, write_netcdf
from toyvar.core.output import Output
from toyvar.obs.obt_file import write_obt
from toyvar.obs.space import ObsSpace
from toyvar.variational.instrument import Instrument


def write_observations(output: Output, instrument: Instrument, obs: ObsSpace) -> None:
    stem = base = "observations-" + re.sub(r"[^\w.-]+", "-", instrument.name)
    while stem.lower() in map(str.lower, output.datasets):
        stem = f"{base}-{len(output.datasets)}"
    write_netcdf(output.dataset(stem), "departures", instrument.name, _entries(obs))
    if named := instrument.options.obs_space.obsdataout:
        write_obt(output.named(named.obsfile), obs)


def _entries(obs: ObsSpace) -> dict[str, Entry]:
    time = {"standard_name": "time", "units": TIME_UNITS}
    entries = {
        "time": Entry(("row",), obs.times, time),
        "quantity": Entry(
            ("quantity",), np.array(obs.variables), {"long_name": "what is observed"}
        ),
    }
    for name, values in obs.metadata.items():
        entries[name] = Entry(("row",), values, {"long_name": name})
    for name, values in obs.groups.items():
        entries[name] = Entry(("row", "quantity"), values, {"long_name": name})
    return entries
