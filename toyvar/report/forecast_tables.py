"""The forecast scores of a cycled run, or of a comparison, as tables of text."""

from collections.abc import Iterator

from toyvar.io.results import Summary
from toyvar.report.comparison_tables import Table

MOST_LEADS = 5


def by_region(summary: Summary) -> dict[str, Summary]:
    """Return a run's forecast scores by region, score, lead and variable."""
    whole = {score: summary.get(f"forecast {score}", {}) for score in ("rmse", "bias", "acc")}
    return {"all": whole} | dict(summary.get("forecast regions", {}))


def verified(summary: Summary) -> list[str]:
    """Return the variables whose forecasts were scored."""
    by_lead = summary.get("forecast rmse", {})
    return list(dict.fromkeys(name for row in by_lead.values() for name in row))


def _leads(summary: Summary) -> list[str]:
    """Return a few evenly spaced leads, which end with the longest."""
    leads = list(summary.get("forecast rmse", ()))
    return leads[:: -max(-(-len(leads) // MOST_LEADS), 1)][::-1]


def _value(scores: Summary, score: str, lead: str, name: str) -> str:
    value = scores.get(score, {}).get(lead, {}).get(name)
    return "" if value is None else f"{value:{'.4f' if score == 'acc' else '#.3g'}}"


def forecast_tables(summary: Summary) -> Iterator[Table]:
    if "variants" in summary:
        yield from _changes(summary)
    elif leads := _leads(summary):
        rows = [
            [name, region, label, *cells]
            for name in verified(summary)
            for region, scores in by_region(summary).items()
            for score, label in (("rmse", "RMSE"), ("bias", "bias"), ("acc", "ACC"))
            if any(cells := [_value(scores, score, lead, name) for lead in leads])
        ]
        against = "the truth" if summary["rmse"]["analysis"] else "observations"
        yield f"Forecasts against {against}, by lead", ["", "region", "", *leads], rows


def _changes(summary: Summary) -> Iterator[Table]:
    """Yield the reference's RMSE of what the ranking is by, and each variant's change in it."""
    reference, variants = summary["reference"], summary["variants"]
    leads, names = _leads(variants[reference]), verified(variants[reference])
    ranked = [name for name in names if name.rpartition(": ")[2] == summary["ranked by"]]
    for name in ranked or names[:1]:
        rows = []
        for region, scores in by_region(variants[reference]).items():
            rows.append([region, reference, *(_value(scores, "rmse", t, name) for t in leads)])
            for variant in (other for other in summary["ranking"] if other != reference):
                changes = variants[variant].get("forecast difference", {}).get("rmse", {})
                found = [changes.get(lead, {}).get(region, {}).get(name) for lead in leads]
                cells = [
                    _percent(change, scores["rmse"][lead][name]) if change else ""
                    for lead, change in zip(leads, found, strict=True)
                ]
                rows += [["", variant, *cells]] if any(cells) else []
        title = (
            f"Forecast RMSE of {name} by lead, in {reference}. The others have their change "
            "from that in percent, with its paired 95% interval; * is more than noise"
        )
        yield title, ["region", "", *leads], rows


def _percent(change: Summary, whole: float) -> str:
    scale, span = 100 / (whole or 1), change["interval"]
    margin = f"±{scale * (span[1] - span[0]) / 2:.1f}" if span else ""
    return f"{scale * change['mean']:+.1f}{margin}{'*' * change['clear']}"
