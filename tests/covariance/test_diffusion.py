from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, expm
from scipy.special import kv

import toyvar
from support import block, chain, dense, gaussian_matrix, great_circle, ready
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space, Variable
from toyvar.core.levels import Levels
from toyvar.covariance.context import BuildContext
from toyvar.covariance.perturbations import Perturbations
from toyvar.covariance.spellings import parse_covariance
from toyvar.diagnostics.block_tests import BlockTestOptions, run_block_tests
from toyvar.geometry.land import inside, without_land
from toyvar.geometry.mesh.icosahedral import icosahedral_mesh
from toyvar.geometry.points import FilePoints, Horizontal
from toyvar.geometry.ring import Ring
from toyvar.io.field_writer import write_fields


def points(lat, lon):
    grid = Horizontal(("y", "x")[: lat.ndim], lat, lon, ("lat", "lon"), regular=False)
    return FilePoints(grid, np.ones(lat.shape, dtype=bool), Levels.numbered(1))


def regular(lat, lon):
    return points(*np.meshgrid(1.0 * lat, 1.0 * lon, indexing="ij"))


GRIDS = {
    "ring": lambda: Ring(900),
    "mesh": lambda: icosahedral_mesh(2562),
    "poles": lambda: regular(np.arange(-90, 91, 5), np.arange(0, 360, 5)),
    "region": lambda: regular(np.arange(-15, 16), np.arange(-15, 16)),
    "cloud": lambda: points(*np.random.default_rng(0).uniform(20, 50, (2, 1200))),
}


def diffusion(space, context=None, **keys):
    space = space if isinstance(space, Space) else Space(space, [Variable("t")])
    return ready(chain(block("diffusion", **keys)), space, context)


def columns(b, which):
    return b.forward(1.0 * (np.arange(b.space.size)[:, None] == which))


def away(geometry, which):
    return geometry.distance(geometry.xyz[:, None], geometry.xyz[which])


def samples(space, data):
    members = Perturbations.of([Fields(space, data)])
    return BuildContext(samples=members, ensemble=members)


def field_file(name, geometry, values):
    write_fields(Path(f"{name}.nc"), name, Fields(Space(geometry, [Variable(name)]), values))
    return {"file": f"{name}.nc"}


@pytest.mark.parametrize(
    ("grid", "length"),
    [
        *(("ring", length) for length in (2, 12.2, 60)),
        *(("mesh", length) for length in (9e5, 3e6, 5e6)),
        *(("poles", length) for length in (11e5, 3e6)),
    ],
)
def test_the_explicit_form_is_gaussian(grid, length, rng):
    geometry = GRIDS[grid]()
    which = [0, 1, geometry.size - 1, *rng.choice(geometry.size, 40)]
    found = columns(diffusion(geometry, length_scale=length), which)
    assert_allclose(found, np.exp(-0.5 * (away(geometry, which) / length) ** 2), atol=0.03)


@pytest.mark.parametrize(("grid", "length", "steps"), [("ring", 8, 2), ("mesh", 15e5, 4)])
def test_the_implicit_form_is_matern(grid, length, steps):
    geometry = GRIDS[grid]()
    found = columns(diffusion(geometry, length_scale=length, method="implicit", steps=steps), [99])
    order = steps - geometry.dimension / 2
    x = away(geometry, [99]) / length * np.sqrt(2 * order - 2) + 1e-6
    assert_allclose(found, x**order * kv(order, x) / (1e-6**order * kv(order, 1e-6)), atol=0.03)


@pytest.mark.parametrize("method", ["explicit", "implicit"])
def test_varying_lengths_against_the_dense_equation(method):
    ring, lengths = Ring(80), 7 + 2 * np.sin(np.arange(80) * np.pi / 40)
    difference = np.roll(np.eye(80), 1, axis=1) - np.eye(80)
    a = difference.T @ np.diag(lengths**2 + np.roll(lengths, -1) ** 2) @ difference / 2
    c = expm(-a / 2) if method == "explicit" else np.linalg.matrix_power(np.eye(80) + a / 5, -4)
    found = dense(diffusion(ring, length_scale=field_file("l", ring, lengths), method=method))
    assert_allclose(found, c / np.sqrt(np.outer(np.diag(c), np.diag(c))), atol=1e-3)


@pytest.mark.parametrize(
    ("grid", "length", "method"),
    [("poles", 9e5, "explicit"), ("region", 2e5, "implicit"), ("cloud", 2e5, "explicit")],
)
def test_the_diagonal_is_1_at_every_point(grid, length, method):
    geometry = without_land(GRIDS[grid](), [[(0, 0), (35, 5), (35, 30), (28, 90), (5, 8)]])
    lat, lon = geometry.places.values()
    keys = {
        "length_scale": field_file("l", geometry, length * 2 ** np.sin(lon / 9)),
        "anisotropy": {"axis ratio": 2.5, "angle": field_file("angle", geometry, 2 * lat)},
    }
    b = diffusion(geometry, method=method, **keys)
    rows = b.root_adjoint(Fields(b.space, np.eye(geometry.size)))
    assert_allclose((rows**2).sum(axis=0), 1, atol=0.02)


def test_the_poles_do_not_raise_the_degree():
    b = diffusion(regular(np.arange(-90, 91, 3), np.arange(0, 360, 3)), length_scale=1e6)
    (root,) = b.central.roots["t"].levels
    assert len(root.half.terms) < 30


@pytest.mark.parametrize("length", [3e5, 15e5])
@pytest.mark.parametrize("slope", [0, 1])
def test_nothing_crosses_a_wall_of_one_point_on_its_level(slope, length):
    geometry = GRIDS["region"]()
    side = np.sign(geometry.places["longitude"] - slope * geometry.places["latitude"])
    missing = np.array([side == 0, side == 9])
    space = Space(geometry, [Variable("t", 2, missing=missing), Variable("s")])
    b = diffusion(space, length_scale=length, vertical_length_scale=2)
    west = geometry.size // 2 - 1
    found = Fields(space, columns(b, west + geometry.size * np.arange(3)))
    assert not found["t"][0, side >= 0, 0].any()
    assert min(found["t"][1, west + 2, 1], found["s"][0, west + 2, 2]) > 0.7
    assert found["t"][1, west, 0] > 0.4
    run_block_tests(BlockTestOptions(), b, 0)


def test_a_channel_of_one_point_conducts():
    geometry = GRIDS["region"]()
    missing = geometry.places["latitude"][None] != 0
    b = diffusion(Space(geometry, [Variable("t", missing=missing)]), length_scale=4e5)
    expected = np.exp(-0.5 * (away(geometry, [480]) / 4e5) ** 2) * ~missing.T
    assert_allclose(columns(b, [480]), expected, atol=0.03)


def test_the_shipped_test_goes_round_the_peninsula():
    settings = {"geometry.cells": 10242, "dirac.lon": [-4], "dirac.lat": [2]}
    data = toyvar.run("sw-dirac-coast", overrides=settings, report=False)["dirac"]

    def at(lon, lat):
        return data["h"].values.ravel()[great_circle(data.lat, data.lon, lat, lon).values.argmin()]

    assert np.isnan(at(0, 10))
    assert at(4, -6) > at(4, -2) > at(4, 4) > 0
    assert at(4, 4) < 0.3 * at(-12, 4)


def test_a_polygon_may_cross_the_date_line_and_holds_its_sides():
    lon, lat = np.array([[-175, 0], [170, 10], [169, 0], [0, 0], [185, 11]], dtype=float).T
    found = inside([(170, -10), (190, -10), (190, 10), (170, 10)], lon, lat)
    assert found.tolist() == [True, True, False, False, False]


def test_levels_in_their_own_units():
    heights = 100 * np.arange(40) ** 1.2
    space = Space(Ring(3), [Variable("t", 40, vertical=Levels(heights, "m", "height"))])
    b = diffusion(space, length_scale=0, vertical_length_scale=0.5, vertical_units="km")
    expected = np.exp(-0.5 * ((heights - heights[20]) / 500) ** 2)
    assert_allclose(columns(b, [60])[::3, 0], expected, atol=0.03)


def test_a_localization_joins_levels_and_variables(rng):
    space = Space(Ring(30), [Variable("t", 2), Variable("s", 2)])
    members = rng.standard_normal((120, 5))
    localization = chain(block("diffusion", support_radius=3 * 3.65))
    b = ready(chain(block("Ensemble", localization=localization)), space, samples(space, members))
    expected = np.tile(gaussian_matrix(30, 3), (4, 4))
    assert_allclose(dense(b) / np.cov(members), expected, atol=0.02)
    assert b.central.localization.central.support_radius() == pytest.approx(3 * 3.65)


@pytest.mark.parametrize(
    ("of_group", "of_ensemble", "joined"),
    [
        (None, None, 0),
        ("univariate", None, 0),
        ("univariate", "duplicated", 0),
        ("duplicated", None, 1),
        (None, "duplicated", 1),
    ],
)
def test_in_a_localization_sabers_groups_keep_their_lengths_and_strategies(
    of_group, of_ensemble, joined, rng
):
    space = Space(Ring(30), [Variable("t", 2), Variable("s", 2), Variable("h"), Variable("free")])
    members = rng.standard_normal((space.size, 5))
    groups = [
        {"variables": names, "horizontal": {"fixed value": length, "as gaussian": True}}
        for names, length in ((["t", "s"], 3), (["h"], 2))
    ]
    groups[0]["multivariate strategy"] = of_group
    localization = chain(block("diffusion", calibration={"groups": groups}))
    options = chain(block("Ensemble", localization=localization, multivariate_strategy=of_ensemble))
    first = np.kron(np.kron([[1, joined], [joined, 1]], np.eye(2)), gaussian_matrix(30, 3))
    expected = block_diag(first, gaussian_matrix(30, 2), np.eye(30))
    for spelling in (options, parse_covariance(options).dump()):
        b = ready(spelling, space, samples(space, members))
        b.restore(b.state())
        assert_allclose(dense(b) / np.cov(members), expected, atol=0.03)


def test_sabers_groups_are_written_and_read():
    def run(**keys):
        experiment = {
            "geometry": {"resol": 40, "levels": 15},
            "background error": chain(block("diffusion", **keys), variables=["a", "b", "c"]),
            "dirac": {"lon": 0, "level": 8, "variable": ["a"]},
            "block tests": True,
        }
        return toyvar.run(experiment, out=None if "read" in keys else "made", report=False)

    field_file("rh", Ring(40), np.full(40, 3 * 3.67))
    horizontal = {"model file": {"filepath": "rh"}, "model variable": "rh"}
    vertical = {"levels": 15, "fixed value": 2, "as gaussian": True}
    groups = [
        {"horizontal": horizontal, "write": {"filepath": "hz"}},
        {"vertical": vertical, "write": {"filepath": "vt"}},
    ]
    made = run(calibration={"normalization": {"iterations": 10}, "groups": groups})["dirac"]
    assert_allclose(xr.load_dataset("made/hz.nc")["hzScales"], 3)
    expected = np.outer(np.exp(-((np.arange(15) - 7) ** 2) / 8), gaussian_matrix(40, 3)[0])
    assert_allclose(made["a"], expected, atol=0.02)
    assert not made["b"].any()
    group = {
        "variables": ["a", "b"],
        "multivariate strategy": "duplicated",
        "horizontal": {"filepath": "made/hz"},
        "vertical": {"levels": 15, "filepath": "made/vt"},
    }
    read = run(read={"groups": [group]})["dirac"]
    assert_allclose(read["b"], made["a"], atol=1e-12)
    assert not read["c"].any()
    flat = run(read={"groups": [group | {"vertical": {"strategy": "duplicated"}}]})["dirac"]
    assert_allclose(flat["a"][0], made["a"][7], atol=1e-12)
    group["vertical"] |= {"method": "implicit", "iterations": 2}
    sharp = run(read={"groups": [group]})["dirac"]
    assert sharp["a"][6, 0] == pytest.approx(1.5 * np.exp(-0.5), abs=0.04)


def test_calibration_finds_the_length_and_keeps_it(rng):
    space = Space(Ring(300), [Variable("t")])
    draws = rng.multivariate_normal(np.zeros(300), gaussian_matrix(300, 4), 60, method="eigh").T
    context = samples(space, draws)
    b = diffusion(space, context, calibration={}, method="implicit")
    assert b.summary()["radius"]["t"] == pytest.approx(4 * 3.65, rel=0.1)
    b.central.save(Path("b.nc"))
    assert_allclose(dense(diffusion(space, read={"file": "b.nc"})), dense(b), atol=1e-12)
    other = diffusion(space, samples(space, draws[::-1] ** 3), calibration={}, method="implicit")
    other.restore(b.state())
    assert_allclose(dense(other), dense(b), atol=1e-12)


def ellipse(geometry, length, ratio, angle):
    """Return the Gaussian of a constant tensor, on a small region at the equator."""
    place = (geometry.places["longitude"] + 1j * geometry.places["latitude"]) * 111.2e3
    way = (place[:, None] - place) * np.exp(-1j * np.radians(angle)) / length
    return np.exp(-0.5 * (way.real**2 / ratio + way.imag**2 * ratio))


def test_a_given_tensor():
    geometry = GRIDS["region"]()
    b = diffusion(geometry, length_scale=3.5e5, anisotropy={"axis ratio": 2, "angle": 30})
    assert_allclose(columns(b, [480])[:, 0], ellipse(geometry, 3.5e5, 2, 30)[480], atol=0.03)


def test_a_tensor_is_recovered_from_100_members(rng):
    space = Space(GRIDS["region"](), [Variable("t")])
    truth = ellipse(space.geometry, 2.5e5, 2, -55)
    draws = np.linalg.cholesky(truth + 1e-6 * np.eye(961)) @ rng.standard_normal((961, 100))
    b = diffusion(space, samples(space, draws), calibration={}, anisotropy=True)
    found = b.summary()
    assert found["axis ratio"]["t"] == pytest.approx(2, rel=0.15)
    assert found["angle"]["t"] == pytest.approx(-55, abs=10)
    assert_allclose(columns(b, [480])[:, 0], truth[480], atol=0.1)
    b.central.save(Path("b.nc"))
    assert_allclose(columns(diffusion(space, read={"file": "b.nc"}), [9]), columns(b, [9]), 0, 1e-9)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, 'needs "length scale"'),
        ({"length_scale": 2, "support_radius": 7}, "Keep one"),
        ({"length_scale": 1e6}, "half the way round"),
        ({"length_scale": 2, "iterations": 4}, "method: implicit"),
        ({"length_scale": 2, "method": "implicit", "iterations": 1}, "at least 2"),
        ({"length_scale": 2, "anisotropy": {"axis ratio": 2}}, "two dimensions"),
        ({"calibration": {}}, "needs members"),
        ({"calibration": {"groups": [{"variables": ["t"]}]}}, '"horizontal" or "vertical"'),
        (
            {"calibration": {"groups": [{"variables": ["u"], "horizontal": {"fixed value": 9}}]}},
            'no variable "u"',
        ),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(InputError, match=message):
        diffusion(Ring(20), **keys)
