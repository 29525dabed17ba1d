"""Members come from dense matrices that owe nothing to the blocks."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import nnls

from support import block, chain, dense, distances, gaspari_cohn_piecewise, ready, symmetric_root
from toyvar import InputError
from toyvar.core.fields import Fields, Space, Variable
from toyvar.covariance.calibration.sampling_theory import true_square
from toyvar.covariance.chain import Chain, walk
from toyvar.covariance.context import BuildContext, Localizing, Samples
from toyvar.covariance.perturbations import Perturbations
from toyvar.covariance.spellings import parse_covariance
from toyvar.geometry.mesh.icosahedral import icosahedral_mesh
from toyvar.geometry.ring import Ring

NICAS, STDDEV, VBAL = (
    block(f"BUMP_{n}", calibration={}) for n in ("NICAS", "StdDev", "VerticalBalance")
)


@cache
def mesh():
    return icosahedral_mesh(2562)


@cache
def root(radius):
    return symmetric_root(gaspari_cohn_piecewise(distances(mesh()), radius))


def calibrated(options, space, members, sizes=None):
    ensemble = Perturbations.of([Fields(space, members + 7.0)], sizes)
    return ready(options, space, BuildContext(ensemble=ensemble, samples=ensemble))


def test_a_known_b_is_recovered_from_100_members(rng):
    sines = mesh().xyz[:, 2]
    stddev, coefficient = 2 + sines**2, 0.5 + 0.3 * sines
    a = stddev[:, None] * (root(4e6) @ rng.standard_normal((2562, 100)))
    b = coefficient[:, None] * a + 0.5 * root(2.5e6) @ rng.standard_normal((2562, 100))
    space = Space(mesh(), [Variable("a"), Variable("b")])
    found = calibrated(chain(NICAS, STDDEV, VBAL), space, np.vstack([a, b]))
    assert found.central.summary()["radius"] == pytest.approx({"a": 4e6, "b": 2.5e6}, rel=0.03)
    assert np.mean(np.abs(found.central.radius["a"] / 4e6 - 1) < 0.1) > 0.95
    assert found.outer[0].summary()["stddev"] == pytest.approx({"a": 7 / 3, "b": 0.5}, rel=0.02)
    assert np.sqrt(np.mean((found.outer[0].stddev["a"] / stddev - 1) ** 2)) < 0.05
    assert found.outer[1].summary()["balance"]["b"]["a"] == pytest.approx(0.5, rel=0.02)
    unit = space.zeros()
    unit["a"] = 1.0
    assert np.sqrt(np.mean((found.outer[1].multiply(unit)["b"] / coefficient - 1) ** 2)) < 0.05


@pytest.mark.parametrize(
    "sampling", [{}, {"averaging latitude width": 20}, {"averaging length-scale": 4e6}]
)
def test_a_radius_that_varies_by_latitude(sampling, rng):
    """Paciorek's Gaussian, whose closest Gaspari-Cohn function has a radius of 3.5 lengths."""
    lat = mesh().places["latitude"]
    radius = 2.2e6 + 1.6e6 * np.cos(np.radians(lat)) ** 2
    squares = (radius / 3.5) ** 2
    total = squares[:, None] + squares
    c = 2 * np.sqrt(np.outer(squares, squares)) / total * np.exp(-(distances(mesh()) ** 2) / total)
    members = symmetric_root(c) @ rng.standard_normal((2562, 100))
    options = chain(block("BUMP_NICAS", calibration={"sampling": sampling}))
    found = calibrated(options, Space(mesh(), [Variable("h")]), members).central.radius["h"][0]
    for south in range(-90, 90, 30):
        band = (lat >= south) & (lat <= south + 30)
        assert found[band].mean() == pytest.approx(radius[band].mean(), rel=0.1)


def test_levels_sub_ensembles_and_a_chain_of_balances(rng):
    ring, levels = Ring(300), np.arange(5)
    vertical = gaspari_cohn_piecewise(np.abs(levels[:, None] - levels), 4)
    spread = np.kron(
        symmetric_root(vertical), symmetric_root(gaspari_cohn_piecewise(distances(ring), 15))
    )
    psi, t_own = (spread @ rng.standard_normal((2, 1500, 120))).reshape(2, 5, 300, 120)
    on_psi, ps_on_psi, ps_on_t = (
        rng.uniform(-1, 1, (5, 5)),
        rng.uniform(-1, 1, (1, 5)),
        rng.uniform(-1, 1, (1, 5)),
    )
    t = t_own + np.tensordot(on_psi, psi, 1)
    ps = (
        np.tensordot(ps_on_psi, psi, 1)
        + np.tensordot(ps_on_t, t_own, 1)
        + 0.3 * rng.standard_normal((300, 120))
    )
    members = np.concatenate([psi, t, ps]).reshape(-1, 120) + np.repeat([0, 50, -20], 40)
    links = [
        {"balanced variable": a, "unbalanced variable": b}
        for a, b in (("ps", "t"), ("ps", "psi"), ("t", "psi"))
    ]
    vbal = block("BUMP_VerticalBalance", calibration={"vertical balance": {"vbal": links}})
    space = Space(ring, [Variable("psi", 5), Variable("t", 5), Variable("ps")])
    found = calibrated(chain(NICAS, STDDEV, vbal), space, members, [40] * 3)
    matrices = {link[:2]: matrix[0] for link, matrix in found.outer[1].coefficients.items()}
    assert_allclose(matrices["t", "psi"], on_psi, atol=0.08)
    assert_allclose(matrices["ps", "psi"], ps_on_psi, atol=0.1)
    assert_allclose(matrices["ps", "t"], ps_on_t, atol=0.03)
    summary = found.central.summary()
    assert summary["vertical radius"] == pytest.approx({"psi": 4, "t": 4}, rel=0.05)
    assert summary["radius"]["t"] == pytest.approx(15, rel=0.05) and summary["radius"]["ps"] < 2


@pytest.mark.parametrize("gaussian", [False, True])
def test_the_filtered_variance_of_10_members_is_closer_to_the_truth(gaussian, rng):
    variance = 1.5 + np.sin(4 * mesh().xyz[:, 0])
    members = np.sqrt(variance)[:, None] * (root(2.5e6) @ rng.standard_normal((2562, 10)))
    keys = {"diagnostics": {"gaussian approximation": gaussian}}
    options = block("StdDev", calibration=keys | {"variance": {"objective filtering": True}})
    found = calibrated(chain(block("ID"), options), Space(mesh(), [Variable("h")]), members).outer[
        0
    ]
    assert_allclose(found.raw.data, members.std(axis=1, ddof=1))
    assert np.std(found.stddev.data**2 - variance) < 0.6 * np.std(found.raw.data**2 - variance)


@pytest.mark.parametrize("gaussian", [False, True])
def test_the_sampling_theory_by_monte_carlo(gaussian, rng):
    n, noise = 6, rng.standard_normal((2, 400_000, 6))
    noise = (
        noise
        if gaussian
        else np.sign(noise) * np.abs(noise) ** 1.5 / np.sqrt(2 * np.sqrt(2 / np.pi))
    )
    x, y = (
        draws - draws.mean(axis=1, keepdims=True)
        for draws in (noise[0], 0.6 * noise[0] + 0.8 * noise[1])
    )
    cross, xx, yy = (np.vecdot(a, b) / (n - 1) for a, b in ((x, y), (x, x), (y, y)))
    estimate = true_square(n, cross**2, xx * yy, np.mean(x**2 * y**2, axis=1), gaussian)
    assert estimate.mean() == pytest.approx(0.36, abs=0.006)


class Truth:
    """A B whose variance and radius vary, and a static B that knows only its mean shape."""

    def __init__(self, geometry, radius):
        self.space, self.apart, self.radius = (
            Space(geometry, [Variable("x")]),
            distances(geometry),
            radius,
        )
        waves = np.sin(geometry.xyz @ [[9, 2], [1, 11], [4, 5]])
        length, stddev = (radius / 3.5 * (1 + 0.3 * waves[:, 0])) ** 2, 1 + 0.4 * waves[:, 1]
        total = length[:, None] + length
        shape = (2 * np.sqrt(np.outer(length, length)) / total) ** (geometry.dimension / 2)
        self.root = symmetric_root(
            np.outer(stddev, stddev) * shape * np.exp(-(self.apart**2) / total)
        )
        self.b = self.root @ self.root.T
        self.static = chain(block("BUMP_NICAS", horizontal_radius=1.2 * radius))

    def compare(self, size, hybrid, rng, gaussian=False):
        """Return the error of the diagnosed B over that of the best fixed B, and the chains."""
        diagnosed = block(
            "BUMP_NICAS", calibration={"diagnostics": {"gaussian approximation": gaussian}}
        )
        options = chain(block("Ensemble", localization=chain(diagnosed)))
        if hybrid:
            options = chain(
                block(
                    "Hybrid",
                    components=[{"covariance": c} for c in (self.static, options)],
                    calibration={},
                )
            )
        ensembles = [self.root @ rng.standard_normal((len(self.b), size)) for _ in range(12)]
        found = [calibrated(options, self.space, members) for members in ensembles]
        ours = np.mean([np.sum((dense(estimate) - self.b) ** 2) for estimate in found])
        static, truth, best = dense(ready(self.static, self.space)).ravel(), self.b.ravel(), np.inf
        samples = np.array([np.cov(members).ravel() for members in ensembles])
        mean, square = samples.mean(axis=0), np.mean(samples**2, axis=0)
        for radius in self.radius * np.geomspace(0.5, 3, 15):
            taper = gaspari_cohn_piecewise(self.apart, radius).ravel()
            overlap = (taper * mean) @ static
            products = np.array([[taper**2 @ square, overlap], [overlap, static @ static]])
            matches = np.array([(taper * mean) @ truth, static @ truth])
            w = nnls(products, matches)[0] if hybrid else np.array([1, 0])
            best = min(best, w @ products @ w - 2 * w @ matches + truth @ truth)
        return np.sqrt(ours / best), found


@pytest.mark.parametrize("geometry", ["ring", pytest.param("mesh", marks=pytest.mark.skill)])
@pytest.mark.parametrize("hybrid", [pytest.param(False, marks=pytest.mark.skill), True])
def test_localization_and_weights_match_brute_force_and_follow_the_size(geometry, hybrid, rng):
    truth = Truth(Ring(800), 10) if geometry == "ring" else Truth(icosahedral_mesh(642), 4e6)
    radii, static_weights = [], []
    for size in (10, 20, 80):
        ratio, found = truth.compare(size, hybrid, rng, gaussian=size == 20)
        print(f"{size} members: {ratio:.3f} of the best error")
        assert ratio < 1.05
        radii.append(
            np.mean([[*walk(estimate.blocks())][-1].radius.data.mean() for estimate in found])
        )
        static_weights.append(
            hybrid
            and np.mean([estimate.central.summary()["weights"]["static"] for estimate in found])
        )
    assert radii[0] < radii[1] < radii[2]
    assert not hybrid or static_weights[0] > static_weights[1] > static_weights[2]


def test_places_and_levels_with_no_variance_get_none_and_no_nan(rng):
    space = Space(icosahedral_mesh(162), [Variable("t", 2), Variable("qc", 2)])
    members = Fields(space, rng.standard_normal((space.size, 8)))
    members["qc"][0] = members["qc"][1, :100] = 0.0
    b = dense(
        calibrated(
            chain(
                NICAS,
                STDDEV,
                block(
                    "BUMP_VerticalBalance",
                    calibration={
                        "vertical balance": {
                            "vbal": [{"balanced variable": "t", "unbalanced variable": "qc"}]
                        }
                    },
                ),
            ),
            space,
            members.data,
        )
    )
    assert np.isfinite(b).all()
    assert ((np.diag(b) > 0) == members.data.any(axis=1)).all()


@pytest.mark.parametrize(
    ("options", "members", "message"),
    [
        (chain(NICAS), np.ones((40, 5)), "all the same"),
        (chain(block("ID"), STDDEV), np.ones((40, 5)), "all the same"),
        (chain(NICAS), np.eye(40, 2), "at least 3 members"),
        (chain(block("Ensemble", localization=chain(NICAS))), np.eye(40, 3), "at least 4 members"),
        (chain(block("ID"), VBAL), np.eye(40, 5), "at least two variables"),
        (
            chain(block("Hybrid", components=[{"covariance": chain(NICAS)}], calibration={})),
            np.eye(40, 5),
            "needs two",
        ),
    ],
)
def test_faults(options, members, message):
    with pytest.raises(InputError, match=message):
        calibrated(options, Space(Ring(40), [Variable("x")]), members)


def test_a_localization_does_not_collapse_on_a_domain_of_few_lengths():
    """There the noise of the far classes can be as large as the curve at distance zero."""
    space = Space(Ring(150), [Variable("x")])
    root = symmetric_root(gaspari_cohn_piecewise(distances(space.geometry), 24))
    options = chain(block("BUMP_NICAS", calibration={}))
    for seed in range(20):
        members = Fields(space, root @ np.random.default_rng(seed).normal(size=(150, 20)))
        errors = Perturbations.of([members])
        context = BuildContext(samples=errors, localizing=Localizing())
        localization = Chain(parse_covariance(options), space, context)
        localization.calibrate(context, Samples(errors, ensemble_size=20))
        assert localization.summary()["localization radius"]["x"] > 12
