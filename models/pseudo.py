"""A forecast that was made elsewhere, and is read from its files."""

from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any, ClassVar, NoReturn

from pydantic import Field

from toyvar.config.options import PositiveDuration
from toyvar.core.fields import Fields, Space, Variable
from toyvar.core.geometry import Geometry
from toyvar.core.time import format_date, format_duration
from toyvar.io.state_files import StateFile
from toyvar.io.times import span
from toyvar.models.base import Model, ModelOptions, models


@models.register("PseudoModel")
class PseudoModel(Model):
    """A stored forecast: each step gives the next of its `states`, whatever it started from."""

    class Options(ModelOptions):
        refused: ClassVar = {"multiple runs": "a PseudoModel has one series of states"}

        states: tuple[StateFile, ...] = Field(min_length=1)  # one for each step after the start
        tstep: PositiveDuration | None = None  # the time step; by default that between the states

        @property
        def step(self) -> timedelta:
            return self.tstep or self.states[1].date - self.states[0].date

        def check(self) -> None:
            if not self.tstep and len(self.states) < 2:
                raise self.error(None, 'the key "tstep" is missing, which a single state needs.')
            for earlier, later in pairwise(self.states):
                if later.date <= earlier.date:
                    raise later.error("date", "must be after that of the state before it.")
                if later.date - earlier.date != self.step:
                    expected = format_date(earlier.date + self.step)
                    step = format_duration(self.step)
                    raise later.error("date", f"must be {expected}: the step is {step}.")

    options: Options

    def __init__(self, options: Options, geometry: Geometry, space: Space | None = None) -> None:
        self.options = options
        self.space = space or Space(geometry, [Variable("x")])
        self.step = options.step
        self.files = {file.date: file for file in options.states}

    def fitted_to(self, space: Space) -> Model:
        return PseudoModel(self.options, self.space.geometry, space)

    def forecast(self, state: Fields, begin: datetime, end: datetime) -> Fields:
        if end == begin:
            return state
        if state.members:
            raise self.options.error("name", "a PseudoModel cannot forecast an ensemble.")
        if end not in self.files:
            message = f"has no state at {format_date(end)}, only at {span(list(self.files))}."
            raise self.options.error("states", message)
        with self.files[end].blame("filename"):
            return self.adopt(self.files[end].read(self.space.geometry))

    def lacks(self) -> list[str]:
        return ["tangent", "adjoint"]

    def advance(self, *arguments: Any, **keys: Any) -> NoReturn:
        message = "a PseudoModel only reads states. It serves a forecast, H(x) and 3D-FGAT."
        raise self.options.error("name", message)

    record = tangent = adjoint = advance
