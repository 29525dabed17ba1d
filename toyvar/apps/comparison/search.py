"""The search for one variant's best values.

1. Trials all run on one seed, so that they differ by their values alone. The first are spread
   evenly. Optuna's tree-structured Parzen estimator proposes the next from the ranks of the
   scores, so a diverged run misleads it no more than a poor one does. The last step round the best.
2. The best values often lie beside a cliff, where a filter diverges on one seed in a few. So the
   best trials run again in full on further seeds, and one that diverges on any of them is out.
3. Of the finalists that are nearly the best, the one farthest from every diverged run is chosen.
4. A key that has shown no effect so far is tried at both ends, to tell whether it has any.

Trials come in rounds of a fixed size, and see only earlier rounds. So the choice does not depend on
the number of cores, and a search is resumed by going through it again with the saved results.

Bergstra, Bardenet, Bengio and Kégl (2011), "Algorithms for hyper-parameter optimization", NeurIPS.
"""

import json
import math
import warnings
import zlib
from collections.abc import Collection, Iterator, Sequence
from itertools import chain, count, islice, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from toyvar.apps.comparison.cross_validation import Folds
from toyvar.apps.comparison.ranges import SearchOptions
from toyvar.apps.comparison.trial import Trial, TrialResult
from toyvar.apps.comparison.variants import Variant
from toyvar.core.atomic import write_text
from toyvar.core.errors import InputError
from toyvar.io.results import Summary

SEARCH_FILE = "search.json"
FIRST_SEED = 1001
ROUND = 4  # trials
STEP = 0.12  # of a range, round the best trial
FINALS = 3  # the most sets of finalists, if all of a set diverge
TIE = 1.01  # scores within this ratio count as equal
SAME = 1e-3  # a key that changes scores by a smaller share is idle. Chaos makes round-off grow

Point = tuple[float, ...]  # how far along each range


class Request(NamedTuple):
    point: Point
    seed: int


def _shares(choices: int) -> list[float]:
    return [(k + 0.5) / choices for k in range(choices)]


def _checksum(saved: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(saved).encode())


class Search:
    def __init__(
        self,
        variant: Variant,
        options: SearchOptions,
        variable: str,
        scored: Collection[int],
        folds: Folds | None = None,
    ) -> None:
        self.variant = variant
        self.options = options
        self.variable = variable
        self.folds = folds
        self.ranges = variant.searched
        free = (seed for seed in count(FIRST_SEED) if seed not in scored)
        seedless = folds and not (variant.options.ensemble or options.given("seeds"))
        self.seed, *self.further = islice(free, 1 + (1 if seedless else options.seeds))
        self.cycles = variant.options.cycling.cycles
        self.results: dict[Request, TrialResult] = {}  # with any that were saved
        self.seen: dict[Request, TrialResult] = {}  # those of the rounds so far, in order
        self.chosen: Point | None = None

    def values(self, point: Point) -> dict[str, Any]:
        pairs = zip(self.ranges.items(), point, strict=True)
        return {path: tunable.at(share) for (path, tunable), share in pairs}

    def _point(self, shares: Sequence[float]) -> Point:
        """Return the point of the rounded values, so that equal values have equal points."""
        return tuple(self.ranges[path].share(v) for path, v in self.values(tuple(shares)).items())

    def trial(self, request: Request) -> Trial:
        options = self.variant.at(self.values(request.point))
        cycles = self.cycles
        if request.seed == self.seed:
            cycles = min(cycles, self.options.cycles or cycles)
        scores = [run.score for run in self.seen.values() if run.score and not run.stopped]
        return Trial(
            options.dump() | {"seed": request.seed},
            self.variable,
            cycles,
            options.cycling.burn_in * cycles // self.cycles,
            min(scores, default=None),
            self.folds,
        )

    def rounds(self) -> Iterator[list[Request]]:
        """Yield each round's runs that lack a result, which they must have before the next."""
        for requests in chain(self._plan(), self._probe()):
            if missing := [run for run in dict.fromkeys(requests) if run not in self.results]:
                yield missing
            self.seen |= {request: self.results[request] for request in requests}

    def _plan(self) -> Iterator[list[Request]]:
        if self.chosen is not None:  # before it was resumed
            yield list(self.results)
            return
        for points in self._explore():
            yield [Request(point, self.seed) for point in points]
        ranked, size = self._ranked(), self.options.finalists
        sound = [point for point in ranked if not self.seen[Request(point, self.seed)].stopped]
        finalists, passed = [], []
        for first in range(0, min(FINALS * size, len(sound)), size or 1):
            finalists += (passed := sound[first : first + size])
            for seed in self.further:
                yield [Request(point, seed) for point in passed]
                passed = [point for point in passed if not self.seen[Request(point, seed)].stopped]
            if passed:
                break
        if passed:
            totals = sorted((sum(self._score(p, s) for s in self.further), p) for p in passed)
            tied = [point for total, point in totals if total <= TIE * totals[0][0]]
            self.chosen = max(tied, key=self._margin)
        else:
            self.chosen = max(finalists, key=self._margin, default=ranked[0])

    def _probe(self) -> Iterator[list[Request]]:
        """Yield the chosen point with each key that seems idle at its ends, or at every choice."""
        assert self.chosen is not None
        idle = self.idle_keys()
        yield [
            Request(self._moved(self.chosen, axis, share), self.seed)
            for axis, (path, tunable) in enumerate(self.ranges.items())
            if path in idle
            for share in _shares(len(tunable.choices or ())) or (0, 1)
        ]

    def idle_keys(self) -> list[str]:
        """Return the keys that changed no score, among trials that differ in that key alone."""
        idle, points = [], self._ranked()
        if self.seen[Request(points[0], self.seed)].stopped:  # lost runs may be alike in any case
            return []
        for axis, (path, tunable) in enumerate(self.ranges.items()):
            lines: dict[Point, list[float]] = {}
            for point in points:
                others = point[:axis] + point[axis + 1 :]
                lines.setdefault(others, []).append(self._score(point, self.seed))
            flat = all(math.isclose(min(s), max(s), rel_tol=SAME) for s in lines.values())
            if flat and len(tunable.choices or ()) != 1:
                idle.append(path)
        return idle

    def _explore(self) -> Iterator[list[Point]]:
        ranges = list(self.ranges.values())
        trials = self.options.trials or 4 + 8 * len(ranges)
        sizes = [len(tunable.choices or ()) for tunable in ranges]
        if 0 < math.prod(sizes) <= trials:
            points = list(product(*map(_shares, sizes)))
            yield from (points[first : first + ROUND] for first in range(0, len(points), ROUND))
            return
        axes = [k for k, tunable in enumerate(ranges) if tunable.numeric]
        near = min(4 * len(axes), trials // 2)
        yield from self._propose(trials - near)
        yield from self._polish(near, axes)
        best = self._ranked()[0]  # an optimum at an edge is only neared, so that edge is tried
        yield [self._moved(best, k, round(best[k])) for k in axes if abs(best[k] - 0.5) > 0.3]

    def _moved(self, point: Point, axis: int, share: float) -> Point:
        return self._point([*point[:axis], min(max(share, 0), 1), *point[axis + 1 :]])

    def _polish(self, trials: int, axes: list[int]) -> Iterator[list[Point]]:
        """Yield a step either way from the best point, and halve it if nothing is better."""
        step = STEP
        while trials and step > STEP / 10:
            best = self._ranked()[0]
            around = (self._moved(best, k, best[k] + s) for s in (step, -step) for k in axes)
            points = [p for p in dict.fromkeys(around) if (p, self.seed) not in self.seen][:trials]
            yield points
            trials -= len(points)
            if self._ranked()[0] == best:
                step /= 2
            else:
                yield self._onward(best, points)
                trials = max(trials - 2, 0)

    def _onward(self, start: Point, steps: list[Point]) -> list[Point]:
        """Return two points further along the sum of the steps that helped."""
        better = [p for p in steps if self._score(p, self.seed) < self._score(start, self.seed)]
        move = (np.array(better) - start).sum(axis=0)
        return [self._point(np.clip(start + far * move, 0, 1).tolist()) for far in (1.5, 3)]

    def _propose(self, trials: int) -> Iterator[list[Point]]:
        import optuna
        from scipy.stats import qmc

        optuna.logging.set_verbosity(optuna.logging.ERROR)
        labels = {
            path: _shares(len(tunable.choices))
            for path, tunable in self.ranges.items()
            if tunable.choices and not tunable.numeric
        }
        space: dict[str, Any] = {
            path: optuna.distributions.CategoricalDistribution(labels[path])
            if path in labels
            else optuna.distributions.FloatDistribution(0, 1)
            for path in self.ranges
        }
        even = min(trials, ROUND * len(space))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # some releases call these keys experimental
            sampler = optuna.samplers.TPESampler(
                seed=0, n_startup_trials=0, multivariate=True, constant_liar=True
            )
        study = optuna.create_study(sampler=sampler)
        for shares in (qmc.Halton(len(space), scramble=False).random(even) + 0.5) % 1:
            study.enqueue_trial(dict(zip(space, self._point(shares.tolist()), strict=True)))
        for first in range(0, trials, ROUND):
            asked = [study.ask(space) for _ in range(min(ROUND, trials - first))]
            points = [self._point([trial.params[path] for path in space]) for trial in asked]
            yield points
            for trial, point in zip(asked, points, strict=True):
                study.tell(trial, self._score(point, self.seed))

    def _score(self, point: Point, seed: int) -> float:
        """Return a run's score. One that was stopped comes after all that were not."""
        score, _, stopped = self.seen[Request(point, seed)]
        return math.inf if score is None else score * (1e6 if stopped else 1)

    def _ranked(self) -> list[Point]:
        points = [point for point, seed in self.seen if seed == self.seed]
        return sorted(points, key=lambda point: self._score(point, self.seed))

    def _margin(self, point: Point) -> float:
        """Return the distance to the nearest other point at which a run was stopped."""
        stopped = {request.point for request, result in self.seen.items() if result.stopped}
        return min((math.dist(point, other) for other in stopped - {point}), default=math.inf)

    def summary(self) -> Summary:
        runs = [
            {"values": self.values(point), "seed": seed} | result._asdict()
            for (point, seed), result in self.seen.items()
        ]
        return {
            "ranges": {path: tunable.dump() for path, tunable in self.ranges.items()},
            "seeds": list(dict.fromkeys(run["seed"] for run in runs)),
            "runs": runs,
        }

    def warning(self) -> str | None:
        """Return a warning if a trial of the chosen values was stopped."""
        stopped = (v.stopped for (point, _), v in self.seen.items() if point == self.chosen)
        cause = next(filter(None, stopped), None)
        return cause and f"the search found no values that hold on all its seeds: {cause}"

    def save(self, path: Path, inputs: str) -> None:
        runs = [[*request, *result] for request, result in (self.seen | self.results).items()]
        saved = {"inputs": inputs, "cycles": self.cycles, "chosen": self.chosen, "runs": runs}
        write_text(path, json.dumps(saved | {"crc32": _checksum(saved)}) + "\n")

    def restore(self, path: Path) -> dict[str, Any]:
        """Load a saved search. It keeps its first length, so added cycles change no choice."""
        try:
            saved = json.loads(path.read_text(encoding="utf-8"))
            checksum = saved.pop("crc32", None)  # which earlier releases did not write
            if len(saved) != 4 or checksum not in (None, _checksum(saved)):
                raise ValueError
            self.cycles, self.chosen = saved["cycles"], saved["chosen"] and tuple(saved["chosen"])
            self.results = {
                Request(tuple(p), seed): TrialResult(*v) for p, seed, *v in saved["runs"]
            }
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            raise InputError(f"{path} is damaged. Delete its folder, to search again.") from None
        return saved
