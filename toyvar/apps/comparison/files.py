"""A comparison as one dataset, and as a table for a spreadsheet."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from datetime import timedelta
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from toyvar.core.atomic import write_text
from toyvar.core.layout import Entry
from toyvar.core.time import from_seconds, parse_duration
from toyvar.diagnostics.intervals import interval
from toyvar.diagnostics.outcomes import VariantScores
from toyvar.diagnostics.scores import STAGES
from toyvar.diagnostics.verification import MEASURES
from toyvar.io.netcdf import write_netcdf
from toyvar.io.results import Summary
from toyvar.report.comparison_tables import health_faults, score_of


def value_at(tree: Any, *keys: Any) -> float:
    """Return the number at the end of these keys, or NaN if there is none."""
    for key in keys:
        try:
            tree = tree[key]
        except (KeyError, IndexError, TypeError):
            return np.nan
    return np.nan if tree is None else tree


def _measures(score: str) -> Sequence[str]:
    return MEASURES if score in MEASURES else [score]


def write_dataset(
    path: Path, outcomes: Sequence[VariantScores], seeds: Sequence[int], score: str
) -> None:
    """Write a comparison as netCDF. What a variant lacks, such as a static B's spread, is NaN."""
    units = {name: unit for outcome in outcomes for name, unit in outcome.units.items()}
    leads = sorted(
        {t for outcome in outcomes for t in outcome.means.get("forecast rmse", ())},
        key=parse_duration,
    )
    histograms = (outcome.means.get("rank histogram", {}) for outcome in outcomes)
    bins = max((len(shares) for found in histograms for shares in found.values()), default=0)
    times = np.unique(np.concatenate([outcome.cycle_times for outcome in outcomes]))
    axes: dict[str, Sequence[Any]] = {
        "variant": outcomes,
        "other": outcomes,
        "seed": range(len(seeds)),
        "stage": STAGES,
        "variable": list(units),
        "lead": leads,
        "rank": range(bins),
        "bound": ("low", "high"),
    }

    def table(label: str, dimensions: str, value: Any, last: tuple[str, ...] = ()) -> Entry:
        names = (*dimensions.split(), *last)
        values = [value(*point) for point in product(*(axes[name] for name in dimensions.split()))]
        shape = [len(axes[name]) for name in names]
        return Entry(names, np.array(values, dtype=float).reshape(shape), {"long_name": label})

    def series(variant: VariantScores, name: str) -> Any:
        values = np.full((len(seeds), len(times)), np.nan)
        values[:, times.searchsorted(variant.cycle_times)] = variant.history.get(name, np.nan)
        return values

    def text(dimension: str, values: Sequence[str]) -> Entry:
        return Entry((dimension,), np.array(values, dtype=object))

    entries = {
        name: text(name, [outcome.name for outcome in outcomes]) for name in ("variant", "other")
    }
    entries |= {name: text(name, axes[name]) for name in ("stage", "variable", "bound")}
    hours = [parse_duration(lead) / timedelta(hours=1) for lead in leads]
    entries |= {
        "seed": Entry(("seed",), seeds),
        "time": Entry.times("time", map(from_seconds, times)),
        "lead": Entry(("lead",), hours, {"long_name": "lead time in hours"}),
        "status": text("variant", [outcome.status for outcome in outcomes]),
        "units": text("variable", list(units.values())),
    }
    axes["time"] = range(len(times))
    for key in _measures(score):
        entries[key.replace(" ", "_")] = table(
            f"{key}, mean after the burn-in",
            "variant seed stage variable",
            lambda v, seed, stage, name, key=key: value_at(v.runs, seed, key, stage, name),
        )
    entries |= {
        f"analysis_{score}".replace(" ", "_"): table(
            "in each cycle", "variant variable", series, ("seed", "time")
        ),
        "interval": table(
            f"95% interval of the analysis {score}",
            "variant variable",
            lambda v, name: interval(v.errors[name]) if name in v.errors else (np.nan,) * 2,
            ("bound",),
        ),
        "forecast_rmse": table(
            "by lead time",
            "variant variable lead",
            lambda v, name, t: value_at(v.means, "forecast rmse", t, name),
        ),
        "rank_histogram": table(
            "of the truth in the background ensemble",
            "variant variable rank",
            lambda v, name, rank: value_at(v.means, "rank histogram", name, rank),
        ),
    }
    for name, label, keys in (
        ("iterations", "in a cycle", ("iterations",)),
        ("seconds", "of cycling", ("seconds", "cycling")),
        ("model_steps", "in a cycle", ("model steps",)),
    ):
        entries[name] = table(
            label, "variant seed", lambda v, s, keys=keys: value_at(v.runs, s, *keys)
        )
    axes["part"] = range(3)
    paired = table("", "variant other variable", VariantScores.difference, ("part",))
    label = f"analysis {score} of the variant less that of the other"
    pairs = paired.dimensions[:3]
    entries["difference"] = Entry(pairs, paired.values[..., 0], {"long_name": label})
    entries["difference_interval"] = Entry((*pairs, "bound"), paired.values[..., 1:])
    write_netcdf(path, "comparison", "Variants of a cycled experiment", entries)


def write_csv(path: Path, summary: Summary) -> None:
    """Write one row for each variant and variable, in the order of the ranking."""
    score = score_of(summary)
    columns: dict[str, tuple[Any, ...]] = {
        f"{stage} {key}": (key, stage, ...)
        for key in _measures(score)
        for stage in reversed(STAGES)
    }
    columns |= {f"{score} low": ("interval", ..., 0), f"{score} high": ("interval", ..., 1)}
    columns |= {"difference": ("difference", ..., "mean")}
    columns |= {"difference low": ("difference", ..., "interval", 0)}
    columns |= {"difference high": ("difference", ..., "interval", 1)}
    columns |= {"iterations": ("iterations",), "seconds": ("seconds", "cycling")}
    columns |= {"seconds per cycle": ("seconds", "per cycle")}
    columns |= {"model steps per cycle": ("model steps",)}
    rows: list[list[Any]] = [["rank", "variant", "status", "variable", *columns, "health", "tuned"]]
    for rank, name in enumerate(summary["ranking"], start=1):
        variant = summary["variants"][name]
        tuned = json.dumps(variant["tuned"], ensure_ascii=False) if "tuned" in variant else ""
        notes = [", ".join(health_faults(variant)), tuned]
        for variable in variant["interval"] or [""]:
            values = [
                value_at(variant, *(variable if k is ... else k for k in keys))
                for keys in columns.values()
            ]
            rows.append([rank, name, variant["status"], variable, *values, *notes])
    write_rows(path, rows)


def write_rows(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    """Write CSV. NaN is left empty, and text that a spreadsheet takes for a formula is escaped."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return "'" + value if value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
        return value if np.isfinite(value) else ""

    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerows(map(cell, row) for row in rows)
    write_text(path, text.getvalue())
