import shutil
from pathlib import Path

import netCDF4
import numba
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_equal
from scipy.spatial import SphericalVoronoi

import toyvar
from support import tilted_rotation
from toyvar.core.fields import Space, Variable
from toyvar.core.operator import dot_product_test
from toyvar.geometry.mesh.icosahedral import icosahedral_mesh
from toyvar.geometry.spherical import normalized
from toyvar.geometry.staggering import Staggering
from toyvar.io.mpas import read_mpas
from toyvar.models.shallow_water.grid import trisk_grid
from toyvar.models.shallow_water.tangential import tangential_flux

MESHES = ["mesh.QU.1920km.151026.nc", "spherical_grid_500km.nc"]


def test_a_generated_mesh_is_a_centroidal_voronoi_mesh():
    mesh = icosahedral_mesh(642)
    voronoi = SphericalVoronoi(mesh.xyz)
    assert_allclose(mesh.areas / mesh.radius**2, voronoi.calculate_areas())
    voronoi.sort_vertices_of_regions()
    for generator, region in zip(mesh.xyz, voronoi.regions, strict=True):
        a, b = voronoi.vertices[region], voronoi.vertices[np.roll(region, 1)]
        centroid = normalized(np.arccos(np.vecdot(a, b)) @ normalized(np.cross(a, b)))  # by Stokes
        assert np.linalg.norm(np.cross(centroid, generator)) < 1e-5


def test_neighbours_are_close_in_memory():
    assert np.median(np.abs(np.diff(icosahedral_mesh(2562).edges.cells))) < 10


def test_the_cache_is_used_and_repaired(tmp_path, monkeypatch):
    monkeypatch.setenv("TOYVAR_CACHE", str(tmp_path))
    first = icosahedral_mesh(162).xyz
    (path,) = tmp_path.glob("*-162-*")
    written = path.stat().st_mtime_ns
    assert_equal(icosahedral_mesh(162).xyz, first)
    assert path.stat().st_mtime_ns == written
    path.write_bytes(path.read_bytes()[:500])
    assert_equal(icosahedral_mesh(162).xyz, first)
    monkeypatch.setenv("TOYVAR_CACHE", str(path / "not a folder"))
    assert_equal(icosahedral_mesh(162).xyz, first)


def test_winds_between_cells_and_edges(rng):
    mesh = icosahedral_mesh(2562)
    staggering = Staggering.of(
        Space(mesh, [Variable("h"), Variable("normal_velocity", location="edge")])
    )
    on_edges = np.vecdot(np.cross([1, 0, 0], mesh.edges.middles), mesh.edges.normals)
    state = np.concatenate([np.ones(mesh.size), on_edges])
    centred = np.concatenate(
        [np.ones(mesh.size), tilted_rotation(mesh.places)[0], tilted_rotation(mesh.places)[1]]
    )
    assert_allclose(staggering.to_points.forward(state), centred, atol=3e-3)
    assert_allclose(staggering.to_state.forward(centred), state, atol=3e-3)
    assert dot_product_test(staggering.to_points, rng) < 1e-12
    assert dot_product_test(staggering.to_state, rng) < 1e-12


@pytest.mark.parametrize("name", MESHES)
def test_what_we_compute_is_what_mpas_wrote(name, real, command):
    mesh, file = read_mpas(real / name), xr.load_dataset(real / name)
    assert f'"cells": {file.sizes["nCells"]}' in command("inspect", real / name, "--json")
    cells, edges = mesh.layouts["point"], mesh.layouts["edge"]
    assert_allclose(cells.to_file(mesh.areas) / mesh.radius**2, file["areaCell"], rtol=1e-5)
    assert_allclose(edges.to_file(mesh.edges.lengths) / mesh.radius, file["dvEdge"], atol=1e-6)
    grid, u = trisk_grid(mesh), np.random.default_rng(0).standard_normal(file.sizes["nEdges"])
    real_partner = np.arange(file.sizes["maxEdges2"]) < file["nEdgesOnEdge"].values[:, None]
    theirs = np.vecdot(
        file["weightsOnEdge"].values * real_partner, u[file["edgesOnEdge"].values - 1]
    )
    along, _ = numba.njit(tangential_flux)(grid, (edges.from_file(u) * grid.lengths).repeat(2))
    ours = along[1::2] * grid.per_span
    assert_allclose(edges.to_file(ours), theirs, atol=1e-5)


def forecast_on(path):
    overrides = {"geometry": {"mesh file": path}, "forecast length": "P1D"}
    return toyvar.run("sw-williamson2", overrides=overrides, report=False)


def test_padding_radius_and_longitude_range_do_not_matter(real):
    shutil.copyfile(real / MESHES[1], "other.nc")
    with netCDF4.Dataset("other.nc", "a") as file:
        file.sphere_radius = 6371229.0
        file["lonCell"][:] = (file["lonCell"][:] + np.pi) % (2 * np.pi) - np.pi
        file["areaCell"][:] *= 6371229.0**2
        for name in ("edgesOnCell", "cellsOnCell", "verticesOnCell"):
            file[name][:] = np.where(file[name][:] == 0, 7, file[name][:])
    plain, other = forecast_on(real / MESHES[1])["forecast"], forecast_on("other.nc")["forecast"]
    assert_allclose(other["h"], plain["h"])
    latitude = xr.load_dataset(real / MESHES[1])["latCell"].values
    assert_allclose(plain["lat"], np.degrees(latitude))
    assert_allclose(plain["h"][0], 2998.115 - 1905.283 * np.sin(latitude) ** 2, atol=0.01)


@pytest.mark.skill
def test_output_opens_as_ugrid(real):
    import uxarray

    path = forecast_on(real / MESHES[1]).out / "forecast.nc"
    data = uxarray.open_dataset(path, path)
    assert (data.uxgrid.n_face, data.uxgrid.n_edge, data.uxgrid.n_node) == (2413, 7233, 4822)
    assert data["h"].dims == ("time", "n_face")
    assert_allclose(
        data.uxgrid.face_areas, xr.load_dataset(real / MESHES[1])["areaCell"], rtol=1e-4
    )


def test_a_mesh_with_a_boundary_is_a_geometry_but_runs_no_model(real):
    shutil.copyfile(real / MESHES[0], "open.nc")
    with netCDF4.Dataset("open.nc", "a") as file:
        file["cellsOnVertex"][5, 0] = 0
    assert read_mpas(Path("open.nc")).size == 162
    with pytest.raises(toyvar.InputError, match="needs a mesh of the whole sphere"):
        forecast_on("open.nc")


@pytest.mark.parametrize("keep", [0.001, 0.5, 0.999])
def test_a_mesh_that_is_cut_short_says_so(keep, real):
    data = (real / MESHES[0]).read_bytes()
    Path("cut.nc").write_bytes(data[: int(keep * len(data))])
    with pytest.raises(toyvar.InputError, match=r"mesh file: .*cut short"):
        forecast_on("cut.nc")


def test_another_kind_of_file_is_not_a_mesh(real):
    with pytest.raises(toyvar.InputError, match="not an MPAS mesh"):
        forecast_on(real / "eraint_uvz.nc")
