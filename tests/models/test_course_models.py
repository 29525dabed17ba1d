"""Lorenz-63 and the two-scale Lorenz-96, against their equations written out again."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import toyvar
from support import complex_step_jacobian

COST = "cost function."


def lorenz63(s):
    return np.array([9 * (s[1] - s[0]), s[0] * (27 - s[2]) - s[1], s[0] * s[1] - 2.5 * s[2]])


def two_scale(s, points=5, levels=3, f=12, h=0.7, b=8, c=6):
    x, y = s[:points], s[points:].reshape(levels, points).T.ravel()
    dx = [
        -x[k - 1] * (x[k - 2] - x[(k + 1) % points])
        - x[k]
        + f
        - h * c / b * y[k * levels : (k + 1) * levels].sum()
        for k in range(points)
    ]
    dy = [
        -c * b * y[(j + 1) % len(y)] * (y[(j + 2) % len(y)] - y[j - 1])
        - c * y[j]
        + h * c / b * x[j // levels]
        for j in range(len(y))
    ]
    return np.concatenate([dx, np.reshape(dy, (points, levels)).T.ravel()])


def six_hours(f, x, dt):
    for _ in range(round(0.05 / dt)):
        a = dt * f(x)
        b = dt * f(x + a / 2)
        c = dt * f(x + b / 2)
        x = x + (a + 2 * b + 2 * c + dt * f(x + c)) / 6
    return x


def two_scale_model():
    return toyvar.model("L96TwoScale", toyvar.ring(5), fast_variables=3, f=12, h=0.7, b=8, c=6)


@pytest.mark.parametrize(
    ("build", "f", "dt"),
    [
        (lambda: toyvar.model("L63", toyvar.ring(3), sigma=9, rho=27, beta=2.5), lorenz63, 0.01),
        (two_scale_model, two_scale, 0.005),
    ],
)
def test_the_step_and_its_exact_derivative(build, f, dt, rng):
    model = build()
    state = toyvar.initial_state(model, "noise")
    members = state.with_data(rng.standard_normal((model.space.size, model.space.size)))
    expected = np.column_stack([six_hours(f, x, dt) for x in members.data.T])
    assert_allclose(toyvar.forecast(model, members, "PT6H").data, expected, atol=1e-12)
    assert_allclose(toyvar.forecast(model, state, "PT6H").data, six_hours(f, state.data, dt))
    exact = complex_step_jacobian(lambda x: six_hours(f, x, dt), state.data)
    linear, units = toyvar.linearize(model, state, "PT6H"), np.eye(len(exact))
    assert_allclose(np.column_stack([linear.forward(e) for e in units]), exact, atol=1e-12)
    assert_allclose([linear.adjoint(e) for e in units], exact, atol=1e-12)


def test_faults():
    with pytest.raises(toyvar.InputError, match="L63 needs a ring of 3 points"):
        toyvar.model("L63", toyvar.ring(40))
    with pytest.raises(toyvar.InputError, match="at least 4 points"):
        toyvar.model("L96TwoScale", toyvar.ring(3))
    model = toyvar.model("L96TwoScale", toyvar.ring(8), tstep="PT6H")
    with pytest.raises(toyvar.RunError, match="blew up"):
        toyvar.forecast(model, toyvar.initial_state(model, "noise"), "P5D")


def test_a_two_scale_truth_under_a_one_scale_forecast():
    true, model = two_scale_model(), toyvar.model("L96", toyvar.ring(5), f=12, tstep="PT6H")
    truth = toyvar.initial_state(true, "noise")
    first = toyvar.fields(toyvar.ring(5), x=truth["x"][0])
    stations = toyvar.network("x", error=1e-6, every="PT6H", location=np.arange(5) / 5)
    twin = {"model": model, "true_model": true, "truth": truth, "window": "PT6H", "cycles": 3}
    x = truth.data
    for step in toyvar.cycle(first, np.eye(5), [stations], **twin):
        x = six_hours(two_scale, x, 0.005)
        assert_allclose(step.truth.data, x[:5], atol=1e-10)
        assert_allclose(step.analysis.data, x[:5], atol=1e-4)
        assert np.abs(step.background.data - x[:5]).max() > 1e-3  # the model's error


def test_a_run_with_a_two_scale_truth_resumes():
    def run(out, cycles, **keys):
        settings = {
            "cycling.cycles": cycles,
            "cycling.burn in": 0,
            "cycling.save every": 1,
            "nature run.initial condition.date": "1999-12-31",
        }
        return toyvar.run("l96-two-scale-truth", out, settings, report=False, **keys)

    run("parts", 2)
    resumed, whole = run("parts", 4, resume=True), run("whole", 4)
    assert_allclose(resumed["history"]["truth_x"], whole["history"]["truth_x"])
    assert_allclose(resumed["analysis"]["x"], whole["analysis"]["x"])
    assert "y" not in whole["truth"]


def test_l96_is_l95_in_every_name():
    def increment(name):
        error = {"covariance model": f"{name}Error", "length_scale": 1, "standard_deviation": 1}
        settings = {
            COST + "model.name": name,
            COST + "background error": error,
            "variational.iterations.0.linear model": {"name": f"{name}TLM"},
            "variational.iterations.1.linear model": {"name": "L95TLM"},
        }
        return toyvar.run("l96-analysis", overrides=settings, report=False)["increment"]["x"]

    assert_allclose(increment("L96"), increment("L95"))
    localized = {
        "covariance model": "ensemble",
        "localization": {"localization method": "L96", "length_scale": 2},
    }
    settings = {COST + "background error": localized, "cycling.cycles": 1}
    assert len(list(toyvar.cycle("l96-envar", overrides=settings))) == 1
