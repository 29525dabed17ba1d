"""The application that gives an ensemble's mean, variance and standard deviation."""

from datetime import datetime
from typing import ClassVar

from toyvar.apps.application import Application
from toyvar.apps.local_options import BackgroundMembers
from toyvar.config.experiment import ExperimentOptions
from toyvar.core.communicator import Communicator
from toyvar.core.fields import Fields, root_mean_square, spread_of
from toyvar.core.time import Window
from toyvar.geometry.channel import Channel
from toyvar.geometry.staggering import at_points
from toyvar.geometry.vorticity import with_diagnostics
from toyvar.io.field_writer import write_fields
from toyvar.io.geometry_options import AnyGeometry
from toyvar.io.output import Output
from toyvar.io.results import Summary
from toyvar.io.state_output import StateOutput

ANY_TIME = Window(datetime.min, datetime.max)


class StatisticsOptions(ExperimentOptions):
    """The mean and the variance of an ensemble in files. The variance divides by N − 1."""

    accepted: ClassVar = (*ExperimentOptions.accepted, "background")  # OOPS takes its size from it
    refused: ClassVar = dict.fromkeys(
        (f"{name} to structured grid" for name in ("ensmean", "ensvariance", "standard deviation")),
        "results are written on the members' own grid",
    )

    geometry: AnyGeometry  # the grid
    ensemble: BackgroundMembers  # the members
    mean_output: StateOutput | None = None  # a further file for the mean
    variance_output: StateOutput | None = None  # a further file for the variance
    standard_deviation_output: StateOutput | None = None  # a further file for the spread


class EnsembleStatistics(Application):
    """OOPS's EnsMeanAndVariance. The variance divides by N − 1."""

    name = "mean and variance"
    Options = StatisticsOptions

    def __init__(self, options: StatisticsOptions, comm: Communicator) -> None:
        self.options = options
        slots, members = options.ensemble.read(options.geometry.build(), ANY_TIME)
        self.members = dict(zip(slots.times(), members, strict=True))
        self.count = members[0].members
        if self.count == 1:
            raise options.error("ensemble", "a variance needs at least 2 members, not 1.")

    def run(self, output: Output) -> Summary:
        options = self.options
        means = {time: members.mean() for time, members in self.members.items()}
        spreads = {time: spread_of(_all_variables(x)) for time, x in self.members.items()}
        write_fields(output.dataset("mean"), "ensemble mean", means)
        write_fields(output.dataset("spread"), "ensemble standard deviation", spreads)
        for time, spread in spreads.items():
            for named, fields, kind in (
                (options.mean_output, means[time], "an"),
                (options.variance_output, spread**2.0, "diag"),
                (options.standard_deviation_output, spread, "diag"),
            ):
                if named:
                    named.write(output, fields, time, min(spreads), kind)
        return {"members": self.count, "spread": {"final": root_mean_square(spreads[max(spreads)])}}


def _all_variables(members: Fields) -> Fields:
    """Return the members at the points. In the QG channel, they get q, u and v too."""
    is_qg = isinstance(members.space.geometry, Channel) and members.space.names == ("x",)
    return with_diagnostics(members) if is_qg else at_points(members)
