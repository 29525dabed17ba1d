"""The health checks that need a truth."""

from collections.abc import Iterator

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.fields import Fields, root_mean_square
from toyvar.diagnostics.convergence import ConvergenceTable
from toyvar.diagnostics.health.symptom import (
    Symptom,
    margin,
    spread_sentence,
    surely_above,
)
from toyvar.diagnostics.scores import LOST, Scores
from toyvar.diagnostics.verification import MEASURES
from toyvar.io.results import Summary

SPREAD = 3.0  # the background's RMSE, over its spread
WIDE = 1.5  # the background's spread, over its RMSE
AREA = 0.05  # the share of the grid that may lose the truth
GAIN = 0.02  # the least share of the mean square error that an analysis should take off
INCREMENT = 0.5  # of the background's RMSE


def diverged(summary: Summary) -> Iterator[Symptom]:
    if summary.get("diverged"):
        yield Symptom(
            "diverged",
            "At the end of the run, the analysis error is near the truth's own variation.",
            "The observations no longer hold the analysis to the truth.",
            "Mend any other entry first. Otherwise give B more variance, or observe more.",
        )


def lost_in_places(scores: Scores) -> Iterator[Symptom]:
    """Flag a part of the grid whose error is near the truth's variation, for most variables."""
    space, found = scores.space, []
    squares = Fields(space, scores.points.sums[0] / scores.points.count)
    scales = scores.variation.scales(Fields(space, scores.variation.sums[0]))
    for name, scale in zip(space.names, scales, strict=True):
        areas = np.broadcast_to(space.geometry.areas, squares[name].shape)
        lost = squares[name] > (LOST * scale) ** 2
        if scale > 0 and (share := np.average(lost, weights=areas)) > AREA:
            error = np.average(squares[name][lost], weights=areas[lost]) ** 0.5
            found.append(
                f"On {share:.0%} of the grid, the analysis RMSE of {name} is {error:.3g}. "
                f"The truth's own variation is {scale:.3g}."
            )
    if 2 * len(found) > len(space.names):
        yield Symptom(
            "lost in places",
            found[0],
            "The network has a gap, or a filter makes one, and B does not reach across it. If "
            "nearly all the grid is lost, the analysis diverged for a time.",
            "Mend any other entry first. Observe in the gap. A B with longer correlations, or "
            "from an ensemble, can bridge a narrow one.",
        )


def underdispersed(summary: Summary, table: ConvergenceTable) -> Iterator[Symptom]:
    """Flag an ensemble whose spread is far below its RMSE.

    Where R is far above B, 2J/p hardly moves. It still tells whether a static part makes up.
    """
    errors, spreads = (summary.get(key, {}).get("background") for key in ("rmse", "spread"))
    if not (errors and spreads and (count := table.nobs.sum())):
        return
    too_small = sum(errors[name] > SPREAD * spreads[name] for name in errors)
    if 2 * too_small > len(errors) and surely_above(2 * table.least.sum() / count, 1.1, count):
        yield Symptom(
            "spread too small",
            spread_sentence(summary),
            "The members miss a source of error, such as the model's, or are too few.",
            'Raise the "inflation", or add members or a static part to B.',
        )


def overdispersed(summary: Summary, scores: Scores) -> Iterator[Symptom]:
    """Flag a spread that stays far above the RMSE, for most variables."""
    errors, spreads = (_series(scores, "background", measure) for measure in ("rmse", "spread"))
    names = [n for n in errors if _stays_positive(spreads[n] ** 2 - (WIDE * errors[n]) ** 2)]
    if 2 * len(names) > len(errors):
        yield Symptom(
            "spread too large",
            spread_sentence(summary, names[0]),
            "The inflation is too strong, so the analysis follows the observations' noise.",
            'Lower the "inflation", until the spread is near the RMSE.',
        )


def no_gain(scores: Scores) -> Iterator[Symptom]:
    """Flag large increments that do not lower the error, on average over their variables.

    With the true B and R, the mean square error falls by the mean square of the increment. So a
    small gain is no fault if the increments are small too, as they are with few observations.
    """
    before, after = (_series(scores, stage, "rmse") for stage in ("background", "analysis"))
    squares = scores.points.sums[1] / scores.points.count
    increments = root_mean_square(Fields(scores.space, np.sqrt(squares)))
    gains = {
        name: (error**2 - after[name] ** 2) / np.mean(error**2)
        for name, error in before.items()
        if increments[name] > INCREMENT * np.sqrt(np.mean(error**2)) > 0
    }
    if 2 * len(gains) < len(before):
        return
    gain = np.mean(list(gains.values()), axis=0)
    if gain.mean() < GAIN and _stays_positive(INCREMENT**2 - gain):
        name = min(gains, key=lambda name: gains[name].mean())
        yield Symptom(
            "no gain",
            f"In {name}, the analysis RMSE is {after[name].mean():.3g} and the background's "
            f"{before[name].mean():.3g}, though the increments' RMS is {increments[name]:.3g}.",
            "B is too large for R, so the analysis trades the background's error for the "
            "observations' noise. Or B's correlations are wrong.",
            'Lower the "stddev scale factor" of B, or the "inflation". If "R" under "departures" '
            'is above "assumed R", raise the observation errors.',
        )


def _stays_positive(series: Array) -> bool:
    return bool(series.mean() > margin(series))


def _series(scores: Scores, stage: str, measure: str) -> dict[str, Array]:
    """Return one measure of each variable, in each cycle after the burn-in."""
    values = np.array(scores.series[stage][scores.burn_in :])[:, MEASURES.index(measure)]
    return dict(zip(scores.space.names, values.T, strict=True))
