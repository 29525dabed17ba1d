from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import toyvar
from support import gaspari_cohn_piecewise, ring_distances, symmetric_root
from toyvar.core.communicator import ALONE
from toyvar.core.fields import Space, Variable
from toyvar.ensemble.inflation import Inflation
from toyvar.ensemble.local_kernels import transform
from toyvar.ensemble.localization import RadialTaper
from toyvar.ensemble.solver import EnsembleObs, Localization, LocalSolver
from toyvar.geometry.ring import Ring
from toyvar.obs.errors.weighting import Weighting


@pytest.mark.parametrize("members", [8, 70])
def test_each_point_gets_the_variance_of_its_local_kalman_filter(members, rng):
    ring, points = Ring(30), rng.integers(0, 30, 25)
    x = rng.standard_normal((60, members))
    x -= x.mean(axis=1, keepdims=True)
    errors = rng.uniform(0.5, 2, 25)
    errors[3] = np.inf
    space = Space(ring, [Variable("x", 2)])
    solver = LocalSolver(
        space, members, [Localization(RadialTaper(ring, lambda: 7, "Gaspari-Cohn"))]
    )
    places = SimpleNamespace(obs=SimpleNamespace(metadata={"location": points / 30}))
    observed = EnsembleObs(places, 5 + x[points].T[:, :, None], Weighting(errors[:, None]))
    (updated,) = solver.update([x], [observed])

    b, tapers = np.cov(x), gaspari_cohn_piecewise(ring_distances(30)[:, points], 7)
    for row, taper in enumerate(np.tile(tapers, (2, 1))):
        near = (taper > 1e-12) & np.isfinite(errors)
        used = points[near]
        total = b[np.ix_(used, used)] + np.diag(errors[near] ** 2 / taper[near])
        expected = b[row, row] - b[row, used] @ np.linalg.solve(total, b[used, row])
        assert_allclose(updated[row].var(ddof=1), expected)
    assert_allclose(updated.mean(axis=1), 0, atol=1e-13)


@pytest.mark.parametrize(("members", "rows"), [(12, 12), (3, 1), (35, 2), (50, 2), (50, 9)])
@pytest.mark.parametrize("size", [0, 1e-3, 1, 1e3])
def test_the_inverse_root(size, members, rows, rng):
    y, x = size * rng.standard_normal((5, members, 7)), np.tile(np.eye(members)[:rows], (1, 5, 1))
    values, vectors = np.linalg.eigh(np.eye(members) + y @ y.mT)
    transform(0, np.arange(5).repeat(rows), y @ y.mT, x)
    assert_allclose(
        x.reshape(5, rows, members),
        (vectors * values[:, None] ** -0.5 @ vectors.mT)[:, :rows],
        atol=1e-13 * max(size**2, 1),
    )


def test_inflation(rng):
    before, after = rng.standard_normal((2, 6, 9)) * [[[2]], [[1]]]

    def inflated(**keys):
        inflation = Inflation.model_validate(keys)
        return inflation.multiplicative * inflation.relaxed(before, after, ALONE)

    assert_allclose(inflated(rtpp=0.25, multiplicative=2), 0.5 * before + 1.5 * after)
    sizes = [np.linalg.norm(each, axis=1) for each in (before, after, inflated(rtps=0.25))]
    assert_allclose(sizes[2], 0.25 * sizes[0] + 0.75 * sizes[1])


def test_the_taper_follows_a_network_that_moves_and_keeps_its_size(rng):
    grid, x = toyvar.ring(30), rng.standard_normal((30, 8))
    points = np.array([rng.permutation(30)[:5] for _ in range(3)])
    hours = np.repeat([1, 2, 3], 5)
    obs = toyvar.observations({"x": np.zeros(15)}, 0.7, location=points.ravel() / 30, hours=hours)
    members = toyvar.fields(grid, x=x[None])
    cycle = {"model": toyvar.model("Identity", grid), "window": "PT1H", "support_radius": 7}
    steps = toyvar.cycle(members.mean(), np.eye(30), [obs], ensemble=members, **cycle)
    for step, observed in zip(steps, points, strict=True):
        y = (x - x.mean(axis=1, keepdims=True))[observed] / 0.7
        tapers = gaspari_cohn_piecewise(ring_distances(30)[:, observed], 7)
        expected = [
            (row - row.mean()) @ np.linalg.inv(symmetric_root(np.eye(8) + y.T * taper @ y / 7))
            for row, taper in zip(x, tapers, strict=True)
        ]
        x = step.ensemble.data
        assert_allclose(x - x.mean(axis=1, keepdims=True), expected, atol=1e-10)


@pytest.mark.parametrize("count", [6, 40])
@pytest.mark.parametrize("error", [1e-3, 1e-4, 1e-5, 1e-6])
def test_one_very_precise_observation_gives_the_kalman_filter(error, count, rng):
    x, y = rng.standard_normal((20, count)), rng.standard_normal(20)
    errors = np.r_[error, np.ones(19)]
    obs = toyvar.observations({"x": y}, errors, location=np.arange(20) / 20)
    found = toyvar.letkf(toyvar.fields(toyvar.ring(20), x=x[None]), [obs]).data
    b, mean = np.cov(x), x.mean(axis=1)
    gain = np.linalg.solve(b + np.diag(errors**2), b).T
    tolerance = max(3e-15 / error**2, 1e-7)
    assert_allclose(found.mean(axis=1), mean + gain @ (y - mean), atol=tolerance)
    assert_allclose(np.cov(found), b - gain @ b, atol=tolerance)


def test_a_radius_in_kilometres_is_warned_of(caplog, rng):
    members = toyvar.fields(toyvar.mesh(162), x=rng.standard_normal((1, 162, 5)))
    obs = toyvar.observations({"x": 1.0}, 1.0, latitude=10.0, longitude=20.0)
    toyvar.letkf(members, [obs], support_radius=2e6)
    assert not caplog.text
    toyvar.letkf(members, [obs], support_radius=2000)
    assert "support radius is under half the grid spacing" in caplog.text


@pytest.mark.parametrize("update", ["LETKF", "EDA"])
def test_a_variable_that_is_not_analysed_keeps_its_spread(update, rng):
    grid, noise = toyvar.ring(12), rng.standard_normal((2, 1, 12, 6))
    members = toyvar.fields(grid, x=noise[0], tracer=noise[1])
    state, only_x = members.mean(), toyvar.fields(grid, x=np.zeros(12))
    b = toyvar.chain(only_x, toyvar.block("ID"))
    stations = toyvar.network("x", error=1.0, every="PT6H", location=np.arange(12) / 12)
    keys = {"model": toyvar.model("Identity", grid, tstep="PT3H"), "window": "PT6H", "cycles": 12}
    keys |= {"support_radius": 4} if update == "LETKF" else {}
    keys |= {"ensemble": members, "update": update, "inflation": {"multiplicative": 1.2}}
    *_, last = toyvar.cycle(state, b, [stations], truth=state, **keys)
    spreads = [np.std(x["tracer"], axis=-1) for x in (members, last.ensemble)]
    assert_allclose(*spreads)
    assert np.std(last.ensemble["x"], axis=-1).mean() < 0.9 * np.std(members["x"], axis=-1).mean()
