"""The forecast scores of a comparison as a dataset, and as a table for a spreadsheet."""

from collections.abc import Sequence
from datetime import timedelta
from itertools import product
from typing import Any

import numpy as np

from toyvar.apps.comparison.files import value_at, write_rows
from toyvar.core.layout import Entry
from toyvar.core.time import parse_duration
from toyvar.diagnostics.forecast_scores import Cell
from toyvar.diagnostics.names import SCORES
from toyvar.diagnostics.outcomes import VariantScores
from toyvar.io.netcdf import write_netcdf
from toyvar.io.output import Output
from toyvar.io.results import Summary

_PARTS = {"difference": ("mean",), "low": ("interval", 0), "high": ("interval", 1)}


def write_forecasts(output: Output, outcomes: Sequence[VariantScores], summary: Summary) -> None:
    """Write each seed's scores, and the summary's differences. What a variant lacks is NaN."""
    if not (cells := [cell for outcome in outcomes for cell in outcome.forecasts.samples]):
        return
    units = {name: unit for outcome in outcomes for name, unit in outcome.forecasts.units.items()}
    leads = sorted({cell.lead for cell in cells}, key=parse_duration)
    axes: dict[str, list[Any]] = {
        "variant": [outcome.name for outcome in outcomes],
        "lead": [parse_duration(lead) / timedelta(hours=1) for lead in leads],
        "region": list(dict.fromkeys(cell.region for cell in cells)),
        "variable": list(units),
    }
    shape, seeds = [len(values) for values in axes.values()], summary["seeds"]
    entries = {name: Entry((name,), values) for name, values in axes.items()}
    entries |= {
        "lead": Entry(("lead",), axes["lead"], {"long_name": "lead time in hours"}),
        "seed": Entry(("seed",), seeds),
        "bound": Entry(("bound",), ["low", "high"]),
        "units": Entry(("variable",), list(units.values())),
    }
    rows, columns = list(product(outcomes, leads, axes["region"], units)), {}
    for score, words in SCORES.items():
        means, paired = np.full((len(rows), len(seeds)), np.nan), np.empty((len(rows), 3))
        for row, (outcome, *place) in enumerate(rows):
            if (samples := outcome.forecasts.samples.get(cell := Cell(score, *place))) is not None:
                means[row] = np.ma.masked_invalid(samples).mean(axis=1).filled(np.nan)
            tree = summary["variants"][outcome.name]["forecast difference"]
            paired[row] = [value_at(tree, *cell, *keys) for keys in _PARTS.values()]
        label = {"long_name": f"{words} of the variant less that of {summary['reference']}"}
        entries |= {
            score: Entry((*axes, "seed"), means.reshape(*shape, -1), {"long_name": words}),
            f"{score}_difference": Entry((*axes,), paired[:, 0].reshape(shape), label),
            f"{score}_interval": Entry((*axes, "bound"), paired[:, 1:].reshape(*shape, 2)),
        }
        columns[score] = means.mean(axis=1)
        columns |= {f"{score} {part}": paired[:, k] for k, part in enumerate(_PARTS)}
    title = "Scores of each variant's forecasts"
    write_netcdf(output.dataset("forecast-scores"), "forecast comparison", title, entries)
    table = [
        [*labels, *values]
        for labels, *values in zip(product(*axes.values()), *columns.values(), strict=True)
        if np.isfinite(values).any()
    ]
    header = ["variant", "lead (hours)", "region", "variable", *columns]
    write_rows(output.file("forecast-scores.csv"), [header, *table])
