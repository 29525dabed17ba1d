"""Blocks of z and forms of R that toyvar does not have. No minimizer may need a change."""

from datetime import timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize as direct_minimum

import toyvar
from support import DISTINCT, gaussian_matrix
from toyvar.core.diagonal import Diagonal
from toyvar.core.operator import LinearOperator
from toyvar.core.time import EPOCH, Window
from toyvar.geometry.staggering import Staggering
from toyvar.observing.observer import WindowObs
from toyvar.variational.control import ControlBlock
from toyvar.variational.cost_function import CostFunction
from toyvar.variational.cost_types.base import Propagator, WindowState
from toyvar.variational.cost_types.four_d_var import FourDVar
from toyvar.variational.cost_types.window_model import WindowModel
from toyvar.variational.incremental import minimize
from toyvar.variational.jo import Jo
from toyvar.variational.minimizers.minimizer import MinimizerOptions
from toyvar.variational.solution import Loop
from toyvar.variational.term import Term

SIZE, COUNT, HOUR = 12, 30, timedelta(hours=1)
B, Q = gaussian_matrix(SIZE, 1.0), 0.1 * gaussian_matrix(SIZE, 0.7)
BIAS = {"obs bias": {"predictors": [{"name": "constant"}], "covariance": {"standard_deviation": 2}}}

pytestmark = pytest.mark.parametrize("algorithm", DISTINCT)


class Dense(LinearOperator):
    def __init__(self, matrix):
        self.matrix, self.shape = matrix, matrix.shape

    def forward(self, x):
        return self.matrix @ x

    def adjoint(self, y):
        return self.matrix.T @ y


class Drifting(Propagator):
    """xₖ = x + k η"""

    def tangent(self, dx, blocks, slots):
        return (dx + slot * blocks[0] for slot in slots)

    def adjoint(self, forcing, blocks, slots, size):
        total = np.zeros(size)
        for slot in slots:
            forcing(slot, own := np.zeros(size))
            total += own
            blocks[0] += slot * own
        return total


class WithModelError(FourDVar):
    blocks = (ControlBlock("model error", Dense(Q)),)

    def run(self, x, blocks, first):
        self.propagator = Drifting()
        return lambda slot: x.data + slot * blocks[0]


class OwnPrecision(Jo):
    cost_of = Term.cost_of

    def _use(self, departures):
        super()._use(departures)
        self.precision = self.inverse_covariance()
        self.value = self.cost_of(self.departures)


@pytest.fixture
def problem(rng):
    """y, and G for z = [x, η, β]. The background is zero."""
    points, hours = rng.integers(SIZE, size=COUNT), rng.integers(1, 4, COUNT)
    y, h = 1 + rng.standard_normal(COUNT), np.eye(SIZE)[points]
    y[3] = 15.0
    obs = toyvar.observations({"x": y}, 0.5, location=points / SIZE, hours=hours, options=BIAS)
    z = np.zeros((2 * SIZE + 1,) * 2)
    z[:SIZE, :SIZE], z[SIZE:-1, SIZE:-1], z[-1, -1] = B, Q, 4.0
    return obs, y, np.column_stack([h, hours[:, None] * h, np.ones(COUNT)]), z


def solve(obs, algorithm, term=Jo, loops=1):
    x = toyvar.fields(toyvar.ring(SIZE), x=0)
    model, options = (
        toyvar.model("Identity", x.space.geometry),
        MinimizerOptions(algorithm=algorithm),
    )
    window_model = WindowModel(WithModelError, Staggering.of(x.space), model, HOUR)
    cost_type = window_model.cost_type(Window(EPOCH, EPOCH + 3 * HOUR), EPOCH)
    observer = obs.observer(1, x.space)
    terms = [term(WindowObs(observer, observer.obs), cost_type.slots)]
    background, b = WindowState(cost_type, x), toyvar.chain(x, B)
    cost = CostFunction(background, window_model.staggering, b, terms)
    assert [block.name for block in cost.control.parts] == ["x", "model error", "β of obs1"]
    return minimize(cost, options, [Loop(100)] * loops).increments[-1]


def test_model_error_joins_z(problem, algorithm):
    obs, y, g, z = problem
    expected = z @ g.T @ np.linalg.solve(g @ z @ g.T + 0.25 * np.eye(COUNT), y)
    assert_allclose(solve(obs, algorithm), expected, atol=1e-9)


def test_r_may_be_correlated(problem, algorithm):
    obs, y, g, z = problem
    r = 0.25 * 0.6 ** np.abs(np.subtract.outer(range(COUNT), range(COUNT)))

    class Correlated(OwnPrecision):
        def inverse_covariance(self):
            return Dense(np.linalg.inv(r))

    expected = z @ g.T @ np.linalg.solve(g @ z @ g.T + r, y)
    assert_allclose(solve(obs, algorithm, Correlated, loops=2), expected, atol=1e-9)


def test_an_outer_loop_may_refresh_r(problem, algorithm):
    """Weights that follow the departures lead to the minimum of a robust J."""
    obs, y, g, z = problem

    class Robust(OwnPrecision):
        def inverse_covariance(self):
            return Diagonal(4 / np.sqrt(1 + 4 * self.departures**2))

    def cost(v):
        d = (y - g @ root @ v) / 0.5
        size = np.sqrt(1 + d**2)
        return v @ v / 2 + size.sum(), v - root.T @ g.T @ (d / size) / 0.5

    root = np.linalg.cholesky(z)
    expected = root @ direct_minimum(cost, np.zeros(len(z)), jac=True, tol=1e-12).x
    assert_allclose(solve(obs, algorithm, Robust, loops=60), expected, atol=1e-6)
