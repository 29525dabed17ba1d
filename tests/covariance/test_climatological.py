import numpy as np
import pytest
import scipy.linalg
import xarray as xr

import toyvar
from support import block, chain, gaussian_matrix, l96_run, ready, short
from toyvar.core.fields import Fields, Space, Variable
from toyvar.covariance.context import BuildContext
from toyvar.covariance.perturbations import Perturbations
from toyvar.diagnostics.block_tests import BlockTestOptions, run_block_tests
from toyvar.geometry.sphere import SpherePoints


@pytest.fixture
def samples(rng):
    """Return samples on uneven points, in units that differ by 1e9, with one constant value."""
    places = rng.uniform(20, 60, 25), rng.uniform(0, 50, 25)
    space = Space(SpherePoints(*places), [Variable("p"), Variable("q", 2)])
    mixing = rng.standard_normal((75, 75)) * 0.85 ** np.arange(75)
    data = np.repeat([1e4, 1e-3, 1e-5], 25)[:, None] * (3 + mixing @ rng.standard_normal((75, 40)))
    data[7] = 0.0
    return Fields(space, data)


def built(samples, **keys):
    return toyvar.chain(samples.member(0), block("climatological", **keys), ensemble=samples)


def close(found, expected, covariance):
    scales = np.sqrt(np.diag(covariance)) + (np.diag(covariance) == 0)
    return np.abs((found - expected) / np.outer(scales, scales)).max() < 1e-9


def leading(samples, count):
    """Return the leading modes' covariance, by a dense calculation, and its share of the whole."""
    s, areas = np.cov(samples.data), samples.space.geometry.areas
    w = np.sqrt(np.concatenate([areas / (areas @ v) for v in np.diag(s).reshape(3, -1)]))
    values, vectors = (array[..., -count:] for array in np.linalg.eigh(np.outer(w, w) * s))
    return (vectors * values) @ vectors.T / np.outer(w, w), values.sum() / 3


@pytest.mark.parametrize("modes", [None, 4])
@pytest.mark.parametrize("shrinkage", [None, 0, 0.3, 1])
def test_it_is_the_dense_formula(samples, modes, shrinkage):
    s = np.cov(samples.data)
    expected = (1 - (shrinkage or 0)) * (leading(samples, modes)[0] if modes else s)
    if shrinkage is not None:
        np.fill_diagonal(expected, np.diag(s))
    b = built(samples, modes=modes, shrinkage=shrinkage, stddev_scale_factor=0.5)
    assert close(b.todense(), expected / 4, s)
    run_block_tests(BlockTestOptions.model_validate({}), b, 0)


def test_a_share_of_variance_takes_the_fewest_modes(samples):
    share = leading(samples, 5)[1]
    found = built(samples, explained_variance=share).summary()["climatological"]
    assert (found["modes"], found["explained variance"]) == (5, pytest.approx(share))
    more = built(samples, calibration={"explained variance": share + 1e-6})
    assert more.summary()["climatological"]["modes"] == 6


def test_a_draw_depends_on_no_sign_and_no_order(samples):
    other = samples.with_data(-samples.data[:, ::-1])
    a, b = (built(draws, modes=9).randomize(np.random.default_rng(1)) for draws in (samples, other))
    np.testing.assert_allclose(a.data, b.data, rtol=1e-7, atol=1e-15)


def test_a_travelling_wave_keeps_both_its_modes():
    phases = 2 * np.pi * np.add.outer(np.arange(12), np.arange(12)) / 12
    b = built(toyvar.fields(toyvar.ring(12), x=np.sin(phases)[None]), modes=1)
    np.testing.assert_allclose(b.todense(), np.cov(np.sin(phases)), atol=1e-12)


@pytest.mark.parametrize(("count", "memory"), [(20, 0.0), (100, 0.0), (300, 0.8)])
def test_the_automatic_shrinkage_is_near_the_best(rng, count, memory):
    truth, chosen, best = gaussian_matrix(60, 1.5), [], []
    root, off = scipy.linalg.sqrtm(truth).real, ~np.eye(60, dtype=bool)
    for _ in range(8):
        x = root @ rng.standard_normal((60, count + 20))
        for k in range(1, count + 20):
            x[:, k] += memory * x[:, k - 1]
        b = built(toyvar.fields(toyvar.ring(60), x=x[None, :, 20:]), shrinkage="auto")
        chosen.append(b.summary()["climatological"]["shrinkage"])
        r = np.cov(x[:, 20:])[off] * (1 - memory**2)
        best.append(1 - r @ truth[off] / (r @ r))
    assert np.mean(chosen) == pytest.approx(np.mean(best), rel=0.1)


def test_a_large_grid_needs_no_dense_matrix(rng):
    x = rng.standard_normal((200_000, 5))
    b = built(toyvar.fields(toyvar.ring(len(x)), x=x[None]), shrinkage=0.5)
    x -= x.mean(axis=1, keepdims=True)
    expected = x @ x[3] / 8 + x[3] @ x[3] / 8 * (np.arange(len(x)) == 3)
    np.testing.assert_allclose(b @ np.eye(1, len(x), 3)[0], expected, atol=1e-12)


def test_its_file_gives_the_same_b(rng, tmp_path):
    space = Space(toyvar.mesh(162), [Variable("h", 2), Variable("u")])
    x = Fields(space, rng.standard_normal((space.size, 6)))
    b = ready(
        chain(block("climatological", modes=3, shrinkage=0.2)),
        space,
        BuildContext(samples=Perturbations.of([x])),
    )
    b.central.save(tmp_path / "b.nc")
    read = ready(chain(block("climatological", read={"file": "b.nc"})), space)
    np.testing.assert_allclose(read.todense(), b.todense(), atol=1e-12)


def test_it_cycles_on_a_history_and_resumes():
    short("l96-3dvar", 30, {"cycling.save every": 1}, out="first")
    central = block("climatological", shrinkage="auto", stddev_scale_factor=0.15)
    b = chain(central, ensemble={"file": "first/history.nc", "history": "truth"})
    settings = {"cost function.background error": b, "cycling.burn in": 1}
    whole = short("l96-3dvar", 6, settings, out="whole")
    short("l96-3dvar", 3, settings, out="parts")
    resumed = short("l96-3dvar", 6, settings, out="parts", resume=True)
    np.testing.assert_array_equal(resumed["analysis"]["x"], whole["analysis"]["x"])
    truth = xr.load_dataset("first/history.nc")["truth_x"]
    stddev = whole["operator-1-climatological"]["stddev_x"]
    np.testing.assert_allclose(stddev, truth.std("time", ddof=1))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"modes": 2, "explained_variance": 0.5}, "Keep one"),
        ({"shrinkage": 1.5}, "from 0 to 1, or auto"),
        ({"shrinkage": "much"}, "from 0 to 1, or auto"),
        ({"explained_variance": 90}, "explained variance"),
        ({"modes": 2, "read": {"file": "b.nc"}}, "is set in the file"),
    ],
)
def test_bad_keys_are_refused(samples, keys, message):
    with pytest.raises(toyvar.InputError, match=message):
        built(samples, **keys)


def test_it_needs_samples_and_is_no_localization(samples):
    with pytest.raises(toyvar.InputError, match="needs members"):
        toyvar.chain(samples.member(0), block("climatological"))
    localized = toyvar.block("Ensemble", localization=block("climatological"))
    with pytest.raises(toyvar.InputError, match="cannot localize"):
        toyvar.chain(samples.member(0), localized, ensemble=samples)


def test_a_free_run_trains_it():
    keys = {
        "cycling.training": {"free run": {"samples": 60, "every": "PT12H", "spin up": "PT0S"}},
        "cost function.background error": {"saber central block": block("climatological")},
    }
    step = next(toyvar.cycle("l96-3dvar", keys))  # its background is one step from the start
    states = l96_run(step.background["x"].ravel(), 0.05, 119)[1::2]
    found = short("l96-3dvar", 1, keys)["operator-1-climatological"]["stddev_x"].values.ravel()
    np.testing.assert_allclose(found, np.std(states, axis=0, ddof=1), rtol=1e-4)
