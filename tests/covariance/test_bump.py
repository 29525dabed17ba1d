"""BUMP's sections mean what they do in SABER."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from support import block, chain, dense, distances, gaspari_cohn_piecewise, ready, symmetric_root
from toyvar import InputError
from toyvar.core.fields import Fields, Space, Variable
from toyvar.core.levels import Levels
from toyvar.covariance.block import central_blocks
from toyvar.covariance.blocks.identity import Uncorrelated
from toyvar.covariance.context import BuildContext
from toyvar.covariance.perturbations import Perturbations
from toyvar.covariance.spellings import parse_covariance
from toyvar.geometry.mesh.icosahedral import icosahedral_mesh
from toyvar.geometry.ring import Ring
from toyvar.io.field_writer import write_fields

ID = block("ID")
X = Space(Ring(200), [Variable("x")])
SPACE = Space(Ring(16), [Variable("t", 2), Variable("q", 2), Variable("ps")])  # t t q q ps
GRIDS = [{"model": {"variables": ["t", "q"]}}, {"model": {"variables": ["ps"]}}]


def built(options, space, members=None):
    """Return B, which the resolved configuration must give too."""
    ensemble = None if members is None else Perturbations.of([Fields(space, members)])
    context = BuildContext(ensemble=ensemble, samples=ensemble)
    b, resolved = ready(options, space, context), parse_covariance(options).dump()
    assert_allclose(dense(ready(resolved, space, context)), dense(b), atol=1e-12)
    return b


def bump(*drivers, strategy="univariate", mode="calibration", **sections):
    switches = {f"compute {name}": True for name in ("nicas", *drivers)}
    keys = {"drivers": switches | {"multivariate strategy": strategy}} | sections
    return block("BUMP_NICAS", **{mode: keys})


def lengths(vertical=0, **radii):
    return {
        "explicit length-scales": True,
        "horizontal length-scale": [{"groups": [k], "value": v} for k, v in radii.items()],
        "vertical length-scale": [{"groups": list(radii), "value": vertical}],
    }


def horizontal(radius):
    """Return the correlation in our own spelling, which test_nicas.py checks."""
    one = Space(SPACE.geometry, [Variable("x")])
    return dense(ready(chain(block("BUMP_NICAS", horizontal_radius=radius)), one))


def same_field(*labels):
    return np.equal.outer(labels, labels)


def draws(rng, radius, count, points=200):
    root = symmetric_root(gaspari_cohn_piecewise(distances(Ring(points)), radius))
    return root @ rng.standard_normal((points, count))


@pytest.mark.parametrize("localizing", [False, True])
@pytest.mark.parametrize(
    ("strategy", "keys", "fields"),
    [
        ("univariate", {}, (1, 2, 3, 4, 5)),
        ("duplicated", {}, (1, 2, 1, 2, 1)),
        ("duplicated", {"model": {"level for 2d variables": "last"}}, (1, 2, 1, 2, 2)),
        ("duplicated", {"model": {"nearest 3d level": "bottom"}}, (1, 2, 1, 2, 2)),
        ("duplicated", {"grids": GRIDS}, (1, 2, 1, 2, 3)),
    ],
)
def test_which_variables_are_one_field(strategy, keys, fields, localizing, rng):
    nicas = bump(strategy=strategy, nicas=lengths(common=6), **keys)
    expected, members = np.kron(same_field(*fields), horizontal(6)), rng.standard_normal((80, 5))
    if localizing:
        listed = chain(nicas | {"active variables": ["t", "q", "ps"]})
        nicas, expected = block("Ensemble", localization=listed), expected * np.cov(members)
    b = built(chain(nicas), SPACE, members)
    assert_allclose(dense(b), expected, atol=1e-12)
    assert_allclose(b.root(b.root_adjoint(Fields(SPACE, np.eye(80)))).data, expected, atol=1e-12)


def test_the_level_of_2d_variables_holds_inside_a_localization_s_outer_blocks(rng):
    nicas = bump(strategy="duplicated", nicas=lengths(common=6))
    localization = chain(nicas, block("StdDev", standard_deviations={"common": 2}))
    members = rng.standard_normal((80, 5))
    b = built(chain(block("Ensemble", localization=localization)), SPACE, members)
    expected = 4 * np.kron(same_field(1, 2, 1, 2, 1), horizontal(6)) * np.cov(members)
    assert_allclose(dense(b), expected, atol=1e-12)


def test_mpas_counts_its_levels_from_the_top():
    upward = Levels(np.arange(1, 3), upward=True)
    space = Space(icosahedral_mesh(162), [Variable("t", 2, vertical=upward), Variable("ps")])
    model = {"level for 2d variables": "last"}
    c = dense(
        built(chain(bump(strategy="duplicated", nicas=lengths(common=0), model=model)), space)
    )
    assert_allclose(c[324, [0, 162]], [1, 0])


@pytest.mark.parametrize(("strategy", "joined"), [("duplicated", 1), ("univariate", 0)])
def test_groups_have_their_own_radii(strategy, joined):
    groups = [
        {"group name": "air", "variables": ["t", "q"]},
        {"group name": "ground", "variables": ["ps"]},
    ]
    nicas = bump(strategy=strategy, nicas=lengths(air=4, ground=7), model={"groups": groups})
    air = np.kron(np.kron([[1, joined], [joined, 1]], np.eye(2)), horizontal(4))
    assert_allclose(dense(built(chain(nicas), SPACE)), block_diag(air, horizontal(7)), atol=1e-12)


def test_a_grid_has_its_own_radii_and_a_variable_in_no_grid_passes():
    grids = [
        {"model": {"variables": [name]}, "nicas": lengths(common=radius)}
        for name, radius in (("t", 4), ("ps", 7))
    ]
    expected = block_diag(horizontal(4), horizontal(4), np.eye(32), horizontal(7))
    b = built(chain(bump(strategy="duplicated", grids=grids)), SPACE)
    assert_allclose(dense(b), expected, atol=1e-12)


@pytest.mark.parametrize("written", [{}, {"grids": GRIDS}])
def test_a_localization_is_written_by_itself_and_read_by_grid(written, rng):
    alone = built(chain(bump(strategy="duplicated", nicas=lengths(common=6), **written)), SPACE)
    alone.central.save(Path("loc_nicas.nc"))
    drivers = {"multivariate strategy": "duplicated", "read local nicas": True}
    keys = {"io": {"files prefix": "loc"}, "drivers": drivers, "grids": GRIDS}
    members = rng.standard_normal((80, 5))
    expected = np.kron(same_field(1, 2, 1, 2, 3), horizontal(6)) * np.cov(members)
    for mode in ("read", "calibration"):
        localized = block("Ensemble", localization=chain(block("BUMP_NICAS", **{mode: keys})))
        assert_allclose(dense(built(chain(localized), SPACE, members)), expected, atol=1e-12)


def test_the_drivers_compute_under_read():
    b = built(chain(bump(mode="read", nicas=lengths(common=6))), SPACE)
    assert_allclose(dense(b), np.kron(np.eye(5), horizontal(6)), atol=1e-12)


def test_an_identity_localization_keeps_the_variables_apart(rng):
    members = rng.standard_normal((80, 5))
    b = built(chain(block("Ensemble", localization=chain(ID))), SPACE, members)
    assert_allclose(dense(b), np.diag(members.var(axis=1, ddof=1)))


def test_the_drivers_choose_between_correlation_and_localization(rng, caplog):
    members = draws(rng, 12, 60)

    def radius(nicas, localizing):
        central = block("Ensemble", localization=chain(nicas)) if localizing else nicas
        found = built(chain(central), X, members).summary()
        return {key: found[key]["x"] for key in found if found[key]}

    ours = radius(block("BUMP_NICAS", calibration={}), True)
    assert ours["localization radius"] > 16
    assert radius(bump("correlation", "localization"), False) == pytest.approx(ours)
    assert radius(bump("correlation"), True) == pytest.approx({"radius": 12}, rel=0.05)
    given = bump("correlation", nicas=lengths(x=40))
    assert radius(given, False) == pytest.approx({"radius": 12}, rel=0.05)
    assert "horizontal length-scale: has no effect" in caplog.text
    scaled = bump("correlation", diagnostics={"diagnosed lengths scaling": 2})
    assert radius(scaled, False) == pytest.approx({"radius": 24}, rel=0.05)
    assert built(chain(given), X).central.support_radius() == 40  # there are no members


def test_hybrid_weights_are_the_same_in_bump_s_spelling(rng):
    space = Space(X.geometry, [Variable("a"), Variable("b")])
    members = np.vstack([draws(rng, 8, 8), draws(rng, 12, 8)])

    def hybrid(nicas):
        parts = [
            block("BUMP_NICAS", horizontal_radius=10),
            block("Ensemble", localization=chain(nicas)),
        ]
        components = [{"covariance": chain(part)} for part in parts]
        return built(chain(block("Hybrid", components=components, calibration={})), space, members)

    theirs = hybrid(bump("localization", "hybrid weights", strategy="duplicated"))
    assert_allclose(dense(theirs), dense(hybrid(block("BUMP_NICAS", calibration={}))), atol=1e-12)


def test_a_group_is_diagnosed_as_one(rng):
    space = Space(X.geometry, [Variable("a"), Variable("b")])
    members = np.vstack([draws(rng, 8, 60), 100 * draws(rng, 16, 60)])
    model = {"groups": [{"group name": "both", "variables": ["a", "b"]}]}
    found = built(chain(bump("correlation", model=model)), space, members).summary()["radius"]
    assert found["a"] == found["b"] == pytest.approx(12, rel=0.1)


@pytest.mark.parametrize(
    ("keys", "fit", "ends"),
    [
        ({"local diagnostic": True}, 0, (8, 20)),
        ({"local diagnostic": True}, 100, None),
        ({"local diagnostic": False}, 0, None),
        ({}, 0, None),
    ],
)
def test_radii_vary_only_in_a_local_diagnostic(keys, fit, ends, rng):
    members = np.vstack([draws(rng, 8, 200)[:100], draws(rng, 20, 200)[100:]])
    nicas = bump(
        "correlation",
        sampling=keys | {"averaging length-scale": 25},
        fit={"horizontal filtering length-scale": fit},
    )
    radius = built(chain(nicas), X, members).central.radius.data
    if ends:
        assert radius[[50, 150]] == pytest.approx(ends, rel=0.1)
    else:
        assert np.ptp(radius) < 0.2


def test_one_reduced_level_gives_no_vertical_correlation(rng):
    space = Space(X.geometry, [Variable("x", 2)])
    members = np.tile(draws(rng, 12, 10), (2, 1))
    for count, expected in ((1, 0), (2, 1)):
        b = built(chain(bump("correlation", sampling={"reduced levels": count})), space, members)
        assert dense(b)[0, 200] == pytest.approx(expected, abs=0.01)


HORIZONTAL = "horizontal length-scale"
VARIANCE = {"drivers": {"compute variance": True}}


@pytest.mark.parametrize(
    ("keys", "kind"),
    [
        ({}, "filtered"),
        ({"output file": "a.nc"}, "filtered"),
        ({"variance": {"objective filtering": True}}, "filtered"),
        (VARIANCE | {"variance": {"objective filtering": True, "filtering passes": 5}}, "filtered"),
        (VARIANCE, "raw"),
        ({"io": {"files prefix": "a"}}, "raw"),
        (VARIANCE | {"variance": {"objective filtering": True}}, "mean"),
    ],
)
def test_the_variance_is_filtered_when_asked(keys, kind, rng):
    members = np.linspace(1, 3, 200)[:, None] * rng.standard_normal((200, 6))
    raw = members.var(axis=1, ddof=1)
    found = np.diag(dense(built(chain(ID, block("BUMP_StdDev", calibration=keys)), X, members)))
    assert np.allclose(found, raw) == (kind == "raw")
    assert np.allclose(found, raw.mean()) == (kind == "mean")


def test_standard_deviations_that_bump_is_given():
    stddev = [{"variables": ["t"], "profile": [2, 3]}, {"variables": ["ps"], "value": 4}]
    keys = VARIANCE | {
        "variance": {"explicit stddev": True, "stddev": stddev},
        "model": {"variables": ["t", "ps"]},
    }
    b = built(chain(ID, block("BUMP_StdDev", calibration=keys)), SPACE)
    assert_allclose(np.diag(dense(b))[::16], [4, 9, 1, 1, 16])
    write_fields(Path("s.2018-04-15_06.nc"), "", Fields(SPACE, np.arange(80.0)))
    file = {"filename": "s.$Y-$M-$D_$h.nc", "date": "2018-04-15T06:00:00Z"}
    for read in (
        {"model file": file},
        {"input model files": [{"parameter": "stddev", "file": file}]},
    ):
        b = built(chain(ID, block("BUMP_StdDev", read=read)), SPACE)
        assert_allclose(np.diag(dense(b)), np.arange(80) ** 2)


def test_a_balance_stays_within_a_grid_and_within_the_pairs_that_are_read(rng):
    space, a = Space(Ring(4), map(Variable, "abc")), rng.standard_normal((4, 9))
    pairs = [{"balanced variable": name, "unbalanced variable": "a"} for name in "bc"]
    keys = {"drivers": {"compute vertical balance": True}, "vertical balance": {"vbal": pairs}}

    def balance(**options):
        k = block("BUMP_VerticalBalance", **options)
        return built(chain(ID, k), space, np.vstack([a, 2 * a, 3 * a]))

    grids = [{"model": {"variables": ["a", "b"]}}, {"model": {"variables": ["c"]}}]
    assert_allclose(dense(balance(calibration=keys | {"grids": grids}))[0, ::4], [1, 2, 0])
    assert_allclose(dense(balance(calibration={"drivers": keys["drivers"]})), np.eye(12))
    balance(calibration=keys).outer[0].save(Path("k.nc"))
    read = {"file": "k.nc", "vertical balance": {"vbal": pairs[1:]}}
    assert_allclose(dense(balance(read=read))[0, ::4], [1, 0, 3])


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ({"drivers": {"compute nicsa": True}}, "nicsa: has no effect: BUMP has no such key. Did"),
        ({"drivers": {"compute nicas": "maybe"}}, "compute nicas: has no effect"),
        ({"drivers": {"write moments": True}}, "write moments: has no effect"),
        ({"drivers": {"compute variance": True}}, "compute variance: has no effect"),
        ({"drivers": {"compute hybrid weights": True}}, "hybrid weights: has no effect"),
        ({"drivers": {"read local nicas": True}}, "read local nicas: has no effect"),
        ({"drivers": 3}, "drivers: has no effect"),
        ({"general": {"testin": True}}, 'Did you mean "testing"?'),
        ({"io": {"file prefix": "a"}}, 'Did you mean "files prefix"?'),
        ({"model": {"level for 2d variables": "middle"}}, "2d variables: has no effect"),
        ({"model": {"variables": ["y"]}}, 'no variable "y"'),
        ({"model": {"groups": [{"name": "a"}]}}, "groups: has no effect"),
        ({"grids": [{"nicas": {"vertical length-scale": 1}}]}, "nicas: has no effect"),
        ({"grids": [{"nicas": {HORIZONTAL: [{"groups": ["x"], "profile": [1, 2]}]}}]}, "no effect"),
        ({"grids": [{"modle": {}}]}, 'Did you mean "model"?'),
        ({"grids": [{"sampling": {"reduced levels": 1}}]}, "sampling: has no effect"),
    ],
)
def test_what_has_no_effect_is_named(keys, told, caplog):
    b = built(chain(block("BUMP_NICAS", calibration=keys | {"nicas": lengths(x=9)})), X)
    assert b.central.support_radius() == 9
    assert told in caplog.text


def test_a_sound_section_has_no_warning(caplog):
    built(chain(bump(nicas=lengths(common=6), general={"testing": True}, grids=GRIDS)), SPACE)
    assert not caplog.text


@pytest.mark.parametrize(
    ("central", "message"),
    [
        (bump(strategy="crosed"), 'no strategy "crosed". Did you mean "crossed"'),
        (bump(nicas=lengths(t=4, q=4, sp=4)), 'length-scale: has no value for "ps"'),
        (bump(sampling={"masks": []}), "masks: not supported"),
        (block("FastLAM"), "FastLAM is not supported"),
    ],
)
def test_what_is_not_built_is_refused_by_name(central, message):
    with pytest.raises(InputError, match=message):
        ready(chain(central), SPACE)


def test_a_user_s_block_may_take_a_refused_name(monkeypatch):
    for table in ("classes", "refused"):
        monkeypatch.setattr(central_blocks, table, dict(getattr(central_blocks, table)))
    central_blocks.register("diffusion")(Uncorrelated)
    assert_allclose(dense(ready(chain(block("diffusion")), SPACE)), np.eye(80))


def test_mpas_s_diagonal_b():
    options = {"covariance model": "MPASstatic", "date": "2018-04-15T00:00:00Z"}
    options |= {"var_scaling_variables": ["q"], "var_scaling_magnitudes": [9]}
    assert_allclose(dense(built(options, SPACE)), np.diag(np.repeat([1, 1, 9, 9, 1], 16)))


def test_the_ensemble_transform_is_a_chain_that_follows_the_inflation(rng):
    space, members = Space(Ring(16), map(Variable, "ab")), rng.standard_normal((32, 5))
    a = members[:16]
    balance = block("BUMP_VerticalBalance", calibration={})
    built(chain(ID, balance), space, np.vstack([a, 2 * a])).outer[0].save(Path("k.nc"))
    blocks = [
        block("StdDev", standard_deviations={"a": 2, "b": 5}),
        block("BUMP_VerticalBalance", read={"file": "k.nc"}),
    ]
    central = block(
        "Ensemble",
        localization=chain(ID),
        ensemble_transform={"saber outer blocks": blocks},
        inflation_field={"a": 3, "b": 1},
    )
    b = built(chain(central), space, members)
    t = np.kron([[1, 0], [2, 1]] @ np.diag([2, 5]), np.eye(16))
    inner = np.linalg.solve(t, np.repeat([3, 1], 16)[:, None] * members)
    assert_allclose(dense(b), t @ np.diag(inner.var(axis=1, ddof=1)) @ t.T, atol=1e-9)
    assert [outer.name for outer in b.outer] == ["StdDev", "BUMP_VerticalBalance"]
