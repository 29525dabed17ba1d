"""Each shortcut for speed, against the plain way that it stands in for."""

import os
from copy import copy

import netCDF4
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import toyvar
from support import short
from toyvar.apps.comparison import workers
from toyvar.core.communicator import ALONE
from toyvar.core.sparse import Sparse
from toyvar.geometry import balls, flat_triangles
from toyvar.geometry.mesh.voronoi import VoronoiMesh
from toyvar.geometry.spherical import lat_lon
from toyvar.geometry.waves import RingTransform, SpectralTransform
from toyvar.io.netcdf import numbers
from toyvar.obs.files import obt
from toyvar.observing.hofx import HofX
from toyvar.variational import incremental

WATER = {"layers": 2, "tracers": ["q"], "hyperdiffusion_time": "P4D", "relaxation": {"time": "P6D"}}

OBSERVER = "cost function.observations.observers.0"


@given(
    rows=st.integers(1, 70),
    width=st.sampled_from([1, 3, 20]),
    kind=st.sampled_from([np.float32, np.float64]),
    members=st.sampled_from([None, 1, 7, 8, 9, 16, 17, 25]),
)
def test_every_sparse_product_is_scipys(rows, width, kind, members):
    rng = np.random.default_rng(rows)
    bands = list(rng.standard_normal((width, rows)))
    matrix = scipy.sparse.diags_array(bands, offsets=range(width), shape=(rows, rows + width))
    matrix = matrix.astype(kind).tocsr()
    sparse, full = Sparse(matrix), matrix.toarray().astype(float)
    assert (sparse._panels is not None) == (width == 20 and kind is np.float32 and rows > 2)
    for product, expected in ((sparse.apply, full), (sparse.apply_adjoint, full.T)):
        x = rng.standard_normal((2, expected.shape[1], *[members] * bool(members)))
        assert_allclose(product(x), [expected @ level for level in x], atol=1e-12)


@pytest.mark.parametrize("members", [1, 2, 4, 7])
def test_members_in_lanes_are_stepped_as_single_states(members, rng):
    model = toyvar.model("ShallowWater", toyvar.mesh(162), **WATER)
    state = toyvar.initial_state(model, "perturbed jets").data
    x = state[:, None] + 0.1 * rng.standard_normal((len(state), members))
    before, expected = x.copy(), [model.advance(column, 5) for column in x.T]
    assert_allclose(model.advance(x, 5).T, expected, rtol=1e-12, atol=1e-11)
    assert_array_equal(x, before)


@pytest.mark.parametrize("cells", [162, 642])
def test_a_folded_state_is_stepped_as_the_whole_mesh(cells, rng):
    mountains = [{"lat": 35, "lon": 90, "height": 1500}]
    folded = toyvar.model("ShallowWater", toyvar.mesh(cells), **WATER, mountains=mountains)
    (whole := copy(folded)).single = folded.whole
    assert folded.single is not folded.whole
    x, dx = rng.standard_normal((2, folded.space.size))
    x += toyvar.initial_state(folded, "perturbed jets").data
    found = []
    for model in (folded, whole):
        end = model.record(x, tape := np.empty((5, model.tape_width)))
        linear = model.tangent(tape, dx), model.adjoint(tape, dx)
        found.append([model.advance(x, 5), end, *linear, *tape[:, : len(x)]])
    assert_allclose(*found, rtol=0, atol=1e-9)


def test_a_mesh_that_is_not_quite_symmetric_is_not_folded():
    latitude, longitude = lat_lon((mesh := toyvar.mesh(162)).xyz)
    latitude[80] += 1e-6
    moved = VoronoiMesh(latitude, longitude, mesh.triangulation.corners)
    model = toyvar.model("ShallowWater", moved)
    assert model.single is model.whole


@pytest.mark.parametrize(("count", "box"), [(1, [0, 0, 0]), (300, [0, 0, 0]), (257, [1.0, 0, 1])])
def test_balls_hold_the_points_that_all_distances_give(count, box, rng, monkeypatch):
    monkeypatch.setattr(balls, "BATCH", 100)
    xyz, radii, box = rng.random((count, 3)), rng.uniform(0, 0.4, count), np.array(box, float)
    gaps, centres = xyz[:, None] - xyz, rng.permutation(count)
    apart = np.linalg.norm(gaps - box * gaps.round(), axis=2)
    found = np.full(apart.shape, -1.0)
    for rows, columns, chords in balls.balls(xyz, box, radii, centres):
        found[rows, columns] = chords
    assert_allclose(found, np.where(apart <= radii[:, None], apart, -1), atol=1e-14)

    taken = []
    for centre in centres:
        if (apart[taken, centre] > radii[taken]).all():
            taken.append(centre)
    batches = balls.balls(xyz, box, radii, centres, np.ones(count, dtype=bool))
    assert {row for rows, _, _ in batches for row in rows} == set(taken)


def test_a_flat_lattice_has_the_triangles_of_delaunay(rng):
    x, y = np.cumsum(rng.uniform(0.01, 0.1, (2, 9)), axis=1)
    points = rng.permutation(np.stack(np.meshgrid(x, y[:7]), axis=-1).reshape(-1, 2))
    meshes = flat_triangles.triangles(points), flat_triangles.Scattered(points)
    assert isinstance(meshes[0], flat_triangles.Lattice)
    targets = np.vstack([rng.uniform(-0.1, 0.6, (2000, 2)), [np.nan, 0.2]])
    holding = [np.sort(np.vstack([m.corners, [0, 0, 0]])[m.find(targets)]) for m in meshes]
    assert_array_equal(*holding)
    assert_array_equal(*(np.unique(np.sort(mesh.corners), axis=0) for mesh in meshes))
    assert (meshes[0].find(points) >= 0).all()
    points[0] = points[1]  # as many points as before, with one missing
    assert isinstance(flat_triangles.triangles(points), flat_triangles.Scattered)


def two_spaces():
    generate = {"obs_density": 13, "obs_error": 0.6, "obs_frequency": "PT3H"}
    spaces = [
        {"name": "a", "generate": generate},
        {"name": "b", "generate": generate | {"obs_density": 30}},
    ]
    return {"cost function.observations.observers": [{"obs space": space} for space in spaces]}


@pytest.mark.filterwarnings("ignore::toyvar.ConvergenceWarning")
@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("l96-envar", two_spaces()),
        (
            "l96-hybrid",
            {"variational.iterations": [{"ninner": 2, "gradient norm reduction": 1e-9}] * 2},
        ),
        (
            "l96-hybrid",
            {f"{OBSERVER}.obs filters": [{"filter": "Background Check", "threshold": 1.5}]},
        ),
        ("l96-selftuned", {}),
    ],
)
def test_dense_matrices_give_the_iterates_of_the_operators(name, keys, monkeypatch):
    def run():
        found, minimize = [], incremental.minimize

        def recorded(*given):
            solution = minimize(*given)
            found.extend(
                (i.inner, i.cost.jb, *i.cost.terms, i.gradient_norm) for i in solution.iterations
            )
            return solution

        with monkeypatch.context() as patch:
            patch.setattr("toyvar.methods.variational.minimize", recorded)
            return found, short(name, 6, keys).summary["unconverged cycles"]

    calls, matrix = [], HofX.matrix
    monkeypatch.setattr(HofX, "matrix", lambda *given: calls.append(1) or matrix(*given))
    quick, count = run(), len(calls)
    monkeypatch.setattr("toyvar.covariance.chain.MAX_DENSE_SIZE", 0)
    monkeypatch.setattr("toyvar.variational.linearization.MOST_ENTRIES", 0)
    plain = run()
    assert len(calls) == count >= 6
    assert_allclose(quick[0], plain[0], rtol=1e-7, atol=1e-9)
    assert quick[1] == plain[1]


def test_a_kept_matrix_follows_its_blocks():
    x = toyvar.fields(toyvar.ring(30), x=0.0)
    b = toyvar.chain(x, toyvar.block("BUMP_NICAS", horizontal_radius=6), toyvar.block("StdDev"))
    for change in (
        lambda: None,
        lambda: b.central.set_radius(np.full(30, 9.0)),
        lambda: b.outer[0].restore({"stddev": np.arange(30.0)}),
    ):
        change()
        assert_allclose(b.small_matrix(), b.todense(), atol=1e-12)


def test_an_error_that_changes_is_not_taken_from_the_window_before():
    x = toyvar.fields(toyvar.ring(4), x=0.0)
    errors = np.array([1.0, 1.0, 3.0, 3.0])
    values = {"x": [5.0, 5.0, 5.0, np.nan]}
    obs = toyvar.observations(values, errors, location=[0.0] * 4, hours=[6, 12, 18, 24])
    model = toyvar.model("Identity", x.space.geometry)
    steps = toyvar.cycle(x, np.eye(4), [obs], model=model, window="PT6H")
    found = [step.analysis.data[0] for step in steps]
    assert_allclose(found, [2.5, 3.75, 3.875, 3.875])


def test_the_workers_start_once(monkeypatch):
    monkeypatch.setattr(workers, "has_local_classes", lambda: False)
    monkeypatch.setattr(workers, "cores", lambda: 2)
    found = [
        pid
        for tasks in (6, 1, 6)
        for _, pid in workers.run_all(eval, ["__import__('os').getpid()"] * tasks, ALONE, "")
    ]
    assert len(set(found)) <= 2 and os.getpid() not in found


def test_workers_that_are_used_again_follow_the_working_folder(monkeypatch, tmp_path):
    monkeypatch.setattr(workers, "has_local_classes", lambda: False)
    monkeypatch.setattr(workers, "cores", lambda: 2)
    for folder in (tmp_path / "first", tmp_path / "second"):
        folder.mkdir()
        monkeypatch.chdir(folder)
        found = workers.run_all(eval, ["__import__('os').getcwd()"] * 2, ALONE, "")
        assert {path for _, path in found} == {str(folder.resolve())}


def test_plain_rows_of_an_obt_file_are_read_as_any_others(rng):
    numbers = rng.random((30, 3)) * [1, 1e-9, -1e39]
    lines = (
        f"{k}  2010-01-0{1 + k % 3}T06:00:00Z\t{a} {b} {c}" for k, (a, b, c) in enumerate(numbers)
    )
    rows = list(enumerate(lines))
    assert_array_equal(obt._plain_rows(rows, 3), obt._row_by_row("y.obt", rows, 3))
    for odd in ("0,5 1 2", "1.5 1 2", "0.5 1", "0.5 1 2 # 3", "nan 1 2"):
        assert obt._plain_rows([(1, f"0 2010-01-01T06:00:00Z {odd}")], 3) is None


@pytest.mark.parametrize(("size", "truncation"), [(40, 20), (41, 20), (40, 7)])
def test_a_rings_misfit_is_that_of_its_cosine_series(size, truncation):
    waves = RingTransform(toyvar.ring(size), truncation, lambda r: np.exp(-((r / 15) ** 2)))
    spectrum = waves.spectrum()[: truncation + 1]
    assert_allclose(waves.misfit(spectrum), SpectralTransform.misfit(waves, spectrum))


@pytest.mark.parametrize("kind", ["f4", "f8", ">f8"])
@pytest.mark.parametrize("fill", [None, False, -999.9, np.nan])
def test_plain_reals_are_read_as_the_library_would_mask_them(kind, fill):
    with netCDF4.Dataset("plain.nc", "w") as file:
        file.createDimension("n", 4)
        keys = {"fill_value": fill, "endian": "big" if ">" in kind else "native"}
        row, one = (file.createVariable(f"v{len(d)}", kind, d, **keys) for d in (["n"], []))
        row[:], one[...] = np.ma.masked_equal([0.1, 7, -999.9, np.inf], 7), np.ma.masked
        for variable, index in ((row, ...), (row, 1), (row, [0, 1]), (one, ...)):
            found = numbers(variable, index)
            np.testing.assert_array_equal(found, variable[index].astype(float).filled(np.nan))
            assert np.isnan(found).any()
