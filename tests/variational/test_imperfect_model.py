"""Weak-constraint 4D-Var and the model's parameters, against a direct minimization of J."""

from datetime import timedelta

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pydantic import Field
from scipy.optimize import least_squares

import toyvar
from support import (
    BEGIN,
    HOUR,
    SMALL_SPHERE,
    block,
    chain,
    evaluate,
    gaussian_matrix,
    iso,
    l96_run,
    l96_step,
    obs_file,
    short,
    state_file,
    symmetric_root,
)
from toyvar import extend
from toyvar.apps.runner import plan
from toyvar.variational.linearization import Linearization

SIZE, STEPS, COST = 12, 6, "cost function."
B = {"covariance model": "L95Error", "length_scale": 1.0, "standard_deviation": 0.6}
Q = {"covariance model": "L95Error", "length_scale": 0.7, "standard_deviation": 0.3}
FORMS = {
    "strong": {},
    "states": {"cost type": "4D-Weak", "subwindow": "PT6H", "model error": Q},
    "forcing": {"cost type": "4D-Weak", "model error": {"covariance": Q, "per": "PT12H"}},
}


class Window:
    """Six steps of three hours, with a forcing that is wrong and an instrument that is biased."""

    def __init__(self, rng):
        start = l96_run(8 + rng.standard_normal(SIZE), 0.05, 100)[-1]
        self.background = start + 0.5 * rng.standard_normal(SIZE)
        self.slots, self.points = rng.integers(1, STEPS + 1, 40), rng.integers(SIZE, size=40)
        self.errors = rng.uniform(0.3, 0.8, 40)
        self.values = l96_run(start, 0.025, STEPS)[self.slots, self.points] + 0.4
        self.values += self.errors * rng.standard_normal(40)

    def config(self, form, algorithm="DRPCG"):
        times = [BEGIN + 3 * int(slot) * HOUR for slot in self.slots]
        space = obs_file("y.obt", times, self.points / SIZE, self.values, self.errors)
        bias = {"bias": 0.1, "covariance": {"standard_deviation": 0.5}}
        cost = {
            "cost type": "4D-Var",
            "time window": {"begin": iso(BEGIN), "length": "PT18H"},
            "geometry": {"resol": SIZE},
            "model": {"name": "L95", "f": 8, "tstep": "PT3H"},
            "background": state_file("x.l95", BEGIN, self.background),
            "background error": B,
            "model aux control": {"f": 7},
            "model aux error": {"standard deviation": 0.8},
            "observations": {
                "observers": [{"obs space": {"name": "y", **space}, "obs bias": bias}]
            },
        }
        loops = [{"ninner": 200, "gradient norm reduction": 1e-10}] * 9
        return {
            "cost function": cost | FORMS[form],
            "variational": {"minimizer": {"algorithm": algorithm}, "iterations": loops},
        }

    def solve(self, form, start=None, first=(7, 0.1, 0), spread=0.8):
        """J, the states, F, β and the model's errors. The unknowns are whitened."""
        b, q = (s * symmetric_root(gaussian_matrix(SIZE, n)) for s, n in ((0.6, 1), (0.3, 0.7)))
        count = {"strong": 0, "forcing": 1, "states": 2}[form]

        def unpack(v):
            x = (self.background if start is None else start) + b @ v[2 : 2 + SIZE]
            errors = first[2] + v[2 + SIZE :].reshape(count, SIZE) @ q
            f, before, after = first[0] + spread * v[0], [x], [x]
            for step in range(1, STEPS + 1):
                x = l96_step(x, 0.025, f) + (errors[0] / 4 if form == "forcing" else 0)
                before.append(x)
                x = x + errors[step // 2 - 1] if form == "states" and step in (2, 4) else x
                after.append(x)
            return np.array(before), np.array(after), f, first[1] + 0.5 * v[1], errors

        def residuals(v):
            seen, _, _, beta, _ = unpack(v)
            return np.r_[v, (self.values - seen[self.slots, self.points] - beta) / self.errors]

        tight = dict.fromkeys(("xtol", "ftol", "gtol"), 1e-14)
        best = least_squares(residuals, np.zeros(2 + SIZE * (1 + count)), "3-point", **tight)
        return best.cost, *unpack(best.x)[1:]


@pytest.mark.parametrize(
    ("form", "algorithm"),
    [
        *((form, "DRPCG") for form in FORMS),
        ("states", "RPLanczos"),
        ("states", "SaddlePoint"),
        ("forcing", "SaddlePoint"),
    ],
)
@pytest.mark.parametrize("estimated", [True, False])
def test_it_finds_the_minimum_of_j(form, algorithm, estimated, rng):
    window = Window(rng)
    config = window.config(form, algorithm)
    if not estimated:  # the saddle point then steps by its states
        del config["cost function"]["model aux error"]
    result = toyvar.run(config, report=False)
    cost, states, f, beta, errors = window.solve(form, spread=0.8 * estimated)
    summary = result.summary
    assert summary["cost"][-1]["J"] == pytest.approx(cost, rel=1e-9)
    assert summary.get("parameters") == ({"f": pytest.approx(f, abs=1e-5)} if estimated else None)
    assert summary["bias"]["y"]["constant"] == pytest.approx([beta], abs=1e-5)
    starts = [0, 2, 4] if form == "states" else [0]
    assert_allclose(result["analysis"]["x"], states[starts], atol=1e-5)
    change = result["analysis"]["x"] - result["background"]["x"]
    assert_allclose(result["increment"]["x"], change, atol=1e-12)
    if form != "strong":
        assert_allclose(result["model-error"]["x"], errors, atol=1e-5)


@pytest.mark.parametrize("form", FORMS)
def test_a_cycle_carries_the_parameter_and_the_forcing(form, rng):
    first, second = Window(rng), Window(rng)
    config = first.config(form) | {"cycling": {"cycles": 2}}
    end = first.solve(form)
    second.values = end[1][-1][second.points] + rng.standard_normal(40)
    times = [BEGIN + 3 * int(k) * HOUR for k in (*first.slots, *second.slots + STEPS)]
    columns = [np.r_[getattr(first, n), getattr(second, n)] for n in ("points", "values", "errors")]
    obs_file("y.obt", times, columns[0] / SIZE, *columns[1:])
    carry = 0.5 * (form == "forcing")
    settings = {COST + "model error.carry": 0.5} if carry else {}
    step = list(toyvar.cycle(config, overrides=settings))[1]
    _, states, f, _, errors = second.solve(form, end[1][-1], (*end[2:4], carry * end[4]))
    assert_allclose(step.analysis.data, states[-1], atol=2e-3)
    assert step.parameters == {"f": pytest.approx(f, abs=1e-3)}
    assert_allclose(np.reshape([e.data for e in step.model_error], errors.shape), errors, atol=2e-3)


def test_python_gives_what_the_yaml_gives(rng):
    window, ring = Window(rng), toyvar.ring(SIZE)
    model = toyvar.model("L95", ring, f=7, tstep="PT3H")
    x = model.space.zeros().with_data(window.background)
    where = {"location": window.points / SIZE, "hours": 3 * window.slots}
    y = toyvar.observations({"x": window.values}, window.errors, **where)
    b, q = (s**2 * gaussian_matrix(SIZE, n) for s, n in ((0.6, 1), (0.3, 0.7)))
    keys = {"model_error": q, "subwindow": "PT6H", "parameters": {"f": 0.8}, "outer_loops": 9}
    found = toyvar.analyse(x, b, y, model=model, **keys)
    (step,) = toyvar.cycle(x, b, y, model=model, window="PT18H", cost_type="4D-Weak", **keys)
    unbiased = {COST + "observations.observers.0.obs bias": None}
    result = toyvar.run(window.config("states"), overrides=unbiased, report=False)
    for each in (found, step):
        assert each.parameters == pytest.approx(result.summary["parameters"], abs=1e-6)
        assert_allclose([e.data for e in each.model_error], result["model-error"]["x"], atol=1e-6)


SPHERE_Q = chain(
    block("BUMP_NICAS", horizontal_radius=5e6),
    block("StdDev", standard_deviations={"h": 3, "u": 0.4, "v": 0.4}),
)
SPHERE = {key: value for key, value in SMALL_SPHERE.items() if key != "ensemble.members"} | {
    COST + "cost type": "4D-Weak",
    COST + "model error": SPHERE_Q,
    COST + "model aux error": {"jet speed": 5, "depth": 20},
    "cycling.free run": False,
}


@pytest.mark.parametrize("subwindow", [None, "PT4H"])
@pytest.mark.parametrize("coarse", [False, True])
def test_the_gradient_on_the_sphere(subwindow, coarse, rng):
    settings = SPHERE | {COST + "subwindow": subwindow}
    settings |= {"variational.iterations.0.geometry": {"cells": 162}} if coarse else {}
    system = plan("sw-4dvar", settings).prepare().system
    method, first, window = system.method, system.start(), system.schedule.window(0)
    cost_type = method.window_model.cost_type(window, window.analysis_time)
    background = method.background(cost_type, first.state, first.time, None)
    system.covariance.update(0, background, None)
    cost = method.cost_function(background, system.source.observe(window))
    z, inner = cost.control.covariance(), method.loops[0].inner
    dz = 0.01 * z.forward(rng.standard_normal(cost.control.size) / np.sqrt(cost.control.size))
    departures, precision = evaluate(cost, dz)
    g = Linearization(cost, inner=inner)
    gradient = -g.adjoint(precision.forward(departures))
    for part in (cost.x_part, *cost.model_parts):
        direction = np.zeros(len(dz))
        direction[part] = z.forward(gradient)[part]
        image = g.forward(direction)
        slope = gradient @ direction
        assert slope == pytest.approx(-image @ precision.forward(departures), rel=1e-10)
        if not coarse:
            step = 1e-3 / np.abs(image).max()
            up, down = (evaluate(cost, dz + s * direction)[0] for s in (step, -step))
            change = (up @ precision.forward(up) - down @ precision.forward(down)) / (4 * step)
            assert slope == pytest.approx(change, rel=1e-5)
            evaluate(cost, dz)


def test_the_saddle_point_agrees_on_the_sphere_where_b_and_q_are_singular():
    loop = {"ninner": 150, "gradient norm reduction": 1e-4}
    few = {f"{COST}observations.observers.{n}.obs space.generate.count": 3 for n in (0, 1)}
    settings = SPHERE | few | {COST + "subwindow": "PT6H", "variational.iterations": [loop]}
    one, other = (
        short("sw-4dvar", 1, settings | {"variational.minimizer.algorithm": name})
        for name in ("DRPCG", "SaddlePoint")
    )
    assert other.summary["2J/p"] == pytest.approx(one.summary["2J/p"], rel=1e-4)
    xr.testing.assert_allclose(one["model-error"], other["model-error"], atol=0.01)


def test_a_users_model_declares_a_parameter():
    @extend.models.register("Decay")
    class Decay(extend.Model):
        parameters = ("decay_rate",)

        class Options(extend.ModelOptions):
            decay_rate: float = Field(0.2, ge=0.2)

        def forward(self, x):
            return np.exp(-self.options.decay_rate) * x

        def forward_tangent(self, x, dx):
            return self.forward(dx)

        forward_adjoint = forward_tangent

    model, hours = toyvar.model("Decay", toyvar.ring(4), tstep="PT1H"), np.arange(1, 6)
    y = toyvar.observations({"x": np.exp(-0.35 * hours)}, 1e-4, location=0 * hours, hours=hours)
    x, keys = model.space.zeros() + 1, {"parameters": {"decay rate": 1}, "outer_loops": 6}
    found = toyvar.analyse(x, np.eye(4), y, model=model, **keys)
    assert found.parameters == {"decay rate": pytest.approx(0.35, abs=1e-6)}
    slow = toyvar.observations({"x": np.exp(-0.1 * hours)}, 0.01, location=0 * hours, hours=hours)
    assert toyvar.analyse(x, np.eye(4), slow, model=model, **keys).parameters["decay rate"] >= 0.2


@pytest.mark.parametrize("update", ["LETKF", "EDA"])
def test_a_hybrid_run_resumes_with_what_it_has_learnt(update):
    settings = {
        COST + "cost type": "4D-Weak",
        COST + "model error": chain(block("Ensemble"), block("StdDev", stddev_scale_factor=0.1)),
        COST + "model aux error": {"f": 0.2},
        "ensemble.update": {"name": update},
        "ensemble.members": 4,
        "cycling.burn in": 1,
        "cycling.forecasts": {"length": "P1D"},
    }
    whole = short("l96-hybrid", 8, settings)
    short("l96-hybrid", 3, settings, out="broken")
    resumed = short("l96-hybrid", 8, settings, out="broken", resume=True, report=True)
    assert whole.summary | {"seconds": 0} == resumed.summary | {"seconds": 0}
    assert whole.summary["model error"]["rms"]["x"] > 0 and whole["parameters"]["f"].std() > 0


@pytest.mark.parametrize(
    ("form", "settings", "message"),
    [
        ("strong", {"model aux control": {"g": 1}}, 'L95 has no parameter "g"'),
        ("strong", {"model aux error": {"f": -1}}, '"f" needs a number above zero'),
        ("strong", {"model aux control": None}, 'needs "model aux control" to name'),
        ("strong", {"model aux control": ["f"], "model aux error": None}, "no standard deviation"),
        ("strong", {"cost type": "3D-FGAT"}, "needs 4D-Var or 4D-Weak"),
        ("strong", {"model error": Q}, "belongs to 4D-Weak"),
        ("states", {"model error": None}, '"model error" is missing'),
        ("states", {"subwindow": "PT12H"}, "must divide the window"),
        ("states", {"subwindow": "PT2H"}, "subwindow: PT2H is not a multiple of the step"),
        ("states", {"model error": {"covariances": [Q]}}, "has 1 of Q, and needs 2"),
        ("states", {"model error": Q | {"carry": 0.5}}, "belongs to a constant forcing"),
    ],
)
def test_bad_input(form, settings, message, rng):
    overrides = {COST + key: value for key, value in settings.items()}
    with pytest.raises(toyvar.InputError, match=message):
        toyvar.run(Window(rng).config(form), overrides=overrides)


def test_oopss_form_lists_states_and_covariances(rng, caplog):
    window = Window(rng)
    config = window.config("states")
    times = [BEGIN + timedelta(hours=6 * k) for k in range(3)]
    states = [state_file(f"{k}.l95", time, window.background) for k, time in enumerate(times)]
    own = {"model error": None, "background error": {"covariances": [B, Q, Q]}}
    own |= {"background": {"states": states}}
    found = toyvar.run(config, overrides={COST + k: v for k, v in own.items()}, report=False)
    assert found.summary["cost"][-1]["J"] == pytest.approx(window.solve("states")[0], rel=1e-9)
    assert caplog.text.count("The first guess is the forecast") == 2


def test_check_tests_q_and_the_inner_model(rng):
    config = Window(rng).config("states")
    config["variational"]["iterations"] = [{"ninner": 1, "geometry": {"resol": 6}}]
    subjects = list(plan(config).prepare().subjects(None))
    assert [each.chain.central.options.length_scale for each in subjects[:2]] == [1.0, 0.7]
    assert subjects[2].model.space.size == 6


@pytest.mark.parametrize(("bound", "jumps"), [("end", False), ("begin", True)])
def test_a_report_between_subwindows_follows_the_windows_bound(bound, jumps, rng):
    window = Window(rng)
    window.slots[:] = 2
    overrides = {COST + "time window.bound to include": bound}
    result = toyvar.run(window.config("states"), overrides=overrides, report=False)
    assert (np.abs(result["model-error"]["x"][0]).max() > 1e-6) == jumps
    if jumps:
        analysed = result["analysis"]["x"].values[1].ravel()[window.points]
        beta = result.summary["bias"]["y"]["constant"][0]
        assert_allclose(result["observations-y"]["oman"][:, 0], window.values - analysed - beta)
