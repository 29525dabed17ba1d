"""What the analyses made of the forecast model: its parameters, and its error."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from toyvar.core.fields import Fields, root_mean_square
from toyvar.core.layout import Entry
from toyvar.core.time import SECOND
from toyvar.io.field_writer import write_fields
from toyvar.io.netcdf import write_netcdf
from toyvar.io.output import Output
from toyvar.io.results import Summary
from toyvar.methods.base import AnalysisResult
from toyvar.variational.cost_types.model_control import ModelControl
from toyvar.variational.cost_types.weak_four_d_var import WeakFourDVar


def parameters_of(analysis: AnalysisResult) -> dict[str, float]:
    """Return the parameters that were estimated."""
    if not isinstance(kind := analysis.state.cost_type, WeakFourDVar):
        return {}
    return {name: kind.corrected.values[name] for name in kind.control.stddevs}


def model_errors_of(analysis: AnalysisResult) -> list[Fields]:
    """Return each jump, or a forcing's sum over the time that Q is for, at the points."""
    if not isinstance(kind := analysis.state.cost_type, WeakFourDVar):
        return []
    control, forcing = kind.control, kind.corrected.forcing
    errors = (
        [forcing * (control.per / SECOND)] if control.per and forcing is not None else kind.jumps
    )
    return [control.staggering.centre(Fields(control.staggering.state, q)) for q in errors]


class ModelEstimates:
    """The parameters of each window, and the mean of its model errors after the burn-in."""

    def __init__(self, control: ModelControl, burn_in: int = 0) -> None:
        self.control, self.burn_in = control, burn_in
        self.values: list[list[float]] = []
        self.total = control.staggering.centred.zeros()
        self.weak = bool(control.subwindow or control.per)

    def add(self, analysis: AnalysisResult) -> None:
        if len(self.values) >= self.burn_in and (errors := model_errors_of(analysis)):
            self.total.data[:] += np.mean([q.data for q in errors], axis=0)
        self.values.append(list(parameters_of(analysis).values()))

    def _mean_error(self) -> Fields:
        return self.total / (len(self.values) - self.burn_in)

    def summary(self) -> Summary:
        summary: Summary = {}
        if names := self.control.stddevs:
            means = np.mean(self.values[self.burn_in :], axis=0).tolist()
            summary["parameters"] = dict(zip(names, means, strict=True))
        if self.weak:
            error, areas = self._mean_error(), self.total.space.geometry.areas
            mean = {n: float(np.mean(error[n] @ areas) / areas.sum()) for n in error.space.names}
            summary["model error"] = {"mean": mean, "rms": root_mean_square(error)}
        return summary

    def write(self, output: Output, times: Sequence[datetime]) -> None:
        """Write the estimates of a cycled run."""
        if names := self.control.stddevs:
            entries = {"time": Entry.times("time", times)}
            for name, values in zip(names, np.transpose(self.values), strict=True):
                entries[name.replace(" ", "_")] = Entry(("time",), values, {"long_name": name})
            write_netcdf(output.dataset("parameters"), "scores", "The model's parameters", entries)
        if self.weak:
            title = "mean model error after the burn-in"
            write_fields(output.dataset("model-error"), title, {times[-1]: self._mean_error()})

    def save(self) -> dict[str, Any]:
        return {"values": np.array(self.values), "total": self.total.data}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.values, self.total = saved["values"].tolist(), self.total.with_data(saved["total"])
