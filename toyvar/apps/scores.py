"""The scores of a cycled experiment."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime

import numpy as np

from toyvar.apps.application import Summary
from toyvar.core.fields import Space
from toyvar.core.netcdf import Entry, write_netcdf
from toyvar.core.output import Output

STAGES = ("background", "analysis")


class Scores:
    """A few numbers for each cycle, valid at the end of its window."""

    def __init__(self, space: Space, burn_in: int) -> None:
        self.space = space
        self.burn_in = burn_in
        self.times: list[datetime] = []
        self.by_variable: dict[tuple[str, str, str], list[float]] = defaultdict(list)
        self.counts: dict[str, list[float]] = defaultdict(list)

    def add(self, score: str, stage: str, values: Mapping[str, float]) -> None:
        for variable, value in values.items():
            self.by_variable[score, stage, variable].append(value)

    def close_cycle(self, time: datetime, counts: Mapping[str, float]) -> None:
        self.times.append(time)
        for name, value in counts.items():
            self.counts[name].append(value)

    def summary(self) -> Summary:
        means: Summary = {score: {stage: {} for stage in STAGES} for score in ("rmse", "spread")}
        for (score, stage, variable), series in self.by_variable.items():
            target = (
                means.setdefault("free run rmse", {}) if stage == "free" else means[score][stage]
            )
            target[variable] = float(np.mean(series[self.burn_in :]))
        iterations = float(np.mean(self.counts["iterations"][self.burn_in :]))
        counts = {"cycles": len(self.times), "burn in": self.burn_in}
        return counts | means | {"iterations": iterations, "nobs": int(sum(self.counts["nobs"]))}

    def write(self, output: Output) -> None:
        entries = {"time": Entry.times("time", self.times)}
        for (score, stage, variable), series in self.by_variable.items():
            label = f"{stage} {score} of {variable}"
            attributes = {"long_name": label, "units": self.space.variables[variable].units}
            entries[f"{score}_{stage}_{variable}"] = Entry(("time",), series, attributes)
        for name, series in self.counts.items():
            entries[name] = Entry(("time",), series, {"long_name": name, "units": "1"})
        write_netcdf(output.dataset("scores"), "scores", "Scores at each window's end", entries)
