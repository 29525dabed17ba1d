"""The scores of a cycled experiment."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.fields import Fields, root_mean_square
from toyvar.core.layout import Entry
from toyvar.diagnostics.convergence import final_cost
from toyvar.diagnostics.forecast_scores import AgainstObservations, AgainstTruth
from toyvar.diagnostics.forecasts import Forecasts, ForecastScoreOptions
from toyvar.diagnostics.intervals import bounds, bursts_in
from toyvar.diagnostics.names import TUNED, score_name
from toyvar.diagnostics.verification import MEASURES, PointErrors, TruthVariability, Verification
from toyvar.io.netcdf import write_netcdf
from toyvar.io.output import Output
from toyvar.io.results import Summary
from toyvar.methods.base import AnalysisResult

if TYPE_CHECKING:
    from toyvar.cycling.loop import Cycle
    from toyvar.cycling.system import CycledSystem
STAGES = ("background", "analysis")
COUNTS = ("J", "Jb", "Jo", "Jc", "nobs", "iterations", "least J")
LOST = 2 / 3  # of the truth's own variation; a larger error has lost the truth


class Scores:
    """A few numbers for each cycle, valid at the end of its window.

    The series are `background`, `analysis` and `free`, (MEASURES, variables); `counts`; and those
    of TUNED. With no truth, spread is the only measure. `by_lead` has the scores of any forecasts.
    """

    def __init__(self, system: "CycledSystem", forecasts: ForecastScoreOptions | None) -> None:
        self.staggering, self.space = system.staggering, system.staggering.centred
        self.burn_in, self.tuning = system.burn_in, system.tuning
        self.tuned = TUNED | {"options": tuple(self.tuning.tuned_options)}
        self.forecasts = Forecasts(forecasts, system)
        against = AgainstTruth if system.nature else AgainstObservations
        self.by_lead = against(forecasts, self.forecasts, system) if forecasts else None
        members = system.ensemble.size if system.ensemble else 0
        self.verification = Verification(self.space, members, system.comm)
        spread = system.has_spread
        self.measures = [m for m in MEASURES if (spread if m == "spread" else system.nature)]
        self.series: dict[str, list[Any]] = defaultdict(list)
        self.ranks = np.zeros((members + 1, len(self.space.names)))  # after burn-in
        self.unconverged = self.shortened = 0  # cycles
        self.variation = TruthVariability(self.space.size)
        self.points = PointErrors(self.space.size)  # after burn-in

    def add(self, cycle: "Cycle") -> None:
        if self.measures:
            self._add_measures(cycle)
        if self.by_lead or self.forecasts.free:
            self._add_forecasts(cycle)
        self._add_costs(cycle.result)
        if self.tuning.blocks:
            due = self.tuning.by_innovations or self.tuning.samples_at(cycle.window.number)
            tuned = self.series["tuned"]
            tuned.append(self.tuning.values() if due else tuned[-1])
        if options := self.tuning.tuned_options.values():
            self.series["options"].append([option.value for option in options])
        if self.tuning.inflation and cycle.ensemble:
            self.series["inflation"].append([cycle.ensemble.inflation])

    def _add_costs(self, analysis: AnalysisResult) -> None:
        final = final_cost(analysis)
        final["nobs"] = sum([result.last.qc.nobs for result in analysis.observed])  # as least J has
        iterations, least = 0, final["J"]
        if analysis.minimization:
            solution = analysis.minimization.solution
            iterations = len(solution.iterations) - len(solution.lengths)
            least = solution.iterations[-1].cost.total
            self.unconverged += bool(solution.shortfalls)
            self.shortened += solution.lengths.count(1) < len(solution.lengths)
        self.series["counts"].append((*final.values(), iterations, least))

    def _add_measures(self, cycle: "Cycle") -> None:
        centre, ensemble = self.staggering.to_points.forward, cycle.ensemble
        truth = self.staggering.centre(cycle.truth or cycle.analysis).data
        self.variation.add(truth)
        before, after = (
            (centre(ensemble.before), centre(ensemble.after)) if ensemble else (None, None)
        )
        background, analysis = centre(cycle.background.data), centre(cycle.analysis.data)
        if cycle.truth and cycle.window.number >= self.burn_in:
            self.points.add(truth, background, analysis)
        measures, ranks = self.verification.measure(background, truth, before)
        self.series["background"].append(measures)
        if ensemble and cycle.window.number >= self.burn_in:
            self.ranks += ranks
        measures, _ = self.verification.measure(analysis, truth, after)
        self.series["analysis"].append(measures)
        for stage, variances in cycle.variances._asdict().items() if cycle.variances else ():
            spread = root_mean_square(Fields(self.space, np.sqrt(variances)))
            self.series[stage][-1][MEASURES.index("spread")] = list(spread.values())

    def _add_forecasts(self, cycle: "Cycle") -> None:
        if self.by_lead:
            self.by_lead.add(cycle)
        else:
            self.forecasts.advance(cycle.window.fresh)
        if self.forecasts.free and cycle.truth:
            free, truth = map(self.staggering.centre, (self.forecasts.free, cycle.truth))
            self.series["free"].append(self.verification.measure(free.data, truth.data)[0])

    def _mean(self, name: str) -> Array:
        """Return the mean after the burn-in. It is NaN where nothing was scored."""
        values = np.ma.masked_invalid(self.series[name][self.burn_in :])
        return np.ma.filled(values.mean(axis=0), np.nan)

    def _named(self, values: Array) -> dict[str, float]:
        return dict(zip(self.space.names, values.tolist(), strict=True))

    def summary(self, truth: Fields | None) -> Summary:
        counts = np.array(self.series["counts"])
        summary: Summary = {"cycles": len(counts), "burn in": self.burn_in}
        means = {stage: self._mean(stage) for stage in STAGES if self.measures}
        for index, name in enumerate(MEASURES):
            known = name in self.measures
            summary[name] = {s: self._named(means[s][index]) if known else {} for s in STAGES}
        for key in filter(self.series.__contains__, self.tuned):
            chosen = {self.tuned[key][k]: mean for k, mean in enumerate(self._mean(key).tolist())}
            summary["tuned"] = summary.get("tuned", {}) | chosen
        mean = dict(zip(COUNTS, self._mean("counts").tolist(), strict=True))
        summary |= self.by_lead.summary() if self.by_lead else {}
        summary |= self._against(truth) if truth else {}
        return summary | {
            "iterations": mean["iterations"],
            "unconverged cycles": self.unconverged,
            "shortened cycles": self.shortened,
            "nobs": int(counts[:, COUNTS.index("nobs")].sum()),
            "2J/p": 2 * mean["least J"] / mean["nobs"] if mean["nobs"] else None,
        }

    def _against(self, truth: Fields) -> Summary:
        summary: Summary = {}
        if "free" in self.series:
            summary["free run rmse"] = self._named(self._mean("free")[0])
        if self.verification.members:
            summary["rank histogram"] = self._named((self.ranks / self.ranks.sum(axis=0)).T)
        errors = np.array(self.series["analysis"][self.burn_in :])[:, 0]
        series = {name: errors[None, :, k] for k, name in enumerate(self.space.names)}
        summary["interval"] = {name: bounds(values) for name, values in series.items()}
        summary |= bursts_in(series)
        return summary | {"diverged": self._diverged(self.staggering.centre(truth))}

    def _diverged(self, truth: Fields) -> bool:
        """Tell whether the truth is lost, in the last tenth of the scored cycles."""
        scored = self.series["analysis"][self.burn_in :]
        errors = np.mean(scored[-max(len(scored) // 10, 1) :], axis=0)[0]
        scales = self.variation.scales(truth)
        lost = (errors > LOST * scales)[scales > 0]
        return bool(lost.sum() * 2 > len(lost))

    def write(self, output: Output, times: Sequence[datetime]) -> None:
        series = {name: np.array(values[: len(times)]) for name, values in self.series.items()}
        entries = {"time": Entry.times("time", times)}
        if self.by_lead:
            by_lead = self.by_lead.write(output, times)
        for number, (name, variable) in enumerate(self.space.variables.items()):
            units = {"units": variable.units}
            for stage in filter(series.__contains__, (*STAGES, "free")):
                for measure in ["rmse"] if stage == "free" else self.measures:
                    values = series[stage][:, MEASURES.index(measure), number]
                    label = {"long_name": f"{stage} {measure} of {name}"} | units
                    entries[score_name(measure, stage, name)] = Entry(("time",), values, label)
            if isinstance(self.by_lead, AgainstTruth):
                label = {"long_name": f"rmse of {name} in the forecasts that end then"} | units
                values = by_lead["rmse"].values[:, :, 0, number]
                entries["lead"] = by_lead["lead"]
                entries[f"rmse_forecast_{name}"] = Entry(("time", "lead"), values, label)
        for key, names in ({"counts": COUNTS} | self.tuned).items():
            for index, values in enumerate(series.get(key, np.empty(0)).T):
                label = {"long_name": names[index]}
                entries[names[index].replace(" ", "_")] = Entry(("time",), values, label)
        write_netcdf(output.dataset("scores"), "scores", "Scores at each window's end", entries)

    def save(self) -> dict[str, Any]:
        series = {name: np.array(values) for name, values in self.series.items()}
        saved = {"series": series, "ranks": self.ranks, "unconverged": self.unconverged}
        saved |= {"points": self.points.save()}
        saved |= {"by lead": self.by_lead.save()} if self.by_lead else {}
        return saved | {"variation": self.variation.save(), "shortened": self.shortened}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.series.update({name: list(values) for name, values in saved["series"].items()})
        self.ranks = saved["ranks"]
        self.unconverged = int(saved.get("unconverged", 0))
        self.shortened = int(saved.get("shortened", 0))
        if "variation" in saved:  # not in older checkpoints
            self.variation.restore(saved["variation"])
        if "points" in saved:
            self.points.restore(saved["points"])
        if self.by_lead and "forecast" in self.series:
            self.by_lead.restore_rmse(np.array(self.series.pop("forecast")))
        elif self.by_lead:
            self.by_lead.restore(saved["by lead"])
