"""Every block on regions of the sphere, from 100 m to 100 km, with lengths in grid spacings."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.sparse import eye_array

import toyvar
from support import block, chain, gaspari_cohn_piecewise, great_circle, ready
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space, Variable
from toyvar.core.levels import Levels
from toyvar.covariance.block import central_blocks, outer_blocks
from toyvar.covariance.blocks.matrix import Opaque
from toyvar.covariance.blocks.psichi import PSI
from toyvar.covariance.context import BuildContext
from toyvar.covariance.perturbations import Perturbations
from toyvar.geometry.points import FilePoints, Horizontal
from toyvar.geometry.spherical import EARTH_RADIUS, east_north, lat_lon, unit_vectors

SIDE, MIDDLE = 40, np.array([779, 820])
STEPS = np.arange(SIDE) - (SIDE - 1) / 2
ID = block("ID")
REGIONS = {  # whether the grid is rotated, and its middle
    "equator": (False, 0.0, 10.0),
    "date line": (False, 45.0, 180.0),
    "south": (False, -55.0, -100.0),
    "rotated": (True, 50.0, -179.9),
    "north pole": (True, 90.0, 0.0),
    "by the south pole": (True, -89.9, 30.0),
}
GRIDS = [
    (region, spacing, precision)
    for region in REGIONS
    for spacing in (100, 500, 2500, 25_000, 100_000)
    for precision in ("float64", "float32")
]
QUICK = [("equator", 2500, "float64"), ("date line", 100, "float32")]
FEW = [*QUICK, ("north pole", 100, "float64"), ("by the south pole", 100_000, "float32")]


def on(grids, quick=QUICK):
    marked = [pytest.param(*g, marks=() if g in quick else pytest.mark.slow) for g in grids]
    return pytest.mark.parametrize(("region", "spacing", "precision"), marked)


def places(region, spacing, precision, rows=STEPS, columns=STEPS):
    (rotated, *middle), step = REGIONS[region], np.degrees(spacing / EARTH_RADIUS)
    y, x = np.meshgrid(rows * step, columns * step, indexing="ij")
    lat, lon = middle[0] + y, (middle[1] + x / np.cos(np.radians(middle[0])) + 180) % 360 - 180
    if rotated:
        middle = np.array(middle)
        lat, lon = lat_lon(unit_vectors(y, x) @ [unit_vectors(*middle), *east_north(*middle)])
    return lat.astype(precision).astype(float), lon.astype(precision).astype(float)


def points(lat, lon):
    grid = Horizontal(("y", "x"), lat, lon, ("lat", "lon"), regular=False)
    return FilePoints(grid, np.ones(lat.shape, dtype=bool), Levels.numbered(1))


@cache
def grid(region, spacing, precision):
    """Return a geometry, and the distances from its two middle points in grid spacings."""
    lat, lon = places(region, spacing, precision)
    apart = great_circle(lat.reshape(-1, 1), lon.reshape(-1, 1), lat.flat[MIDDLE], lon.flat[MIDDLE])
    return points(lat, lon), apart / spacing


@cache
def members():
    """Return 60 members whose correlation has a support radius of 10 spacings."""
    folded = np.minimum(np.arange(64), 64 - np.arange(64))
    spectrum = np.fft.fft2(gaspari_cohn_piecewise(np.hypot(folded[:, None], folded), 10))
    noise = np.fft.fft2(np.random.default_rng(0).standard_normal((60, 64, 64)))
    return np.fft.ifft2(np.abs(spectrum) ** 0.5 * noise).real[:, :SIDE, :SIDE].reshape(60, -1).T


def built(geometry, *blocks, names="t", samples=None):
    space = Space(geometry, map(Variable, names))
    given = None if samples is None else Perturbations.of([Fields(space, samples)])
    return ready(chain(*blocks), space, BuildContext(ensemble=given, samples=given))


def responses(b):
    return b.forward(1.0 * (np.arange(b.space.size)[:, None] == MIDDLE))


def degree(b):
    return len(next(iter(b.central.roots["t"].levels)).half.terms)


@on(GRIDS)
def test_a_given_correlation_is_the_one_that_was_asked_for(region, spacing, precision, caplog):
    geometry, apart = grid(region, spacing, precision)
    assert len(geometry.triangulation.corners) == 2 * (SIDE - 1) ** 2
    for length in (3, 7):  # the longer one thins the network
        b = built(geometry, block("diffusion", length_scale=length * spacing))
        assert degree(b) < (40 if spacing < 100_000 else 120)
        assert_allclose(responses(b), np.exp(-0.5 * (apart / length) ** 2), atol=0.03)
    b = built(geometry, block("BUMP_NICAS", horizontal_radius=20 * spacing))
    assert_allclose(responses(b), gaspari_cohn_piecewise(apart, 20), atol=0.04)
    assert not caplog.text


@on(FEW)
@pytest.mark.parametrize("key", ["length scale", "daley length"])
def test_waves_give_a_length_that_is_short_for_the_earth(region, spacing, precision, key, caplog):
    geometry, apart = grid(region, spacing, precision)
    b = built(geometry, block("spectral correlation") | {key: 3 * spacing})
    assert_allclose(responses(b), np.exp(-0.5 * (apart / 3) ** 2), atol=0.01)
    assert not caplog.text


@on(FEW, quick=())
def test_the_blocks_that_learn_from_members(region, spacing, precision):
    (geometry, apart), samples = grid(region, spacing, precision), members()
    truth, sampled = gaspari_cohn_piecewise(apart, 10), np.cov(samples)[:, MIDDLE]
    local = chain(block("BUMP_NICAS", horizontal_radius=10 * spacing))
    ensemble = block("Ensemble", localization=local)
    scales = [{"filter": {"length scale": spacing}, "localization": local}, {"localization": local}]
    halves = [{"covariance": part, "weight": 0.5} for part in (local, chain(ensemble))]
    for central, expected, tolerance in (
        (block("BUMP_NICAS", calibration={}, anisotropy={}), truth, 0.04),
        (block("diffusion", calibration={}), truth, 0.07),  # a Gaussian is 0.03 off in itself
        (block("Climatological"), sampled, 1e-6),
        (ensemble, truth * sampled, 0.01),
        (block("Multiscale Ensemble", scales=scales), truth * sampled, 0.01),
        (block("Hybrid", components=halves), truth * (1 + sampled) / 2, 0.01),
    ):
        found = responses(built(geometry, central, samples=samples))
        assert_allclose(found, expected, atol=tolerance, err_msg=central["saber block name"])
    filtered = block("StdDev", calibration={"variance": {"objective filtering": True}})
    assert_allclose(built(geometry, ID, filtered, samples=samples).outer[0].stddev.data, 1, 0.2)
    discs = {"sampling": {"averaging length-scale": 10 * spacing}}
    pairs = np.vstack([samples, 2 * samples + samples[:, ::-1]])
    b = built(
        geometry, ID, block("BUMP_VerticalBalance", calibration=discs), names="ab", samples=pairs
    )
    assert_allclose(responses(b)[geometry.size + MIDDLE, [0, 1]], 2, atol=0.2)


@on(FEW)
def test_the_blocks_that_smooth_differentiate_and_interpolate(region, spacing, precision, tmp_path):
    geometry, apart = grid(region, spacing, precision)
    wave, near = np.tile(np.cos(0.4 * STEPS), SIDE), apart[:, 0] < 8
    kernel = gaspari_cohn_piecewise(np.hypot(*np.ogrid[-8:9, -8:9]), 8)
    for keys, gain in (
        (block("smoothing filter", length_scale=2 * spacing), (1 + 0.8**2 / 8) ** -4),
        (
            block("BUMP_NICASFilter", horizontal_radius=8 * spacing),
            (kernel * np.cos(0.4 * np.arange(-8, 9))).sum() / kernel.sum(),
        ),
    ):
        found = built(geometry, ID, keys).outer[0].forward(wave)
        assert_allclose(found[near], gain * wave[near], atol=0.02)

    (winds,), flow = (
        built(geometry, ID, block("BUMP_PsiChiToUV"), names="uv").outer,
        [0.3, 0.5, 0.8],
    )
    potentials = winds.inner.zeros()
    potentials["velocity_potential"] = EARTH_RADIUS * geometry.xyz @ flow
    found = winds.multiply(potentials)
    assert_allclose(found.data, np.concatenate(geometry.axes) @ flow, atol=0.02)
    assert_allclose(winds.multiply(winds.left_inverse_multiply(found)).data, found.data, atol=1e-4)

    lat, lon = places(region, spacing, precision, STEPS[::3], STEPS[::3])
    xr.Dataset({"lat": (("y", "x"), lat), "lon": (("y", "x"), lon)}).to_netcdf(tmp_path / "in.nc")
    coarse = block("interpolation", inner_geometry={"points from": str(tmp_path / "in.nc")})
    found = built(geometry, ID, coarse).outer[0].forward(np.tile(STEPS[::3], len(lat)))
    assert_allclose(found, np.tile(STEPS, SIDE), atol=0.1)


@on(FEW)
def test_the_blocks_that_have_no_length(region, spacing, precision):
    geometry, flow = grid(region, spacing, precision)[0], [0.3, 0.5, 0.8]
    impulses = 1.0 * (np.arange(geometry.size)[:, None] == MIDDLE)
    assert_allclose(responses(built(geometry, ID)), impulses)
    doubled = block("matrix", values=Opaque(2 * eye_array(geometry.size)))
    assert_allclose(responses(built(geometry, doubled)), 2 * impulses)
    lengths = {"horizontal_length_scale": spacing, "vertical_length_scale": 1}
    with pytest.raises(InputError, match="needs a plane"):
        built(geometry, block("QgError") | lengths)

    (winds,) = built(geometry, ID, block("Control2Analysis"), names="uv").outer
    potentials = winds.inner.zeros()
    potentials["velocity_potential"] = EARTH_RADIUS * geometry.xyz @ flow
    expected = np.concatenate(geometry.axes) @ flow
    assert_allclose(winds.multiply(potentials).data, expected, atol=0.02)

    (balance,) = built(geometry, ID, block("GeostrophicBalance"), names=[PSI, "h"]).outer
    stream = balance.inner.zeros()
    stream[PSI] = 1e6
    f = 2 * 7.292e-5 * np.sin(np.radians(geometry.places["latitude"]))
    assert_allclose(balance.multiply(stream)["h"][0], 1e6 * f / 9.80616, atol=1e-12)


@on(FEW, quick=())
def test_a_b_that_is_propagated_by_persistence(region, spacing, precision):
    """With B = I and R = 1, a report at a point of the grid takes it half of the way."""
    (lat, lon), noon = places(region, spacing, precision), "2020-01-01T12:00:00Z"
    fields = {"lat": lat, "lon": lon, "x": 0 * lat}
    xr.Dataset({name: (("j", "i"), values) for name, values in fields.items()}).to_netcdf("x.nc")
    place = f"{lat.flat[MIDDLE[0]]},{lon.flat[MIDDLE[0]]}"
    Path("obs.csv").write_text(f"time,lat,lon,x\n2020-01-01T13:30:00Z,{place},4\n")
    source = {"name": "one", "obsdatain": {"obsfile": "obs.csv"}, "simulated variables": ["x"]}
    cost = {
        "cost type": "3D-Var",
        "time window": {"begin": noon, "length": "PT1H"},
        "geometry": {"points from": "x.nc"},
        "model": {"name": "Identity", "tstep": "PT30M"},
        "background": {"date": noon, "filename": "x.nc"},
        "background error": chain(ID, block("Propagated", cycles=1)),
        "observations": [{"obs space": source, "obs error": {"standard deviation": 1}}],
    }
    experiment = {"cycling": {"cycles": 2, "burn in": 0}, "cost function": cost}
    result = toyvar.run(experiment | {"variational": {"iterations": [{"ninner": 3}]}}, report=False)
    expected = 2.0 * (np.arange(lat.size) == MIDDLE[0])
    assert_allclose(result["analysis"]["x"].values.ravel(), expected, atol=1e-4)


def test_every_block_is_tested():
    tested = {"BUMP_NICAS", "diffusion", "spectral correlation", "Climatological", "Ensemble"}
    tested |= {"Multiscale Ensemble", "Hybrid", "StdDev", "BUMP_VerticalBalance", "interpolation"}
    tested |= {"smoothing filter", "BUMP_NICASFilter", "BUMP_PsiChiToUV"}
    tested |= {"ID", "matrix", "QgError", "Control2Analysis", "GeostrophicBalance", "Propagated"}
    classes = {**central_blocks.classes, **outer_blocks.classes}
    ours = {cls for cls in classes.values() if "toyvar." in cls.__module__}
    assert {classes[name] for name in tested} == ours


@on(GRIDS, quick=[grid for grid in GRIDS if grid[1:] == (100_000, "float32")] + QUICK)
def test_a_report_on_the_edge_is_on_the_grid_and_one_beyond_is_not(region, spacing, precision):
    geometry, along = grid(region, spacing, precision)[0], np.linspace(STEPS[0], STEPS[-1], 157)
    for beyond in (0, 0.1):
        ends = STEPS[[0, -1]] + [-beyond, beyond]
        for rows, columns in ((ends, along), (along, ends)):
            lat, lon = map(np.ravel, places(region, spacing, precision, rows, columns))
            stencil = geometry.interpolation({"latitude": lat, "longitude": lon})
            assert (stencil.inside == (not beyond)).all()
            found = np.vecdot(stencil.weights, np.tile(STEPS, SIDE)[stencil.points])
            assert beyond or np.allclose(found, np.tile(columns, len(rows)), atol=0.05)


@pytest.mark.parametrize("spacing", [10, 85])
def test_a_grid_finer_than_the_hulls_rounding_has_all_its_triangles(spacing):
    geometry = grid("by the south pole", spacing, "float64")[0]
    assert_allclose(geometry.areas.sum(), ((SIDE - 1) * spacing) ** 2, rtol=1e-4)


def test_an_absurd_degree_is_told(caplog):
    def with_a_close_pair(gap):
        lat, lon = np.meshgrid(np.arange(5.0), [0, gap, 1, 2, 3], indexing="ij")
        return built(points(lat, lon), block("diffusion", length_scale=5e6))

    with_a_close_pair(1e-3)
    assert "steps for each product" in caplog.text
    with pytest.raises(InputError, match="steps for each product"):
        with_a_close_pair(2e-5)
