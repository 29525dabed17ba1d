import numpy as np
import pytest
from numpy.testing import assert_allclose

from support import BEGIN, complex_step_jacobian, l96_run, matrix
from toyvar.core.operator import dot_product_test
from toyvar.core.time import Slots
from toyvar.geometry.ring import Ring
from toyvar.models.base import models
from toyvar.models.trajectory import Trajectory


def lorenz(size):
    return models.build(models.parse({"name": "L95", "tstep": "PT6H"}), Ring(size))


def trajectory(size, steps, rng, **memory):
    model = lorenz(size)
    x = 4 * rng.standard_normal(size)
    return x, Trajectory(model, x, Slots(BEGIN, model.step, steps + 1), **memory)


@pytest.mark.parametrize("shape", [(4,), (5, 3), (40,), (40, 1), (2501, 7)])
def test_states_and_ensembles_follow_runge_kutta(shape, rng):
    x = 4 * rng.standard_normal(shape)
    assert_allclose(lorenz(shape[0]).advance(x, 6), l96_run(x, 0.05, 6)[-1], atol=1e-11)


@pytest.mark.parametrize("size", [4, 5, 23])
def test_the_tangent_linear_is_the_exact_derivative(size, rng):
    x, linear = trajectory(size, 5, rng)
    exact = complex_step_jacobian(lambda x: l96_run(x, 0.05, 5)[-1], x)
    assert_allclose(matrix(linear.forward, size), exact, atol=1e-11)
    assert dot_product_test(linear, rng) < 1e-12


@pytest.mark.parametrize("rows", [0, 14, 25])
def test_a_bounded_trajectory_gives_the_same_products(rows):
    _, full = trajectory(40, 30, np.random.default_rng(1))
    x, bounded = trajectory(40, 30, np.random.default_rng(1), memory=rows * 320)
    held = len(bounded.checkpoints) + sum(map(len, bounded.tapes)) + bounded.segment
    assert held <= max(rows, 11)
    assert_allclose(bounded.tangent_between(x, 3, 29), full.tangent_between(x, 3, 29))
    assert_allclose(bounded.adjoint_between(x, 3, 29), full.adjoint_between(x, 3, 29))
    assert_allclose([bounded.state(k) for k in range(31)], l96_run(x, 0.05, 30), atol=1e-9)


def test_the_linear_models_across_tiles(rng):
    x, linear = trajectory(4500, 3, rng)
    dx = rng.standard_normal(4500)
    assert_allclose(
        linear.forward(dx), l96_run(x + 1e-30j * dx, 0.05, 3)[-1].imag * 1e30, atol=1e-11
    )
    assert dot_product_test(linear, rng) < 1e-12
