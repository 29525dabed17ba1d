"""Writes bias coefficients: their history to the run's own results, and the last as UFO does."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime

import numpy as np

from toyvar.biascorr.files.table import BiasTable
from toyvar.biascorr.files.ufo import write_ufo
from toyvar.core.arrays import Array
from toyvar.core.layout import Entry
from toyvar.io.dated_names import with_date
from toyvar.io.netcdf import write_netcdf
from toyvar.io.output import Output
from toyvar.io.results import Summary
from toyvar.observing.observer import Observer
from toyvar.observing.result import ObsResult

_SERIES = {
    "coefficient": "analysed coefficient",
    "background_variance": "variance of the coefficient before the analysis",
    "analysis_variance": "variance of the coefficient after the analysis",
}


def bias_channels(observers: Iterable[Observer]) -> Summary:
    return {observer.name: observer.bias.keys for observer in observers if observer.bias}


class BiasRecord:
    """The β of one obs space, through one window or many. It is empty if none is estimated."""

    def __init__(self, observer: Observer) -> None:
        self.observer = observer
        self.bias = observer.bias if observer.bias and observer.bias.names else None
        self.rows: list[Array] = []
        self.counts: list[Array] = []
        self.first = self.bias.coefficients if self.bias else np.empty(0)

    def add(self, result: ObsResult) -> None:
        """Take a window's β, after it has been carried to the observer."""
        if (bias := self.bias) and result.last.bias:
            before = bias.of_corrected(result.last.bias.variances).reshape(self.first.shape)
            self.rows.append(np.array([bias.coefficients, before, bias.variance.analysis]))
            self.counts.append(bias.variance.counts)

    def write(self, output: Output, times: Sequence[datetime]) -> None:
        if not (bias := self.bias) or not self.rows:
            return
        axes, series = ("time", "predictor", "channel"), np.array(self.rows)
        counts = np.array(self.counts, int)
        entries = {
            "time": Entry.times("time", times),
            "predictor": Entry(axes[1:2], bias.names),
            "channel": Entry(axes[2:], bias.keys, {"long_name": "channel or variable"}),
            "nobs": Entry(axes[::2], counts, {"long_name": "observations used"}),
        }
        for index, (name, label) in enumerate(_SERIES.items()):
            entries[name] = Entry(axes, series[:, index], {"long_name": label})
        if truth := self.observer.synthetic.bias:
            true = truth.of(bias.names, entries["time"].values)
            entries["truth"] = Entry(axes, true, {"long_name": "true coefficient"})
        write_netcdf(output.dataset_for("bias", bias.name), "bias history", bias.name, entries)

        for named in (bias.options.output_file, bias.variance.options.output_file):
            if named:
                write_ufo(output.named(with_date(named, times[-1])), bias.table(), bias.name)
        if named := bias.options.increment_output_file:
            change = bias.coefficients - (series[-2, 0] if len(series) > 1 else self.first)
            table = BiasTable(bias.keys, dict(zip(bias.names, change, strict=True)))
            write_ufo(output.named(with_date(named, times[-1])), table, f"increment of {bias.name}")

    def save(self) -> dict[str, Array]:
        history = {"history": np.array(self.rows), "history counts": np.array(self.counts)}
        return self.bias.save() | history if self.bias else {}

    def restore(self, saved: Mapping[str, Array]) -> None:
        if self.bias:
            self.bias.restore(saved)
            self.rows, self.counts = list(saved["history"]), list(saved["history counts"])
