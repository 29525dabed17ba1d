"""The forecast scores of a cycled run, or of a comparison, as tables of text."""

from collections.abc import Iterator
from itertools import product

from toyvar.core.display import three_digits
from toyvar.core.time import parse_duration
from toyvar.diagnostics.names import SCORES, WHOLE
from toyvar.io.results import Summary
from toyvar.report.comparison_tables import Table

MOST_LEADS = 5
_LABELS = {"rmse": "RMSE", "bias": "bias", "acc": "ACC"}


def by_region(summary: Summary) -> dict[str, Summary]:
    """Return a run's forecast scores by region, score, lead and variable."""
    whole = {score: summary.get(f"forecast {score}", {}) for score in SCORES}
    return {WHOLE: whole} | dict(summary.get("forecast regions", {}))


def verified(summary: Summary) -> list[str]:
    """Return the variables whose forecasts were scored."""
    by_lead = summary.get("forecast rmse", {})
    return list(dict.fromkeys(name for row in by_lead.values() for name in row))


def _leads(summary: Summary) -> list[str]:
    """Return a few evenly spaced leads, which end with the longest."""
    leads = list(summary.get("forecast rmse", ()))
    return leads[:: -max(-(-len(leads) // MOST_LEADS), 1)][::-1]


def hours(duration: str) -> float:
    """Return the hours in a duration such as PT12H."""
    return parse_duration(duration).total_seconds() / 3600


def _heading(lead: str) -> str:
    return f"{hours(lead):g} h"


def _value(scores: Summary, score: str, lead: str, name: str) -> str:
    value = scores.get(score, {}).get(lead, {}).get(name)
    return "" if value is None else f"{value:.5f}" if score == "acc" else three_digits(value)


def forecast_tables(summary: Summary) -> Iterator[Table]:
    if "ranking" in summary:
        yield from _changes(summary)
        yield from _longest(summary)
    elif leads := _leads(summary):
        rows = [
            [name, region, label, *cells]
            for name in verified(summary)
            for region, scores in by_region(summary).items()
            for score, label in _LABELS.items()
            if any(cells := [_value(scores, score, lead, name) for lead in leads])
        ]
        against = "the truth" if summary["rmse"]["analysis"] else "observations"
        header = ["", "region", "", *map(_heading, leads)]
        yield f"Forecasts against {against}, by lead", header, rows


def _changes(summary: Summary) -> Iterator[Table]:
    """Yield the reference's RMSE of what the ranking is by, and each variant's change in it."""
    reference, variants = summary["reference"], summary["variants"]
    leads, names = _leads(variants[reference]), verified(variants[reference])
    if not names:
        return
    name, rows = summary["ranked by"] if summary["ranked by"] in names else names[0], []
    for region, scores in by_region(variants[reference]).items():
        rows.append([region, reference, *(_value(scores, "rmse", t, name) for t in leads)])
        for variant in (other for other in summary["ranking"] if other != reference):
            cells = [
                _percent(
                    _change(variants[variant], "rmse", lead, region, name),
                    scores["rmse"].get(lead, {}).get(name),
                )
                for lead in leads
            ]
            rows += [["", variant, *cells]] if any(cells) else []
    where = " at the withheld stations" * ("withheld" in summary)
    title = (
        f"Forecast RMSE of {name}{where} by lead, in {reference}. The others have their change "
        "from that in percent, with any paired 95% interval; * is more than noise"
    )
    yield title, ["region", "", *map(_heading, leads)], rows


def _longest(summary: Summary) -> Iterator[Table]:
    """Yield every variant's scores over the whole grid, at the reference's longest lead."""
    reference = summary["variants"][summary["reference"]]
    scores = [score for score in SCORES if reference.get(f"forecast {score}")]
    for lead in _leads(reference)[-1:]:
        rows = []
        for name, variant in product(verified(reference), summary["ranking"]):
            own, cells = summary["variants"][variant], []
            for score in scores:
                clear = _change(own, score, lead, WHOLE, name).get("clear")
                cells.append(_value(by_region(own)[WHOLE], score, lead, name) + "*" * bool(clear))
            rows += [[name, variant, *cells]] if any(cells) else []
        title = f"Forecasts of {_heading(lead)}; * differs from {summary['reference']}"
        title += " by more than noise"
        yield title, ["", "", *(_LABELS[score] for score in scores)], rows


def _change(variant: Summary, *keys: str) -> Summary:
    found: Summary = variant.get("forecast difference", {})
    for key in keys:
        found = found.get(key, {})
    return found


def _percent(change: Summary, whole: float | None) -> str:
    if not (change and whole):
        return ""
    mean, span = 100 * change["mean"] / whole, change["interval"]
    digits = int(abs(mean) < 10)
    margin = f"±{50 * (span[1] - span[0]) / whole:.{digits}f}" if span else ""
    return f"{mean:+.{digits}f}{margin}{'*' * change['clear']}"
