"""The spectral blocks, against sums of Legendre polynomials and of cosines."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import eval_legendre, roots_legendre

import toyvar
from support import block, chain, dense, gaspari_cohn_piecewise, ready, short
from toyvar.core.fields import Fields, Space, Variable
from toyvar.covariance.context import BuildContext
from toyvar.covariance.perturbations import Perturbations
from toyvar.covariance.spellings import parse_covariance
from toyvar.geometry import harmonics
from toyvar.geometry.sphere import SpherePoints

SPECTRUM = [0.1, 0.5, 0.0, 1.5, 0.7, 0.2]


def angles(geometry):
    return np.arccos(np.clip(geometry.xyz @ geometry.xyz.T, -1, 1))


def homogeneous(geometry, spectrum):
    theta = angles(geometry)
    if geometry.dimension == 1:
        return sum(np.kron(v, np.cos(n * theta)) for n, v in enumerate(spectrum))
    return sum(np.kron(v, eval_legendre(n, np.cos(theta))) for n, v in enumerate(spectrum))


def state(geometry, **levels):
    return Space(geometry, [Variable(name, count) for name, count in levels.items()]).zeros()


def dense_and_root(chain):
    root = chain.root(np.eye(chain.root_size)).data
    assert_allclose(chain.root_adjoint(Fields(chain.space, np.eye(len(root)))), root.T, atol=1e-11)
    assert_allclose(root @ root.T, chain.todense(), atol=1e-10)
    return chain.todense()


def region():
    latitude, longitude = np.meshgrid(np.arange(20.0, 61, 8), np.arange(-30.0, 31, 10))
    return SpherePoints(latitude.ravel(), longitude.ravel())


GEOMETRIES = {
    "ring": lambda: toyvar.ring(10),
    "odd ring": lambda: toyvar.ring(131),
    "mesh": lambda: toyvar.mesh(162),
    "region": region,
}


@pytest.mark.parametrize("name", ["spectral covariance", "spectral correlation"])
@pytest.mark.parametrize("where", GEOMETRIES)
def test_a_given_spectrum_is_the_dense_sum(where, name):
    geometry = GEOMETRIES[where]()
    keys = {"spectrum": {"a": SPECTRUM, "b": [1, 2]}, "vertical_radius": 2.5}
    found = dense_and_root(toyvar.chain(state(geometry, a=2, b=1), toyvar.block(name, **keys)))
    levels = gaspari_cohn_piecewise(np.array([[0.0, 1], [1, 0]]), 2.5)
    scale, split = 3 if name == "spectral correlation" else 1, 2 * geometry.size
    expected = np.kron(levels, homogeneous(geometry, SPECTRUM))
    assert_allclose(scale * found[:split, :split], expected, atol=1e-6)
    assert_allclose(scale * found[split:, split:], homogeneous(geometry, [1, 2]), atol=1e-6)
    assert not found[:split, split:].any()


def test_the_transform_is_the_matrix_and_analysis_undoes_it(monkeypatch, rng):
    small = harmonics.Harmonics(toyvar.mesh(162))
    waves = rng.standard_normal((small.size, 2))
    values = small.synthesis(waves)
    monkeypatch.setattr(harmonics, "SMALL", 0)
    for transform in (small, harmonics.Harmonics(small.geometry)):
        assert_allclose(transform.synthesis(waves), values, atol=1e-10)
        assert_allclose(
            transform.synthesis_adjoint(values), small.synthesis_adjoint(values), atol=1e-8
        )
        assert_allclose(transform.analysis(values), waves, atol=1e-8)


@pytest.mark.parametrize("small", [0, harmonics.SMALL])
def test_without_ducc0_the_harmonics_are_the_same(monkeypatch, rng, small):
    pytest.importorskip("ducc0")
    monkeypatch.setattr(harmonics, "SMALL", small)
    fast = harmonics.Harmonics(toyvar.mesh(642))
    waves = rng.standard_normal((fast.size, 2))
    values = fast.synthesis(waves)
    sums = fast.synthesis_adjoint(values)
    monkeypatch.setitem(sys.modules, "ducc0", None)
    monkeypatch.setattr(harmonics, "_fast_transforms", harmonics._fast_transforms.__wrapped__)
    plain = harmonics.Harmonics(fast.geometry)
    assert harmonics._fast_transforms() is None
    assert_allclose(plain.synthesis(waves), values, atol=1e-10)
    assert_allclose(plain.synthesis_adjoint(values), sums, atol=1e-8)
    assert_allclose(plain.analysis(values), waves, atol=1e-8)


@pytest.mark.parametrize("cells", [642, 10242])
def test_a_function_of_distance_is_reached(cells, caplog):
    geometry = toyvar.mesh(cells)
    x = state(geometry, h=1)
    x.data[7] = 1
    distance = geometry.distance(geometry.xyz, geometry.xyz[7])
    for keys, expected in (
        ({"length_scale": 900e3}, np.exp(-0.5 * (distance / 900e3) ** 2)),
        ({"support_radius": 8000e3}, gaspari_cohn_piecewise(distance, 8000e3)),
    ):
        found = toyvar.chain(x, toyvar.block("spectral correlation", **keys)).multiply(x).data
        assert_allclose(found, expected, atol=1e-3)
    assert not caplog.text
    toyvar.chain(x, toyvar.block("spectral correlation", length_scale=900e3, truncation=8))
    assert "too narrow" in caplog.text


@pytest.mark.parametrize("where", ["odd ring", "mesh"])
def test_calibration_finds_the_covariances_by_degree_and_keeps_the_variance(where, rng):
    geometry = GEOMETRIES[where]()
    true = [v * np.array([[1, c], [c, 4]]) for v, c in ((0.2, 0), (1, 1.8), (0.6, 0), (0.4, -1.5))]
    values, vectors = np.linalg.eigh(homogeneous(geometry, true))
    draws = vectors * np.sqrt(values.clip(0)) @ rng.standard_normal((len(values), 2000))
    x = state(geometry, t=2)
    members = x.with_data(draws + 0.5 * rng.standard_normal(draws.shape))
    block = toyvar.block("spectral covariance", calibration={}, truncation=4)
    chain = toyvar.chain(x, block, ensemble=members)
    expected = homogeneous(geometry, true) + 0.25 * np.eye(len(values))
    assert_allclose(dense_and_root(chain), expected, atol=0.3)  # of up to 9
    variance = np.average(members["t"].var(axis=2, ddof=1), axis=1, weights=geometry.areas)
    assert_allclose(chain.todense().diagonal(), variance.repeat(geometry.size), rtol=2e-3)


def test_the_radius_is_that_of_the_like_function_of_gaspari_and_cohn(rng):
    x = state(toyvar.mesh(642), h=1)
    true = toyvar.chain(x, toyvar.block("spectral correlation", support_radius=6000e3))
    members = true.root(rng.standard_normal((true.root_size, 200)))
    found = toyvar.chain(x, toyvar.block("spectral correlation", calibration={}), ensemble=members)
    assert found.summary()["radius"]["h"] == pytest.approx(6000e3, rel=0.02)


def test_a_trained_one_cycles_resumes_and_is_read_again():
    central = "cost function.background error.saber central block"
    settings = {
        central: {"saber block name": "spectral correlation", "calibration": {}},
        "cost function.geometry.cells": 162,
        "cycling.training.sub-ensembles": 1,
        "cycling.burn in": 0,
    }
    whole = short("sw-3dvar", 3, settings)
    short("sw-3dvar", 2, settings, out="part")
    resumed = short("sw-3dvar", 3, settings, out="part", resume=True)
    assert resumed.summary["rmse"] == whole.summary["rmse"]
    (file,) = whole.out.glob("*pectral*.nc")
    settings[central] = {"saber block name": "spectral correlation", "read": {"file": str(file)}}
    assert short("sw-3dvar", 3, settings).summary["rmse"] == whole.summary["rmse"]


def analytical(length, **keys):
    function = {"horizontal daley length": length}
    return block("spectral analytical filter", function=function, **keys)


def sabers_chain(length, **keys):
    filter_ = analytical(length, normalize_filter_variance=True, **keys)
    return chain(block("ID"), filter_, block("spectral to gauss"))


def filter_spectrum(length, truncation):
    n = np.arange(truncation + 1)
    spectrum = (2 * n + 1) * np.exp(-0.5 * (n * length / 6371229) ** 2)
    return spectrum / spectrum.sum()


def gaussian_grid(n):
    latitudes = np.degrees(np.arcsin(roots_legendre(2 * n)[0]))
    latitude, longitude = np.meshgrid(latitudes, np.arange(4 * n) * 90 / n, indexing="ij")
    return SpherePoints(latitude.ravel(), longitude.ravel())


@pytest.mark.parametrize(
    "options", [sabers_chain(5008e3), chain(analytical(5008e3), block("spectral to gauss"))]
)
def test_the_analytical_filter_gives_the_value_of_sabers_dirac_test(options):
    """The figure is from `dirac_spectralb_localization_1`, on the grid F12."""
    x = state(gaussian_grid(12), h=1)
    places = x.space.geometry.places
    row = np.abs(places["latitude"] - 33.05347) < 1e-4
    x.data[row & (places["longitude"] == 180)] = 1
    found = ready(options, x.space).multiply(x).data[row & (places["longitude"] == 90)]
    assert found == pytest.approx([0.18667751207], abs=1e-6)


def test_the_analytical_filter_is_cut_off_as_in_saber_on_a_gaussian_grid(caplog):
    space = state(gaussian_grid(4), h=1).space
    expected = homogeneous(space.geometry, filter_spectrum(1500e3, 7))
    assert_allclose(dense(ready(sabers_chain(1500e3), space)), expected, atol=1e-5)
    assert "too short for the waves up to degree 7" in caplog.text


@pytest.mark.parametrize("strategy", [None, "duplicated"])
def test_sabers_spectral_localization_keeps_levels_and_by_default_variables_apart(strategy, rng):
    space = state(toyvar.mesh(162), t=2, q=2).space
    members = rng.standard_normal((space.size, 4))
    context = BuildContext(ensemble=Perturbations.of([Fields(space, members)]))
    localization = sabers_chain(5000e3, preserving_variance=False)
    options = chain(block("Ensemble", localization=localization, multivariate_strategy=strategy))
    variables = np.ones((2, 2)) if strategy else np.eye(2)
    horizontal = homogeneous(space.geometry, filter_spectrum(5000e3, 20))
    expected = np.kron(np.kron(variables, np.eye(2)), horizontal) * np.cov(members)
    for spelling in (options, parse_covariance(options).dump()):
        assert_allclose(dense(ready(spelling, space, context)), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (chain(block("ID"), block("spectral to gauss")), "no spectral space"),
        (sabers_chain(1e6, complement_filter=True), "complement filter: not supported"),
        (sabers_chain(-1), "horizontal daley length: must be greater"),
        (
            chain(block("spectral analytical filter"), block("spectral to gauss")),
            'function: toyvar has the shape "gaussian"',
        ),
    ],
)
def test_a_fault_in_sabers_chain_is_named(options, message):
    with pytest.raises(toyvar.InputError, match=message):
        parse_covariance(options)


@pytest.mark.parametrize(
    ("where", "keys", "message"),
    [
        ("ring", {"spectrum": [1] * 7}, "goes to degree 6, and the highest here is 5"),
        ("ring", {"spectrum": {"g": [1]}}, 'no variable "g"'),
        ("mesh", {"spectrum": [0, 0, 1], "truncation": 1}, 'no variance for "h"'),
        ("mesh", {"spectrum": [1, -1]}, "spectrum"),
        ("mesh", {"calibration": {}, "truncation": 40}, "resolves degrees up to"),
        ("region", {"calibration": {}}, "on the whole sphere"),
        ("mesh", {"read": {"covariance_file": "a.nc"}}, "Met Office"),
    ],
)
def test_a_fault_is_named(where, keys, message):
    with pytest.raises(toyvar.InputError, match=message):
        toyvar.chain(state(GEOMETRIES[where](), h=1), toyvar.block("spectral covariance", **keys))
