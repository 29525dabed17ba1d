"""The blocks on flat geometries. Distances and members owe nothing to the code that is tested."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import toyvar
from support import block, chain, dense, gaspari_cohn_piecewise, ready
from toyvar import InputError
from toyvar.core.fields import Fields, Space, Variable
from toyvar.core.operator import dot_product_test
from toyvar.covariance.block import central_blocks, outer_blocks
from toyvar.covariance.calibration.options import Sampling
from toyvar.covariance.calibration.pairs import horizontal_pairs
from toyvar.covariance.context import BuildContext
from toyvar.covariance.perturbations import Perturbations
from toyvar.cycling.tuned_parameters import Radius
from toyvar.geometry.cartesian import CartesianPoints
from toyvar.geometry.channel import Channel
from toyvar.geometry.plane import Plane
from toyvar.io.field_writer import write_fields

PSI, CHI = "stream_function", "velocity_potential"
ID = block("ID")
SCATTERED = np.random.default_rng(0).uniform(0, 1, (2, 90)) * [[12.0], [9.0]]
GEOMETRIES = {
    "periodic": Plane(10, 8, 1.0, 1.5),
    "periodic in x": Plane(11, 7, 1e6, 8e5, ["x"]),
    "periodic in y": Plane(7, 9, 2.0, 1.0, ["y"]),
    "bounded": Plane(9, 8, 1e6, 1e6, []),
    "scattered": CartesianPoints(*SCATTERED, {"x": 12.0}),
    "channel": Channel(16, 5, [4500.0, 5500.0]),
}


def nicas(**keys):
    return block("BUMP_NICAS", **keys)


def coarser(geometry):
    """Return the section of a grid with fewer points over the same domain."""
    if isinstance(geometry, Channel):
        return {"nx": 8, "ny": 3, "depths": [4500, 5500]}
    periodic = [axis for axis, period in zip("xy", geometry.periods, strict=True) if period]
    dx, dy = (geometry.extent / (np.array([5, 4]) - ~geometry.periodic)).tolist()
    return {"nx": 5, "ny": 4, "dx": dx, "dy": dy, "periodic": periodic}


def central_cases(spacing, size):
    local = chain(nicas(horizontal_radius=4 * spacing))
    ensemble = block("Ensemble", localization=chain(nicas(calibration={})))
    scales = [{"filter": {"length scale": spacing}, "localization": local}, {"localization": local}]
    return {
        "ID": {},
        "matrix": {"values": np.eye(size) + 1},
        "BUMP_NICAS": {"calibration": {}, "anisotropy": {}},
        "Climatological": {"modes": 3},
        "Ensemble": ensemble,
        "Multiscale Ensemble": {"scales": scales},
        "Hybrid": {
            "components": [{"covariance": local}, {"covariance": chain(ensemble)}],
            "calibration": {},
        },
    }


def outer_cases(geometry):
    discs = {"sampling": {"averaging length-scale": 4 * geometry.spacing}}
    return {
        "StdDev": {"calibration": {}},
        "BUMP_VerticalBalance": {"calibration": discs},
        "BUMP_PsiChiToUV": {},
        "Control2Analysis": {},
        "GeostrophicBalance": {"coriolis parameter": -1e-4},
        "smoothing filter": {"length scale": geometry.spacing},
        "BUMP_NICASFilter": {"horizontal radius": 4 * geometry.spacing},
        "interpolation": {"inner geometry": coarser(geometry)},
    }


def with_members(options, space, members):
    ensemble = Perturbations.of([Fields(space, members)])
    return ready(options, space, BuildContext(ensemble=ensemble, samples=ensemble))


def one_field(geometry):
    return Space(geometry, [Variable("h")])


def offsets(geometry, points=slice(None)):
    """Return x + iy of the shortest way from each of these points to all."""
    along = [values[:, None] - values[points] for values in geometry.places.values()]
    x, y = (
        (d + period / 2) % period - period / 2 if period else d
        for d, period in zip(along, geometry.periods, strict=True)
    )
    return x + 1j * y


def elliptic(offset, ratio, angle):
    turned = offset * np.exp(-1j * np.radians(angle))
    return np.hypot(turned.real / ratio**0.5, turned.imag * ratio**0.5)


def draws(geometry, radius, count, rng, ratio=1.0, angle=0.0):
    """Return members with Gaspari and Cohn's correlation, cut from a doubly periodic plane."""
    nx, ny = np.array([geometry.nx, geometry.ny]) * np.where(geometry.periodic, 1, 2)
    apart = elliptic(offsets(Plane(nx, ny, geometry.dx, geometry.dy), [0]), ratio, angle)
    spectrum = np.fft.fft2(gaspari_cohn_piecewise(apart, radius).reshape(ny, nx)).real.clip(0)
    fields = np.fft.ifft2(spectrum**0.5 * np.fft.fft2(rng.standard_normal((count, ny, nx)))).real
    return fields[:, : geometry.ny, : geometry.nx].reshape(count, -1).T


def test_every_block_is_tested():
    """Diffusion, the spectral blocks, QgError and Propagated are left to their own test files."""
    apart = ["diffusion", "spectral covariance", "spectral correlation", "QgError"]
    for registry, cases in (
        (central_blocks, [*central_cases(1, 1), *apart]),
        (outer_blocks, [*outer_cases(GEOMETRIES["bounded"]), "BUMP_StdDev", "Propagated"]),
    ):
        built_in = {cls for cls in registry.classes.values() if "toyvar." in cls.__module__}
        assert {registry.classes[name] for name in cases} == built_in


@pytest.mark.parametrize("geometry", GEOMETRIES.values(), ids=GEOMETRIES)
@pytest.mark.parametrize("name", central_cases(1, 1))
def test_a_central_block_is_its_root_times_the_adjoint(name, geometry, rng):
    space = Space(geometry, [Variable("h", 2)])
    keys = block(name) | central_cases(geometry.spacing, space.size)[name]
    b = with_members(chain(keys), space, rng.standard_normal((space.size, 8)))
    assert dot_product_test(b, rng) < 1e-12
    x = Fields(space, rng.standard_normal(space.size))
    assert_allclose(b.root(b.root_adjoint(x)).data, b.multiply(x).data, atol=1e-9)


@pytest.mark.parametrize("geometry", GEOMETRIES.values(), ids=GEOMETRIES)
@pytest.mark.parametrize("name", outer_cases(GEOMETRIES["bounded"]))
def test_an_outer_block_has_its_adjoint_and_inverse(name, geometry, rng):
    names = ["h", PSI] if name == "GeostrophicBalance" else ["u", "v"]
    space = Space(geometry, [Variable(variable, 2) for variable in names])
    options = chain(ID, block(name) | outer_cases(geometry)[name])
    (k,) = with_members(options, space, rng.standard_normal((space.size, 8))).outer
    assert dot_product_test(k, rng) < 1e-12
    if name != "BUMP_NICASFilter":
        y = k.multiply(Fields(k.inner, rng.standard_normal(k.inner.size)))
        again = k.multiply(k.left_inverse_multiply(y))
        assert_allclose(again.data, y.data, atol=1e-6 * np.abs(y.data).max())


@pytest.mark.parametrize(
    "name", ["BUMP_PsiChiToUV", "smoothing filter", "BUMP_NICASFilter", "interpolation"]
)
def test_a_shift_across_the_seams_changes_nothing(name):
    plane = GEOMETRIES["periodic"]
    options = chain(nicas(horizontal_radius=4), block(name) | outer_cases(plane)[name])
    b = dense(ready(options, Space(plane, map(Variable, "uv")))).reshape(2, 8, 10, 2, 8, 10)
    assert_allclose(np.roll(b, (2, 4, 2, 4), (1, 2, 4, 5)), b, atol=1e-6)


@pytest.mark.parametrize(
    ("geometry", "radius", "ratio"),
    [
        (Plane(64, 51, 1.0, 1.0), 22.0, 1.0),
        (Plane(75, 40, 1e6, 2e6), 3e7, 1.0),
        (Plane(64, 41, 1.0, 1.5), 26.0, 2.0),
        (Plane(41, 64, 1.0, 1.0, ["x"]), 19.0, 1.0),
    ],
)
def test_nicas_is_close_to_gaspari_cohn_away_from_walls(geometry, radius, ratio):
    row = 0 if geometry.periodic[1] else geometry.ny // 2
    points = row * geometry.nx + np.arange(geometry.nx)
    impulses = one_field(geometry).zeros(len(points))
    impulses.data[points, np.arange(len(points))] = 1
    keys = nicas(horizontal_radius=radius, anisotropy={"axis ratio": ratio, "angle": 30})
    b = ready(chain(keys), impulses.space)
    expected = gaspari_cohn_piecewise(elliptic(offsets(geometry, points), ratio, 30), radius)
    assert b.root_size < geometry.size
    assert_allclose(b.multiply(impulses).data, expected, atol=0.04)


def test_a_radius_from_a_file_and_no_correlation_through_a_wall():
    plane = Plane(40, 24, 1.0, 1.0, ["x"])
    radii = Fields(one_field(plane), 8 + 2 * np.cos(2 * np.pi * plane.places["x"] / 40))
    write_fields(Path("radii.nc"), "radii", radii)
    c = dense(ready(chain(nicas(horizontal_radius={"file": "radii.nc"})), radii.space))
    for point, radius in ((12 * 40, 10), (12 * 40 + 20, 6)):
        expected = gaspari_cohn_piecewise(np.abs(offsets(plane, [point])[:, 0]), radius)
        assert_allclose(c[point], expected, atol=0.04)
    assert not c[:40, -40:].any()


@pytest.mark.parametrize(
    "plane", [Plane(48, 35, 1.0, 1.5), Plane(45, 36, 1e6, 1e6, ["x"]), Plane(40, 41, 3.0, 2.0, [])]
)
def test_a_known_b_is_recovered(plane, rng):
    radius = {"a": 11 * plane.spacing, "b": 7 * plane.spacing}
    stddev = 2 + 0.5 * np.sin(2 * np.pi * plane.places["x"] / plane.extent[0])
    a = stddev[:, None] * draws(plane, radius["a"], 100, rng)
    b = 0.5 * a + 0.5 * draws(plane, radius["b"], 100, rng)
    blocks = (block(f"BUMP_{n}", calibration={}) for n in ("NICAS", "StdDev", "VerticalBalance"))
    found = with_members(chain(*blocks), Space(plane, map(Variable, "ab")), np.vstack([a, b]))
    assert found.central.summary()["radius"] == pytest.approx(radius, rel=0.05)
    assert np.sqrt(np.mean((found.outer[0].stddev["a"] / stddev - 1) ** 2)) < 0.06
    assert found.outer[1].summary()["balance"]["b"]["a"] == pytest.approx(0.5, rel=0.03)


def test_a_known_ellipse_is_recovered(rng):
    plane = Plane(30, 25, 1e3, 1.2e3)
    members = draws(plane, 8e3, 60, rng, ratio=2.5, angle=-35)
    options = chain(nicas(calibration={"sampling": {"local diagnostic": True}}, anisotropy={}))
    found = with_members(options, one_field(plane), members).central.summary()
    assert found["radius"]["h"] == pytest.approx(8e3, rel=0.05)
    assert found["axis ratio"]["h"] == pytest.approx(2.5, rel=0.1)
    assert found["angle"]["h"] == pytest.approx(-35, abs=3)


def test_distance_classes_count_each_pair_once_on_a_narrow_periodic_plane():
    plane, sampling = Plane(60, 10, 1.0, 1.0), Sampling.model_validate({"distance class width": 2})
    pairs = horizontal_pairs(plane, np.arange(plane.size), 1, sampling)
    steps = 2.0 * np.arange(len(pairs.measure))
    assert np.abs(pairs.distances - steps[:, None])[pairs.valid].max() < 0.75
    share_within_15 = pairs.measure[:8].sum() / pairs.measure.sum()
    assert share_within_15 == pytest.approx(np.mean(np.abs(offsets(plane, [0])) < 15), rel=0.07)


def test_a_balance_follows_the_latitude_of_the_channel(rng):
    channel = Channel(40, 20, [1e4])
    coefficient, a = channel.places["y"] / 1e7, rng.standard_normal((channel.size, 100))
    options = chain(ID, block("BUMP_VerticalBalance", calibration={}))
    space = Space(channel, map(Variable, "ab"))
    (k,) = with_members(options, space, np.vstack([a, coefficient[:, None] * a])).outer
    unit = Fields(space, np.repeat([1.0, 0.0], channel.size))
    assert_allclose(k.multiply(unit)["b"][0], coefficient, atol=0.1)


def test_the_coriolis_parameter_is_the_channels_or_is_given():
    channel = GEOMETRIES["channel"]
    f = 1e-4 + 1.5e-11 * (channel.places["y"] - channel.y.mean())
    write_fields(Path("f.nc"), "f", Fields(Space(channel, [Variable("f", units="s-1")]), -f))
    ones = Fields(Space(channel, map(Variable, [PSI, "h"])), np.repeat([1.0, 0], channel.size))
    for given, expected in ((None, f), (2e-4, 2e-4), ({"file": "f.nc"}, -f)):
        keys = block("GeostrophicBalance", coriolis_parameter=given)
        (k,) = ready(chain(ID, keys), ones.space).outer
        assert_allclose(9.80616 * k.multiply(ones)["h"][0], expected)


@pytest.mark.parametrize("dx", [1.0, 1e6])
def test_winds_of_a_wave_and_back(dx):
    plane = Plane(64, 48, dx, 2 * dx)
    k, m = 2 * np.pi / plane.periods
    phase = k * plane.places["x"] + m * plane.places["y"]
    space = Space(plane, map(Variable, "uv"))
    (winds,) = ready(chain(ID, block("BUMP_PsiChiToUV")), space).outer
    potentials = Fields(winds.inner, np.hstack([np.sin(phase), 2 * np.sin(phase)]))
    expected = Fields(space, np.outer([2 * k - m, 2 * m + k], np.cos(phase)).ravel())
    assert_allclose(winds.multiply(potentials).data, expected.data, atol=0.01 * k)
    assert_allclose(winds.left_inverse_multiply(expected).data, potentials.data, atol=0.01)


@pytest.mark.parametrize("name", ["BUMP_NICAS", "StdDev", "BUMP_VerticalBalance", "Climatological"])
def test_an_operator_is_read_again_only_on_its_own_plane(name, rng):
    def options(**keys):
        central = name in central_blocks.classes
        return chain(block(name, **keys)) if central else chain(ID, block(name, **keys))

    def space(*arguments):
        return Space(Plane(*arguments), [Variable("a", 2), Variable("b")])

    own = space(8, 6, 1.0, 2.0, ["x"])
    b = with_members(options(calibration={}), own, rng.standard_normal((own.size, 8)))
    (b.outer or [b.central])[0].save(Path("operator.nc"))
    read = options(read={"file": "operator.nc"})
    assert_allclose(dense(ready(read, own)), dense(b), atol=1e-12)
    for other in ((6, 8, 1.0, 2.0, ["x"]), (8, 6, 1.0, 1.0, ["x"]), (8, 6, 1.0, 2.0, [])):
        with pytest.raises(InputError, match=r"operator\.nc"):
            ready(read, space(*other))


@pytest.mark.parametrize("name", ["periodic", "bounded", "channel"])
def test_a_tuned_radius_stays_between_two_spacings_and_the_widest(name):
    geometry = GEOMETRIES[name]
    b = ready(chain(nicas(horizontal_radius=4 * geometry.spacing)), one_field(geometry))
    tuned = Radius([b.central], 0.0)
    tuned.nearest[:] = 0  # every point is observed, so no gap holds the radius up
    tuned.apply()
    widest = max(2 * np.abs(offsets(geometry)).max(), 30 * geometry.spacing)
    for steps, end in ((100, widest), (-100, 2 * geometry.spacing)):
        tuned.move(steps)
        tuned.apply()
        assert b.central.support_radius() == pytest.approx(end, rel=0.1)
        assert_allclose(dense(b).diagonal(), 1)


BANDS = {"sampling": {"averaging latitude width": 20}}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (chain(nicas(horizontal_radius=4e6)), "horizontal radius: .*half the way round"),
        (chain(nicas(calibration=BANDS)), "latitude width: .*has no latitudes"),
        (chain(nicas(calibration=BANDS, anisotropy={})), "latitude width: .*has no latitudes"),
        (chain(nicas(calibration={"sampling": {"distance class width": 1e5}})), "greatest"),
        (chain(ID, block("GeostrophicBalance")), 'needs a "coriolis parameter"'),
        (
            chain(ID, block("interpolation", inner_geometry={"nx": 5, "ny": 4})),
            "inner geometry: .*periods differ",
        ),
    ],
)
def test_what_cannot_be_on_a_plane_is_refused(options, message, rng):
    space = Space(GEOMETRIES["periodic"], map(Variable, [PSI, "h"]))
    with pytest.raises(InputError, match=message):
        with_members(options, space, rng.standard_normal((space.size, 8)))


def dirac(geometry, **impulses):
    radius = 4e6 if "depths" in geometry else 4
    b = chain(nicas(horizontal_radius=radius), variables=["h"])
    experiment = {"geometry": geometry, "background error": b}
    return toyvar.run(experiment | {"dirac": impulses | {"variable": "h"}}, out="out", report=False)


PLANE, CHANNEL = {"nx": 12, "ny": 9, "periodic": "x"}, {"nx": 20, "ny": 9, "depths": [1e4]}


def test_impulses_are_given_and_reported_in_x_and_y():
    result = dirac(PLANE, x=[11.8, 6], y=4.2)
    impulse = {"variable": "h", "level": 1, "y": 4, "response": pytest.approx(1)}
    assert result.summary["dirac"] == [impulse | {"x": 0}, impulse | {"x": 6}]
    response = result["dirac"]["h"].values.reshape(9, 12)
    assert response[4, 11] == pytest.approx(response[4, 1])


def test_the_channel_takes_longitude_and_latitude_too():
    (impulse,) = dirac(CHANNEL, lon=-170, lat=43).summary["dirac"]
    assert [impulse["x"], impulse["y"]] == pytest.approx([1e6, 5e6], rel=0.01)
    assert [impulse["lon"], impulse["lat"]] == pytest.approx([-171, 43.3], abs=0.1)


@pytest.mark.parametrize(
    ("geometry", "impulses", "message"),
    [
        (PLANE, {"lon": 3}, 'lon: places are given by "x" and "y"'),
        ({"resol": 12}, {"x": 3, "y": 0}, 'x: places are given by "lon" and "lat"'),
        (PLANE, {"x": 3}, "y: needs one entry"),
        (PLANE, {"x": 3, "lat": 2}, 'goes with "y"'),
        (PLANE, {"x": 3, "y": 30}, "off the grid"),
        (CHANNEL, {"lon": 3, "lat": -60}, "off the grid"),
    ],
)
def test_an_impulse_in_the_wrong_place_is_refused(geometry, impulses, message):
    with pytest.raises(InputError, match=message):
        dirac(geometry, **impulses)
