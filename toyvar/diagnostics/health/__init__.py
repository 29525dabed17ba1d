"""The health checks of a run. Each symptom has what was seen, the likely cause, and a remedy.

Every limit on a mean square is widened by its sampling error, so that a short run, or one with few
observations, is not flagged by chance.
"""

from toyvar.core.arrays import Array
from toyvar.diagnostics.convergence import ConvergenceHistory
from toyvar.diagnostics.departures import DepartureStatistics
from toyvar.diagnostics.health import observations, truth
from toyvar.diagnostics.health.minimization import minimization_symptoms
from toyvar.diagnostics.health.symptom import FEW_WINDOWS, Symptom, surely_above
from toyvar.diagnostics.scores import Scores
from toyvar.io.results import Summary
from toyvar.methods.base import Method
from toyvar.methods.variational import Variational


def health(
    summary: Summary,
    history: ConvergenceHistory,
    departures: DepartureStatistics,
    method: Method,
    scores: Scores | None = None,
) -> list[dict[str, str]]:
    """Return a run's symptoms: the gravest first, and then a cause before what it leads to."""
    table = history.table()
    # A robust norm expects gross errors, so they are no fault of B and R.
    inliers = table._replace(nobs=table.nobs - table.outliers, least=table.least - table.their_cost)
    weights = [*observations.inconsistent(summary, inliers)]  # the faults of B and R
    weights = weights or [*observations.misfit(summary), *truth.underdispersed(summary, inliers)]
    lost = [*truth.diverged(summary)]
    if scores and scores.points.count >= FEW_WINDOWS:
        lost = lost or [*truth.lost_in_places(scores)]
        weights = weights or [*truth.overdispersed(summary, scores)] or [*truth.no_gain(scores)]
    found = [
        *lost,
        *observations.no_observations(departures),
        *(minimization_symptoms(table, method) if isinstance(method, Variational) else ()),
        *observations.biased(summary, departures),
        *weights,
        *observations.many_rejected(departures),
        *observations.many_outliers(departures),
    ]
    return _entries(found)


def health_of_training(least: Array, nobs: Array) -> list[dict[str, str]]:
    """Return a preliminary run's symptoms, from each window's minimum J and observation count."""
    count, high = nobs.sum(), observations.CHI2_HIGH
    if not count or not surely_above(ratio := 2 * least.sum() / count, high, count):
        return []
    symptom = Symptom(
        "poor training run",
        f"In the preliminary run, 2J/p is {ratio:.3g}, and should be near 1.",
        "Its B or R is too small. If it lost the truth, its samples are not a sound cycle's.",
        'Give the "preliminary run" a "background error" with more variance.',
    )
    return _entries([symptom])


def _entries(found: list[Symptom]) -> list[dict[str, str]]:
    return [dict(zip(("name", "seen", "cause", "try"), symptom, strict=True)) for symptom in found]
