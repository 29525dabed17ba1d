"""Scale-dependent localization, against its dense sums."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.linalg import sqrtm

import toyvar
from support import (
    Twin,
    block,
    chain,
    gaspari_cohn_piecewise,
    gaussian_matrix,
    ready,
    ring_distances,
    short,
)
from toyvar.core.fields import Fields, Space, Variable
from toyvar.core.operator import dot_product_test
from toyvar.covariance.context import Context
from toyvar.covariance.perturbations import Perturbations
from toyvar.covariance.spellings import parse_covariance
from toyvar.geometry.harmonics import Harmonics

SIZE, FILTERS, LENGTHS = 40, (3.0, 1.0), (3.0, 2.0, 1.0)


def local(name="spectral correlation", **keys):
    return {"saber central block": toyvar.block(name, **keys)}


def scales(localizations, filters=FILTERS):
    found = [{"localization": localization} for localization in localizations]
    for scale, length in zip(found[:-1], filters, strict=True):
        scale["filter"] = {"length scale": length}
    return found


def low_pass(length, size=SIZE):
    laplacian = np.roll(np.eye(size), 1, 0) + np.roll(np.eye(size), -1, 0) - 2 * np.eye(size)
    return np.linalg.matrix_power(np.eye(size) - length**2 / 8 * laplacian, -4)


def dense(members, strategy, recursive=True):
    """Return the dense B for members of (times or variables, points, members)."""
    x = (members - members.mean(axis=-1, keepdims=True)) / np.sqrt(members.shape[-1] - 1)
    first = low_pass(FILTERS[0]) @ x
    second = low_pass(FILTERS[1]) @ (x - recursive * first)
    bands = [band.reshape(-1, x.shape[-1]) for band in (first, second, x - first - second)]
    roots = [np.tile(sqrtm(gaussian_matrix(SIZE, length)).real, (len(x), 1)) for length in LENGTHS]
    return sum(
        (roots[i] @ roots[j].T) * (bands[i] @ bands[j].T)
        for i in range(3)
        for j in range(3)
        if strategy == "crossed" or i == j
    )


RING = scales([local(length_scale=length) for length in LENGTHS])


@pytest.mark.parametrize("recursive", [True, False])
@pytest.mark.parametrize("strategy", ["crossed", "separated"])
def test_it_is_the_dense_sum_with_a_root_and_in_time(strategy, recursive, rng):
    space = Space(toyvar.ring(SIZE), [Variable("a", 1), Variable("b", 1)])
    members = rng.standard_normal((2, 2 * SIZE, 5))
    keys = {"multiscale_strategy": strategy, "recursive_perturbations_processing": recursive}
    block = toyvar.block("Ensemble", scales=RING, inflation_value=2, **keys)
    chain = toyvar.chain(space.zeros(), block, ensemble=Fields(space, members[0]))
    expected = 4 * dense(members.reshape(4, SIZE, 5), strategy, recursive)
    now = expected[: 2 * SIZE, : 2 * SIZE]
    assert_allclose(chain.todense(), now, atol=1e-4)
    root = chain.root_adjoint(Fields(space, np.eye(2 * SIZE)))
    assert_allclose(root.T @ root, now, atol=1e-4)
    assert_allclose(chain.root(root).data, now, atol=1e-4)
    chain.update(Context(ensemble=Perturbations.of([Fields(space, data) for data in members])))
    x = rng.standard_normal((2, 2 * SIZE))
    found = chain.multiply_in_time(Fields(space, x.T.copy())).data.T.ravel()
    assert_allclose(found, expected @ x.ravel(), atol=1e-3)


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("BUMP_NICAS", "horizontal_radius"),
        ("diffusion", "support_radius"),
        ("spectral correlation", "support_radius"),
    ],
)
def test_on_the_sphere_equal_radii_give_the_plain_localization(name, key, rng):
    space = Space(toyvar.mesh(162), [Variable("a", 2), Variable("b", 1)])
    members, x = Fields(space, rng.standard_normal((space.size, 4))), space.noise(rng)

    def made(*radii):
        bands = scales([local(name, **{key: radius}) for radius in radii], [1500e3])
        return toyvar.chain(x, toyvar.block("Ensemble", scales=bands), ensemble=members)

    plain = toyvar.block("Ensemble", localization=local(name, **{key: 8000e3}))
    expected = toyvar.chain(x, plain, ensemble=members).multiply(x).data
    assert_allclose(made(8000e3, 8000e3).multiply(x).data, expected, atol=1e-9)
    other = made(14000e3, 6000e3)
    assert_allclose(other.root(other.root_adjoint(x)).data, other.multiply(x).data, atol=1e-9)
    assert np.abs(other.multiply(x).data - expected).max() > 0.1


def test_the_filter_damps_a_harmonic_by_its_degree():
    space = Space(toyvar.mesh(2562), [Variable("h", 1)])
    wave = Harmonics(space.geometry, 6).synthesis(np.eye(49)[40])
    block = toyvar.block("smoothing filter", length_scale=1000e3)
    (outer,) = toyvar.chain(space.zeros(), toyvar.block("ID"), block).outer
    assert_allclose(outer.forward(wave), wave / (1 + 42 / 6.37122**2 / 8) ** 4, 0.01, 0.003)


def test_with_two_scales_of_error_it_finds_two_radii_and_a_better_b(rng):
    size = 800
    true = gaussian_matrix(size, 20) + gaussian_matrix(size, 1.5)
    values, vectors = np.linalg.eigh(true)
    x = Space(toyvar.ring(size), [Variable("x", 1)]).zeros()
    members = x.with_data(vectors * np.sqrt(values.clip(0)) @ rng.standard_normal((size, 15)))

    def error(**keys):
        chain = toyvar.chain(x, toyvar.block("Ensemble", **keys), ensemble=members)
        return np.linalg.norm(chain.todense()[::10] - true[::10]), chain.summary()

    single = min(error(localization=local(support_radius=r))[0] for r in (50, 75, 100, 150))
    found, summary = error(
        localization=local("BUMP_NICAS", calibration={}),
        scales=[{"filter": {"length scale": 8}}, {}],
    )
    radii = summary["localization radius"]
    assert radii["x, scale 1"] > 3 * radii["x, scale 2"]
    assert found < single


def test_it_tunes_itself_in_a_hybrid_and_resumes():
    ensemble = toyvar.block(
        "Ensemble",
        localization=local("BUMP_NICAS", calibration={}),
        scales=[{"filter": {"length scale": 2}}, {}],
    )
    static = [toyvar.block("spectral correlation", length_scale=1)]
    hybrid = toyvar.block("Hybrid", components=[(0.01, static), (1, [ensemble])])
    settings = {"cost function.background error.saber central block": hybrid, "cycling.burn in": 3}
    whole = short("l96-selftuned", 12, settings)
    short("l96-selftuned", 6, settings, out="part")
    resumed = short("l96-selftuned", 12, settings, out="part", resume=True)
    assert resumed.summary["rmse"] == whole.summary["rmse"]
    again = toyvar.run(whole.out / "config.resolved.yaml", report=False)
    assert again.summary["rmse"] == whole.summary["rmse"]


def test_in_4d_ens_var_from_files_equal_radii_give_the_plain_cost():
    config = Twin("4D-Ens-Var").config()
    plain = toyvar.run(config, report=False).summary["cost"][-1]
    ensemble = config["cost function"]["background error"]["components"][1]["covariance"]
    ensemble["localization"] = local(length_scale=1.4)
    ensemble["scales"] = [{"filter": {"length scale": 2}}, {}]
    assert toyvar.run(config, report=False).summary["cost"][-1] == pytest.approx(plain)


@pytest.mark.parametrize(
    ("bands", "message"),
    [
        (scales([local(length_scale=1)] * 3, [1, 3]), "from the largest to the smallest"),
        ([{"localization": local(length_scale=1)}] * 2, 'needs "filter"'),
        ([{"filter": {"length scale": 1}}, {}], 'needs "localization"'),
        (scales([local(length_scale=1), local("ID")], [1]), "of one kind"),
        (
            scales([local("BUMP_NICAS", calibration={"output file": "l.nc"})] * 2, [1]),
            "two scales would write this file",
        ),
    ],
)
def test_a_fault_is_named(bands, message, rng):
    x = Space(toyvar.ring(SIZE), [Variable("x", 1)]).zeros()
    members = x.with_data(rng.standard_normal((SIZE, 3)))
    with pytest.raises(toyvar.InputError, match=message):
        toyvar.chain(x, toyvar.block("Ensemble", scales=bands), ensemble=members)


LINE = Space(toyvar.ring(SIZE), [Variable("x", 1)])


def in_files(members, stem):
    for number, member in enumerate(members.T, start=1):
        xr.Dataset({"x": ("point", member)}).to_netcdf(f"{stem}{number}.nc")
    template = {"date": "2010-01-01T12:00:00Z", "filepath": f"{stem}%mem%"}
    return {"members from template": {"template": template, "pattern": "%mem%", "nmembers": number}}


def typed(kind="ensemble", **keys):
    keys = {key.replace("_", " "): value for key, value in keys.items()}
    return {"covariance model": "SABER", "covariance type": kind, "adjoint test": True, **keys}


def matrix_of(options):
    """Return the dense B, which the resolved configuration must give too."""
    found = ready(options, LINE).todense()
    assert_allclose(ready(parse_covariance(options).dump(), LINE).todense(), found, atol=1e-12)
    return found


@pytest.mark.parametrize("strategy", [None, "crossed"])
def test_sabers_covariance_type_with_scales_in_a_hybrid(strategy, rng):
    members = rng.standard_normal((SIZE, 3))
    bands = [band | {"output": {"model write": {"filepath": "band"}}} for band in RING]
    ensemble = typed(
        ensemble=in_files(members, "m"),
        scales=bands,
        multiscale_strategy=strategy,
        saber_outer_blocks=[block("StdDev", stddev_scale_factor=2)],
    )
    parts = [(typed("parametric", **local("ID")), 0.3), (ensemble, 0.5)]
    components = [{"covariance": part, "weight": {"value": w}} for part, w in parts]
    found = matrix_of(typed("hybrid", components=components, run_components_recursively=True))
    assert_allclose(found, 0.3 * np.eye(SIZE) + 2 * dense(members[None], strategy), atol=1e-4)


@pytest.mark.parametrize("strategy", ["separated", "crossed"])
def test_each_scale_reads_its_own_perturbations(strategy, rng, caplog):
    members = rng.standard_normal((2, SIZE, 3))
    bands = [
        {"ensemble pert": in_files(x, f"band{length}_"), "localization": local(length_scale=length)}
        for x, length in zip(members, (3, 1), strict=True)
    ]
    roots = [sqrtm(gaussian_matrix(SIZE, length)).real for length in (3, 1)]
    pairs = [(0, 0), (1, 1)] + [(0, 1), (1, 0)] * (strategy == "crossed")
    expected = sum((roots[i] @ roots[j]) * (members[i] @ members[j].T) / 2 for i, j in pairs)
    found = matrix_of(typed(scales=bands, multiscale_strategy=strategy, inflation_value=2))
    assert_allclose(found, expected, atol=1e-4)
    assert "inflation value: has no effect" in caplog.text


def test_bumps_filter_and_localizations_by_alias_from_one_file(rng):
    named = Space(LINE.geometry, [Variable("wide"), Variable("narrow")])
    both = ready(local("BUMP_NICAS", horizontal_radius={"wide": 10, "narrow": 5}), named)
    both.central.save(Path("both_nicas.nc"))
    univariate, bands = {"multivariate strategy": "univariate"}, []
    for name in named.names:
        io = {"files prefix": "both", "alias": [{"in code": "x", "in file": name}]}
        read = {"io": io, "drivers": univariate | {"read local nicas": True}}
        bands.append({"localization": local("BUMP_NICAS", read=read)})
    nicas = {"filter mode": True, "filter resolution": 9, "explicit length-scales": True}
    nicas["horizontal length-scale"] = [{"groups": ["x"], "value": 8}]
    read = {"drivers": univariate | {"compute nicas": True}, "nicas": nicas}
    bands[0]["filter"] = [block("BUMP_NICASFilter", read=read)]
    members = rng.standard_normal((SIZE, 3))
    found = matrix_of(typed(ensemble_pert=in_files(members, "m"), scales=bands))

    def bell(radius):
        return gaspari_cohn_piecewise(ring_distances(SIZE), radius)

    smooth = bell(8) @ members / bell(8).sum(axis=1, keepdims=True)
    rest = members - smooth
    expected = (both.todense()[:SIZE, :SIZE] * (smooth @ smooth.T)) / 2
    expected += (both.todense()[SIZE:, SIZE:] * (rest @ rest.T)) / 2
    assert_allclose(found, expected, atol=0.03)


def test_bumps_filter_keeps_a_constant_and_has_its_adjoint(rng):
    space = Space(toyvar.mesh(162), [Variable("a", 3), Variable("b", 1)])
    options = block("BUMP_NICASFilter", horizontal_radius=8000e3, vertical_radius=2)
    (outer,) = ready(chain(block("ID"), options), space).outer
    assert_allclose(outer.forward(np.ones((space.size, 2))), 1)
    assert dot_product_test(outer, rng) < 1e-12


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"kind": "ensembel"}, 'no covariance type named "ensembel"'),
        (local("ID"), 'saber central block: is for the "covariance type" parametric'),
        ({"sub-ensembles size": 2}, "sub-ensembles size: does not divide the 3 members"),
        ({"scales": [{"filter": [block("diffusion filter")]}]}, "smoothing filter"),
        (
            {"scales": [RING[2] | {"filter": [block("BUMP_NICASFilter", calibration={})]}]},
            "a filter's radii must be given",
        ),
    ],
)
def test_a_fault_in_sabers_spelling_is_named(keys, message):
    with pytest.raises(toyvar.InputError, match=message):
        ready(typed(ensemble=in_files(np.eye(SIZE, 3), "m"), **keys), LINE)
