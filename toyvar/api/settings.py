"""Turns the arguments that `analyse` and `cycle` share into the builder's inputs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any

from toyvar.api.arguments import duration, expect, keywords, not_negative, whole_number
from toyvar.core.errors import InputError
from toyvar.core.time import format_duration
from toyvar.models.base import Model
from toyvar.variational.cost_types.four_d_var import FourDVar
from toyvar.variational.cost_types.inner_model import InnerModel
from toyvar.variational.cost_types.model_control import ModelControl, by_parameter
from toyvar.variational.cost_types.window_model import WindowModel
from toyvar.variational.minimizers.minimizer import MinimizerOptions
from toyvar.variational.solution import Loop


def minimizer_options(minimizer: Any, has_model_error: bool) -> MinimizerOptions:
    options = MinimizerOptions.model_validate(keywords("analyse", {"algorithm": minimizer}))
    if options.algorithm == "SaddlePoint" and not has_model_error:
        raise InputError("SaddlePoint solves weak-constraint 4D-Var, so it needs a `model_error`.")
    return options


def with_model_control(
    window_model: WindowModel,
    length: timedelta,
    has_model_error: bool,
    subwindow: Any,
    parameters: Mapping[str, float] | None,
) -> WindowModel:
    """Return the window model with any model error and parameters, for windows of this length."""
    if subwindow is not None and not has_model_error:
        raise InputError("a subwindow needs the `model_error`, which is Q.")
    if not has_model_error and parameters is None:
        return window_model
    model = _four_d_var_model(window_model)
    part = None if subwindow is None else duration(subwindow, "the subwindow", positive=True)
    model.steps_in(part or length)
    if part and (length % part or length <= part):
        window = format_duration(length)
        raise InputError(f"the subwindow must divide the window, {window}, into two parts or more.")
    if has_model_error and not length:
        raise InputError("model_error needs an observation after the time of the background.")
    if not (has_model_error or parameters):
        return window_model
    stddevs = by_parameter(model, parameters, positive=True) if parameters else {}
    per = length if has_model_error and not part else None
    return replace(window_model, control=ModelControl.of(model, {}, stddevs, part, per))


def outer_loops_for(
    window_model: WindowModel,
    length: timedelta,
    count: Any,
    iterations: Any,
    reduction: Any,
    inner_model: Model | Sequence[Model | None] | None,
) -> list[Loop]:
    """Return so many outer loops, each with any inner model of its own."""
    loop = Loop(whole_number(iterations, "iterations", 0), not_negative(reduction, "reduction"))
    count = whole_number(count, "outer_loops", 1)
    inner = list(inner_model) if isinstance(inner_model, Sequence) else [inner_model] * count
    if inner_model is not None:
        _four_d_var_model(window_model)
    if len(inner) != count:
        raise InputError(f"inner_model lists {len(inner)} models, for {count} outer loops.")
    control, loops = window_model.control, []
    for model in inner:
        own = None
        if model is not None:
            expect(model, Model, "inner_model", "one from toyvar.model, or a list of them")
            model.require_linear("an inner loop")
            by_parameter(model, control.stddevs if control else {})
            model.steps_in((control and control.subwindow) or length)
            own = InnerModel(window_model.staggering, model.space.geometry, model)
        loops.append(loop._replace(inner=own))
    return loops


def _four_d_var_model(window_model: WindowModel) -> Model:
    if not (window_model.model and issubclass(window_model.kind, FourDVar)):
        raise InputError("model_error, parameters and inner_model need 4D-Var, and its `model`.")
    return window_model.model
