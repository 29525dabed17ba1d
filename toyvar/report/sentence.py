"""A run's result in one sentence, and its health in a few lines."""

from collections.abc import Mapping, Sequence

from toyvar.io.results import Summary
from toyvar.report.comparison_tables import bursts_of, score_of, score_words
from toyvar.report.covariance_tables import covariance_sentence


def sentence(summary: Summary) -> str:
    return _SENTENCES[summary["application"]](summary)


def health_messages(summary: Summary) -> list[tuple[str, str, str]]:
    """Return three lines for each entry under `health`. Older summaries have none."""
    return [
        (
            f"Unhealthy, {entry['name']}: {entry['seen']}",
            f"Likely cause: {entry['cause']}",
            f"Try: {entry['try']}",
        )
        for entry in summary.get("health", ())
    ]


def in_words(names: Sequence[str], most: int = 4) -> str:
    """Return a list as "a, b and c". Those beyond the `most` are only counted."""
    *others, last = [*names[:most]] + [f"{len(names) - most} more"] * (len(names) > most)
    return f"{', '.join(others)} and {last}" if others else last


def _listed(values: Mapping[str, float]) -> str:
    return ", ".join(f"{value:.3g} in {name}" for name, value in values.items())


def _analysis(summary: Summary) -> str:
    first, last = summary["cost"][0], summary["cost"][-1]
    if not first["nobs"]:
        return "No observation was used, so the analysis is the background."
    if fsoi := summary.get("fsoi"):
        total = sum(fsoi["impact"].values())
        return f"The impacts of {first['nobs']:,} observations on the forecast sum to {total:.6g}."
    change = f"from {first['J']:.6g} to {last['J']:.6g}"
    text = f"With {first['nobs']:,} observations, the analysis took the cost function J {change}."
    return f"{text} {_errors(summary['truth rmse'], 'The')}" if "truth rmse" in summary else text


def _errors(rmse: Summary, start: str) -> str:
    return (
        f"{start} analysis RMSE was {_listed(rmse['analysis'])}, "
        f"against the background's {_listed(rmse['background'])}."
    )


def _cycling(summary: Summary) -> str:
    scored, errors = summary["cycles"] - summary["burn in"], summary["rmse"]
    if not errors["analysis"]:
        return f"Over {scored:,} cycles, {_fit(summary)}."
    warning = "The analysis diverged from the truth. " if summary["diverged"] else ""
    text = _errors(errors, f"{warning}Over {scored:,} cycles, the")
    return text + _too_short(summary) + _too_narrow(summary.get("bursts", []))


def _too_narrow(names: list[str]) -> str:
    text = " Errors come in rare bursts, so the intervals are too narrow for"
    return f"{text} {in_words(names, 3)}. Add seeds or cycles." if names else ""


def _too_short(scores: Summary) -> str:
    lacking = [name for name, bounds in scores.get("interval", {}).items() if not bounds]
    which = f" of {', '.join(lacking)}" if any(scores.get("interval", {}).values()) else ""
    remedy = "Add cycles, or compare three seeds"
    return f" The run is too short for a 95% interval{which}. {remedy}." if lacking else ""


def _fit(summary: Summary) -> str:
    """Describe the fit to one kind of observation: a monitored one if any, as it is independent."""
    columns = [
        ("R" in values, name, label, values)
        for name, labels in summary["departures"].items()
        for label, values in labels.items()
    ]
    if not columns:
        return "no observation passed quality control"
    assimilated, name, label, values = min(columns, key=lambda column: column[0])
    return (
        f"the RMS of O − A was {values['rms O-A']:.3g} in {label} of {name}, which "
        f"{'was assimilated' if assimilated else 'was only monitored'}, "
        f"against {values['rms O-B']:.3g} for O − B"
    )


def _comparison(summary: Summary) -> str:
    variable, variants, best = summary["ranked by"], summary["variants"], summary["ranking"][0]
    error = variants[best][score_of(summary)]["analysis"][variable]
    text = f"“{best}” has the least analysis {score_words(summary)}, {error:.3g}"
    if (lead := summary["lead"]) and not lead["mean"]:
        text += f", and “{summary['ranking'][1]}” has the same"
    elif lead:
        verdict = "more than noise" if lead["clear"] else "not more than noise"
        few = "too few stations" if "withheld" in summary else "runs too short"
        verdict = verdict if lead["interval"] else f"from {few} to tell it from noise"
        if not lead["clear"] and _pair_is_clear(summary):
            count = sum(variant["status"] != "failed" for variant in variants.values())
            verdict = f"more than noise for that pair alone, but not for the best of {count}"
        if lead["clear"] and lead.get("bursts"):
            verdict += ", by an interval that bursts make too narrow"
        text += f", and its lead of {-lead['mean']:.2g} over “{summary['ranking'][1]}” is {verdict}"
    if unsound := sum(variant["status"] != "ok" for variant in variants.values()):
        text += f". {unsound} of the {len(variants)} variants diverged or failed"
    if "withheld" in summary:
        few = "" if variants[best]["interval"][variable] else " An interval needs three stations."
        return f"{text}.{few}"
    narrow = [f"“{name}”" for name in summary["ranking"] if bursts_of(variants[name], variable)]
    return f"{text}.{_too_short(variants[best])}{_too_narrow(narrow)}"


def _pair_is_clear(summary: Summary) -> bool:
    """Tell whether the table stars the first two, as it may if one is a named reference."""
    pair = summary["ranking"][:2]
    changes = (summary["variants"][name]["difference"] for name in pair)
    return summary["reference"] in pair and any(
        change.get(summary["ranked by"], {}).get("clear") for change in changes
    )


def _forecast(summary: Summary) -> str:
    text = f"The forecast took {summary['steps']:,} steps, to {summary['end']}"
    if error := summary.get("error"):
        text += f", and its normalized l2 error of h is {error['h']['l2']:.2g}"
    return f"{text}."


def _ensemble(summary: Summary) -> str:
    before, after = (_listed(summary["spread"][when]) for when in ("initial", "final"))
    return f"The spread of {summary['members']} members went from {before} to {after}."


def _hofx(summary: Summary) -> str:
    spaces = summary["observations"].values()
    return f"H(x) was computed at {sum(space['locations'] for space in spaces):,} locations."


def _covariance(summary: Summary) -> str:
    tasks = {
        "calibration": "was calibrated",
        "block tests": "passed its block tests",
        "dirac": "was applied to impulses",
        "randomization": "was drawn from",
    }
    done = [text for key, text in tasks.items() if key in summary]
    return f"B {in_words(done or ['was applied'])}."


def _local_ensemble(summary: Summary) -> str:
    if "spread" not in summary:
        return _hofx(summary)
    used = sum(space["flags"]["passed"] for space in summary["observations"].values())
    before, after = map(_listed, summary["spread"].values())
    return (
        f"With {used:,} observations, the {summary['solver']} took the spread of "
        f"{summary['members']} members from {before} to {after}."
    )


def _members(summary: Summary) -> str:
    text = f"The application “{summary['each']}” ran for each of {summary['members']} members"
    if "spread" in summary:
        text += f", whose spread is {_listed(summary['spread']['final'])}"
    return f"{text}."


def _statistics(summary: Summary) -> str:
    return f"The spread of {summary['members']} members is {_listed(summary['spread']['final'])}."


def _increment(summary: Summary) -> str:
    return f"The increment's root mean square is {_listed(summary['increment'])}."


def _adjoint_forecast(summary: Summary) -> str:
    return (
        f"The forecast's RMSE is {_listed(summary['forecast error'])}, and the root mean square of "
        f"its sensitivity to the initial state is {_listed(summary['sensitivity'])}."
    )


_SENTENCES = {
    "analysis": _analysis,
    "cycling": _cycling,
    "comparison": _comparison,
    "forecast": _forecast,
    "ensemble": _ensemble,
    "hofx": _hofx,
    "covariance": _covariance,
    "compare covariances": covariance_sentence,
    "local ensemble": _local_ensemble,
    "members": _members,
    "mean and variance": _statistics,
    "difference": _increment,
    "addition": _increment,
    "adjoint forecast": _adjoint_forecast,
}
