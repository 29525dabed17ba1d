"""What OOPS's own tests say of its minimizers, and of the Jb that it prints."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.linalg import gmres

import toyvar
from support import cost_function, gaussian_matrix, matrix


@pytest.fixture
def oops(reference):
    """Runs a case. Gives its YAML, the result, and OOPS's J and Jb."""
    tests = reference / "oops-develop" / "l95"
    Path("Data").mkdir()
    files = [*tests.glob("testdata/*"), *reference.glob("oops-l95/Data/*")]
    for name, file in {each.name: each for each in files}.items():
        Path("Data", name).symlink_to(file)

    def run(name):
        config = tests / f"testinput/{name}.yaml"
        text = (tests / f"testoutput/{name}.test").read_text()
        costs = (re.findall(rf"Nonlinear {term} = (\S+)", text) for term in ("J", "Jb"))
        return config, toyvar.run(config, "out", report=False), *np.array(list(costs), float)

    return run


@pytest.mark.parametrize(
    "name",
    ["3dvar_qc_obserr"]
    + [f"4dvar_{name}" for name in ("minres", "fgmres", "lbgmresr", "drpcgqn", "dripcgqn")],
)
def test_ten_iterations_give_the_costs_of_oops(name, oops):
    _, result, total, jb = oops(name)
    found = [(each["J"], each["Jb"]) for each in result.summary["cost"]]
    assert_allclose(found, np.column_stack([total, jb]), rtol=1e-7)


@pytest.mark.parametrize("name", ["4dvar_alpha", "4dvar_hybrid", "4densvar", "4densvar_hybrid"])
def test_oops_inverts_an_ensemble_b_by_ten_steps_of_gmres(name, oops):
    config, result, _, jb = oops(name)
    dx = result["increment"]["x"].values.T.ravel()
    b = matrix(cost_function(config).control.covariance().forward, len(dx))
    rough = gmres(b, dx, restart=10, maxiter=1, rtol=1e-3)[0]
    assert dx @ rough / 2 == pytest.approx(jb[-1], rel=1e-7)
    exact = np.linalg.lstsq(b, dx)[0]
    assert dx @ exact / 2 == pytest.approx(result.summary["cost"][-1]["Jb"], rel=1e-7)


def test_oops_counts_a_static_jb_once_for_each_of_its_nine_ranks(oops):
    _, result, _, jb = oops("4densvar_static_crosstime")
    dx = result["increment"]["x"].values
    each = np.sum(dx.T * np.linalg.solve(1.44 * gaussian_matrix(40, 1.0), dx.T), axis=0) / 2
    assert_allclose(each, [result.summary["cost"][-1]["Jb"]] * 9)
    assert each.sum() == pytest.approx(jb[-1], rel=1e-7)
