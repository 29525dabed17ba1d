"""Plain NumPy versions of the methods, and a small problem in files, to test toyvar against."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

import toyvar
from toyvar.apps.runner import plan
from toyvar.covariance.chain import Chain
from toyvar.covariance.context import BuildContext, Samples
from toyvar.covariance.spellings import parse_covariance

BEGIN = datetime(2010, 1, 1)
HOUR = timedelta(hours=1)
DISTINCT = ["DRPCG", "RPCG", "DRPLanczos", "RPLanczos", "MINRES", "GMRESR", "LBGMRESR"]  # loops
SMALL_SPHERE = {  # for a shipped, cycled shallow-water experiment
    "cost function.geometry.cells": 642,
    "nature run.initial condition.date": "1999-12-30T00:00:00Z",
    "cycling.training": {"members": 6, "lead": "PT6H"},
    "ensemble.members": 5,
}


def iso(time):
    return time.strftime("%Y-%m-%dT%H:%M:%SZ")


def matrix(product, size):
    return np.column_stack([product(unit) for unit in np.eye(size)])


def l96_step(x, dt, forcing=8.0):
    def slope(x):
        return (np.roll(x, -1, 0) - np.roll(x, 2, 0)) * np.roll(x, 1, 0) - x + forcing

    k1 = slope(x)
    k2 = slope(x + dt / 2 * k1)
    k3 = slope(x + dt / 2 * k2)
    return x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + slope(x + dt * k3))


def l96_run(x, dt, steps):
    states = [x]
    for _ in range(steps):
        states.append(l96_step(states[-1], dt))
    return np.array(states)


def complex_step_jacobian(function, x):
    return matrix(lambda unit: function(x + 1e-30j * unit).imag * 1e30, len(x))


def ring_distances(size):
    apart = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    return np.minimum(apart, size - apart)


def gaussian_matrix(size, length):
    return np.exp(-0.5 * (ring_distances(size) / length) ** 2)


def gaspari_cohn_piecewise(distance, support):
    """Evaluate equation 4.10 of Gaspari and Cohn (1999), term by term."""
    z = np.maximum(2 * np.asarray(distance) / support, 1e-300)
    near = -(z**5) / 4 + z**4 / 2 + 5 * z**3 / 8 - 5 * z**2 / 3 + 1
    far = z**5 / 12 - z**4 / 2 + 5 * z**3 / 8 + 5 * z**2 / 3 - 5 * z + 4 - 2 / (3 * z)
    return np.select([z <= 1, z < 2], [near, far])


def state_file(name, time, values):
    Path(name).write_text(f"{len(values)}\n{iso(time)}\n{' '.join(map(str, values))}\n")
    return {"date": iso(time), "filename": name}


def obs_file(name, times, locations, values, errors):
    rows = zip(times, locations, errors, values, strict=True)
    lines = [f"{i} {iso(t)} {x} {error} {y}\n" for i, (t, x, error, y) in enumerate(rows)]
    Path(name).write_text(f"2\nObsError\nObsValue\n{len(lines)}\n{''.join(lines)}")
    return {"obsdatain": {"obsfile": name}}


STRONG_COST_TYPES = ["3D-Var", "3D-FGAT", "4D-Var", "4D-Ens-Var"]


class Twin:
    """An analysis on 20 points over 4 steps of 3 hours, with two obs spaces, one of them biased.

    Its files go in the working directory.
    """

    size, steps, dt, members = 20, 4, 0.025, 6

    def __init__(self, cost_type, seed=5):
        rng = np.random.default_rng(seed)
        self.cost_type = cost_type
        start = l96_run(8 + rng.standard_normal(self.size), 0.05, 100)[-1]
        self.background = l96_run(start, self.dt, self.steps)
        truth = l96_run(start + 0.5 * rng.standard_normal(self.size), self.dt, self.steps)
        noise = 0.5 * rng.standard_normal((self.size, self.members))
        self.ensemble = l96_run(start[:, None] + noise, self.dt, self.steps)

        minutes = rng.choice(np.arange(30, 721, 30), 34)  # some lie halfway between two steps
        locations = rng.uniform(size=34)
        self.slots = np.ceil(minutes / 180 - 0.5).astype(int)
        self.points = np.rint(locations * self.size).astype(int) % self.size
        self.biased = np.arange(34) >= 20
        self.errors = rng.uniform(0.3, 0.8, 34)
        self.values = truth[self.slots, self.points] + 0.7 * self.biased
        self.values += self.errors * rng.standard_normal(34)
        times = np.array([BEGIN + timedelta(minutes=int(minute)) for minute in minutes])
        table = (times, locations, self.values, self.errors)
        self.spaces = [
            {"name": name, **obs_file(f"{name}.obt", *(column[rows] for column in table))}
            for name, rows in (("anchor", ~self.biased), ("biased", self.biased))
        ]
        self.control = {"3D-Var": [2], "3D-FGAT": [2], "4D-Var": [0]}.get(cost_type, range(5))

    def series(self, name, states, slots):
        files = [state_file(f"{name}.{k}.l95", BEGIN + 3 * k * HOUR, states[k]) for k in slots]
        return {"states": files} if len(files) > 1 else files[0]

    def config(self, algorithm="DRPCG", loops=1, ninner=200):
        members = [
            self.series(f"member{m}", self.ensemble[..., m], self.control)
            for m in range(self.members)
        ]
        localization = {"localization method": "L95", "length_scale": 1.4}
        ensemble = {
            "covariance model": "ensemble",
            "members": members,
            "localization": localization,
        }
        static = {"covariance model": "L95Error", "length_scale": 1.0, "standard_deviation": 0.6}
        components = [
            {"covariance": static, "weight": {"value": 0.3}},
            {"covariance": ensemble, "weight": {"value": 0.7}},
        ]
        bias = {"bias": 0.1, "covariance": {"standard_deviation": 0.8}}
        given = [0] if self.cost_type == "3D-FGAT" else self.control
        cost = {
            "cost type": self.cost_type,
            "time window": {"begin": iso(BEGIN), "length": "PT12H"},
            "geometry": {"resol": self.size},
            "model": {"name": "L95", "f": 8, "tstep": "PT3H"},
            "background": self.series("background", self.background, given),
            "background error": {"covariance model": "hybrid", "components": components},
            "observations": {
                "observers": [
                    {"obs space": self.spaces[0]},
                    {"obs space": self.spaces[1], "obs bias": bias},
                ]
            },
        }
        if self.cost_type.startswith("4D"):
            cost["constraints"] = [{"jcdfi": {"alpha": 50.0, "cutoff": "PT6H"}}]
        iterations = [{"ninner": ninner, "gradient norm reduction": 1e-13}] * loops
        variational = {"minimizer": {"algorithm": algorithm}, "iterations": iterations}
        return {"cost function": cost, "variational": variational}

    def covariance(self):
        """Return Z, for z = [x at each control time, β]."""
        times = len(self.control)
        sample = np.cov(self.ensemble[self.control].reshape(-1, self.members))
        in_time = np.ones((times, times))
        z = np.zeros((times * self.size + 1,) * 2)
        z[:-1, :-1] = 0.7 * sample * np.kron(in_time, gaussian_matrix(self.size, 1.4))
        z[:-1, :-1] += 0.3 * 0.36 * np.kron(in_time, gaussian_matrix(self.size, 1.0))
        z[-1, -1] = 0.64
        return z

    def misfit(self, dz, first=False):
        """Return the residuals whose squares sum to 2 (Jo + Jc)."""
        x = self.background[self.control] + dz[:-1].reshape(-1, self.size)
        if self.cost_type == "4D-Var":
            x = l96_run(x[0], self.dt, self.steps)
        elif self.cost_type == "3D-FGAT" and first:
            x = self.background + dz[:-1]
        x = np.broadcast_to(x, self.background.shape)
        jo = (self.values - x[self.slots, self.points] - (0.1 + dz[-1]) * self.biased) / self.errors
        jc = (np.array([1, 4, 6, 4, 1]) / 16 @ x - x[2]) * 50**0.5
        return np.concatenate([jo, jc * self.cost_type.startswith("4D")])

    def solve(self, loops=1):
        """Return δz and Jb, from Gauss-Newton by the Kalman gain."""
        z = self.covariance()
        dz = np.zeros(len(z))
        for loop in range(loops):
            g = -complex_step_jacobian(lambda v, first=loop == 0: self.misfit(v, first), dz)
            weights = np.linalg.solve(
                g @ z @ g.T + np.eye(len(g)), self.misfit(dz, loop == 0) + g @ dz
            )
            dz = z @ g.T @ weights
        return dz, dz @ g.T @ weights / 2


def sphere_points(rng, count):
    return {
        "latitude": np.degrees(np.arcsin(rng.uniform(-1, 1, count))),
        "longitude": rng.uniform(-180, 360, count),
    }


def great_circle(lat1, lon1, lat2, lon2):
    """Return the distance in metres, by the haversine formula."""
    lat1, lon1, lat2, lon2 = map(np.radians, (lat1, lon1, lat2, lon2))
    a = (
        np.sin((lat2 - lat1) / 2) ** 2
        + np.cos(lat1) * np.cos(lat2) * np.sin((lon2 - lon1) / 2) ** 2
    )
    return 2 * 6.37122e6 * np.arcsin(np.sqrt(np.minimum(a, 1)))


def tilted_rotation(places):
    """Return the wind of a rotation about an equatorial axis, which blows across both poles."""
    lat, lon = np.radians(places["latitude"]), np.radians(places["longitude"])
    return -np.sin(lat) * np.cos(lon), np.sin(lon)


def short(name, cycles, overrides=(), **keywords):
    """Run a shipped cycled experiment, with a third of its cycles as burn-in."""
    settings = {"cycling.cycles": cycles, "cycling.burn in": cycles // 3} | dict(overrides)
    return toyvar.run(name, overrides=settings, **{"report": False} | keywords)


def cost_function(config):
    """Return J of a single analysis."""
    analysis = plan(config).prepare()
    analysis.chain.update(analysis.context)
    return analysis.method.cost_function(analysis.background, analysis.observations)


def evaluate(cost, dz, last=True):
    """Return the departures at δz, and their precision."""
    cost.run_window(dz)
    cost.accept(last)
    return cost.departures(), cost.precision()


def block(name, **keys):
    return {"saber block name": name} | {key.replace("_", " "): v for key, v in keys.items()}


def chain(central, *outer, **keys):
    return {"saber central block": central, "saber outer blocks": list(outer), **keys}


def ready(options, space, context=None):
    """Return a calibrated chain."""
    context = context or BuildContext()
    built = Chain(parse_covariance(options), space, context)
    built.calibrate(context, Samples(context.samples))
    return built


def dense(covariance):
    return covariance.multiply(
        covariance.space.zeros().with_data(np.eye(covariance.space.size))
    ).data


def distances(geometry):
    if "location" in geometry.places:
        return ring_distances(geometry.size)
    lat, lon = geometry.places["latitude"], geometry.places["longitude"]
    return great_circle(lat[:, None], lon[:, None], lat, lon)


def symmetric_root(covariance):
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def on_a_plane(network):
    """Four cycles of persistence on 12 × 7 points, in a channel of 12 km by 9 km."""
    smooth = chain(block("BUMP_NICAS") | {"horizontal radius": 5e3})
    start = "2000-01-01T00:00:00Z"
    generate = network | {"frequency": "PT6H", "errors": 0.3}
    space = {"name": "buoys", "simulated variables": ["x"], "generate": generate}
    return {
        "cycling": {"cycles": 4, "burn in": 0, "save every": 1, "initial error": smooth},
        "nature run": {"initial condition": {"date": start, "analytic init": {"method": "noise"}}},
        "cost function": {
            "cost type": "3D-Var",
            "time window": {"begin": start, "length": "PT6H"},
            "geometry": {"nx": 12, "ny": 7, "dx": 1e3, "dy": 1.5e3, "periodic": ["x"]},
            "model": {"name": "Identity", "tstep": "PT6H"},
            "background error": smooth,
            "observations": {"observers": [{"obs space": space}]},
        },
        "variational": {"minimizer": {"algorithm": "DRPCG"}, "iterations": [{"ninner": 20}]},
    }


def ring_up_to(location):
    """Return the filters that leave the ring unobserved beyond this place."""
    where = {"variable": {"name": "MetaData/location"}, "maxvalue": location}
    return [{"filter": "Domain Check", "where": [where]}]
