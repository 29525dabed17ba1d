"""A run's summary as tables of text."""

from collections.abc import Callable, Iterator
from typing import Any

from toyvar.io.results import Summary
from toyvar.report.comparison_tables import Table, comparison_tables, with_interval
from toyvar.report.covariance_tables import covariance_tables


def tables(summary: Summary) -> Iterator[Table]:
    """Yield the tables that the summary has the keys for."""
    if "ranking" in summary:
        yield from comparison_tables(summary)
    if "covariances" in summary:
        yield from covariance_tables(summary)
    for key, make in _MAKERS.items():
        if summary.get(key) and (table := make(summary))[-1]:  # it has rows
            yield table
    if summary.get("bias"):
        yield from _bias(summary)


def description_tables(name: str, description: Summary) -> Iterator[Table]:
    """Yield the tables for what `toyvar inspect` found."""

    def cell(value: Any) -> object:
        return ", ".join(_row(*value)) if isinstance(value, list) else value

    facts = [
        _row(key, cell(value))
        for key, value in description.items()
        if not isinstance(value, dict) and key != "notes"
    ]
    facts += [_row("note", note) for note in description.get("notes", ())]
    yield (name, ["", ""], facts)
    for key, entries in description.items():
        if isinstance(entries, dict) and entries:
            columns = list(dict.fromkeys(column for entry in entries.values() for column in entry))
            rows = [
                _row(label, *(cell(entry.get(c, "")) for c in columns))
                for label, entry in entries.items()
            ]
            yield (key.capitalize(), ["", *columns], rows)


def _row(*cells: object) -> list[str]:
    return [f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in cells]


def _cost(summary: Summary) -> Table:
    keys = ["J", "Jb", "Jo", "Jc", "nobs"]
    rows = [
        _row(f"after loop {loop}" if loop else "background", *(cost[key] for key in keys))
        for loop, cost in enumerate(summary["cost"])
    ]
    return (f"Cost function, with {summary['iterations']} iterations", ["", *keys], rows)


def _scores(summary: Summary) -> Table:
    columns = {
        f"{stage} {label}": values
        for score, label in (("rmse", "RMSE"), ("spread", "spread"))
        for stage, values in summary[score].items()
        if values
    }
    if "free run rmse" in summary:
        columns["free run RMSE"] = summary["free run rmse"]

    def cell(key: str, name: str) -> str:
        ranked = key == "analysis RMSE"
        return with_interval(summary, name) if ranked else f"{columns[key][name]:#.3g}"

    names = summary["rmse"]["analysis"] or summary["spread"]["analysis"]
    rows = [[name, *(cell(key, name) for key in columns)] for name in names]
    title = f"Mean of cycles {summary['burn in'] + 1} to {summary['cycles']}"
    title += ", at the window's end"
    if any(summary.get("interval", {}).values()):
        title += ", with a 95% interval"
    return (title, ["", *columns], rows)


def _observations(summary: Summary) -> Table:
    rows, keys = [], {"locations": "locations", "outside": "outside the window"}
    if "cycles" in summary:
        on_files = any("outside" in space for space in summary["observations"].values())
        keys = {"outside": "in no window", "empty windows": "empty windows"} if on_files else {}
    if any(space.get("repeats") for space in summary["observations"].values()):
        keys["repeats"] = "repeats"
    for name, counts in summary["observations"].items():
        flags = dict(counts["flags"])
        passed = flags.pop("passed")
        rejected = ", ".join(f"{reason} {count}" for reason, count in flags.items())
        cells = [len(counts[key]) if key == "empty windows" else counts[key] for key in keys]
        rows.append(_row(name, *cells, passed, rejected or 0))
    title = "Observations after the burn-in" if "cycles" in summary else "Observations"
    return (title, ["", *keys.values(), "values used", "not used"], rows)


def _departures(summary: Summary) -> Table:
    keys = ["mean O-B", "assumed R", "R", "HBHt"]
    rows = [
        [f"{name}: {label}", *(f"{values[key]:.3g}" for key in keys)]
        for name, columns in summary["departures"].items()
        for label, values in columns.items()
        if "R" in values
    ]
    title = f"Desroziers's estimates of R and HBHᵀ, as variances. 2J/p is {summary['2J/p']:.3f}"
    return (title, ["", "mean O − B", "assumed R", "R", "HBHᵀ"], rows)


def _fits(summary: Summary) -> Table:
    """Tabulate departures. An OSSE is scored on its truth, so it shows only what is monitored."""
    keys = ["mean O-B", "rms O-B", "rms O-A", "mean absolute O-A"]
    rows = [
        [
            ("" if "R" in values else "* ") + f"{name}: {label}",
            f"{values['count']:,}",
            *(f"{values[key]:.3g}" for key in keys),
        ]
        for name, columns in summary["departures"].items()
        for label, values in columns.items()
        if "rms O-B" in values and not ("R" in values and "interval" in summary)
    ]
    header = ["", "count", "mean O − B", "RMS O − B", "RMS O − A", "mean |O − A|"]
    return ("Departures; * is only monitored", header, rows)


def _signal(summary: Summary) -> Table:
    rows = [[name, f"{value:.4g}"] for name, value in summary["degrees of freedom"].items()]
    return ("Degrees of freedom for signal", ["", "in one window"], rows)


def _impact(summary: Summary) -> Table:
    values = summary["impact"]
    totals = [("sum", sum(values.values())), ("actual change", summary["forecast error change"])]
    rows = [[name, f"{value:.4g}"] for name, value in (*values.items(), *totals)]
    return ("Impact on squared forecast error; negative is good", ["", "in one window"], rows)


def _leads(summary: Summary) -> Table:
    by_lead = summary["forecast rmse"]
    rows = [[lead, *(f"{v:.4g}" for v in values.values())] for lead, values in by_lead.items()]
    return ("Forecast RMSE", ["lead", *summary["rmse"]["analysis"]], rows)


def _tuned(summary: Summary) -> Table:
    rows = [
        [name.replace("radius", "support radius"), f"{v:.4g}"]
        for name, v in summary["tuned"].items()
    ]
    return ("Self-tuned, mean after the burn-in", ["", ""], rows)


def _bias(summary: Summary) -> Iterator[Table]:
    for name, predictors in summary["bias"].items():
        channels = summary["bias channels"][name]
        rows = [
            [str(channel), *(f"{values[index]:.4g}" for values in predictors.values())]
            for index, channel in enumerate(channels)
        ]
        if predictors:
            yield (f"Bias coefficients of {name}", ["", *predictors], rows)


def _drift(summary: Summary) -> Table:
    rows = [[name, f"{value:.3g}"] for name, value in summary["drift"].items()]
    return (f"Forecast of {summary['steps']} steps", ["", "relative change"], rows)


def _error(summary: Summary) -> Table:
    rows = [[name, f"{e['l2']:.3g}", f"{e['linf']:.3g}"] for name, e in summary["error"].items()]
    return ("Normalized error against the exact solution", ["", "l2", "maximum"], rows)


def _calibration(summary: Summary) -> Table:
    labels = {
        "stddev": "standard deviation, area mean",
        "radius": "support radius, median",
        "vertical radius": "vertical support radius, median",
        "localization radius": "localization support radius, median",
        "localization vertical radius": "vertical localization support radius, median",
        "weights": "hybrid weight, area mean",
        "climatological": "climatological covariance",
    }
    found = summary["calibration"]

    def units(key: str, name: str) -> str:
        stated = found.get(f"{key} units", {}).get(name, "levels")
        return f", in {stated}" if "vertical" in key else ""

    rows = [
        _row(label, name + units(key, name), value)
        for key, label in labels.items()
        for name, value in found.get(key, {}).items()
    ]
    for balanced, sources in found["balance"].items():
        rows += [
            _row("regression, area mean", f"{balanced} on {name}", value)
            for name, value in sources.items()
        ]
    return ("Calibration (radii in m, or in grid points on the ring)", ["", "of", "value"], rows)


def _records(title: str, key: str) -> Callable[[Summary], Table]:
    return lambda summary: (
        title,
        list(summary[key][0]),
        [_row(*record.values()) for record in summary[key]],
    )


def _randomization(summary: Summary) -> Table:
    rows = [_row(*item) for item in summary["randomization"]["stddev"].items()]
    return (f"{summary['randomization']['members']} draws from B", ["", "root mean square"], rows)


def _members(summary: Summary) -> Table:
    spread = summary.get("spread", {})
    names = next(iter(spread.values()), ())
    rows = [_row(name, *(values[name] for values in spread.values())) for name in names]
    return (f"Spread of {summary['members']} members", ["", *spread], rows)


def _runs(summary: Summary) -> Table:
    records = []
    for run in summary["runs"]:
        record = {"": run["name"], "folder": run["folder"]}
        if cost := run.get("cost"):
            record |= {"first J": cost[0]["J"], "last J": cost[-1]["J"]}
        if spaces := run.get("observations"):
            record["values used"] = sum(space["flags"]["passed"] for space in spaces.values())
        records.append(record)
    header = list(dict.fromkeys(key for record in records for key in record))
    return ("Members", header, [_row(*(r.get(key, "") for key in header)) for r in records])


def _mean_departures(summary: Summary) -> Table:
    rows = [
        _row(f"{name}: {label}", *(values.get(key, "") for key in ("rms O-B", "rms O-A")))
        for name, columns in summary["mean departures"].items()
        for label, values in columns.items()
    ]
    return ("Departures from the members' mean", ["", "RMS O − B", "RMS O − A"], rows)


def _fsoi(summary: Summary) -> Table:
    rows = [_row(*item) for item in summary["fsoi"]["impact"].items()]
    if test := summary["fsoi"].get("test"):
        rows.append(["increment test", "passed" if test["passed"] else "failed"])
    return ("Impact on the forecast's error; negative is good", ["", "sum"], rows)


def _parameters(summary: Summary) -> Table:
    rows = [_row(*item) for item in summary["parameters"].items()]
    return ("The model's estimated parameters", ["", "value"], rows)


def _model_error(summary: Summary) -> Table:
    mean, rms = summary["model error"]["mean"], summary["model error"]["rms"]
    rows = [_row(name, mean[name], rms[name]) for name in mean]
    return ("The model's estimated error, averaged in time", ["", "mean", "RMS"], rows)


_MAKERS: dict[str, Callable[[Summary], Table]] = {
    "cost": _cost,
    "rmse": _scores,
    "forecast rmse": _leads,
    "tuned": _tuned,
    "parameters": _parameters,
    "model error": _model_error,
    "error": _error,
    "drift": _drift,
    "members": _members,
    "runs": _runs,
    "mean departures": _mean_departures,
    "fsoi": _fsoi,
    "calibration": _calibration,
    "block tests": _records("Block tests, all passed", "block tests"),
    "dirac": _records("Dirac test: the response at each impulse", "dirac"),
    "randomization": _randomization,
    "observations": _observations,
    "departures": _fits,
    "2J/p": _departures,
    "degrees of freedom": _signal,
    "impact": _impact,
}
