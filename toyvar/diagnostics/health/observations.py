"""The health checks of the departures and of quality control, which need no truth."""

from collections.abc import Iterator

import numpy as np

from toyvar.diagnostics.convergence import ConvergenceTable
from toyvar.diagnostics.departures import DepartureStatistics
from toyvar.diagnostics.health.symptom import (
    Symptom,
    first_few,
    margin,
    spread_sentence,
    surely_above,
    surely_below,
)
from toyvar.io.results import Summary
from toyvar.obs.quality import Flag

CHI2_HIGH, CHI2_HIGH_AT_END, CHI2_LOW = 1.5, 2.5, 0.3  # 2J/p
MISFIT = 3.0  # the mean square of O − A, over R. With the true B and R it is below 1
BIAS = 0.5  # the mean of O − B, in observation errors
REJECTED = 1 / 3  # of what the background check saw


def _assimilated(summary: Summary) -> Iterator[tuple[str, str, Summary]]:
    for name, columns in summary["departures"].items():
        for label, values in columns.items():
            if "R" in values and "rms O-A" in values:
                yield name, label, values


def no_observations(departures: DepartureStatistics) -> Iterator[Symptom]:
    if departures.observers and not departures.flags[:, : Flag.PASSIVE + 1].any():
        yield Symptom(
            "no observations",
            "No observation passed quality control, so the analysis is the background.",
            "They lie outside the time window or the grid, or a filter rejects them all.",
            'Look at the counts under "observations", and at the dates of the window.',
        )


def biased(summary: Summary, departures: DepartureStatistics) -> Iterator[Symptom]:
    """Flag a lasting mean of O − B. It takes ten windows to tell from background error."""
    found = []
    for name, label, values in _assimilated(summary):
        means, mean = departures.mean_ombg(name, label), values["mean O-B"]
        limit = max(BIAS * values["assumed R"] ** 0.5, 0.3 * values["rms O-B"])
        if abs(mean) - margin(means) > limit:
            found.append(f"{mean:+.2g} in {label} of {name}")
    if found:
        yield Symptom(
            "biased departures",
            f"The mean of O − B stays at {first_few(found)}.",
            "This instrument is biased, or the model is, or another instrument pulls the "
            "analysis away.",
            'Give the biased instrument an "obs bias", and keep an unbiased one as its anchor.',
        )


def inconsistent(summary: Summary, table: ConvergenceTable) -> Iterator[Symptom]:
    """Flag a 2J/p far from 1. With the true B and R, 2J at the minimum is distributed as χ²(p)."""
    if summary["2J/p"] is None or not (count := table.nobs.sum()):
        return
    tenth = slice(-max(len(table.nobs) // 10, 1), None)
    whole, last = 2 * table.least.sum() / count, max(table.nobs[tenth].sum(), 1)
    late = 2 * table.least[tenth].sum() / last
    throughout = surely_above(whole, CHI2_HIGH, count)
    if throughout or surely_above(late, CHI2_HIGH_AT_END, last):
        seen = f"2J/p is {whole:.3g}" if throughout else f"In the last tenth, 2J/p is {late:.3g}"
        cause = "B or R is too small. B must cover the model's error too, and R what H misses."
        remedy = 'Raise the "stddev scale factor" of B, or the observation errors.'
        if "cycles" in summary and not summary["chain"]:
            cause = (
                "R or the method's own B is too small, "
                "or the observations are far from the time of the analysis."
            )
            remedy = "Raise the observation errors, or shorten the window."
        if summary.get("spread", {}).get("background"):
            cause = "The spread is too small for the error, or else R is too small."
            remedy = (
                'Raise the "inflation". With an ensemble, you may also shorten the localization '
                "radius, or add members or a static part to B."
            )
            if summary.get("chain"):
                cause += ' An "inflation value" or a "weight" below 1 makes B less than the spread.'
                remedy = f'Raise the "inflation value" of B, if it is below 1. {remedy}'
        yield Symptom(
            "overconfident",
            f"{seen}, and should be near 1: O − B is larger than B and R allow. "
            f"{spread_sentence(summary)}".strip(),
            cause,
            remedy,
        )
    elif surely_below(whole, CHI2_LOW, count):
        yield Symptom(
            "underconfident",
            f"2J/p is {whole:.2g}, and should be near 1: O − B is smaller than B and R expect.",
            "B or R is too large, or the observations have no noise.",
            'Compare "R" with "assumed R" under "departures". Lower the observation errors, the '
            '"stddev scale factor" of B, or the "inflation".',
        )


def misfit(summary: Summary) -> Iterator[Symptom]:
    """Flag an obs space whose O − A is too large for R. A small one hardly shows in 2J/p."""
    found = [
        f"{values['rms O-A'] / values['assumed R'] ** 0.5:.2g} in {label} of {name}"
        for name, label, values in _assimilated(summary)
        if surely_above(
            min(values["R"], values["rms O-A"] ** 2), MISFIT * values["assumed R"], values["count"]
        )
    ]
    if found:
        yield Symptom(
            "poor fit",
            f"In observation errors, the RMS of O − A is {first_few(found)}. It should be below 1.",
            "These observations are worse than their errors say, or B cannot move what they see.",
            'Raise their error to the root of "R" under "departures", or add a Background Check.',
        )


def _too_many(count: int, seen: int) -> bool:
    """Tell whether a count exceeds the share REJECTED by about three standard deviations."""
    return bool(count > REJECTED * seen + 1.5 * np.sqrt(seen))


def many_rejected(departures: DepartureStatistics) -> Iterator[Symptom]:
    """Flag a background check that rejects many, which can hide divergence from 2J/p."""
    found = []
    for observer, flags in zip(departures.observers, departures.flags, strict=True):
        failed = flags[Flag.BACKGROUND_CHECK]
        seen = failed + flags[: Flag.PASSIVE + 1].sum()
        if _too_many(failed, seen) and not observer.options.monitoring_only:
            found.append(f"{failed / seen:.0%} of {observer.name}")
    if found:
        yield Symptom(
            "many rejected",
            f"The background check rejected {first_few(found)}.",
            "The background is far off, the observations are biased, or the check is too tight.",
            'Widen the "threshold", give B more variance, or add an "obs bias".',
        )


def many_outliers(departures: DepartureStatistics) -> Iterator[Symptom]:
    counts = zip(departures.outliers, departures.flags[:, Flag.PASSED], strict=True)
    found = [
        f"{outliers / seen:.0%} of {observer.name}"
        for observer, (outliers, seen) in zip(departures.observers, counts, strict=True)
        if _too_many(outliers, seen)
    ]
    if found:
        yield Symptom(
            "many outliers",
            f"The robust norm took {first_few(found)} for outliers.",
            "The background is far off, the observations are biased, or R is too small.",
            'Give B more variance, raise the observation errors, or add an "obs bias".',
        )
