import numpy as np
import pytest
from numpy.testing import assert_allclose

import toyvar
from support import (
    DISTINCT,
    STRONG_COST_TYPES,
    Twin,
    complex_step_jacobian,
    cost_function,
    evaluate,
)
from toyvar.core.operator import dot_product_test
from toyvar.variational.linearization import Linearization


def analysed(config):
    result = toyvar.run(config, report=False)
    beta = result.summary["bias"]["biased"]["constant"][0]
    return result, np.append(result["increment"]["x"].values, beta - 0.1)


@pytest.mark.parametrize("loops", [1, 3])
@pytest.mark.parametrize("algorithm", DISTINCT)
@pytest.mark.parametrize("cost_type", STRONG_COST_TYPES)
def test_the_minimum_is_the_dense_solution(cost_type, algorithm, loops):
    twin = Twin(cost_type)
    result, dz = analysed(twin.config(algorithm, loops))
    expected, jb = twin.solve(loops)
    assert_allclose(dz, expected, atol=1e-9, rtol=0)
    squares = twin.misfit(expected) ** 2 / 2
    jo, jc = squares[:34].sum(), squares[34:].sum()
    final = {"J": jb + jo + jc, "Jb": jb, "Jo": jo, "Jc": jc, "nobs": 34}
    assert result.summary["cost"][-1] == pytest.approx(final, rel=1e-9)


@pytest.mark.parametrize("cost_type", STRONG_COST_TYPES)
def test_adjoint_and_gradient(cost_type, rng):
    cost = cost_function(Twin(cost_type).config())

    def misfit(dz):
        departures, precision = evaluate(cost, dz)
        return departures @ (precision @ departures) / 2

    evaluate(cost, np.zeros(cost.control.size))
    dz, direction = 0.2 * rng.standard_normal((2, cost.control.size))
    departures, precision = evaluate(cost, dz)
    operator = Linearization(cost)
    assert dot_product_test(operator, rng) < 1e-12
    slope = -operator.adjoint(precision @ departures) @ direction
    difference = (misfit(dz + 1e-5 * direction) - misfit(dz - 1e-5 * direction)) / 2e-5
    assert slope == pytest.approx(difference, rel=1e-8)


@pytest.mark.parametrize("algorithm", ["DRPCG", "RPCG", "DRPLanczos", "RPLanczos"])
def test_each_iteration_records_the_terms_of_its_iterate(algorithm):
    twin = Twin("4D-Ens-Var")  # linear, so the quadratic cost is the true one
    result, dz = analysed(twin.config(algorithm, loops=2, ninner=4))
    record = result["convergence"]
    assert record["inner"].values.tolist() == [0, 1, 2, 3, 4] * 2
    assert (np.diff(record["J"]) < 1e-11).all()
    last, squares = record.isel(iteration=-1), twin.misfit(dz) ** 2 / 2
    assert_allclose(last["Jo_by_obs_space"], [squares[:20].sum(), squares[20:34].sum()])
    assert_allclose(last["Jc"], squares[34:].sum())
    z = twin.covariance()
    h = np.linalg.lstsq(z, dz)[0]
    assert_allclose(last["Jb"], dz @ h / 2)
    gradient = h + complex_step_jacobian(twin.misfit, dz).T @ twin.misfit(dz)
    assert_allclose(last["gradient_norm"], np.sqrt(gradient @ z @ gradient))


@pytest.mark.parametrize("algorithm", ["DRPLanczos", "RPLanczos"])
def test_ritz_pairs_are_eigenpairs_of_the_preconditioned_hessian(algorithm):
    twin = Twin("4D-Var")
    config = twin.config(algorithm)
    config["variational"]["minimizer"]["online diagnostics"] = {"max eigenvectors": 2}
    result, _ = analysed(config)
    g = complex_step_jacobian(twin.misfit, np.zeros(21))
    values, vectors = np.linalg.eig(np.eye(21) + twin.covariance() @ g.T @ g)
    order = np.argsort(-values.real)
    assert_allclose(result.summary["ritz"][0]["values"][:5], values.real[order[:5]])
    for found, index in zip(result["ritz-vectors-1"]["x"].values[0], order[:2], strict=True):
        assert abs(np.corrcoef(found, vectors[:-1, index].real)[0, 1]) == pytest.approx(1)


@pytest.mark.parametrize("keep_old", [False, True])
@pytest.mark.parametrize("algorithm", ["DRPLanczos", "RPLanczos"])
def test_the_preconditioner_speeds_up_later_loops_and_keeps_the_minimum(algorithm, keep_old):
    twin = Twin("4D-Var")
    config = twin.config(algorithm, loops=3)
    plain, _ = analysed(config)
    config["variational"]["minimizer"]["preconditioner"] = {"maxpairs": 20, "useoldpairs": keep_old}
    helped, dz = analysed(config)
    assert_allclose(dz, twin.solve(3)[0], atol=1e-9, rtol=0)

    def reduction(result):
        record = result["convergence"]
        norms = record["gradient_norm"].values[record["outer"] == 2]
        return norms[6] / norms[0]

    assert reduction(helped) < reduction(plain) / 100


@pytest.mark.parametrize("algorithm", DISTINCT)
def test_a_singular_b_converges_with_no_tolerance_given(algorithm):
    twin = Twin("3D-Var")
    config = twin.config(algorithm)
    config["variational"]["iterations"] = [{"ninner": 100}] * 3
    ensemble = config["cost function"]["background error"]["components"][1]["covariance"]
    del ensemble["localization"]
    config["cost function"]["background error"] = ensemble
    z = np.diag([0.0] * 20 + [0.64])
    z[:-1, :-1] = np.cov(twin.ensemble[2])
    twin.covariance = lambda: z
    assert_allclose(analysed(config)[1], twin.solve()[0], atol=1e-9, rtol=0)
