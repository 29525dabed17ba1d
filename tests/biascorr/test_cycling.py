import numpy as np
import pytest
from numpy.testing import assert_allclose

from support import short

SATELLITE = "cost function.observations.observers.1."
PRECISE = {  # the anchors leave the state no error, so that β follows the simple theory
    "comparison": None,
    "cost function.observations.observers.0.obs space.generate": {
        "obs_density": 40,
        "obs_error": 1e-3,
        "obs_frequency": "PT6H",
    },
    SATELLITE + "obs error.random amplitude": 0,
}


def history(cycles, overrides):
    settings = PRECISE | {SATELLITE + key: value for key, value in overrides.items()}
    return short("l96-varbc", cycles, settings)["bias-satellite"].isel(predictor=0, channel=0)


@pytest.mark.parametrize(("count", "n"), [(40, 200), (40, 800), (5, 200)])
def test_after_a_jump_the_error_falls_by_n_over_n_plus_the_count(count, n):
    jump = {"predictor": {"name": "constant"}, "jumps": [{"date": "2000-01-03T12:00Z", "by": 2}]}
    found = history(
        40,
        {
            "true bias": [jump],
            "obs space.generate.obs_density": count,
            "obs bias.covariance.number of observations": n,
        },
    )
    assert found["truth"].values.tolist() == [0] * 10 + [2] * 30
    since = np.maximum(np.arange(-9, 31), 0)
    assert_allclose(found["coefficient"], 2 - 2 * (n / (n + count)) ** since, atol=1e-3)


def test_a_drift_is_followed_with_the_lag_that_theory_gives():
    found = history(
        120, {"true bias.0.drift": 0.04, "obs bias.covariance.number of observations": 200}
    )
    assert found["truth"][-1] == pytest.approx(1 + 0.04 * 30)
    assert (found["truth"] - found["coefficient"])[-1] == pytest.approx(0.01 * 200 / 40, abs=1e-3)


def test_coefficients_and_variances_carry_through_a_gap():
    gap = {
        "variable": "MetaData/dateTime",
        "minvalue": "2000-01-02T06:00:00Z",
        "maxvalue": "2000-01-03T00:00:00Z",
    }
    cycled = {"minimal required obs number": 20, "variance range": [1e-4, 10]}
    found = history(
        10,
        {"obs filters": [{"filter": "RejectList", "where": [gap]}], "obs bias.covariance": cycled},
    )
    assert found["nobs"].values.tolist() == [40] * 4 + [0] * 4 + [40] * 2
    assert np.ptp(found["coefficient"].values[3:8]) == 0
    before, after = found["background_variance"].values, found["analysis_variance"].values
    assert before[0] == 10 and (before[4:8] == 1e-4).all()
    assert_allclose(after[:4], 1 / (1 / before[:4] + 40))
    assert_allclose(before[1:4], 1.1 * after[:3] + 1e-4)
    assert before[8] == pytest.approx(16 * after[3] + 15e-4)  # doubled in each idle cycle


def test_an_instrument_that_is_often_absent():
    found = history(9, {"obs space.generate.obs_frequency": "PT18H", "obs bias.covariance": None})
    assert found["nobs"].values.tolist() == [0, 0, 40] * 3
    assert_allclose(found["coefficient"], [0, 0] + [1] * 7, atol=0.01)


@pytest.mark.parametrize(
    "covariance", [{"minimal required obs number": 20}, {"number of observations": 200}]
)
def test_a_large_bias_is_not_rejected_for_ever(covariance):
    jump = {"date": "2000-01-11T00:00Z", "by": -40}
    bias = {"predictor": {"name": "constant"}, "coefficient": 25, "jumps": [jump]}
    check = {"filter": "Background Check", "threshold": 3}
    found = history(
        120, {"true bias": [bias], "obs filters": [check], "obs bias.covariance": covariance}
    )
    assert_allclose(found["coefficient"][[39, -1]], [25, -15], atol=0.05)
    assert np.flatnonzero(found["nobs"] == 0).tolist() == [40]  # one bad window alone is thrown out
