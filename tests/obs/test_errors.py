"""Correlated R in one analysis and in the noise, against dense matrices that are built here."""

import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import toyvar
from support import (
    Twin,
    gaspari_cohn_piecewise,
    gaussian_matrix,
    great_circle,
    ring_distances,
    sphere_points,
)
from toyvar.apps.runner import plan

CHANNELS = np.array([[1, 0.7, -0.2], [0.7, 1, 0.3], [-0.2, 0.3, 1]])
CROSS = {"covariance model": "cross variable covariances"}
PROFILE = {"covariance model": "within group covariances", "correlation variable name": "pressure"}
SPATIAL = {"covariance model": "spatial covariances"}
MARKOV = SPATIAL | {"correlation function": "markov", "correlation lengthscale": 3}
BIAS = {"predictors": [{"name": "constant"}], "covariance": {"standard_deviation": 0.7}}
RING = toyvar.ring(12)
B = np.kron(np.eye(3), gaussian_matrix(12, 1.0))


def matrix_file(values, names=("a", "b", "c"), kind="obserror_correlations", key="variables"):
    """Write a matrix file in single precision, as UFO's are."""
    with netCDF4.Dataset("r.nc", "w") as file:
        file.createDimension("n", len(names))
        file.createDimension("m", len(values))
        file.createVariable(kind, "f4", ("m", "m"))[:] = values
        text = isinstance(names[0], str)
        file.createVariable(key, str if text else "i4", ("n",))[:] = np.array(names, dtype=object)
    return CROSS | {"input file": "r.nc"}


class Table:
    """Three variables at 18 rows: profiles of three levels at six points of a ring."""

    def __init__(self, rng):
        order = rng.permutation(18)
        self.points, self.pressure = (order // 3) * 2, 3e4 + 2e4 * (order % 3)
        self.errors, self.y = rng.uniform(0.4, 1, 18), rng.standard_normal((18, 3))
        self.y[2, 1], self.y[5, 0], self.y[7] = np.nan, 40, np.nan
        self.used = (np.abs(self.y) < 30).ravel()
        self.h = np.eye(36)[(self.points[:, None] + 12 * np.arange(3)).ravel()]
        self.apart = ring_distances(12)[np.ix_(self.points, self.points)]
        self.above = np.abs(np.subtract.outer(self.pressure, self.pressure))

    def observations(self, error, **more):
        return toyvar.observations(
            dict(zip("abc", self.y.T, strict=True)),
            self.errors,
            location=self.points / 12,
            pressure=self.pressure,
            obs_error=error,
            obs_filters=[{"filter": "Background Check", "absolute threshold": 30}],
            **more,
        )

    def case(self, name):
        """Return the keys, and the correlations of all the values."""
        if name == "channels":
            return CROSS | {"correlations": CHANNELS}, np.kron(np.eye(18), CHANNELS)
        if name == "profile":
            keys = PROFILE | {"correlation lengthscale": 7e4}
            rows = (self.apart == 0) * gaspari_cohn_piecewise(self.above, 7e4)
        elif name == "levels":
            keys = MARKOV | {"group variables": "pressure"}
            rows = (self.above == 0) * np.exp(-self.apart / 3)
        else:
            keys = MARKOV | {"uncorrelated fraction": 0.2}
            rows = 0.8 * np.exp(-self.apart / 3) + 0.2 * np.eye(18)
        return keys, np.kron(rows, np.eye(3))

    def r(self, correlations, errors=None):
        errors = self.errors.repeat(3) if errors is None else errors
        return (correlations * np.outer(errors, errors))[np.ix_(self.used, self.used)]

    def check(self, keys, r, atol=1e-8):
        h, y = self.h[self.used], self.y.ravel()[self.used]
        found = toyvar.analyse(zeros(), B, self.observations(keys), reduction=1e-12)
        assert_allclose(found.state.data, B @ h.T @ np.linalg.solve(h @ B @ h.T + r, y), atol=atol)


def zeros():
    return toyvar.fields(RING, a=0, b=0, c=0)


@pytest.fixture
def table(rng):
    return Table(rng)


CASES = pytest.mark.parametrize("name", ["channels", "profile", "levels", "places"])


@CASES
@pytest.mark.parametrize("minimizer", ["DRPCG", "RPCG"])
def test_an_analysis_with_bias_and_rejections_is_the_dense_one(name, minimizer, table):
    keys, correlations = table.case(name)
    obs, r, y = table.observations(keys, obs_bias=BIAS), table.r(correlations), table.y.ravel()
    found = toyvar.analyse(zeros(), B, obs, minimizer=minimizer, outer_loops=2, reduction=1e-12)
    h, p, y = table.h[table.used], np.tile(np.eye(3), (18, 1))[table.used], y[table.used]
    weights = np.linalg.solve(h @ B @ h.T + 0.49 * p @ p.T + r, y)
    assert_allclose(found.state.data, B @ h.T @ weights, atol=1e-8)
    assert_allclose(found.bias["obs1"]["constant"], 0.49 * p.T @ weights, atol=1e-8)
    assert found.cost[0]["Jo"] == pytest.approx(y @ np.linalg.solve(r, y) / 2)
    assert found.cost[-1]["J"] == pytest.approx(y @ weights / 2)


@CASES
def test_the_letkf_is_the_kalman_filter(name, table, rng):
    keys, correlations = table.case(name)
    members = zeros().with_data(rng.standard_normal((36, 9)))
    found, h = toyvar.letkf(members, table.observations(keys)).data, table.h[table.used]
    p, mean = np.cov(members.data), members.data.mean(axis=1)
    gain = p @ h.T @ np.linalg.inv(h @ p @ h.T + table.r(correlations))
    assert_allclose(
        found.mean(axis=1), mean + gain @ (table.y.ravel()[table.used] - h @ mean), atol=1e-8
    )
    assert_allclose(np.cov(found), p - gain @ h @ p, atol=1e-8)  # as good as an antipode's distance


def test_on_the_sphere_and_in_time(rng):
    places, hours, y = sphere_points(rng, 25), rng.integers(0, 3, 25), rng.standard_normal(25)
    lat, lon = places.values()
    r = gaspari_cohn_piecewise(great_circle(lat[:, None], lon[:, None], lat, lon), 9e6)
    state, later = toyvar.fields(toyvar.mesh(162), x=0), np.abs(np.subtract.outer(hours, hours))
    for more, in_time in (
        ({}, later == 0),
        ({"correlation timescale": "PT4H"}, gaspari_cohn_piecewise(later, 4)),
    ):
        keys = SPATIAL | {"correlation lengthscale": 9e6} | more
        obs = toyvar.observations({"x": y}, 1.0, hours=hours, obs_error=keys, **places)
        h = toyvar.hofx(state.with_data(np.eye(162)), obs)
        found = toyvar.analyse(state, np.eye(162), obs).state.data
        assert_allclose(found, h.T @ np.linalg.solve(h @ h.T + r * in_time, y), atol=1e-6)


def test_a_file_is_matched_by_name(table, caplog):
    """It has another order, one variable too many and one too few, and covariances."""
    keys = matrix_file([[4, 0, 1], [0, 1, 0], [1, 0, 1]], ("c", "z", "a"), "obserror_covariances")
    correlations = np.kron(np.eye(18), [[1, 0, 0.5], [0, 1, 0], [0.5, 0, 1]])
    table.check(keys, table.r(correlations))
    assert "no row for 18 of 54 values" in caplog.text
    errors = np.column_stack([np.ones(18), table.errors, np.full(18, 2)]).ravel()
    table.check(keys | {"variances from matrix": True}, table.r(correlations, errors))


def test_a_matrix_between_levels_is_in_the_order_of_the_table(table):
    first = list(dict.fromkeys(table.pressure))
    index = [first.index(pressure) for pressure in table.pressure]
    rows = (table.apart == 0) * CHANNELS[np.ix_(index, index)]
    table.check(PROFILE | {"correlations": CHANNELS}, table.r(np.kron(rows, np.eye(3))))


@pytest.mark.parametrize(
    ("method", "key", "value", "wanted"),
    [
        ("Minimum Eigenvalue", "threshold", 0.5, [0.5, 1, 1.8]),
        ("Minimum Eigenvalue", "fraction", 1 / 3, [0.6, 1, 1.8]),
        ("Ridge Regression", "shift", 0.5, [0.7, 1.5, 2.3]),
        ("Ridge Regression", "fraction", 1 / 3, [0.8, 1.6, 2.4]),
    ],
)
def test_reconditioning(method, key, value, wanted, table):
    """The eigenvalues are 0.2, 1 and 1.8, and so the condition number is 9."""
    vectors = np.array([[1, 0, 1], [-1, 0, 1], [0, 2**0.5, 0]]) / 2**0.5
    keys = CROSS | {"covariances": [[1, 0.8, 0], [0.8, 1, 0], [0, 0, 1]]}
    keys["reconditioning"] = {"recondition method": method, key: value}
    r = np.kron(np.eye(18), vectors * wanted @ vectors.T)
    table.check(keys | {"variances from matrix": True}, table.r(r, np.ones(54)))


@pytest.mark.parametrize("key", ["correlations", "covariances"])
def test_a_shift_is_in_the_units_of_r(key, table):
    table.errors[:] = 0.5
    ridge = {"recondition method": "Ridge Regression", "shift": 0.3}
    keys = CROSS | {key: CHANNELS if key == "correlations" else 9 * CHANNELS}
    r = table.r(np.kron(np.eye(18), CHANNELS))
    table.check(keys | {"reconditioning": ridge}, r + 0.3 * np.eye(len(r)))


def r_of(matrix, errors, reconditioning):
    """Return the R that an analysis would use, for a table of these errors."""
    keys = CROSS | {"correlations": matrix, "reconditioning": reconditioning}
    obs = toyvar.observations(
        dict.fromkeys("abc", 0), 1, location=[0] * len(errors), obs_error=keys
    )
    errors = np.array(errors, dtype=float)
    weighting = obs.observer(1, zeros().space).weighting(obs.table, errors, errors > 0)
    return np.linalg.inv(weighting.precision().todense())


@pytest.mark.parametrize(
    ("method", "key", "value", "column", "wanted"),
    [
        ("Ridge Regression", "fraction", 0.9, 0, [1.11913, 0.2, 0.6]),
        ("Ridge Regression", "shift", 2, 0, [3, 0.2, 0.6]),
        ("Minimum Eigenvalue", "threshold", 2, 1, [0.15298, 4.00212, 0.903267]),
        ("Minimum Eigenvalue", "fraction", 0.9, 0, [1.10476, 0.19528, 0.59272]),
    ],
)
def test_reconditioning_gives_the_numbers_of_ufos_test(method, key, value, column, wanted):
    matrix = [[1, 0.1, 0.2], [0.1, 1, 0.15], [0.2, 0.15, 1]]
    r = r_of(matrix, [[1, 2, 3]], {"recondition method": method, key: value})
    assert_allclose(r[column], wanted, atol=1e-5)


def test_locations_share_the_mean_of_their_reconditioned_correlations():
    errors = np.array([[1, 2, 3], [0.5, 0.5, 1], [1, 2, 3]])
    shifted = (errors**2 + 0.3) ** 0.5
    matrices = [CHANNELS * np.outer(ratio, ratio) for ratio in errors / shifted]
    mean = np.where(np.eye(3), 1, np.mean(matrices, axis=0))
    r = r_of(CHANNELS, errors, {"recondition method": "Ridge Regression", "shift": 0.3})
    assert_allclose(r, np.kron(np.eye(3), mean) * np.outer(shifted, shifted), atol=1e-12)


def test_a_fraction_that_is_too_small_leaves_r_as_it_is(caplog):
    r = r_of(CHANNELS, [[1, 1, 1]], {"recondition method": "Ridge Regression", "fraction": 0.01})
    assert_allclose(r, CHANNELS)
    assert "fraction: where this would leave a condition number below 1" in caplog.text


def test_a_negative_eigenvalue_is_lifted_before_the_shift():
    matrix = 2 * np.eye(3) - 1  # times 4, its least eigenvalue is −4
    r = r_of(matrix, [[2, 2, 2]], {"recondition method": "Ridge Regression", "shift": 1})
    assert_allclose(r, 4 * matrix + 5 * np.eye(3))


def test_profiles_are_the_records_of_obsgrouping():
    config = Twin("3D-Var").config()
    observer = config["cost function"]["observations"]["observers"][0]
    observer["obs space"]["obsdatain"]["obsgrouping"] = {"group variables": ["station"]}
    observer["obs error"] = PROFILE | {"correlation lengthscale": 1}
    observer["desroziers"] = True
    options = plan(config).options.cost_function.observations.observers[0]
    assert options.obs_error.group_variables == options.desroziers.group_variables == ("station",)


def noise_of(cycles, window="PT6H", **keys):
    network = toyvar.network(list("abc"), 2.0, every="PT6H", location=np.arange(12) / 12, **keys)
    steps = toyvar.cycle(
        zeros(),
        None,
        network,
        model=toyvar.model("Identity", RING, tstep="PT6H"),
        window=window,
        cycles=cycles,
        truth=zeros(),
        analysis=lambda background, ensemble, observations: background,
    )
    return np.concatenate([step.observations[0].values for step in steps]).reshape(-1, 36)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"obs_error": CROSS | {"correlations": CHANNELS}}, 4 * np.kron(np.eye(12), CHANNELS)),
        (
            {"obs_error": {"standard deviation": 5}, "true_error": MARKOV},
            4 * np.kron(np.exp(-ring_distances(12) / 3), np.eye(3)),
        ),
        ({"obs_error": MARKOV, "true_error": {"standard deviation": 3}}, 9 * np.eye(36)),
    ],
)
def test_the_noise_has_the_true_covariance(keys, expected):
    noise = noise_of(2, "P250D", **keys)
    limit = 4.5 * expected[0, 0] * (2 / len(noise)) ** 0.5
    assert_allclose(noise.T @ noise / len(noise), expected, atol=limit)
    assert_allclose(noise_of(3, **keys), noise[:3])  # however the run is cut


def test_gross_errors_leave_the_other_values_alone():
    clean = noise_of(1, "P250D")
    gross = noise_of(1, "P250D", gross_errors={"probability": 0.05, "size": 7}) - clean
    assert np.mean(gross != 0) == pytest.approx(0.05, abs=0.004)
    assert gross[gross != 0].std() == pytest.approx(14, rel=0.06)
    assert_array_equal(noise_of(1, "P250D", gross_errors={"probability": 0}), clean)


def test_noise_is_drawn_from_the_reconditioned_r():
    ridge = {"recondition method": "Ridge Regression", "shift": 3}
    keys = CROSS | {"correlations": CHANNELS, "reconditioning": ridge}
    noise = noise_of(1, "P250D", obs_error=keys).reshape(-1, 3)
    assert_allclose(np.cov(noise.T), 4 * CHANNELS + 3 * np.eye(3), atol=0.3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"correlation lengthscale": 2}, 'needs the "covariance model" "within group'),
        (CROSS, 'needs "input file" or "correlations"'),
        (CROSS | {"correlations": np.eye(2)}, "needs 3 rows of 3 numbers"),
        (CROSS | {"correlations": 2 * np.eye(3)}, "ones on their diagonal"),
        (CROSS | {"correlations": np.tril(CHANNELS)}, "not symmetric"),
        (CROSS | {"correlations": 2 * np.eye(3) - 1}, 'Add "reconditioning"'),
        (CROSS | {"correlations": CHANNELS, "variances from matrix": True}, "only correlations"),
        (MARKOV, "R has no inverse"),
        (MARKOV | {"reconditioning": {}}, "needs a matrix"),
        (MARKOV | {"correlation function": "gaussian"}, "negative eigenvalue. Shorten it"),
        (MARKOV | {"group variables": ["station"]}, "group variables: .*MetaData/station"),
        (PROFILE | {"correlation variable name": "z", "correlation lengthscale": 1}, "MetaData/z"),
        ({"robust": {"norm": "huber", "width": 3}}, 'belongs to the norm "varqc"'),
        ({"robust": "tukey"}, "'huber' or 'varqc'"),
    ],
)
def test_bad_keys(keys, message, table):
    with pytest.raises(toyvar.InputError, match=f"obs.error.*{message}"):
        toyvar.analyse(zeros(), B, table.observations(keys))


@pytest.mark.parametrize(
    ("arguments", "more", "message"),
    [
        ((CHANNELS, "abc", "other"), {}, 'needs one of "obserror_correlations"'),
        ((CHANNELS, "xyz"), {}, "none of the obs space's variables"),
        ((CHANNELS, "ab"), {}, "names 2 rows"),
        ((CHANNELS, "aab"), {}, "two rows for the same"),
        ((CHANNELS, "abc"), SPATIAL, 'has no "location"'),
    ],
)
def test_bad_files(arguments, more, message, table):
    keys = matrix_file(arguments[0], list(arguments[1]), *arguments[2:]) | more
    with pytest.raises(toyvar.InputError, match=f"input file: .*{message}"):
        toyvar.analyse(zeros(), B, table.observations(keys))


def test_what_would_have_no_effect_is_told(table, caplog):
    keys = SPATIAL | {"correlation lengthscale": 1, "group variables": ["pressure"]}
    toyvar.analyse(zeros(), B, table.observations(keys))
    assert "so R is diagonal" in caplog.text
    with pytest.raises(toyvar.InputError, match=r"give it to toyvar\.network"):
        table.observations({}, gross_errors={"probability": 0.1})
    config = Twin("3D-Var").config()
    config["cost function"]["observations"]["observers"][0]["true error"] = MARKOV
    with pytest.raises(toyvar.InputError, match="true error: is for observations that are made"):
        toyvar.run(config)
