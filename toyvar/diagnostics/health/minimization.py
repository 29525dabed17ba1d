"""The health checks of the inner and outer loops."""

from collections.abc import Iterator

import numpy as np

from toyvar.diagnostics.convergence import ConvergenceTable
from toyvar.diagnostics.health.symptom import Symptom
from toyvar.methods.variational import Variational
from toyvar.variational.cost_types.three_d_var import Fgat

GRADIENT = 0.1  # of its first norm

_NONLINEAR = (
    "The model or an operator is far from linear over the size of the increment. "
    "WindSpeed is so wherever the wind is weak beside its error.",
    "Shorten the window, or start from a better background. Assimilate the components of "
    "the wind, or reject low speeds. With one outer loop, add a second.",
)
_SIMPLIFIED = (
    'The last inner loop\'s own "geometry" or "linear model" is too far from the true one.',
    "Refine it, or end with an outer loop that has neither.",
)


def minimization_symptoms(table: ConvergenceTable, method: Variational) -> Iterator[Symptom]:
    loops, fgat = len(method.loops), method.window_model.kind is Fgat
    if fgat:
        yield from _fgat_outer_loops(table, loops)
    if not fgat or loops > 1:
        yield from _stalled(table, loops, bool(method.loops[-1].inner))
    yield from _unconverged(table)


def _in_windows(count: int, table: ConvergenceTable) -> str:
    return f" in {count} of {len(table.nobs)} windows" if len(table.nobs) > 1 else ""


def _fgat_outer_loops(table: ConvergenceTable, loops: int) -> Iterator[Symptom]:
    least, jump = table.first_least.sum(), np.sum(table.first_after - table.first_least)
    if loops > 1 and jump > max(0.05 * least, 0.5 * len(table.nobs)):
        yield Symptom(
            "FGAT outer loops",
            f"J is {jump / least:.0%} higher at the start of the second outer loop than at the end "
            "of the first.",
            "As in OOPS, only the first loop of 3D-FGAT compares each observation at its own "
            "time. Later loops are 3D-Var, and undo that.",
            'Keep one entry in "variational.iterations", or use 4D-Var.',
        )


def _stalled(table: ConvergenceTable, loops: int, simplified: bool) -> Iterator[Symptom]:
    """Flag a last outer loop that makes under half of the reduction of J that it predicted.

    After other loops, also flag one that ends more than 1% above its predicted minimum.
    """
    predicted, shortfall = table.before - table.least, table.after - table.least
    matters = np.isfinite(table.gradient) & (shortfall > np.maximum(0.5, 1e-3 * table.least))
    unsettled = (loops > 1) & (shortfall > np.maximum(2, 0.01 * table.least))
    stalled = matters & ((shortfall > predicted / 2) | unsettled)
    if stalled.any() and stalled.mean() >= 0.25:
        gain = np.mean((table.before - table.after)[stalled])
        yield Symptom(
            "outer loops stall",
            f"The last outer loop should have lowered J by {predicted[stalled].mean():.3g}, but "
            f"{'lowered' if gain > 0 else 'raised'} it by {abs(gain):.3g}"
            f"{_in_windows(stalled.sum(), table)}.",
            *(_SIMPLIFIED if simplified else _NONLINEAR),
        )


def _unconverged(table: ConvergenceTable) -> Iterator[Symptom]:
    early = table.gradient > GRADIENT
    if early.any() and early.mean() >= 0.5:
        yield Symptom(
            "not converged",
            f"The minimization stopped with {np.median(table.gradient[early]):.0%} of its first "
            f"gradient left{_in_windows(early.sum(), table)}.",
            "The inner loop ends too soon, so the observations get less than their weight.",
            'Raise "ninner", and ask for a "gradient norm reduction" of 1e-2 or less.',
        )
