"""The applications that subtract two states, and that add an increment to a state."""

from datetime import datetime

import numpy as np

from toyvar.apps.application import Application
from toyvar.config.experiment import ExperimentOptions
from toyvar.config.options import Names
from toyvar.core.communicator import Communicator
from toyvar.core.fields import Fields, Space, root_mean_square
from toyvar.core.geometry import Geometry
from toyvar.core.time import format_date
from toyvar.geometry.regrid import Regridding
from toyvar.geometry.staggering import EDGE_WIND, Injection, Staggering, at_points
from toyvar.io.adjustment import Adjustment, AnalysisBounds
from toyvar.io.conforming import Conforming
from toyvar.io.field_writer import write_fields
from toyvar.io.geometry_options import AnyGeometry
from toyvar.io.meaning import masked
from toyvar.io.model_files import AnalysisOutput, ModelFiles
from toyvar.io.output import Output
from toyvar.io.results import Summary
from toyvar.io.state_files import StateFile
from toyvar.io.state_output import StateOutput


class TwoGeometries(ExperimentOptions):
    state_geometry: AnyGeometry  # the grid of the states
    # The increment's grid, to or from which it is interpolated; by default the state's.
    increment_geometry: AnyGeometry | None = None
    output: StateOutput | None = None  # a further file for the result

    def geometries(self) -> tuple[Geometry, Geometry]:
        state = self.state_geometry.build()
        increment = self.increment_geometry.build() if self.increment_geometry else state
        return state, state if increment.same_as(state) else increment

    def regridded(self, increment: Fields, geometry: Geometry) -> Fields:
        """Return the increment on another geometry, with zeros where it has no source."""
        if increment.space.geometry is geometry:
            return increment
        increment = at_points(increment)
        with self.blame("increment geometry"):
            regridding = Regridding(increment.space, geometry)
        regridded = Fields(increment.space.moved(geometry), regridding.forward(increment.data))
        for name in regridded.space.names:
            regridded[name] *= regridding.covered
        return regridded


def _require_same_date(first: StateFile, second: StateFile) -> None:
    if first.date != second.date:
        raise second.error("date", f"must be that of the other file, {format_date(first.date)}.")


class _StateTool(Application):
    options: TwoGeometries
    date: datetime
    increment: Fields

    def _write(self, output: Output, result: Fields, kind: str) -> Summary:
        write_fields(output.dataset("increment"), "increment", {self.date: self.increment})
        if self.options.output:
            self.options.output.write(output, result, self.date, self.date, kind)
        return {"increment": root_mean_square(at_points(self.increment))}


class DifferenceOptions(TwoGeometries):
    """The difference of two states of one date."""

    state1: StateFile  # the first state
    state2: StateFile  # the state that is subtracted from it

    def check(self) -> None:
        _require_same_date(self.state1, self.state2)


class Difference(_StateTool):
    """The application that subtracts one state from another."""

    name = "difference"
    Options = DifferenceOptions

    def __init__(self, options: DifferenceOptions, comm: Communicator) -> None:
        self.options, self.date = options, options.state1.date
        state_geometry, increment_geometry = options.geometries()
        first = options.state1.read_unmasked(state_geometry)
        second = options.state2.read_unmasked(state_geometry)
        with options.state2.blame("filename"):
            name = options.state2.filename
            second = Conforming(second.space, first.space, name, differences=False)(second)
            gaps = np.isnan((difference := first - second).data)
            (difference,) = masked([difference], "the states")
        difference.data[gaps] = 0.0
        self.increment = options.regridded(difference, increment_geometry)

    def run(self, output: Output) -> Summary:
        return self._write(output, self.increment, "in")


class IncrementFile(StateFile):
    added_variables: Names | None = None  # the variables to add; by default all that it has
    scaling_factor: float = 1.0  # multiplies the increment

    def conformed(self, increment: Fields, space: Space) -> Fields:
        return Conforming(increment.space, space, self.filename, differences=True)(increment)


class AdditionOptions(TwoGeometries):
    """A state plus an increment of the same date."""

    state: StateFile  # the state to add to
    increment: IncrementFile  # what is added
    analysis_bounds: AnalysisBounds | None = None  # by variable, clips the sum
    output: AnalysisOutput | None = None  # a further file for the result

    def check(self) -> None:
        _require_same_date(self.state, self.increment)


class Addition(_StateTool):
    """The application that adds an increment to a state."""

    name = "addition"
    Options = AdditionOptions

    def __init__(self, options: AdditionOptions, comm: Communicator) -> None:
        self.options, self.date = options, options.state.date
        (geometry, increment_geometry), file = options.geometries(), options.increment
        state, given = options.state.read(geometry), file.read_unmasked(increment_geometry)
        scaled = given.with_data(np.nan_to_num(given.data) * file.scaling_factor)
        given = options.regridded(scaled, geometry)
        names, staggering = file.added_variables or given.space.names, Staggering.of(state.space)
        with file.blame("added variables" if file.added_variables else "filename"):
            if EDGE_WIND in names and EDGE_WIND in state:
                self.increment = file.conformed(given, state.space.select(names))
                self.state = state + self.increment.to(state.space)
            else:
                given = at_points(given)
                space = staggering.centred.select(file.added_variables or given.space.names)
                self.increment = file.conformed(given, space)
                self.state = state + Injection(staggering, space).forward(self.increment.data)
        self.state = Adjustment(state.space, options.analysis_bounds)(state, self.state)
        self.files = ModelFiles(options.output, {self.date: [options.state]}, [self.date], options)

    def run(self, output: Output) -> Summary:
        self.files.protect_inputs(output)
        self.files.write(output, {self.date: self.state})
        write_fields(output.dataset("state"), "state plus increment", {self.date: self.state})
        return self._write(output, self.state, "an")
