"""The sensitivity of a forecast's error to its initial state."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from toyvar.apps.application import Application
from toyvar.apps.forecast import Forecast, ForecastOptions
from toyvar.config.experiment import ExperimentOptions
from toyvar.config.options import Options
from toyvar.config.section import located
from toyvar.core.communicator import Communicator
from toyvar.core.fields import Fields, root_mean_square
from toyvar.core.time import format_date
from toyvar.diagnostics.linear_tests import Subjects
from toyvar.geometry.staggering import Injection, Staggering, at_points
from toyvar.io.conforming import Conforming
from toyvar.io.field_writer import write_fields
from toyvar.io.geometry_options import AnyGeometry
from toyvar.io.output import Output
from toyvar.io.results import Summary
from toyvar.io.state_files import StateFile
from toyvar.io.state_output import StateOutput
from toyvar.models.base import Model, models
from toyvar.models.trajectory import Trajectory
from toyvar.variational.options import LinearModelOptions


class LinearForecast(Options):
    geometry: AnyGeometry | None = None  # must be the forecast's
    linear_model: LinearModelOptions | None = None  # must be the forecast model's own


class ErrorNorm(Options):
    kind: Literal["l2"] = "l2"  # weighs all values alike


class ForecastAspect(Options):
    verification_resolution: AnyGeometry | None = None  # must be the forecast's grid
    verification_state: StateFile  # the truth at the forecast's end
    norm: ErrorNorm | None = None  # how the error is measured


class AdjointOutputs(Options):
    adjoint_initial_condition_output: StateOutput | None = None  # a file for the error
    adjoint_forecast_output: StateOutput | None = None  # a file for the gradient


class AdjointForecastOptions(ExperimentOptions):
    """The gradient of a forecast's squared error with respect to its initial state."""

    forecast: ForecastOptions  # the forecast whose error is traced back
    linear_forecast: LinearForecast | None = None  # may repeat the forecast's grid and model
    forecast_aspect: ForecastAspect  # what the forecast is verified against
    adjoint_forecast: AdjointOutputs | None = None  # further files for the results

    def check(self) -> None:
        linear, aspect = self.linear_forecast, self.forecast_aspect
        for section, key, geometry in (
            (linear, "geometry", linear and linear.geometry),
            (aspect, "verification resolution", aspect.verification_resolution),
        ):
            if section and geometry and geometry.dump() != self.forecast.geometry.dump():
                raise section.error(key, "not supported: it differs from the forecast's.")


class AdjointForecast(Application):
    """The gradient Mᵀ e of ½ eᵀe with respect to the initial state, for a forecast's error e."""

    name = "adjoint forecast"
    Options = AdjointForecastOptions

    def __init__(self, options: AdjointForecastOptions, comm: Communicator) -> None:
        self.options = options
        own = options.forecast
        seeded = own if own.given("seed") else own.model_copy(update={"seed": options.seed})
        self.forecast = Forecast(seeded, comm)
        model, linear = self.forecast.model, options.linear_forecast
        with own.blame("model"):
            model.require_linear("an adjoint forecast")
        if linear and linear.linear_model:
            _check_linear(linear.linear_model, model)
        file = options.forecast_aspect.verification_state
        if file.date != self.forecast.end:
            raise file.error(
                "date", f"must be the forecast's end, {format_date(self.forecast.end)}."
            )
        self.staggering = Staggering.of(model.space)
        truth = at_points(file.read_unmasked(model.space.geometry))
        with file.blame("filename"):
            space = self.staggering.centred
            self.truth = Conforming(truth.space, space, file.filename, differences=False)(truth)

    def subjects(self, output: Output) -> Iterator[Subjects]:
        return self.forecast.subjects(output)

    def run(self, output: Output) -> Summary:
        forecast, staggering = self.forecast, self.staggering
        summary, begin = forecast.run(output), forecast.slots.begin
        run = Trajectory(forecast.model, forecast.initial.data, forecast.slots)
        error = np.nan_to_num(staggering.to_points.forward(run.end) - self.truth.data)
        gradient = run.adjoint(staggering.to_points.adjoint(error))
        gradient = Injection(staggering, staggering.centred).adjoint(gradient)
        named = self.options.adjoint_forecast or AdjointOutputs()
        for name, time, values, file in (
            ("forecast-error", forecast.end, error, named.adjoint_initial_condition_output),
            ("sensitivity", begin, gradient, named.adjoint_forecast_output),
        ):
            fields = Fields(staggering.centred, values)
            write_fields(output.dataset(name), name, {time: fields})
            summary[name.replace("-", " ")] = root_mean_square(fields)
            if file:
                file.write(output, fields, time, time, "fc")
        return summary


def _check_linear(linear: LinearModelOptions, model: Model) -> None:
    """Refuse a linear model that is not the forecast model's own."""
    if not (model.is_linearized_by(linear.name) or models.named(linear.name) is type(model)):
        raise linear.error("name", f"not supported here. Use {model.linear_name}.")
    if linear.tstep not in (None, model.step):
        raise linear.error("tstep", "not supported: it differs from the forecast model's step.")
    own = model.options.dump()
    section = located(own | (linear.trajectory or {}), linear.place("trajectory"))
    if type(model.options).model_validate(section).dump() != own:
        raise linear.error("trajectory", "not supported: it differs from the forecast's model.")
