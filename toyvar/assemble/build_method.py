"""Builds a variational method. A YAML and a Python call both end up here."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from toyvar.covariance.chain import Chain
from toyvar.covariance.context import BuildContext
from toyvar.methods.variational import Variational
from toyvar.observing.observer import Observer
from toyvar.variational.cost_types.window_model import WindowModel
from toyvar.variational.jc import DigitalFilterOptions
from toyvar.variational.minimizers.minimizer import MinimizerOptions
from toyvar.variational.solution import Loop

log = logging.getLogger("toyvar")


class VariationalInputs(NamedTuple):
    """What a variational method is built from. B and Q are made once their context is known."""

    minimizer: MinimizerOptions
    loops: Sequence[Loop]
    chains: Callable[[BuildContext], Sequence[Chain]]  # of B, and then of each Q
    filters: Sequence[DigitalFilterOptions] = ()


def build_variational(
    inputs: VariationalInputs,
    window_model: WindowModel,
    observers: Sequence[Observer],
    context: BuildContext,
) -> tuple[Variational, Sequence[Chain]]:
    """Return a variational method, with the chains of its B and then of each Q."""
    b, *model_errors = chains = inputs.chains(context)
    if inputs.minimizer.algorithm == "SaddlePoint" and not model_errors:
        message = 'SaddlePoint solves 4D-Weak, so it needs a "model error".'
        raise inputs.minimizer.error("algorithm", message)
    control = window_model.control and replace(window_model.control, covariances=model_errors)
    inner_models = any(loop.inner for loop in inputs.loops)
    window_model = replace(window_model, control=control, inner_models=inner_models)
    for error in (observer.options.obs_error for observer in observers):
        if error.robust and len(inputs.loops) == 1:
            log.warning(
                "%s: with one outer loop the weights follow O − B alone, and J is not at its "
                "minimum. Each further outer loop renews them: three usually do.",
                error.place("robust"),
            )
    return Variational(window_model, b, inputs.minimizer, inputs.loops, inputs.filters), chains
