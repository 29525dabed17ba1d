"""The standard deviation of the analysis's error, against dense formulas."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import toyvar
from support import Twin, complex_step_jacobian, gaussian_matrix, l96_run, ring_distances, short
from toyvar.variational import analysis_error

SIZE = 24
SMOOTH = gaussian_matrix(SIZE, 1.5)
MEMBERS = np.random.default_rng(3).standard_normal((SIZE, 4))
UNITS = np.repeat([1e5, 1e-5], SIZE // 2)


def dense(b, g, r):
    gain = b @ g.T @ np.linalg.inv(g @ b @ g.T + r)
    keep = np.eye(len(b)) - gain @ g  # Joseph's form keeps its digits beside precise observations
    return np.sqrt(np.abs(np.diag(keep @ b @ keep.T + gain @ r @ gain.T)))


def on_the_ring(b, points, errors, size=SIZE, **keys):
    values = {"x": np.ones(len(points))}
    obs = toyvar.observations(values, errors, location=np.divide(points, size), **keys)
    return toyvar.analyse(toyvar.fields(toyvar.ring(size), x=0.0), b, obs)


@pytest.mark.parametrize(
    ("b", "points", "errors"),
    [
        (SMOOTH, range(0, SIZE, 3), 0.5),
        (SMOOTH, range(SIZE), 1e-3),
        (SMOOTH, range(0, SIZE, 4), [1e-5, 1, 1, 1, 1, 1]),
        (np.diag(np.arange(SIZE) % 3.0), [0, 1, 2, 2], 0.1),
        (np.cov(MEMBERS), [3, 9], 0.01),
        (np.outer(UNITS, UNITS) * SMOOTH, range(0, SIZE, 3), 0.3 * UNITS[::3]),
        (gaussian_matrix(SIZE, 2.5), range(SIZE), 0.1),
    ],
    ids=["plain", "dense", "precise", "diagonal", "singular", "units", "slightly indefinite"],
)
def test_a_matrix(b, points, errors):
    errors = np.broadcast_to(errors, len(points))
    expected = dense(b, np.eye(SIZE)[list(points)], np.diag(errors**2))
    assert_allclose(on_the_ring(b, points, errors).stddev().data, expected, rtol=0.03)


def test_an_ensemble_with_a_correlated_r():
    state = toyvar.fields(toyvar.ring(SIZE), x=0.0)
    b = toyvar.chain(state, toyvar.block("Ensemble"), ensemble=state.with_data(MEMBERS))
    keys = {"correlation function": "markov", "correlation lengthscale": 4}
    keys["covariance model"] = "spatial covariances"
    found = on_the_ring(b, range(SIZE), 0.5, obs_error=keys).stddev()
    expected = dense(np.cov(MEMBERS), np.eye(SIZE), 0.25 * np.exp(-ring_distances(SIZE) / 4))
    assert_allclose(found.data, expected, rtol=0.03)


@pytest.mark.parametrize("cost_type", ["3D-Var", "3D-FGAT", "4D-Var", "4D-Ens-Var"])
def test_each_cost_type_with_a_hybrid_b_and_a_bias(cost_type):
    twin = Twin(cost_type)
    result = toyvar.run(twin.config() | {"diagnostics": {"analysis stddev": True}}, report=False)
    g = complex_step_jacobian(twin.misfit, np.zeros(len(z := twin.covariance())))
    expected = dense(z, g, np.eye(len(g)))[:-1].reshape(-1, twin.size)
    assert_allclose(result["analysis-stddev"]["x"], expected, rtol=0.03)
    rms = result.summary["analysis stddev"]["rms"]["x"]
    assert rms == pytest.approx(np.sqrt(np.mean(expected[0] ** 2)), rel=0.01)
    if cost_type == "4D-Ens-Var":
        assert_allclose(
            result.figure("analysis-stddev").axes[0].lines[0].get_ydata(), expected[0], 0.03
        )


def test_an_imperfect_model(rng):
    ring, q = toyvar.ring(8), 0.2 * np.eye(8)
    start, b = l96_run(8 + rng.standard_normal(8), 0.05, 50)[-1], gaussian_matrix(8, 1.0)
    obs = toyvar.observations({"x": np.zeros(8)}, 0.3, location=np.arange(8) / 8, hours=12)
    keys = {"model": toyvar.model("L95", ring, tstep="PT6H"), "subwindow": "PT6H"}
    background = toyvar.fields(ring, x=start.copy())
    analysis = toyvar.analyse(background, b, obs, model_error=q, **keys)
    background.data[:] = 0.0  # which the analysis must not feel

    def end(z):
        return l96_run(l96_run(start + z[:8], 0.05, 1)[-1] + z[8:], 0.05, 1)[-1]

    z = np.block([[b, 0 * b], [0 * b, q]])
    expected = dense(z, complex_step_jacobian(end, np.zeros(16)), 0.09 * np.eye(8))
    assert_allclose(analysis.stddev().data, expected[:8], rtol=0.03)


def spectral(size, every):
    state = toyvar.fields(toyvar.ring(size), x=0.0)
    b = toyvar.chain(state, toyvar.block("spectral correlation", length_scale=2))
    points = np.arange(0, size, every)
    expected = dense(b.todense(), np.eye(size)[points], 0.25 * np.eye(len(points)))
    return on_the_ring(b, points, 0.5, size), expected


def test_fewer_draws_are_within_the_stated_bound():
    analysis, expected = spectral(512, 8)
    errors = [analysis.stddev(64, seed).data / expected - 1 for seed in range(3)]
    assert 0.5 < np.std(errors) / np.sqrt((1 - 64 / 512) / (2 * 64)) < 1
    assert abs(np.mean(errors)) < 0.015


@pytest.mark.slow
def test_the_default_is_within_a_tenth_where_it_takes_only_some_rows():
    analysis, expected = spectral(2100, 7)
    assert_allclose(analysis.stddev().data, expected, rtol=0.1)


def test_a_cycled_run_gives_that_of_its_last_analysis():
    result = short("l96-3dvar", 3, {"diagnostics.analysis stddev": True})
    assert_allclose(result["analysis-stddev"]["x"], (1 / 0.25 + 1) ** -0.5)
    assert result["analysis-stddev"]["time"] == result["analysis"]["time"]


def test_draws_that_do_not_converge_are_reported(monkeypatch):
    analysis, _ = spectral(32, 2)
    monkeypatch.setattr(analysis_error, "MOST_ITERATIONS", 2)
    with pytest.warns(toyvar.ConvergenceWarning, match="32 of 32 draws"):
        analysis.stddev()


def test_bad_input():
    analysis = on_the_ring(SMOOTH, [0], 1.0)
    with pytest.raises(toyvar.InputError, match="draws must be a whole number"):
        analysis.stddev(0)
    with pytest.raises(toyvar.InputError, match="pickled"):
        pickle.loads(pickle.dumps(analysis)).stddev()
    with pytest.raises(toyvar.InputError, match="analysis stddev: must be true"):
        short("l96-3dvar", 3, {"diagnostics.analysis stddev": -1})
