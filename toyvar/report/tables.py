"""A run's summary as tables of text."""

import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from itertools import zip_longest
from operator import call
from typing import Any

from toyvar.core.display import three_digits
from toyvar.diagnostics.names import ALL
from toyvar.io.results import Summary
from toyvar.report.comparison_tables import (
    Table,
    comparison_tables,
    margin,
    with_interval,
)
from toyvar.report.covariance_tables import covariance_tables
from toyvar.report.forecast_tables import forecast_tables

GAP = 2  # spaces between columns, in a terminal


def tables(summary: Summary) -> Iterator[Table]:
    """Yield the tables that the summary has the keys for, unless they have no rows."""
    if "ranking" in summary:
        yield from comparison_tables(summary)
    if "covariances" in summary:
        yield from covariance_tables(summary)
    for make in (_estimates, _forecasts, _covariance, _observed):
        yield from (table for table in make(summary) if table[-1])
    if summary.get("bias"):
        yield from _bias(summary)


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number, with any interval and star. It must stay on one line."""
    return bool(re.fullmatch(r"[-+]?\d[-+\d.,e%]*( ?± ?\S+)?( ?\*)?", cell))


def fitted(table: Table, width: int) -> Iterator[tuple[Table, list[int]]]:
    """Yield a table with the widths of its columns, for a terminal. Only words are wrapped.

    A table that is still too wide comes in parts, each with the first column.
    """
    title, header, rows = table
    columns = list(zip(header, *rows, strict=True))
    most = [max(1, *map(len, column)) for column in columns]
    least = [
        max(len(c) if is_number(c) else min(max(map(len, c.split(" "))), 20) for c in column)
        for column in columns
    ]
    parts = [[0]]
    for index in range(1, len(columns)):
        if len(parts[-1]) > 1 and sum(least[k] + GAP for k in (*parts[-1], index)) > width:
            parts.append([0])
        parts[-1].append(index)
    for part in parts:
        widths = {k: most[k] for k in part}
        while sum(widths.values()) + GAP * len(part) > width:
            if not (slack := [k for k in part if widths[k] > least[k]]):
                break
            # Headings wrap first, and then the widest column.
            widths[max(slack, key=lambda k: (widths[k] > _longest(rows, k), widths[k]))] -= 1
        heading, *cells = ([row[k] for k in part] for row in (header, *rows))
        yield (title if part is parts[0] else "", heading, cells), list(widths.values())


def lines(table: Table, widths: list[int], width: int) -> tuple[list[str], list[str], list[str]]:
    """Return the lines of a fitted table's title, headings and rows. Numbers are set right."""
    title, header, rows = table
    sides = [
        str.rjust if k and any(is_number(row[k]) for row in rows) else str.ljust
        for k in range(len(header))
    ]

    def wrapped(cells: list[str], step: int) -> list[str]:
        """Return a row's lines. With a step of −1, its cells end on the same line."""
        parts = (_wrap(*pair)[::step] for pair in zip(cells, widths, strict=True))
        return [
            " " + (" " * GAP).join(map(call, sides, line, widths))
            for line in zip_longest(*parts, fillvalue="")
        ][::step]

    heading = wrapped(header, -1) if any(header) else []
    return _wrap(title, width), heading, [line for row in rows for line in wrapped(row, 1)]


def _wrap(text: str, width: int) -> list[str]:
    return textwrap.wrap(text, max(width, 1), break_on_hyphens=False)


def _longest(rows: list[list[str]], column: int) -> int:
    return max((len(row[column]) for row in rows), default=0)


def description_tables(name: str, description: Summary) -> Iterator[Table]:
    """Yield the tables for what `toyvar inspect` found."""

    def cell(value: Any) -> object:
        return ", ".join(_row(*value)) if isinstance(value, list) else value

    facts = [
        (key, cell(value))
        for key, value in description.items()
        if not isinstance(value, dict) and key != "notes"
    ]
    facts += [("note", note) for note in description.get("notes", ())]
    yield _table(name, ["", ""], facts)
    for key, entries in description.items():
        if isinstance(entries, dict) and entries:
            records = [
                {"": label} | {column: cell(value) for column, value in entry.items()}
                for label, entry in entries.items()
            ]
            yield _from_records(key.capitalize(), records)


def _row(*cells: object, digits: int = 6) -> list[str]:
    return [f"{cell:.{digits}g}" if isinstance(cell, float) else str(cell) for cell in cells]


def _table(title: str, header: list[str], rows: Iterable[Iterable[Any]], digits: int = 6) -> Table:
    return title, header, [_row(*row, digits=digits) for row in rows]


def _from_records(title: str, records: list[Summary], digits: int = 6) -> Table:
    """Return a row for each record, and a column for each key that any of them has."""
    header = list(dict.fromkeys(key for record in records for key in record))
    rows = ([record.get(key, "") for key in header] for record in records)
    return _table(title, header, rows, digits)


def _from_columns(title: str, columns: Mapping[str, Summary], digits: int = 6) -> Table:
    """Return a table of columns, each of which has its values by the name of the row."""
    names = next(iter(columns.values()), ())
    rows = ([name, *(column[name] for column in columns.values())] for name in names)
    return _table(title, ["", *columns], rows, digits)


def _estimates(summary: Summary) -> Iterator[Table]:
    if costs := summary.get("cost"):
        keys = ["J", "Jb", "Jo", "Jc", "nobs"]
        rows = [
            [f"after loop {loop}" if loop else "background", *(cost[key] for key in keys)]
            for loop, cost in enumerate(costs)
        ]
        yield _table(f"Cost function, with {summary['iterations']} iterations", ["", *keys], rows)
    if summary.get("rmse"):
        yield _scores(summary)
    yield from forecast_tables(summary)
    if tuned := summary.get("tuned"):
        rows = [[name.replace("radius", "support radius"), value] for name, value in tuned.items()]
        yield _table("Self-tuned, mean after the burn-in", ["", ""], rows, digits=4)
    if parameters := summary.get("parameters"):
        yield _from_columns("The model's estimated parameters", {"value": parameters})
    if error := summary.get("model error"):
        columns = {"mean": error["mean"], "RMS": error["rms"]}
        yield _from_columns("The model's estimated error, averaged in time", columns)


def _forecasts(summary: Summary) -> Iterator[Table]:
    if errors := summary.get("error"):
        title = "Normalized error against the exact solution"
        rows = [[name, error["l2"], error["linf"]] for name, error in errors.items()]
        yield _table(title, ["", "l2", "maximum"], rows, digits=3)
    if drift := summary.get("drift"):
        title = f"Forecast of {summary['steps']} steps"
        yield _from_columns(title, {"relative change": drift}, digits=3)
    if count := summary.get("members"):
        yield _from_columns(f"Spread of {count} members", summary.get("spread", {}))
    if runs := summary.get("runs"):
        yield _from_records("Members", [_member_record(run) for run in runs])
    rows = [
        [label, values.get("rms O-B", ""), values.get("rms O-A", "")]
        for label, values in _by_quantity(summary.get("mean departures", {}))
    ]
    yield _table("Departures from the members' mean", ["", "RMS O − B", "RMS O − A"], rows)
    if fsoi := summary.get("fsoi"):
        rows = list(fsoi["impact"].items())
        if test := fsoi.get("test"):
            rows.append(["increment test", "passed" if test["passed"] else "failed"])
        yield _table("Impact on the forecast's error; negative is good", ["", "sum"], rows)


def _covariance(summary: Summary) -> Iterator[Table]:
    if found := summary.get("calibration"):
        yield _calibration(found)
    if tests := summary.get("block tests"):
        yield _from_records("Block tests, all passed", tests, digits=2)
    if impulses := summary.get("dirac"):
        yield _from_records("Dirac test: the response at each impulse", impulses)
    if draws := summary.get("randomization"):
        columns = {"root mean square": draws["stddev"]}
        yield _from_columns(f"{draws['members']} draws from B", columns)


def _observed(summary: Summary) -> Iterator[Table]:
    if summary.get("observations"):
        yield _observations(summary)
    if summary.get("departures"):
        yield _fits(summary)
    if summary.get("2J/p"):
        yield _desroziers(summary)
    if signal := summary.get("degrees of freedom"):
        yield _from_columns("Degrees of freedom for signal", {"in one window": signal}, digits=4)
    runs = summary.get("variants", {"": summary})
    if found := {n: run["analysis stddev"] for n, run in runs.items() if "analysis stddev" in run}:
        title = "Standard deviation of the analysis's error if B and R are right, as an RMS"
        if error := max(own["relative error"] for own in found.values()):
            title += f". At a point, its relative standard error is at most {error:.1%}"
        yield _by_run(title, {name: own["rms"] for name, own in found.items()})
    if impacts := {name: _impacts(run) for name, run in runs.items() if run.get("impact")}:
        title = "Impact on squared forecast error in one window, with any 95% intervals"
        yield _by_run(f"{title}; negative is good", impacts)


def _impacts(run: Summary) -> Summary:
    intervals, impacts = run.get("impact interval", {}), run["impact"]
    cells = {n: f"{mean:.3g}{margin(intervals.get(n, {}).get(ALL))}" for n, mean in impacts.items()}
    return cells | {"sum": sum(impacts.values()), "actual change": run["forecast error change"]}


def _by_run(title: str, runs: Mapping[str, Summary]) -> Table:
    """Return a column for each run, or a row if there are more than three."""
    keys = dict.fromkeys(key for own in runs.values() for key in own)
    rows = [["", *runs], *([key, *(own.get(key, "") for own in runs.values())] for key in keys)]
    header, *rows = map(list, zip(*rows, strict=True)) if len(runs) > 3 else rows
    return _table(title, header, rows, digits=3)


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
        return with_interval(summary, name) if ranked else three_digits(columns[key][name])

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


def _by_quantity(departures: Summary) -> Iterator[tuple[str, Summary]]:
    for name, columns in departures.items():
        for label, values in columns.items():
            yield f"{name}: {label}", values


def _desroziers(summary: Summary) -> Table:
    rows = [
        [label, *(values[key] for key in ("mean O-B", "assumed R", "R", "HBHt"))]
        for label, values in _by_quantity(summary["departures"])
        if "R" in values
    ]
    title = f"Desroziers's estimates of R and HBHᵀ, as variances. 2J/p is {summary['2J/p']:.3f}"
    return _table(title, ["", "mean O − B", "assumed R", "R", "HBHᵀ"], rows, digits=3)


def _fits(summary: Summary) -> Table:
    """Tabulate departures. An OSSE is scored on its truth, so it shows only what is monitored."""
    keys = ["mean O-B", "rms O-B", "rms O-A", "mean absolute O-A"]
    rows = [
        [label if "R" in values else f"* {label}", f"{values['count']:,}", *map(values.get, keys)]
        for label, values in _by_quantity(summary["departures"])
        if "rms O-B" in values and not ("R" in values and "interval" in summary)
    ]
    header = ["", "count", "mean O − B", "RMS O − B", "RMS O − A", "mean |O − A|"]
    return _table("Departures; * is only monitored", header, rows, digits=3)


def _bias(summary: Summary) -> Iterator[Table]:
    for name, predictors in summary["bias"].items():
        if predictors:
            channels = map(str, summary["bias channels"][name])
            rows = zip(channels, *predictors.values(), strict=True)
            yield _table(f"Bias coefficients of {name}", ["", *predictors], rows, digits=4)


def _calibration(found: Summary) -> Table:
    labels = {
        "stddev": "standard deviation, area mean",
        "radius": "support radius, median",
        "vertical radius": "vertical support radius, median",
        "localization radius": "localization support radius, median",
        "localization vertical radius": "vertical localization support radius, median",
        "weights": "hybrid weight, area mean",
        "climatological": "climatological covariance",
    }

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


def _member_record(run: Summary) -> Summary:
    record = {"": run["name"], "folder": run["folder"]}
    if cost := run.get("cost"):
        record |= {"first J": cost[0]["J"], "last J": cost[-1]["J"]}
    if spaces := run.get("observations"):
        record["values used"] = sum(space["flags"]["passed"] for space in spaces.values())
    return record
