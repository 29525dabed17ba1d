"""Departures by obs space: O − B and O − A, Desroziers's estimates, and each space's influence."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np
from pydantic import Field, PositiveInt

from toyvar.config.options import Options
from toyvar.config.section import Section
from toyvar.core.arrays import Array, kernel
from toyvar.core.layout import Entry
from toyvar.diagnostics.desroziers import DesroziersMatrix
from toyvar.diagnostics.influence import signal
from toyvar.io.netcdf import write_netcdf
from toyvar.io.output import Output
from toyvar.io.results import Summary
from toyvar.methods.base import AnalysisResult
from toyvar.obs.quality import Flag, named_counts
from toyvar.observing.observer import Observer
from toyvar.variational.inner_problem import InnerProblem

# Sums over the observations that were assimilated, but for the outliers of a robust obs space.
# With the true B and R, the third is
# E[(O − A)(O − B)] = R, and the fourth E[(A − B)(O − B)] = H B Hᵀ (Desroziers et al., 2005).
SUMS = ("count", "assumed R", "R", "HBHt", "mean O-B")
SHARES = ("degrees of freedom", "impact")  # means for one window
# In each window, of all that passed quality control, whether assimilated or only monitored.
FITS = tuple(f"{what} O-{stage}" for what in ("mean", "mean absolute", "rms") for stage in "BA")
PASSED, PASSIVE = Flag.PASSED.value, Flag.PASSIVE.value


class DiagnosticsOptions(Options):
    """Measures of an analysis that cost extra work, and so must be asked for."""

    # The random probes in each window that estimate the trace of HK. Each solves the inner loop
    # again.
    degrees_of_freedom: int = Field(0, ge=0, le=10_000)
    # Writes the standard deviation of the analysis's error. A number sets the draws, which for true
    # are 1,024, or 256 for over 10,000 values.
    analysis_stddev: bool | PositiveInt = False

    @classmethod
    def translate(cls, section: Section) -> None:
        if isinstance(section.get("degrees of freedom"), bool):
            section["degrees of freedom"] = int(section["degrees of freedom"])
        if not isinstance(draws := section.get("analysis stddev") or 0, int) or draws < 0:
            raise section.error("analysis stddev", "must be true, false, or a number of draws.")


class DepartureStatistics:
    """Sums of departures. `fits` has, for each obs space and window, a count and those of FITS."""

    def __init__(self, observers: Sequence[Observer], burn_in: int = 0) -> None:
        self.observers = observers
        self.names = [observer.name for observer in observers]
        self.burn_in = burn_in
        self.sums = [
            np.zeros((len(SUMS) + len(SHARES), observer.obs.shape[1])) for observer in observers
        ]
        self.flags = np.zeros((len(observers), max(Flag) + 1), dtype=int)
        self.fits: list[list[Array]] = [[] for _ in observers]
        self.empty: list[list[int]] = [[] for _ in observers]  # windows with no observations
        self.outliers = np.zeros(len(observers), dtype=int)
        self.last_outliers = 0.0, 0.0  # of the last window: their count, and their share of Jo
        self.matrices = {
            index: DesroziersMatrix(observer.options.desroziers, observer)
            for index, observer in enumerate(observers)
            if observer.options.desroziers
        }
        self.windows = 0  # after the burn-in
        self.probed = False
        self.error_change: float | None = None  # the sum of the actual changes in forecast error

    def add(self, analysis: AnalysisResult, number: int = 0) -> None:
        scored, self.last_outliers = number >= self.burn_in, (0.0, 0.0)
        self.windows += scored
        pairs = zip(analysis.observed, _linear_oman(analysis), strict=True)
        for index, (result, linear) in enumerate(pairs):
            r, totals = result.last.weighting, (self.sums[index], self.flags[index])
            errors, fits = r.errors, np.zeros((1 + len(FITS), r.errors.shape[1]))
            if scored and r.robust:
                far, (count, cost) = r.outliers(linear), self.last_outliers
                self.outliers[index] += far.sum()
                self.last_outliers = count + far.sum(), cost + r.costs(linear)[far].sum()
                errors = np.where(far, np.inf, errors)
            if scored and index in self.matrices:
                self.matrices[index].add(result.obs, np.isfinite(errors), linear, result.ombg)
            found = result.flags, errors, result.ombg, result.oman, linear
            _add_departures(*found, fits, *totals, scored)
            self.fits[index].append(fits)
            if not errors.size:
                self.empty[index].append(number)

    def add_signal(self, problem: InnerProblem, probes: int, rng: np.random.Generator) -> None:
        self._add_shares("degrees of freedom", problem, signal(problem, probes, rng))
        self.probed = True

    def add_impact(self, problem: InnerProblem, shares: Array, actual: float) -> None:
        self._add_shares("impact", problem, shares)
        self.error_change = (self.error_change or 0.0) + actual

    def _add_shares(self, name: str, problem: InnerProblem, values: Array) -> None:
        for sums, rows in zip(self.sums, problem.cost.rows_of("Jo"), strict=True):
            sums[len(SUMS) + SHARES.index(name)] += values[rows].reshape(-1, sums.shape[1]).sum(0)

    def summary(self) -> Summary:
        columns = {name: self._by_column(index) for index, name in enumerate(self.names)}
        found: Summary = {"departures": columns}
        for row, wanted in enumerate((self.probed, self.error_change is not None)):
            if wanted:
                means = [float(sums[len(SUMS) + row].sum()) / self.windows for sums in self.sums]
                found[SHARES[row]] = dict(zip(self.names, means, strict=True))
        for observer, count in zip(self.observers, self.outliers, strict=True):
            if observer.options.obs_error.robust:
                found.setdefault("outliers", {})[observer.name] = int(count)
        if self.error_change is not None:
            found["forecast error change"] = self.error_change / self.windows
            found["impact by quantity"] = {
                observer.name: dict(
                    zip(observer.obs.labels(), (sums[-1] / self.windows).tolist(), strict=True)
                )
                for observer, sums in zip(self.observers, self.sums, strict=True)
            }
        return found

    def _by_column(self, index: int) -> Summary:
        """Return the statistics of each column of one obs space that had any observations."""
        totals, found = np.sum(self.fits[index][self.burn_in :], axis=0), {}
        for column, label in enumerate(self.observers[index].obs.labels()):
            own: Summary = {}
            if count := totals[0, column]:
                means = _means(totals[:, column]).tolist()
                own = {"count": int(count)} | dict(zip(FITS, means, strict=True))
            sums = self.sums[index][: len(SUMS), column]
            if count := sums[0]:
                own |= dict(zip(SUMS, (sums / count).tolist(), strict=True)) | {"count": int(count)}
            if own:
                found[label] = own
        return found

    def mean_ombg(self, name: str, label: str) -> Array:
        """Return the mean O − B of one column, in each scored window that had any of it."""
        index = self.names.index(name)
        column = self.observers[index].obs.labels().index(label)
        counts, totals = np.array([fit[:2, column] for fit in self.fits[index][self.burn_in :]]).T
        return totals[counts > 0] / counts[counts > 0]

    def flag_counts(self) -> Summary:
        pairs = zip(self.names, self.flags, strict=True)
        return {name: {"flags": named_counts(counts)} for name, counts in pairs}

    def write(self, output: Output, times: Sequence[datetime]) -> None:
        for observer, fits in zip(self.observers, self.fits, strict=True):
            totals, axes = np.moveaxis(np.array(fits[: len(times)]), 1, 0), ("time", "quantity")
            entries = {
                "time": Entry.times("time", times),
                "quantity": Entry(axes[1:], observer.obs.labels()),
                "units": Entry(axes[1:], observer.obs.column_units()),
                "count": Entry(axes, totals[0].astype(int), {"long_name": "values that passed"}),
            }
            for name, values in zip(FITS, _means(totals), strict=True):
                key = name.replace(" ", "_").replace("O-B", "ombg").replace("O-A", "oman")
                entries[key] = Entry(axes, values, {"long_name": name})
            path = output.dataset_for("departures", observer.name)
            write_netcdf(path, "departure history", observer.name, entries)
        self.write_matrices(output)

    def write_matrices(self, output: Output) -> None:
        for matrix in self.matrices.values():
            matrix.write(output)

    def save(self) -> dict[str, Any]:
        saved: dict[str, Any] = {"flags": self.flags, "windows": self.windows}
        for n, (sums, fits, empty) in enumerate(zip(self.sums, self.fits, self.empty, strict=True)):
            saved[f"sums {n}"] = sums
            saved[f"fits {n}"] = np.array(fits)
            saved[f"empty {n}"] = np.array(empty, int)
        saved |= {f"matrix {n}": matrix.save() for n, matrix in self.matrices.items()}
        saved |= {"outliers": self.outliers} if self.outliers.any() else {}
        return saved | ({} if self.error_change is None else {"error change": self.error_change})

    def restore(self, saved: Mapping[str, Any], cycles: int) -> None:
        """Take a checkpoint's sums. Format version 1 has no fits, so its windows count for none."""
        for n in range(len(self.sums)):
            self.sums[n] = saved[f"sums {n}"]
            none = np.zeros((cycles, 1 + len(FITS), self.sums[n].shape[1]))
            self.fits[n] = list(saved.get(f"fits {n}", none))
            self.empty[n] = list(saved.get(f"empty {n}", ()))
        self.flags, self.windows = saved["flags"], int(saved["windows"])
        self.outliers = saved.get("outliers", self.outliers)
        for n, matrix in self.matrices.items():
            matrix.restore(saved[f"matrix {n}"])
        self.probed = any(sums[len(SUMS)].any() for sums in self.sums)
        self.error_change = float(saved["error change"]) if "error change" in saved else None


def _linear_oman(analysis: AnalysisResult) -> list[Array]:
    """Return O − A as the last inner loop had it, for which Desroziers's theory holds."""
    if not analysis.minimization:
        return [result.final.vector().reshape(result.oman.shape) for result in analysis.observed]
    cost, solution = analysis.minimization
    pairs = zip(analysis.observed, cost.rows_of("Jo"), strict=True)
    return [solution.departures[rows].reshape(result.oman.shape) for result, rows in pairs]


def _means(totals: Array) -> Array:
    """Return FITS, from their count and sums along the first axis. NaN where the count is 0."""
    means = totals[1:] / np.where(totals[0] > 0, totals[0], np.nan)
    means[-2:] **= 0.5
    return means


@kernel
def _add_departures(
    flags: Array,
    errors: Array,
    ombg: Array,
    oman: Array,
    linear: Array,
    fits: Array,
    sums: Array,
    counts: Array,
    scored: bool,
) -> None:
    """Add one window to its `fits` and, if it is scored, to the sums and the flags' counts."""
    for row in range(flags.shape[0]):
        for column in range(flags.shape[1]):
            flag, b, a = flags[row, column], ombg[row, column], oman[row, column]
            counts[min(flag, len(counts) - 1)] += scored
            if flag <= PASSIVE and np.isfinite(a):
                for k, value in enumerate((1.0, b, a, abs(b), abs(a), b * b, a * a)):
                    fits[k, column] += value
            if scored and flag == PASSED and np.isfinite(errors[row, column]):
                a = linear[row, column]
                for k, value in enumerate((1.0, errors[row, column] ** 2, a * b, (b - a) * b, b)):
                    sums[k, column] += value
