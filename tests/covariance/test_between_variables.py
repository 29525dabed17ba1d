"""The strategies `crossed` and `duplicated and weighted`."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from support import block, chain, dense, distances, gaspari_cohn_piecewise, ready, symmetric_root
from toyvar import InputError
from toyvar.core.fields import Fields, Space, Variable
from toyvar.covariance.context import BuildContext
from toyvar.covariance.perturbations import Perturbations
from toyvar.covariance.spellings import parse_covariance
from toyvar.geometry.mesh.icosahedral import icosahedral_mesh
from toyvar.geometry.ring import Ring

SPACE = Space(Ring(24), [Variable("t", 2), Variable("q", 2), Variable("ps")])
WEIGHTED = "duplicated and weighted"


def weights(*entries):
    return [{"row variables": [a], "column variables": [b], "value": v} for a, b, v in entries]


def nicas(strategy, calibration=(), **keys):
    drivers = {"multivariate strategy": strategy, "compute nicas": True}
    return block("BUMP_NICAS", calibration={"drivers": drivers, **dict(calibration)}, **keys)


def of_members(space, members):
    ensemble = Perturbations.of([Fields(space, members)])
    return BuildContext(ensemble=ensemble, samples=ensemble)


def checked(options, space=SPACE, context=None):
    """Return the dense B, which must be U Uᵀ, and the same from the resolved configuration."""
    b = ready(options, space, context)
    c, root = dense(b), b.root(np.eye(b.root_size)).data
    assert_allclose(root @ root.T, c, atol=1e-12)
    assert_allclose(b.root_adjoint(Fields(space, c[0].copy())), c[0] @ root, atol=1e-11)
    assert_allclose(dense(ready(parse_covariance(options).dump(), space, context)), c, atol=1e-12)
    return c


def hats(geometry, radius):
    hat = np.maximum(1 - distances(geometry) / (0.48 * radius), 0) * geometry.areas**0.5
    return hat / np.linalg.norm(hat, axis=1, keepdims=True)


def alone(geometry, radius):
    options = chain(block("BUMP_NICAS", horizontal_radius=radius))
    return ready(options, Space(geometry, [Variable("x")]))


@pytest.mark.parametrize(
    ("size", "a", "b"), [(200, 20, 60), (200, 40, 44), (200, 6, 90), (642, 6e6, 1.4e7)]
)
def test_crossed_is_the_convolution_of_two_hats(size, a, b):
    geometry = Ring(size) if size == 200 else icosahedral_mesh(size)
    space = Space(geometry, [Variable("a"), Variable("b")])
    c = dense(ready(chain(nicas("crossed", horizontal_radius={"a": a, "b": b})), space))
    assert_allclose(c[:size, size:], hats(geometry, a) @ hats(geometry, b).T, atol=0.05)
    blocks = [alone(geometry, radius) for radius in (a, b)]
    assert_allclose(c[size:, size:], dense(blocks[1]), atol=1e-12)
    for built in blocks:
        built.central.share_control(())
    first, second = (built.root(np.eye(size)).data for built in blocks)
    assert_allclose(first @ second.T, c[:size, size:], atol=1e-12)


@pytest.mark.parametrize("vertical", [{}, {"vertical_radius": 3}])
@pytest.mark.parametrize("end", ["first", "last"])
def test_weights_multiply_the_duplicated_matrix(end, vertical):
    def built(strategy, **sections):
        sections["model"] = {"level for 2d variables": end}
        return checked(chain(nicas(strategy, sections, horizontal_radius=12, **vertical)))

    given = {"common localization weights": weights(("t", "q", 0.5), ("ps", "t", -0.3))}
    table, owner = np.array([[1, 0.5, -0.3], [0.5, 1, 0], [-0.3, 0, 1]]), [0, 0, 1, 1, 2]
    duplicated = built("duplicated")
    expected = duplicated * np.kron(table[owner][:, owner], np.ones((24, 24)))
    assert_allclose(built(WEIGHTED, nicas=given), expected, atol=1e-12)
    assert_allclose(built(WEIGHTED), built("univariate"), atol=1e-12)
    assert_allclose(built("crossed"), duplicated, atol=1e-12)


@pytest.mark.parametrize(
    ("keys", "weight"),
    [
        ({}, 1),
        ({"multivariate_strategy": "crossed"}, 1),
        ({"multivariate_strategy": WEIGHTED}, 0),
        ({"common_localization_weights": weights(("a", "b", 0.6))}, 0.6),
    ],
)
def test_an_ensemble_takes_a_radius_for_each_variable(keys, weight, rng):
    space, members = Space(Ring(30), [Variable("a", 2), Variable("b")]), rng.normal(size=(90, 4))
    localization = chain(block("BUMP_NICAS", horizontal_radius={"a": 7, "b": 14}))
    options = chain(block("Ensemble", localization=localization, **keys))
    root = np.vstack([hats(space.geometry, radius) for radius in (7, 7, 14)])
    owner = np.repeat([0, 0, 1], 30)
    expected = root @ root.T * np.where(owner[:, None] == owner, 1, weight)
    found = checked(options, space, of_members(space, members)) / np.cov(members)
    assert_allclose(found, expected, atol=0.012)


def test_a_crossed_group_is_one_field():
    model = {"groups": [{"group name": "air", "variables": ["t", "q"]}]}
    model["groups"].append({"group name": "ground", "variables": ["ps"]})
    grouped = nicas("crossed", {"model": model}, horizontal_radius={"air": 6, "ground": 11})
    by_name = nicas("crossed", horizontal_radius={"t": 6, "q": 6, "ps": 11})
    assert_allclose(checked(chain(grouped)), checked(chain(by_name)), atol=1e-12)


def test_diagnosed_radii_go_through_a_file_a_checkpoint_and_a_hybrid(rng):
    space, noise = Space(Ring(150), [Variable("a"), Variable("b")]), rng.normal(size=(150, 20))
    roots = [symmetric_root(gaspari_cohn_piecewise(distances(Ring(150)), r)) for r in (8, 24)]
    context = of_members(space, np.vstack(roots) @ noise)

    def ensemble(strategy="crossed", **keys):
        localization = chain(block("BUMP_NICAS", **keys))
        return chain(block("Ensemble", localization=localization, multivariate_strategy=strategy))

    b = ready(ensemble(calibration={}), space, context)
    radii = b.summary()["localization radius"]
    apart = ready(ensemble("univariate", calibration={}), space, context)
    assert radii == apart.summary()["localization radius"]
    assert radii["b"] > 2 * radii["a"]
    given = ready(ensemble(horizontal_radius=radii), space, context)
    assert_allclose(dense(b), dense(given), atol=1e-6)

    b.calibrated()[0].save(Path("l.nc"))
    assert_allclose(dense(ready(ensemble(read={"file": "l.nc"}), space, context)), dense(b))
    with pytest.raises(InputError, match=r'Give the "multivariate strategy"'):
        ready(ensemble("duplicated", read={"file": "l.nc"}), space, context)

    state, nicas_block = b.state(), b.calibrated()[0]
    nicas_block.set_radius(1.5 * nicas_block.radius.data)
    wider = ensemble(horizontal_radius={name: 1.5 * radius for name, radius in radii.items()})
    assert_allclose(dense(b), dense(ready(wider, space, context)), atol=1e-6)
    b.restore(state)
    assert_allclose(dense(b), dense(given), atol=1e-6)

    parts = [{"covariance": chain(block("ID"))}, {"covariance": ensemble(calibration={})}]
    hybrid = ready(chain(block("Hybrid", components=parts, calibration={})), space, context)
    assert np.linalg.eigvalsh(dense(hybrid)).min() > -1e-12
    assert hybrid.summary()["weights"]["ensemble"] > 0.7


EACH = {"t": 4, "q": 5, "ps": 6}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"multivariate_strategy": "duplicated"}, "horizontal radius: .*strategy: crossed"),
        ({"common_localization_weights": weights(("t", "qq", 0.5))}, 'no variable "qq"'),
        ({"common_localization_weights": weights(("t", "q", 1.5))}, "value: must be less"),
        (
            {"common_localization_weights": weights(("t", "q", 0.9), ("t", "ps", 0.9))},
            "localization weights: these weights are no correlation",
        ),
        (
            {"multivariate_strategy": "crossed", "localization": chain(block("ID"))},
            "needs a localization by BUMP_NICAS",
        ),
    ],
)
def test_faults_are_named(keys, message, rng):
    keys = {"localization": chain(block("BUMP_NICAS", horizontal_radius=EACH))} | keys
    context = of_members(SPACE, rng.normal(size=(SPACE.size, 3)))
    with pytest.raises(InputError, match=message):
        ready(chain(block("Ensemble", **keys)), SPACE, context)
