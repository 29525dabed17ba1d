"""The iterates, stopping norms and preconditioners of the minimizers, against dense algebra."""

from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import sqrtm
from scipy.sparse.linalg import cg, gmres, minres

import toyvar
from dense_cycle import DenseCycle
from support import Twin, gaussian_matrix, matrix
from toyvar.core.operator import LinearOperator
from toyvar.variational.minimizers.minimizer import ALGORITHMS, Minimizer, MinimizerOptions
from toyvar.variational.minimizers.quadratic import Quadratic

SIZE = 30
B, ONE = 2 * gaussian_matrix(SIZE, 1.0), np.eye(SIZE)
GMRES = ("GMRESR", "DRGMRESR", "FGMRES")
MEMORIES = [
    ("DRPCG", {}),
    ("DRIPCG", {}),
    ("DRPCG", {"symmetric": True}),
    ("DRPLanczos", {}),
    ("DRPLanczos", {"ritz": True}),
    ("RPLanczos", {"ritz": True}),
]


class Problem:
    """3D-Var from a zero background, with errors that differ."""

    def __init__(self, rng):
        points, self.y = rng.integers(SIZE, size=45), rng.standard_normal(45)
        errors = rng.uniform(0.4, 1.5, 45)
        self.obs = toyvar.observations({"x": self.y}, errors, location=points / SIZE)
        g = ONE[points] / errors[:, None]
        self.hessian, self.r = np.linalg.inv(B) + g.T @ g, g.T @ (self.y / errors)

    def analyse(self, name, **settings):
        zero = toyvar.fields(toyvar.ring(SIZE), x=0)
        return toyvar.analyse(zero, B, self.obs, minimizer=name, **settings)

    def by_scipy(self, name, count):
        a, r, once = self.hessian, self.r, {"restart": count, "maxiter": 1, "rtol": 0}
        if name in GMRES:
            return B @ gmres(a @ B, r, **once)[0]
        if name == "LBGMRESR":
            return gmres(B @ a, B @ r, **once)[0]
        return (minres if name == "MINRES" else cg)(a, r, M=B, maxiter=count, rtol=0)[0]

    def reduction(self, name, x):
        left = self.r - self.hessian @ x
        root = ONE if name in (*GMRES, "IPCG", "DRIPCG") else B if name == "LBGMRESR" else sqrtm(B)
        first = B if name == "MINRES" else root
        return np.linalg.norm(root @ left) / np.linalg.norm(first @ self.r)


@pytest.mark.parametrize("name", [name for name in ALGORITHMS if name != "SaddlePoint"])
def test_the_iterates_are_scipys_and_stop_on_their_own_norm(name, rng):
    problem = Problem(rng)
    iterates = [problem.by_scipy(name, count) for count in range(1, 8)]
    reached = problem.reduction(name, iterates[5])
    for margin, count in ((1.0001, 6), (0.9999, 7)):
        found = problem.analyse(name, reduction=margin * reached)
        assert_allclose(found.increment.data, iterates[count - 1], atol=1e-10)
    left = problem.r - np.array(iterates) @ problem.hessian
    assert_allclose(found.convergence["gradient_norm"][1:] ** 2, np.sum(left @ B * left, axis=1))
    x = iterates[-1]
    assert found.cost[-1]["Jb"] == pytest.approx(x @ np.linalg.solve(B, x) / 2)
    assert found.convergence["J"][-1] == pytest.approx(found.cost[-1]["J"])


class Dense(LinearOperator):
    def __init__(self, g):
        self.forward, self.adjoint, self.shape = g.dot, g.T.dot, g.shape

    forward = adjoint = None


def minimizer(name, **memory):
    options = MinimizerOptions.model_validate({"algorithm": name, "preconditioner": memory})
    return Minimizer(options)


def inner_loop(method, b, g, y, count):
    """Gives the solver, and each δ and h in its space."""
    solver = method.start(Quadratic(b.dot, Dense(g), np.copy, y, np.zeros(SIZE)), 1.0)
    steps = list(islice(solver.steps(), count))
    method.learn(solver)
    return solver, *np.cumsum([(step.delta, step.delta_hat) for step in steps], axis=0).swapaxes(
        0, 1
    )


@pytest.mark.parametrize("rank", [SIZE, 6])
@pytest.mark.parametrize("pairs", [1, 4, 30])
@pytest.mark.parametrize(("name", "memory"), MEMORIES)
def test_every_preconditioner_leads_to_the_minimum(name, memory, pairs, rank, rng):
    """OOPS's quasi-Newton form alone would not. No tolerance ends these loops."""
    for _ in range(4):
        members = rng.standard_normal((SIZE, rank))
        b, g = members @ members.T / rank, rng.standard_normal((40, SIZE))
        method = minimizer(name, maxpairs=pairs, useoldpairs=True, **memory)
        for count in (8, 300, 300):
            g, y = g * rng.normal(1, 0.02, g.shape), rng.standard_normal(40)
            solver, deltas, hs = inner_loop(method, b, g, y, count)
            if count > 8:
                found = solver.system.increment(solver.system.to_state(hs[-1]), deltas[-1])
                expected = b @ g.T @ np.linalg.solve(g @ b @ g.T + np.eye(40), y)
                assert_allclose(found, expected, atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    ("memory", "kept"),
    [
        ({"maxpairs": 3}, [9, 10, 11]),
        ({"maxpairs": 8, "useoldpairs": True}, [4, 5, 6, 7, 8, 9, 10, 11]),
        ({"maxpairs": 3, "maxnewpairs": 2, "useoldpairs": True}, [5, 10, 11]),
    ],
)
def test_the_symmetric_form_is_bfgs_of_the_last_steps(memory, kept, rng):
    method, pairs = minimizer("DRPCG", symmetric=True, **memory), []
    for g in rng.standard_normal((2, 40, SIZE)):
        steps = np.diff(inner_loop(method, B, g, rng.standard_normal(40), 6)[1], axis=0, prepend=0)
        pairs += [(s, np.linalg.solve(B, s) + g.T @ g @ s) for s in steps]
    expected = B
    for s, y in (pairs[k] for k in kept):
        v = ONE - np.outer(s, y) / (s @ y)
        expected = v @ expected @ v.T + np.outer(s, s) / (s @ y)
    solver = inner_loop(method, B, g, rng.standard_normal(40), 1)[0]
    assert_allclose(B @ matrix(solver.preconditioner, SIZE), expected, atol=1e-10)


def test_the_ritz_form_allows_for_the_errors_of_its_pairs(rng):
    """Its vectors become exact eigenvectors, which those of the spectral form do not."""
    g, y = rng.standard_normal((40, SIZE)) * 0.7 ** np.arange(SIZE), rng.standard_normal(40)
    errors = []
    for ritz in (True, False):
        method = minimizer("DRPLanczos", maxpairs=5, ritz=ritz)
        first = inner_loop(method, B, g, y, 6)[0]
        values, bounds, weights = first.ritz_pairs()
        used = bounds < 1e-3 * values
        assert values[used].max() > 10
        u = np.array([first.combine(each) for each in weights[used]]).T
        p = matrix(inner_loop(method, B, g, y, 1)[0].preconditioner, SIZE)
        errors.append(abs(p @ (u + g.T @ g @ B @ u) - u * np.maximum(values[used] / 10, 1)).max())
    assert errors[0] < 1e-10 < 1e-5 < errors[1]


@pytest.mark.parametrize(("name", "memory"), [MEMORIES[1], MEMORIES[2], MEMORIES[5]])
def test_a_preconditioned_4d_var_is_the_dense_one(name, memory):
    twin = Twin("4D-Var")
    config = twin.config(name, loops=3)
    config["variational"]["minimizer"]["preconditioner"] = {"maxpairs": 5, **memory}
    result = toyvar.run(config, report=False)
    dz, jb = twin.solve(3)
    assert_allclose(result["increment"]["x"].values[0], dz[:-1], atol=1e-9, rtol=0)
    assert result.summary["cost"][-1]["Jb"] == pytest.approx(jb)
    assert result.summary["converged"]


@pytest.mark.parametrize(
    "section",
    [
        {"algorithm": "minres"},
        {"algorithm": "LBGMRESR"},
        {"algorithm": "DRIPCG", "preconditioner": {"maxpairs": 3}},
    ],
)
def test_a_cycle_is_the_dense_one(section):
    dense = DenseCycle(update="EDA", cost_type="4D-Var", length=2, shift=2)
    config = dense.config()
    config["variational"]["minimizer"] = section
    for found, step in zip(list(toyvar.cycle(config)), dense, strict=True):
        assert_allclose(found.analysis.data, step.analysis, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize(
    ("name", "memory", "message"),
    [
        ("DRPBlockLanczos", {}, "DRPBlockLanczos is not supported: .* EDA"),
        ("MINRES", {}, "preconditioner: not supported with MINRES"),
        ("DRPCG", {"ritz": True}, "ritz: not supported with DRPCG"),
        ("PLanczos", {"symmetric": True}, "symmetric: not supported with PLanczos"),
        ("PLanczos", {"maxnewpairs": 2}, "maxnewpairs: .* one of DRPCG, DRIPCG"),
    ],
)
def test_what_does_not_fit_is_refused(name, memory, message):
    with pytest.raises(toyvar.InputError, match=message):
        minimizer(name, maxpairs=2, **memory)


def test_a_key_that_needs_another_gives_a_warning(caplog):
    minimizer("DRPCG", maxpairs=4, maxnewpairs=2)
    minimizer("DRPLanczos", ritz=True)
    assert 'needs "useoldpairs"' in caplog.text
    assert 'needs "maxpairs"' in caplog.text
