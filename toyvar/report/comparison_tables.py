"""A comparison's summary as tables of text."""

from collections.abc import Collection, Iterator
from typing import Any

from toyvar.core.display import three_digits
from toyvar.io.results import Summary

Table = tuple[str, list[str], list[list[str]]]  # a title, a header and rows


def comparison_tables(summary: Summary) -> Iterator[Table]:
    for make in (_ranking, _bursts, _tuned, _health, _warnings, _failures):
        if (table := make(summary))[2]:
            yield table


def score_of(summary: Summary) -> str:
    """Return the key of what the variants are ranked by."""
    return str(summary.get("score", "rmse"))


def score_words(summary: Summary) -> str:
    """Return what the variants are ranked by, as in "RMSE of x"."""
    variable = summary["ranked by"]
    if not (withheld := summary.get("withheld")):
        return f"RMSE of {variable}"
    return (
        f"{score_of(summary)} of {variable} at {withheld[variable]['stations']:,} withheld stations"
    )


def health_faults(variant: Summary) -> list[str]:
    """Return the names of the health checks that a variant fails, on any seed."""
    names = ["diverged"] if variant["status"] == "diverged" else []
    return list(dict.fromkeys([*names, *(entry["name"] for entry in variant.get("health", ()))]))


def short_names(paths: Collection[str]) -> dict[str, str]:
    """Return the last key of each path, with as many before it as tell it from the others."""

    def short(path: str) -> str:
        keys = path.split(".")
        for first in range(len(keys) - 1, 0, -1):
            end = ".".join(keys[first:])
            alike = sum(f".{other}".endswith(f".{end}") for other in paths)
            if alike == 1 and not keys[first].isdecimal():
                return end
        return path

    return {path: short(path) for path in paths}


def value_text(value: Any) -> str:
    if isinstance(value, dict):
        value = "{" + ", ".join(f"{key}: {value_text(item)}" for key, item in value.items()) + "}"
    return f"{value:.4g}" if isinstance(value, float) else f"{value!s:.40}"


def with_interval(scores: Summary, variable: str, score: str = "rmse") -> str:
    """Return the analysis's score as text, with the half-width of its interval."""
    return three_digits(scores[score]["analysis"][variable]) + margin(scores["interval"][variable])


def margin(bounds: list[float] | None) -> str:
    return f" ± {(bounds[1] - bounds[0]) / 2:.2g}" if bounds else ""


def _ranking(summary: Summary) -> Table:
    variable, rows = summary["ranked by"], []
    score, withheld = score_of(summary), summary.get("withheld")
    for name in summary["ranking"]:
        variant = summary["variants"][name]
        if variant["status"] == "failed":
            rows.append([name, "failed", "", "", "", "", ""])
            continue
        error, difference = with_interval(variant, variable, score), ""
        if name != summary["reference"] and (change := variant["difference"].get(variable)):
            star = " *" if change["clear"] else ""
            difference = f"{change['mean']:+.2g}{margin(change['interval'])}{star}"
        beside = (variant[score]["background"] if withheld else variant["spread"]["analysis"]).get(
            variable
        )
        seconds, steps = variant["seconds"].get("per cycle"), variant.get("model steps")
        cost = (
            f"{variant['iterations']:.0f}",
            "" if seconds is None else f"{1e3 * seconds:.{2 if seconds < 0.01 else 0}f}",
            "" if steps is None else f"{steps:,.0f}",
        )
        label = f"{name} ({', '.join(notes)})" if (notes := health_faults(variant)) else name
        rows.append([label, error, difference, three_digits(beside) if beside else "", *cost])
    luck = ", with simultaneous intervals" if summary.get("simultaneous") else ""
    samples = "the stations" if withheld else f"{len(summary['seeds'])} seed(s)"
    title = (
        f"Analysis {score_words(summary)}, with 95% intervals from {samples}. "
        f"Differences are from {summary['reference']}{luck}; * is more than noise. "
        "Iterations, milliseconds and model steps are those of one cycle"
    )
    names = ("O − A", "difference", "O − B") if withheld else ("RMSE", "difference", "spread")
    table = [["", *names, "iter.", "ms", "steps"], *rows]
    if not any(row[3] for row in rows):  # no variant has a spread
        table = [row[:3] + row[4:] for row in table]
    return title, table[0], table[1:]


def bursts_of(variant: Summary, variable: str) -> list[str]:
    """Return which of a variant's two intervals are too narrow, as their series have bursts."""
    found = {
        "RMSE": variable in variant.get("bursts", ()),
        "difference": variant["difference"].get(variable, {}).get("bursts"),
    }
    return [name for name, bursts in found.items() if bursts]


def _bursts(summary: Summary) -> Table:
    rows = [
        [name, " and ".join(found)]
        for name in summary["ranking"]
        if (found := bursts_of(summary["variants"][name], summary["ranked by"]))
    ]
    return "Intervals that are too narrow, as errors come in rare bursts", ["", "interval of"], rows


def _tuned(summary: Summary) -> Table:
    rows = []
    for name in summary["ranking"]:
        variant = summary["variants"][name]
        tuned, search = variant.get("tuned", {}), variant.get("search")
        values = [f"{key} {value_text(tuned[path])}" for path, key in short_names(tuned).items()]
        runs = search["runs"] if search else []
        cost = f"{len(runs)} ({sum(bool(run['stopped']) for run in runs)})" if runs else "none"
        if values:
            rows.append([name, ", ".join(values), cost])
    if all(row[2] == "none" for row in rows):
        return "Tuned values, with no search in this run", ["", ""], [row[:2] for row in rows]
    return "Tuned values", ["", "values", "runs of the search (stopped)"], rows


def _health(summary: Summary) -> Table:
    """Return three rows for each kind of entry, with the words of the first seed that has it."""
    rows = []
    for name in summary["ranking"]:
        kinds: dict[str, list[Summary]] = {}
        for entry in summary["variants"][name].get("health", ()):
            kinds.setdefault(entry["name"], []).append(entry)
        for entries in kinds.values():
            seeds = dict.fromkeys(entry["seed"] for entry in entries)
            where, first = f"With seed{'s' * (len(seeds) > 1)} {', '.join(seeds)}", entries[0]
            rows.append([name, f"{where}: {first['seen']}"])
            rows += [["", f"Likely cause: {first['cause']}"], ["", f"Try: {first['try']}"]]
    return "Health", ["", ""], rows


def _warnings(summary: Summary) -> Table:
    variants = summary["variants"].items()
    rows = [[name, text] for name, variant in variants for text in variant.get("warnings", ())]
    return "Warnings of the searches", ["", ""], rows


def _failures(summary: Summary) -> Table:
    rows = [
        [name, str(seed), message]
        for name, variant in summary["variants"].items()
        for seed, message in variant.get("failures", {}).items()
    ]
    return "Failed runs", ["", "seed", "cause"], rows
