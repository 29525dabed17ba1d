"""4D-Var for a model that has only `forward`. The built-in Lorenz-96 gives the exact answer."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import toyvar
from toyvar import extend

DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture(autouse=True)
def leave_no_class_registered(monkeypatch):
    monkeypatch.setattr(extend.models, "classes", dict(extend.models.classes))
    monkeypatch.setattr("toyvar.config.registry._registered", [])


def step(x, xp=np, forcing=8):
    def f(x):
        return 0.05 * ((xp.roll(x, -1) - xp.roll(x, 2)) * xp.roll(x, 1) - x + forcing)

    a = f(x)
    b = f(x + a / 2)
    c = f(x + b / 2)
    return x + (a + 2 * b + 2 * c + f(x + c)) / 6


def own(size, forward, **more):
    methods = {"forward": lambda self, x: forward(x)} | more
    extend.models.register("Own")(type("Own", (extend.Model,), methods))
    return toyvar.model("Own", toyvar.ring(size), tstep="PT6H")


def assert_is_lorenz96(model, tolerance):
    exact = toyvar.model("L96", model.space.geometry, tstep="PT6H")
    state = toyvar.initial_state(exact, "noise", amplitude=3)
    found, expected = (toyvar.linearize(tried, state, "P1D") for tried in (model, exact))
    dx = np.random.default_rng(1).standard_normal(model.space.size)
    assert_allclose(found @ dx, expected @ dx, atol=tolerance)
    assert_allclose(found.T @ dx, expected.T @ dx, atol=tolerance)


def test_finite_differences():
    assert_is_lorenz96(own(12, step), 1e-8)
    assert_is_lorenz96(own(12, lambda x: step(x.astype(np.float32))), 2e-3)


def test_variables_of_very_different_sizes():
    variables = (extend.Variable("p"), extend.Variable("q"))
    model = own(1, lambda x: np.array([x[0] ** 2, np.log(x[1])]), variables=variables)
    linear = toyvar.linearize(model, toyvar.fields(toyvar.ring(1), p=1e5, q=1e-7), "PT6H")
    assert_allclose(linear.todense(), np.diag([2e5, 1e7]), rtol=1e-8)


@pytest.mark.parametrize("given", ["forward_tangent", "forward_adjoint"])
def test_one_derivative_gives_the_other(given):
    def matrix(x):
        transposed = np.array([step(x + 1e-30j * e).imag * 1e30 for e in np.eye(len(x))])
        return transposed if given == "forward_adjoint" else transposed.T

    assert_is_lorenz96(own(5, step, **{given: lambda self, x, d: matrix(x) @ d}), 1e-13)


@pytest.mark.parametrize("memory", [1e9, 1000])
def test_4dvar_is_that_of_the_exact_adjoint(memory):
    def increment(name):
        settings = {
            "cost function.geometry.resol": 10,
            "cost function.model": {"name": name, "tstep": "PT6H"},
            "cost function.trajectory memory": memory,
            "nature run.model": {"name": "L96", "tstep": "PT6H"},
        }
        return toyvar.run("l96-analysis", overrides=settings, report=False)["increment"]["x"]

    own(10, step)
    assert_allclose(increment("Own"), increment("L96"), atol=1e-7)


@pytest.mark.parametrize(
    ("size", "forward", "message"),
    [
        (1001, step, "up to 1,000 values, and this has 1,001.*JAX"),
        (4, lambda x: x + np.random.default_rng().random(4), "two results for one state"),
        (4, lambda x: np.where(x < 0, np.nan, x), "derivative of the model Own is not finite"),
    ],
)
def test_faults(size, forward, message):
    state = toyvar.fields(toyvar.ring(size), x=0)
    with pytest.raises(toyvar.ToyvarError, match=message):
        toyvar.linearize(own(size, forward), state, "PT6H") @ state


@pytest.mark.skill
def test_lorenz96_in_jax():
    jnp = pytest.importorskip("jax.numpy")
    assert_is_lorenz96(own(1500, lambda x: step(x, jnp)), 1e-12)


def test_jax_at_any_size_and_in_double_precision(rng):
    jnp = pytest.importorskip("jax.numpy")
    x, d = rng.standard_normal((2, 1500))
    model = own(1500, lambda x: x.at[1:].set(jnp.sin(x[:-1])))
    linear = toyvar.linearize(model, toyvar.fields(toyvar.ring(1500), x=x), "PT6H")
    assert_allclose(linear @ d, [d[0], *(np.cos(x) * d)[:-1]], atol=1e-14)
    expected = np.append(np.cos(x[:-1]) * d[1:], 0) + np.eye(1, 1500)[0] * d[0]
    assert_allclose(linear.T @ d, expected, atol=1e-14)
    assert jnp.ones(1).dtype == np.float32  # the user's own setting stands


def test_what_jax_cannot_trace_gets_finite_differences(caplog):
    jnp = pytest.importorskip("jax.numpy")
    model = own(4, lambda x: jnp.square(x) if x[0] > 0 else x)
    linear = toyvar.linearize(model, toyvar.fields(toyvar.ring(4), x=1.1), "PT6H")
    assert_allclose(linear.todense(), 2.2 * np.eye(4), atol=1e-9)
    assert "JAX cannot trace forward of Own" in caplog.text


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


def test_the_examples_of_models_run():
    exec("\n".join(examples("models.md", "python")), {})


@pytest.mark.skill
def test_the_examples_of_extending_run_and_only_one_loads_jax():
    pytest.importorskip("jax")
    blocks = examples("python.md", "python")
    last = [block for block in blocks if "import jax" in block]
    plain = [block for block in blocks if block not in last]
    code = "\n".join([*plain, "import sys; assert 'jax' not in sys.modules", *last])
    subprocess.run([sys.executable, "-c", code], check=True)
