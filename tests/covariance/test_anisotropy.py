"""Members come from dense matrices that share no code with the product."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from support import block, chain, dense, gaspari_cohn_piecewise, ready
from toyvar import InputError
from toyvar.core.fields import Fields, Space, Variable
from toyvar.covariance.anisotropy import Anisotropy, AnisotropyOptions
from toyvar.covariance.calibration.stretch import diagnose_stretch
from toyvar.covariance.chain import Chain
from toyvar.covariance.context import BuildContext
from toyvar.covariance.perturbations import Perturbations
from toyvar.covariance.spellings import parse_covariance
from toyvar.geometry.mesh.icosahedral import icosahedral_mesh
from toyvar.geometry.ring import Ring
from toyvar.geometry.sphere import SpherePoints
from toyvar.io.field_writer import write_fields

EARTH = 6.37122e6


def regular(lat, lon):
    return SpherePoints(*(grid.ravel() for grid in np.meshgrid(lat, lon, indexing="ij")))


@cache
def region():
    return regular(np.linspace(-10, 10, 31), np.linspace(0, 24, 33))


def cap():
    """Return a latitude-longitude grid round the north pole."""
    return regular(np.arange(66.0, 90, 1.5), np.arange(0.0, 360, 6))


def elliptic(geometry, ratio, angle):
    """Return in row i the distances against the ellipse at i, by the navigator's formulas."""
    lat, lon = (np.radians(degrees) for degrees in geometry.places.values())
    here, turn = lat[:, None], lon - lon[:, None]
    east = np.cos(lat) * np.sin(turn)
    north = np.cos(here) * np.sin(lat) - np.sin(here) * np.cos(lat) * np.cos(turn)
    up = np.sin(here) * np.sin(lat) + np.cos(here) * np.cos(lat) * np.cos(turn)
    off = np.arctan2(north, east) - np.radians(angle + 0 * lat)[:, None]
    ratio = (ratio + 0 * lat)[:, None]
    factor = np.sqrt(np.cos(off) ** 2 / ratio + np.sin(off) ** 2 * ratio)
    return EARTH * np.arctan2(np.hypot(east, north), up) * factor


def members(rng, geometry, ratio, angle, length=1.6e5, count=100):
    """Return smoothed white noise, whose correlation has this Gaussian length."""
    kernels = np.exp(-((elliptic(geometry, ratio, angle) / length) ** 2)) * geometry.areas**0.5
    kernels /= np.linalg.norm(kernels, axis=1, keepdims=True)
    return kernels @ rng.standard_normal((geometry.size, count))


def samples(geometry, values):
    return Perturbations.of([Fields(Space(geometry, [Variable("h")]), values)])


def diagnosed(perturbations):
    return Anisotropy.of(perturbations.space, diagnose_stretch(perturbations, None))


def misses(found, ratio, angle):
    turn = (found.angle.data - angle + 90) % 180 - 90
    return np.abs(found.ratio.data / ratio - 1), np.abs(turn)


@pytest.mark.parametrize("shape", ["Gaspari-Cohn", "exponential"])
@pytest.mark.parametrize(("ratio", "angle"), [(1, 0), (1.5, -70), (3, 30)])
def test_a_constant_tensor_is_recovered_whatever_the_shape(shape, ratio, angle, rng):
    grid, turn = region(), np.exp(-1j * np.radians(angle))
    plane = EARTH * np.radians(grid.places["longitude"])
    plane = (plane + 1j * EARTH * np.radians(grid.places["latitude"])) * turn
    plane = plane.real / ratio**0.5 + 1j * plane.imag * ratio**0.5
    apart = np.abs(plane[:, None] - plane)
    c = np.exp(-apart / 2.5e5) if shape == "exponential" else gaspari_cohn_piecewise(apart, 6e5)
    drawn = np.linalg.cholesky(c + 1e-9 * np.eye(len(c))) @ rng.standard_normal((len(c), 100))
    of_ratio, of_angle = misses(diagnosed(samples(grid, drawn)), ratio, angle)
    assert of_ratio.max() < 0.15
    assert ratio == 1 or of_angle.max() < 10


def test_a_tensor_that_varies_is_recovered(rng):
    grid = region()
    lat, lon = grid.places.values()
    ratio, angle = 2.2 + 0.05 * lat, 4 * lon - 20
    found = diagnosed(samples(grid, members(rng, grid, ratio, angle)))
    inner = (np.abs(lat) < 8) & (np.abs(lon - 12) < 10)  # at the edge the kernels are cut off
    of_ratio, of_angle = misses(found, ratio, angle)
    assert np.quantile(of_ratio[inner], 0.95) < 0.15
    assert of_angle[inner].max() < 10


def test_an_axis_that_runs_across_the_pole_is_recovered(rng):
    grid = cap()
    lat, lon = grid.places.values()
    found = diagnosed(samples(grid, members(rng, grid, 2.0, 25 - lon, 3.5e5)))
    of_ratio, of_angle = misses(found, 2.0, 25 - lon)
    assert of_ratio[lat > 78].max() < 0.15
    assert of_angle[lat > 78].max() < 10


def test_the_tensor_has_the_axes_that_were_given():
    space = Space(icosahedral_mesh(42), [Variable("a", 2), Variable("b")])
    keys = {"axis ratio": {"a": [4, 0.25], "b": 1}, "angle": -30}
    given = Anisotropy.given(AnisotropyOptions.model_validate(keys), space)
    along = np.array([3**0.5, -1]) / 2
    assert_allclose(given.tensor("a")[:, 7] @ along, [4 * along, along / 4])
    assert_allclose(np.linalg.det(given.tensor("a")), 1)
    assert_allclose(given.tensor("b")[0, 7], np.eye(2), atol=1e-15)


def nicas(geometry, context=None, **keys):
    options = parse_covariance(chain(block("BUMP_NICAS", **keys))).dump()
    return ready(options, Space(geometry, [Variable("h")]), context)


def responses(b, points):
    return b.multiply(Fields(b.space, np.eye(b.space.size)[:, points])).data.T


def test_nicas_is_gaspari_cohn_s_function_of_the_elliptic_distance():
    grid, points = region(), [15 * 33 + 16, 13 * 33 + 14]
    b = nicas(grid, horizontal_radius=8e5, anisotropy={"axis ratio": 2.5, "angle": -35})
    expected = gaspari_cohn_piecewise(elliptic(grid, 2.5, -35)[points], 8e5)
    assert_allclose(responses(b, points), expected, atol=0.04)
    assert_allclose(responses(b, points)[[0, 1], points], 1, atol=1e-12)


def test_a_field_of_angles_takes_nicas_across_the_pole():
    mesh = icosahedral_mesh(2562)
    lat, lon = mesh.places.values()
    angle = 25 - lon
    space = Space(mesh, [Variable("angle", units="radians")])
    write_fields(Path("angle.nc"), "angles", Fields(space, np.radians(angle)))
    b = nicas(
        mesh, horizontal_radius=4e6, anisotropy={"axis ratio": 2, "angle": {"file": "angle.nc"}}
    )
    points = np.flatnonzero(lat > 84)
    expected = gaspari_cohn_piecewise(elliptic(mesh, 2, angle)[points], 4e6)
    assert_allclose(responses(b, points), expected, atol=0.04)


def test_bump_s_tensor_is_the_same_ellipse():
    mesh, (c, s) = icosahedral_mesh(162), (np.cos(-0.5), np.sin(-0.5))
    turn = np.array([[c, -s], [s, c]])
    d = turn @ np.diag([1.2e7**2, 6e6**2]) @ turn.T
    parts = {
        "rh1": d[0, 0] ** 0.5,
        "rh2": d[1, 1] ** 0.5,
        "rhc": d[0, 1] / d.diagonal().prod() ** 0.5,
    }
    for name, value in parts.items():
        write_fields(Path(f"{name}.nc"), name, Space(mesh, [Variable("h")]).zeros() + value)
    files = [{"parameter": name, "file": {"filepath": name}} for name in parts]
    theirs = nicas(mesh, read={"drivers": {"compute nicas": True}, "input model files": files})
    shape = {"axis ratio": 2, "angle": np.degrees(-0.5)}
    ours = nicas(mesh, horizontal_radius=7.2e13**0.5, anisotropy=shape)
    assert_allclose(dense(theirs), dense(ours), atol=1e-6)


def test_calibration_finds_the_tensor_and_the_mean_radius_and_keeps_them(rng):
    grid, points = region(), [100, 511]
    drawn = samples(grid, members(rng, grid, 2.5, 60))
    context = BuildContext(samples=drawn)
    drivers = {"compute nicas": True, "compute correlation": True}
    b = nicas(grid, context, calibration={"drivers": drivers, "sampling": {"angular sectors": 8}})
    found = b.summary()
    assert found["axis ratio"]["h"] == pytest.approx(2.5, rel=0.15)
    assert found["angle"]["h"] == pytest.approx(60, abs=10)
    assert found["radius"]["h"] == pytest.approx(3.65 * 1.6e5, rel=0.05)

    b.central.save(Path("c.nc"))
    read = nicas(grid, read={"file": "c.nc"})
    assert read.central.summary() == b.central.summary()
    restored = Chain(b.options, b.space, context)
    restored.restore(b.state())
    for copy in (read, restored):
        assert_allclose(responses(copy, points), responses(b, points), atol=1e-14)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"anisotropy": {"angle": 3}}, 'angle: needs an "axis ratio"'),
        ({"anisotropy": {}}, 'anisotropy: .*or a "calibration"'),
        ({"anisotropy": {"axis ratio": 0}}, "axis ratio: must be from 0.05 to 20"),
        ({"anisotropy": {"axis ratio": 9}}, "horizontal radius: the long axis"),
        ({"rh1": 1e6, "rh2": 1e6}, 'rh1: "horizontal radius" is also given'),
    ],
)
def test_faults_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        nicas(icosahedral_mesh(42), horizontal_radius=8e6, **keys)


def test_a_ring_has_no_anisotropy():
    with pytest.raises(InputError, match="anisotropy: needs two dimensions"):
        nicas(Ring(20), horizontal_radius=5, anisotropy={"axis ratio": 2})
