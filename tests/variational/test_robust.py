"""Robust and correlated Jo, against J as it is written out here, and its minimum by SciPy."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import sqrtm
from scipy.optimize import approx_fprime, minimize
from scipy.special import huber
from scipy.stats import norm

import toyvar
from support import Twin, cost_function, evaluate, ring_distances, symmetric_root
from toyvar.variational.linearization import Linearization


def mixture(z, chance=0.05, width=8):
    """−ln of a Gaussian density plus a flat one, less its value at 0."""
    density = (1 - chance) * norm.pdf([z, 0 * z]) + chance / (2 * width)
    return np.log(density[1] / density[0])


NORMS = {
    "gaussian": (None, lambda z: z**2 / 2),
    "huber": ({"norm": "huber", "threshold": 1.2}, lambda z: huber(1.2, z)),
    "varqc": ({"norm": "VarQC", "probability": 0.05, "width": 8}, mixture),
}
CORRELATED = {
    "covariance model": "spatial covariances",
    "correlation function": "markov",
    "correlation lengthscale": 3,
    "correlation timescale": "PT6H",
    "uncorrelated fraction": 0.3,
}


class Spoilt(Twin):
    """Its biased obs space has two gross errors."""

    def __init__(self, cost_type, name, correlated):
        super().__init__(cost_type)
        lines = [line.split() for line in Path("biased.obt").read_text().splitlines()]
        for row, error in ((3, 9.0), (8, -6.0)):
            self.values[20 + row] += error
            lines[4 + row][-1] = str(self.values[20 + row])
        Path("biased.obt").write_text("".join(" ".join(line) + "\n" for line in lines))
        hours = np.array([np.datetime64(line[1][:-1]) for line in lines[4:]]).astype(float) / 3600
        apart = np.abs(np.subtract.outer(*[[float(line[2]) for line in lines[4:]]] * 2))
        c = np.exp(-20 * np.minimum(apart, 1 - apart) / 3 - np.abs(hours - hours[:, None]) / 6)
        self.c = 0.7 * c + 0.3 * np.eye(14) if correlated else np.eye(14)
        self.whiten = np.linalg.inv(sqrtm(self.c))
        robust, self.rho = NORMS[name]
        self.keys = {"robust": robust} | (CORRELATED if correlated else {})

    def config(self, **settings):
        config = super().config(**settings)
        config["cost function"]["observations"]["observers"][1]["obs error"] = self.keys
        return config

    def terms(self, dz):
        """Jo + Jc"""
        misfit = self.misfit(dz)
        others = np.delete(misfit, slice(20, 34))
        return others @ others / 2 + self.rho(self.whiten @ misfit[20:34]).sum()


@pytest.mark.parametrize(
    ("cost_type", "name", "correlated"),
    [
        ("3D-Var", "huber", False),
        ("3D-Var", "varqc", False),
        ("3D-Var", "varqc", True),
        ("4D-Var", "huber", True),
        ("4D-Var", "gaussian", True),
    ],
)
def test_the_outer_loops_find_the_minimum_of_j(cost_type, name, correlated):
    twin = Spoilt(cost_type, name, correlated)
    root = symmetric_root(twin.covariance())
    best = minimize(lambda v: v @ v / 2 + twin.terms(root @ v), np.zeros(21), jac="3-point")
    result = toyvar.run(twin.config(loops=25), report=False)
    beta, costs = result.summary["bias"]["biased"]["constant"][0] - 0.1, result.summary["cost"]
    assert_allclose(np.append(result["increment"]["x"], beta), root @ best.x, atol=2e-4)
    assert costs[0]["J"] == pytest.approx(twin.terms(np.zeros(21)))
    assert costs[-1]["J"] == pytest.approx(best.fun, rel=1e-7)
    assert result.summary["2J/p"] == pytest.approx(2 * best.fun / 34, rel=1e-6)
    if name != "gaussian":
        z = twin.whiten @ twin.misfit(root @ best.x)[20:34]
        slopes = (twin.rho(z + 1e-6) - twin.rho(z - 1e-6)) / 2e-6
        assert_allclose(result["observations-biased"]["RobustWeight"][:, 0], slopes / z, atol=2e-3)
        assert result.summary["outliers"] == {"biased": np.sum(np.abs(z) > 3)}


@pytest.mark.parametrize("name", NORMS)
@pytest.mark.parametrize("correlated", [False, True])
def test_the_gradient(name, correlated, rng):
    twin = Spoilt("4D-Var", name, correlated)
    cost, dz = cost_function(twin.config()), 0.2 * rng.standard_normal(21)
    evaluate(cost, 0 * dz)
    departures, precision = evaluate(cost, dz, last=False)
    assert cost.value(0, departures).total == pytest.approx(twin.terms(dz))
    linear, weighted = Linearization(cost), precision.forward(departures)
    gradient = -linear.adjoint(weighted)
    gradient[-1] = -cost.terms[1].block_operator.adjoint(weighted[20:34]).item()
    assert_allclose(gradient, approx_fprime(dz, twin.terms, 1e-7), atol=1e-4)
    assert_allclose(precision.diagonal(), precision.todense().diagonal())


@pytest.mark.parametrize("name", ["huber", "gaussian"])
def test_a_monitored_beta_has_the_same_norm(name):
    twin = Spoilt("3D-Var", name, correlated=True)
    config = twin.config()
    config["cost function"]["observations"]["observers"][1]["monitoring only"] = True
    result = toyvar.run(config, report=False)

    def cost(beta):
        z = twin.whiten @ twin.misfit(np.append(result["increment"]["x"], beta))[20:34]
        return beta @ beta / (2 * 0.64) + twin.rho(z).sum()

    beta = result.summary["bias"]["biased"]["constant"][0] - 0.1
    assert beta == pytest.approx(minimize(cost, [0.0]).x[0], abs=1e-5)


@pytest.mark.parametrize("name", ["huber", "varqc"])
def test_one_outer_loop_is_sensible_and_says_what_it_lacks(name, rng, caplog):
    """B is far above R, so most good observations are many errors from the background."""
    ring, b = toyvar.ring(40), 25 * np.exp(-ring_distances(40) / 4)
    truth = symmetric_root(b) @ rng.standard_normal(40)
    y = truth + 0.5 * rng.standard_normal(40)
    y[7] += 300
    obs = toyvar.observations(
        {"x": y}, 0.5, location=np.arange(40) / 40, obs_error={"robust": name}
    )
    found = toyvar.analyse(toyvar.fields(ring, x=0), b, obs)
    assert (
        np.median(np.abs(found.state.data - truth)) < 1 and found.cost[1]["J"] < found.cost[0]["J"]
    )
    assert abs(found.state.data[7] - truth[7]) < 30
    assert caplog.text.count("robust: with one outer loop") == 1


def test_on_the_sphere(rng):
    state, y = toyvar.fields(toyvar.mesh(162), x=0), rng.standard_t(1.5, 30)
    places = {"lat": rng.uniform(0, 40, 30), "lon": rng.uniform(0, 40, 30)}
    obs = toyvar.observations({"x": y}, 1.0, obs_error={"robust": "Huber"}, **places)
    h = toyvar.hofx(state.with_data(np.eye(162)), obs)
    best = minimize(
        lambda x: x @ x / 2 + huber(1.5, y - h @ x).sum(),
        np.zeros(162),
        jac=lambda x: x - h.T @ np.clip(y - h @ x, -1.5, 1.5),
    )
    found = toyvar.analyse(state, np.eye(162), obs, outer_loops=20)
    assert_allclose(found.state.data, best.x, atol=1e-4)
