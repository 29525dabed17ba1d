"""A run's summary as tables of text."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

Summary = dict[str, Any]


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]


def tables(summary: Summary) -> Iterator[Table]:
    """Those that the summary has the keys for."""
    for key, make in _MAKERS.items():
        if summary.get(key):
            yield make(summary)


def description_tables(name: str, description: Summary) -> Iterator[Table]:
    """For what `toyvar inspect` found."""

    def cell(value: Any) -> object:
        return ", ".join(_row(*value)) if isinstance(value, list) else value

    facts = [
        _row(key, cell(value)) for key, value in description.items() if not isinstance(value, dict)
    ]
    yield Table(name, ["", ""], facts)
    for key, entries in description.items():
        if isinstance(entries, dict) and entries:
            columns = list(dict.fromkeys(column for entry in entries.values() for column in entry))
            rows = [
                _row(label, *(cell(entry.get(c, "")) for c in columns))
                for label, entry in entries.items()
            ]
            yield Table(key.capitalize(), ["", *columns], rows)


def _row(*cells: object) -> list[str]:
    return [f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in cells]


def _cost(summary: Summary) -> Table:
    keys = ["J", "Jb", "Jo", "Jc", "nobs"]
    rows = [
        _row(f"after loop {loop}" if loop else "background", *(cost[key] for key in keys))
        for loop, cost in enumerate(summary["cost"])
    ]
    return Table(f"Cost function, with {summary['iterations']} iterations", ["", *keys], rows)


def _scores(summary: Summary) -> Table:
    columns = {
        f"{stage} {label}": values
        for score, label in (("rmse", "RMSE"), ("spread", "spread"))
        for stage, values in summary[score].items()
        if values
    }
    if "free run rmse" in summary:
        columns["free run RMSE"] = summary["free run rmse"]
    rows = [
        [name, *(f"{values[name]:.4g}" for values in columns.values())]
        for name in summary["rmse"]["analysis"]
    ]
    title = f"Mean of cycles {summary['burn in'] + 1} to {summary['cycles']}, at the window's end"
    return Table(title, ["", *columns], rows)


def _observations(summary: Summary) -> Table:
    rows = []
    for name, counts in summary["observations"].items():
        flags = dict(counts["flags"])
        passed = flags.pop("passed")
        rejected = ", ".join(f"{reason} {count}" for reason, count in flags.items())
        rows.append(_row(name, counts["locations"], counts["outside"], passed, rejected or 0))
    header = ["", "locations", "outside the window", "values passed", "rejected"]
    return Table("Observations", header, rows)


def _bias(summary: Summary) -> Table:
    rows = [
        [name, predictor, " ".join(f"{value:.4g}" for value in values)]
        for name, predictors in summary["bias"].items()
        for predictor, values in predictors.items()
    ]
    return Table("Bias coefficients", ["", "predictor", "for each channel"], rows)


def _drift(summary: Summary) -> Table:
    rows = [[name, f"{value:.3g}"] for name, value in summary["drift"].items()]
    return Table(f"Forecast of {summary['steps']} steps", ["", "relative change"], rows)


def _error(summary: Summary) -> Table:
    rows = [[name, f"{e['l2']:.3g}", f"{e['linf']:.3g}"] for name, e in summary["error"].items()]
    return Table("Normalized error against the exact solution", ["", "l2", "maximum"], rows)


def _calibration(summary: Summary) -> Table:
    labels = {
        "stddev": "standard deviation, area mean",
        "radius": "support radius, median",
        "vertical radius": "vertical support radius in levels, median",
        "localization radius": "localization support radius, median",
        "localization vertical radius": "vertical localization support radius in levels, median",
        "weights": "hybrid weight, area mean",
    }
    found = summary["calibration"]
    rows = [
        _row(label, name, value)
        for key, label in labels.items()
        for name, value in found.get(key, {}).items()
    ]
    for balanced, sources in found["balance"].items():
        rows += [
            _row("regression, area mean", f"{balanced} on {name}", value)
            for name, value in sources.items()
        ]
    return Table(
        "Calibration (radii in m, or in grid points on the ring)", ["", "of", "value"], rows
    )


def _records(title: str, key: str) -> Callable[[Summary], Table]:
    return lambda summary: Table(
        title, list(summary[key][0]), [_row(*each.values()) for each in summary[key]]
    )


def _randomization(summary: Summary) -> Table:
    rows = [_row(*each) for each in summary["randomization"]["stddev"].items()]
    return Table(
        f"{summary['randomization']['members']} draws from B", ["", "root mean square"], rows
    )


def _members(summary: Summary) -> Table:
    initial, final = summary["spread"]["initial"], summary["spread"]["final"]
    rows = [_row(name, initial[name], final[name]) for name in initial]
    return Table(f"Spread of {summary['members']} members", ["", "initial", "final"], rows)


_MAKERS: dict[str, Callable[[Summary], Table]] = {
    "calibration": _calibration,
    "block tests": _records("Block tests, all passed", "block tests"),
    "dirac": _records("Dirac test: the response at each impulse", "dirac"),
    "randomization": _randomization,
    "cost": _cost,
    "rmse": _scores,
    "drift": _drift,
    "error": _error,
    "members": _members,
    "observations": _observations,
    "bias": _bias,
}
