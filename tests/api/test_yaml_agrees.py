"""A YAML and a Python call give the same numbers, for every method and its main options."""

from datetime import timedelta

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import toyvar
from support import BEGIN, HOUR, block, chain, iso, obs_file, state_file
from toyvar import extend

SIZE, MEMBERS, CYCLES = 20, 6, 3
MODEL = {"name": "L95", "f": 8.0, "tstep": "PT3H"}
NICAS = block("BUMP_NICAS", horizontal_radius=6)
STATIC = [NICAS, block("StdDev", stddev_scale_factor=0.7)]
ENSEMBLE = block("Ensemble", localization=chain(NICAS))
PARTS = [
    {"weight": 0.4, "covariance": chain(*STATIC)},
    {"weight": 0.6, "covariance": chain(ENSEMBLE)},
]
HYBRID = block("Hybrid", components=PARTS)
LETKF = {"update": "LETKF", "support_radius": 5}
CHECK = {"obs filters": [{"filter": "Background Check", "absolute threshold": 1.5}]}
BIAS = {"obs bias": {"predictors": [{"name": "constant"}]}}
ROBUST = {"obs error": {"robust": {"name": "huber"}}}
CLIMATE = {"samples": 30, "spin up": "P2D"}


class Problem:
    """A truth, a background, members and observations on the ring, as objects and as files."""

    def __init__(self, rng):
        self.model = toyvar.model("L95", toyvar.ring(SIZE), f=8.0, tstep="PT3H")
        self.truth = self.model.space.zeros() + 3 * rng.standard_normal(SIZE)
        self.background = self.truth + 0.5 * rng.standard_normal(SIZE)
        spread = 0.5 * rng.standard_normal((SIZE, MEMBERS))
        spread -= spread.mean(axis=1, keepdims=True)
        self.members = self.background.with_data(self.background.data[:, None] + spread)
        self.hours = np.repeat(3 * np.arange(1, 13), 7)
        self.places = rng.integers(SIZE, size=len(self.hours)) / SIZE
        exact = toyvar.hofx(self.truth, self.observations(0 * self.hours), model=self.model)
        self.values = exact + 0.6 * rng.standard_normal(len(exact))
        self.member_files = [
            state_file(f"member{k}.l95", BEGIN, x) for k, x in enumerate(self.members.data.T)
        ]

    def observations(self, values, options=None, rows=slice(None)):
        where = {"location": self.places[rows], "hours": self.hours[rows]}
        return toyvar.observations({"x": values[rows]}, 0.6, name="a", options=options, **where)

    def observer(self, options, rows=slice(None)):
        times = [BEGIN + timedelta(hours=int(hour)) for hour in self.hours[rows]]
        file = obs_file("a.obt", times, self.places[rows], self.values[rows], [0.6] * len(times))
        return {"obs space": {"name": "a"} | file} | (options or {})

    def cost_function(self, cost_type, b, options, rows=slice(None)):
        return {
            "cost type": cost_type,
            "time window": {"begin": iso(BEGIN), "length": "PT12H"},
            "geometry": {"resol": SIZE},
            "model": MODEL,
            "background": state_file("background.l95", BEGIN, self.background.data),
            "background error": b and chain(*b),
            "observations": {"observers": [self.observer(options, rows)]},
        }


def minimization(keywords):
    loop = {"ninner": 100, "gradient norm reduction": 1e-8}
    name, count = keywords.get("minimizer", "DRPCG"), keywords.get("outer_loops", 1)
    return {"minimizer": {"algorithm": name}, "iterations": [loop] * count}


def imperfect_model(keywords):
    """Return the keys of a cost function that stand for these keywords."""
    return {
        "model error": ("model_error" in keywords and chain(*STATIC)) or None,
        "subwindow": keywords.get("subwindow"),
        "model aux error": keywords.get("parameters"),
    }


def ensemble_section(keywords, members):
    update = {"name": keywords["update"], "support radius": keywords.get("support_radius")}
    more = {key.replace("_", " "): keywords.get(key) for key in ("inflation", "time_lagged")}
    return {"members": MEMBERS, "initial members": {"members": members}, "update": update} | more


def assert_same_steps(ours, theirs, tolerance=1e-9):
    for step, other in zip(ours, theirs, strict=True):
        assert np.abs(step.analysis.data).max() > 0.1
        for name in ("background", "analysis", "ensemble", "truth"):
            if (state := getattr(step, name)) or getattr(other, name):
                assert_allclose(state.data, getattr(other, name).data, atol=tolerance)
        for name in ("errors", "used", "ombg", "oman"):
            found = (getattr(one.observations[0], name) for one in (step, other))
            assert_allclose(*found, atol=tolerance)
        assert step.parameters == pytest.approx(other.parameters)
        assert step.bias.keys() == other.bias.keys()


@pytest.mark.parametrize(
    ("cost_type", "b", "options", "keywords"),
    [
        ("3D-Var", STATIC, CHECK, {}),
        ("3D-FGAT", STATIC, BIAS, {"minimizer": "DRPLanczos"}),
        ("4D-Var", STATIC, ROBUST, {"outer_loops": 3, "minimizer": "RPCG"}),
        ("4D-Var", STATIC, None, {"shift": "PT6H", "parameters": {"f": 0.5}}),
        ("4D-Weak", STATIC, None, {"model_error": True}),
        ("4D-Weak", STATIC, BIAS, {"model_error": True, "subwindow": "PT6H"}),
        ("3D-Var", [HYBRID], CHECK, {"update": "LETKF", "inflation": {"rtps": 0.5}}),
        ("3D-Var", [ENSEMBLE], None, LETKF | {"inflation": {"multiplicative": "adaptive"}}),
        ("4D-Var", [HYBRID], BIAS, {"update": "EDA"}),
        ("4D-Ens-Var", [ENSEMBLE], None, LETKF | {"time_lagged": 1}),
        ("3D-Var", None, CHECK, LETKF | {"method": "LETKF"}),
        ("4D-Ens-Var", None, ROBUST, LETKF | {"method": "LETKF"}),
        ("3D-Var", None, None, {"method": "climatology", "climate": CLIMATE}),
        ("4D-Var", None, CHECK, {"method": "optimal interpolation", "climate": CLIMATE}),
    ],
)
def test_cycling(cost_type, b, options, keywords, rng):
    problem, has_members = Problem(rng), "update" in keywords
    cycling = {"cycles": CYCLES} | {k: keywords.get(k) for k in ("shift", "method", "climate")}
    experiment = {
        "cycling": cycling,
        "cost function": problem.cost_function(cost_type, b, options) | imperfect_model(keywords),
        "variational": b and minimization(keywords),
        "ensemble": ensemble_section(keywords, problem.member_files) if has_members else None,
    }
    x, members = problem.background, problem.members if has_members else None
    if "model_error" in keywords:
        keywords = keywords | {"model_error": toyvar.chain(x, *STATIC)}
    ours = toyvar.cycle(
        x,
        b and toyvar.chain(x, *b, ensemble=members),
        problem.observations(problem.values, options),
        model=problem.model,
        window="PT12H",
        start=BEGIN,
        cycles=CYCLES,
        **{"cost_type": cost_type, "ensemble": members} | keywords,
    )
    assert_same_steps(ours, toyvar.cycle(experiment))


@pytest.mark.parametrize("unresolved", [True, False])
@pytest.mark.parametrize("keywords", [{}, LETKF])
def test_an_osse_whose_truth_has_a_finer_grid(unresolved, keywords, rng):
    problem, fine = Problem(rng), toyvar.model("L95", toyvar.ring(2 * SIZE), f=8.0, tstep="PT3H")
    truth = fine.space.zeros() + 3 * rng.standard_normal(2 * SIZE)
    generate = {"obs_density": 2 * SIZE, "obs_error": 1.0, "obs_frequency": "PT12H"}
    cost = problem.cost_function("3D-Var", STATIC, None) | {"background": None}
    cost["observations"] = {"observers": [{"obs space": {"name": "a", "generate": generate}}]}
    none = chain(block("ID"), block("StdDev", stddev_scale_factor=1e-13))
    experiment = {
        "seed": 3,
        "cycling": {"cycles": CYCLES, "initial error": none},
        "nature run": {
            "geometry": {"resol": 2 * SIZE},
            "initial condition": state_file("truth.l95", BEGIN, truth.data),
            "unresolved scales": unresolved,
        },
        "cost function": cost,
        "variational": minimization({}),
        "ensemble": ensemble_section(keywords, problem.member_files) if keywords else None,
    }
    theirs = list(toyvar.cycle(experiment))
    first = toyvar.run(
        {key: experiment[key] for key in ("seed", "nature run", "variational")}
        | {"initial error": none, "cost function": cost | {"cost type": "4D-Var"}},
        report=False,
    )
    x = problem.background.with_data(first["truth"]["x"].values[0])
    ours = toyvar.cycle(
        x,
        toyvar.chain(x, *STATIC),
        toyvar.network("x", 1.0, every="PT12H", name="a", location=np.arange(40) / 40),
        model=problem.model,
        window="PT12H",
        start=BEGIN,
        cycles=CYCLES,
        truth=truth,
        true_model=fine,
        seed=3,
        **keywords | ({"ensemble": problem.members - problem.background + x} if keywords else {}),
        **{} if unresolved else {"unresolved_scales": False},
    )
    assert_same_steps(ours, theirs)
    assert (theirs[-1].observations[0].errors.min() > 1.5) == unresolved


@pytest.mark.parametrize(
    ("options", "keywords"),
    [
        (CHECK, {"outer_loops": 2}),
        (BIAS, {"minimizer": "RPLanczos", "parameters": {"f": 0.5}}),
        (ROBUST, {"outer_loops": 3, "model_error": True, "subwindow": "PT6H"}),
    ],
)
def test_one_analysis(options, keywords, rng):
    problem, cost_type = Problem(rng), "4D-Weak" if "model_error" in keywords else "4D-Var"
    rows, b = problem.hours <= 12, toyvar.chain(problem.background, *STATIC)
    cost = problem.cost_function(cost_type, STATIC, options, rows) | imperfect_model(keywords)
    theirs = toyvar.run(
        {"cost function": cost, "variational": minimization(keywords)}, report=False
    )
    keywords = keywords | ({"model_error": b} if "model_error" in keywords else {})
    obs = problem.observations(problem.values, options, rows)
    ours = toyvar.analyse(problem.background, b, obs, model=problem.model, **keywords)
    assert_allclose(ours.state.data, theirs["analysis"]["x"][0], atol=1e-9)
    assert ours.cost == [pytest.approx(cost) for cost in theirs.summary["cost"]]


class Square(extend.ObsOperator):
    inputs = ("x",)

    def simulate(self, obs, geovals):
        return geovals["x"] ** 2

    def jacobian(self, obs, geovals):
        return {"x": 2 * geovals["x"][:, None]}


@pytest.mark.parametrize(("threshold", "used"), [(3, False), (6, True)])
def test_the_letkf_screens_at_h_of_the_mean(threshold, used, monkeypatch):
    """H(mean) is 0.44 and the mean of H(x) is 4.3, so 6 is within 3 of only the second."""
    monkeypatch.setitem(extend.operators.classes, "Square", Square)
    values = np.array([-2.0, -1, 0, 1, 2, 4])
    check = {"filter": "Background Check", "absolute threshold": threshold}
    options = {"obs operator": {"name": "Square"}, "obs filters": [check]}
    members = [state_file(f"{k}.l95", BEGIN + HOUR, [x] * 4) for k, x in enumerate(values)]
    experiment = {
        "geometry": {"resol": 4},
        "time window": {"begin": iso(BEGIN), "length": "PT2H"},
        "background": {"members": members},
        "observations": {
            "observers": [
                {"obs space": obs_file("y.obt", [BEGIN + HOUR], [0], [6], [0.5])} | options
            ]
        },
        "local ensemble DA": {"solver": "LETKF"},
    }
    theirs = xr.load_dataset(toyvar.run(experiment, report=False).out / "ensemble.nc")["x"]
    ensemble = toyvar.fields(toyvar.ring(4), x=0.0).with_data(np.tile(values, (4, 1)))
    ours = toyvar.letkf(ensemble, toyvar.observations({"x": 6}, 0.5, location=0, options=options))
    assert_allclose(ours.data.T, theirs[0], atol=1e-12)
    gain = np.cov(values, values**2)[0, 1] / (np.var(values**2, ddof=1) + 0.25)
    assert_allclose(ours.mean().data, values.mean() + used * gain * (6 - np.mean(values**2)))
