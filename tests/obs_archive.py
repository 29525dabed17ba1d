"""Files of observations over several windows, and their cycle in dense NumPy."""

from datetime import timedelta
from pathlib import Path

import numpy as np

import toyvar
from support import BEGIN, HOUR, block, chain, gaussian_matrix, iso, obs_file, state_file

SIZE, CYCLES, GAP = 16, 8, 3  # the window with this number has no observations
SOURCE = "cost function.observations.observers.0.obs space.obsdatain"
ENSEMBLE = {
    "ensemble": {"members": 4, "update": {"support radius": 5}},
    "cycling.initial error": chain(block("ID")),
    "cost function.background error.saber central block": block("Ensemble"),
}
OBSERVERS = "cost function.observations.observers"
LENGTH = "cost function.background error.saber central block.length scale"
SEARCH = {
    "cross validation": {"obs space": "stations", "folds": 3},
    "search": {"finalists": 0},
    "tune": {LENGTH: [0.7, 1.5, 2.5]},
}


class Archive:
    """Ten biased reports an hour, in no order, and some more that are only monitored."""

    def __init__(self, rng):
        self.window = rng.permutation([n for n in range(CYCLES) if n != GAP] * 10)
        count = len(self.window)
        minutes = 60 * self.window + rng.choice([1, 30, 60], count)
        self.times = np.array([BEGIN + timedelta(minutes=int(each)) for each in minutes])
        self.points, self.withheld = rng.integers(SIZE, size=(2, count))
        self.errors, self.values = rng.uniform(0.4, 0.9, count), 2 + rng.standard_normal(count)
        self.background = rng.standard_normal(SIZE)
        self.write("all.obt", self.window >= 0)
        obs_file("withheld.obt", self.times, self.withheld / SIZE, self.values, self.errors)

    def write(self, name, rows):
        Path(name).parent.mkdir(exist_ok=True)
        columns = (self.times, self.points / SIZE, self.values, self.errors)
        obs_file(name, *(each[rows] for each in columns))
        return name

    def series(self, minutes=30, hours=1, pattern="%Y%m%d/obs_%H%M.obt"):
        """A file for every so many hours, which is named for a time so many minutes into them."""
        for first in range(0, CYCLES, hours):
            if (rows := self.window // hours == first // hours).any():
                self.write(
                    (BEGIN + timedelta(hours=first, minutes=minutes)).strftime(pattern), rows
                )
        return {SOURCE: {"obsfile": pattern}}

    def config(self):
        b = chain(
            block("spectral correlation", length_scale=1), block("StdDev", stddev_scale_factor=0.8)
        )
        stations = {"name": "stations", "obsdatain": {"obsfile": "all.obt"}}
        withheld = {"name": "withheld", "obsdatain": {"obsfile": "withheld.obt"}}
        bias = {"bias": 0.0, "covariance": {"standard_deviation": 0.3}}
        observers = [
            {"obs space": stations, "obs bias": bias},
            {"obs space": withheld, "monitoring only": True},
        ]
        return {
            "cycling": {"cycles": CYCLES, "burn in": 2, "save every": 1},
            "cost function": {
                "cost type": "3D-Var",
                "time window": {"begin": iso(BEGIN), "length": "PT1H"},
                "geometry": {"resol": SIZE},
                "model": {"name": "Identity", "tstep": "PT30M"},
                "background": state_file("first.l95", BEGIN, self.background),
                "background error": b,
                "observations": {"observers": observers},
            },
            "variational": {"iterations": [{"ninner": 50, "gradient norm reduction": 1e-12}]},
        }

    def run(self, settings=(), out=None, **keywords):
        return toyvar.run(self.config(), out, dict(settings), **{"report": False} | keywords)

    def dense(self):
        """[x, β] before the first window and after each."""
        covariance, states = np.zeros((SIZE + 1,) * 2), [np.append(self.background, 0)]
        covariance[:-1, :-1], covariance[-1, -1] = 0.64 * gaussian_matrix(SIZE, 1), 0.09
        for rows in (self.window == number for number in range(CYCLES)):
            h = np.column_stack([np.eye(SIZE)[self.points[rows]], np.ones(rows.sum())])
            total = h @ covariance @ h.T + np.diag(self.errors[rows] ** 2)
            states.append(
                states[-1]
                + covariance @ h.T @ np.linalg.solve(total, self.values[rows] - h @ states[-1])
            )
        return np.array(states)


class Stations:
    """Hourly reports of a wave, with a lapse rate of 2. Every fourth station is withheld."""

    size, cycles, burn_in = 24, 5, 1

    def __init__(self, rng):
        self.points = np.arange(self.size)
        self.heights = rng.uniform(size=self.size)
        self.withheld = self.points % 4 == 1
        wave = np.sin(2 * np.pi * (self.points + np.arange(self.cycles)[:, None]) / 12)
        self.values = 2 * wave - 2 * self.heights + 0.3 * rng.standard_normal(wave.shape)
        self.values[2:, 5] = self.values[3, 6] = np.nan  # gaps
        self.write()

    def write(self):
        for name, chosen in (("stations", ~self.withheld), ("withheld", self.withheld)):
            rows = [
                f"S{k:02},{iso(BEGIN + (n + 1) * HOUR)},{k / self.size},{self.heights[k]},{value}\n"
                for (n, k), value in np.ndenumerate(self.values)
                if chosen[k] and np.isfinite(value)
            ]
            heading = "station,time,location,MetaData/z,x\n"
            Path(f"{name}.csv").write_text(heading + "".join(rows))

    def config(self, comparison):
        observers = [
            {
                "obs space": {"name": name, "obsdatain": {"obsfile": f"{name}.csv"}},
                "obs error": {"standard deviation": 1.0},
                "monitoring only": name == "withheld",
            }
            for name in ("stations", "withheld")
        ]
        return {
            "cycling": {"cycles": self.cycles, "burn in": self.burn_in},
            "cost function": {
                "cost type": "3D-Var",
                "time window": {"begin": iso(BEGIN), "length": "PT1H"},
                "geometry": {"resol": self.size},
                "model": {"name": "Identity", "tstep": "PT30M"},
                "background": state_file("first.l95", BEGIN, np.zeros(self.size)),
                "background error": chain(block("spectral correlation", length_scale=1)),
                "observations": {"observers": observers},
            },
            "variational": {"iterations": [{"ninner": 50, "gradient norm reduction": 1e-12}]},
            "comparison": comparison,
        }

    def run(self, comparison, settings=(), out=None, **keywords):
        keywords = {"report": False} | keywords
        return toyvar.run(self.config(comparison), out, dict(settings), **keywords)

    def errors(self, length, left_out, slope=0.0):
        """Return |O − A| after the burn-in at the stations that are left out, (times, stations)."""
        b, x, errors = gaussian_matrix(self.size, length), np.zeros(self.size), []
        for y in self.values - slope * self.heights:
            used = np.isfinite(y) & ~self.withheld & ~left_out
            total = b[used][:, used] + np.eye(used.sum())
            x = x + b[:, used] @ np.linalg.solve(total, (y - x)[used])
            errors.append(np.abs(y - x)[left_out])
        return np.array(errors[self.burn_in :])

    def cross_validated(self, length, slope=0.0):
        fold = np.where(self.withheld, -1, (np.cumsum(~self.withheld) - 1) % 3)
        return np.nanmean(np.hstack([self.errors(length, fold == k, slope) for k in range(3)]))
