"""Adaptive inflation, and a B that the innovations tune."""

from datetime import timedelta

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import toyvar
from support import BEGIN, HOUR, block, chain, iso, obs_file, short, state_file
from toyvar.apps.runner import plan
from toyvar.cycling import loop

B = "cost function.background error"
GENERATE = "cost function.observations.observers.0.obs space.generate"
DIAGNOSED = chain(block("Ensemble", localization=chain(block("BUMP_NICAS", calibration={}))))
STATIC = chain(block("ID"), block("StdDev", stddev_scale_factor=0.5))
HYBRID = chain(
    block("Hybrid", calibration={}, components=[{"covariance": STATIC}, {"covariance": DIAGNOSED}])
)


def rmse(result):
    return result.summary["rmse"]["analysis"]["x"]


class Walk:
    """Independent random walks, which are observed in files. Kalman's gain for them is known."""

    size, cycles, step, error = 60, 240, 0.2, 0.7

    def __init__(self, rng, assumed, jump=0):
        self.truth = np.cumsum(self.step * rng.standard_normal((self.cycles, self.size)), axis=0)
        self.truth[200:] += jump
        values = self.truth + self.error * rng.standard_normal(self.truth.shape)
        times = np.repeat([BEGIN + (n + 1) * HOUR for n in range(self.cycles)], self.size)
        places = np.tile(np.arange(self.size) / self.size, self.cycles)
        obs_file("walk.obt", times, places, values.ravel(), np.full(values.size, assumed))
        q, r = self.step**2, self.error**2
        before = (q + np.sqrt(q * q + 4 * q * r)) / 2
        self.gain = before / (before + r)

    def run(self, settings):
        observer = {"obs space": {"name": "walk", "obsdatain": {"obsfile": "walk.obt"}}}
        config = {
            "cycling": {"cycles": self.cycles, "burn in": 120, "save every": 1},
            "ensemble": {
                "members": 30,
                "update": {"support radius": 0.5},
                "inflation": {"multiplicative": "adaptive"},
            },
            "cost function": {
                "cost type": "3D-Var",
                "time window": {"begin": iso(BEGIN), "length": "PT1H"},
                "geometry": {"resol": self.size},
                "model": {"name": "Identity", "tstep": "PT30M"},
                "background": state_file("first.l95", BEGIN, np.zeros(self.size)),
                "background error": chain(block("Ensemble", localization=chain(block("ID")))),
                "observations": {"observers": [observer]},
            },
            "variational": {"iterations": [{"ninner": 30, "gradient norm reduction": 1e-4}]},
        }
        settings = {"cycling.initial error": STATIC} | settings
        return toyvar.run(config, overrides=settings, report=False)


@pytest.mark.parametrize(
    ("settings", "assumed"),
    [
        ({}, 0.7),
        ({}, 0.35),  # the shadow does not trust R
        ({"ensemble.update": {"name": "EDA"}, "ensemble.members": 12}, 0.7),
        ({"cycling.method": "LETKF", B: None, "variational": None}, 0.7),
    ],
)
def test_on_files_the_inflation_finds_kalmans_gain_for_a_random_walk(settings, assumed, rng):
    walk = Walk(rng, assumed)
    result = walk.run(settings)
    errors = (result["history"]["analysis_x"].values - walk.truth)[120:]
    least = np.sqrt(walk.gain) * walk.error
    if "ensemble.update" in settings:  # its variances are samples, which wander
        assert np.sqrt(np.mean(errors**2)) < 1.1 * least
    else:
        assert np.sqrt(np.mean(errors**2)) == pytest.approx(least, rel=0.04)
        assert result.summary["tuned"] == {
            "inflation": pytest.approx((1 - walk.gain) ** -0.5, abs=0.03)
        }


def test_each_shadow_is_the_dense_cycle_with_its_parameter_a_step_up():
    settings = {B: HYBRID, f"{GENERATE}.obs_error": 0.6, "cycling.cycles": 6}
    settings["variational.iterations"] = [{"ninner": 60, "gradient norm reduction": 1e-12}]
    system = plan("l96-selftuned", settings | {"cycling.burn in": 0}).prepare().system
    latest, (first, second) = system.start(), system.tuning.tuners
    shadows, cycles = [latest.state] * 4, loop.cycle(system, latest)
    hybrid, radius, static = (
        system.method.covariance.central,
        first.parameters[1],
        second.parameters[0],
    )
    nicas = hybrid.chains[1].central.localization.central
    for _ in range(6):
        weight, rung = static.value, round(4 * radius.value)
        cycle = next(cycles)
        weight = hybrid.summary()["weights"]["static"] if np.isnan(weight) else weight
        y, x = cycle.result.observed[0].obs.group("ObsValue").ravel(), cycle.ensemble.before
        found = [*(first.shadows[number] for number in range(3)), second.shadows[0]]
        for number, (factor, wider, w) in enumerate(
            [(1.3, 1, 0), (1, 1.3, 0), (1, 1, 0), (1, 1, weight + 0.3 * max(weight, 0.05))]
        ):
            nicas.set_radius(radius.first[0] * 1.3 ** (rung / 4) * wider)
            localization = nicas.multiply(latest.state.with_data(np.eye(40))).data
            b = factor * 9 / 11 * localization * np.cov(x) + w * 0.25 * np.eye(40)
            start = system.model.forecast(shadows[number], latest.time, cycle.window.end)
            step = b @ np.linalg.solve(b + 0.36 * np.eye(40), y - start.data)
            shadows[number] = start.with_data(start.data + step)
            assert_allclose(found[number].data, shadows[number].data, atol=1e-8)
        latest = cycle.latest


def test_a_wrong_model_gets_more_inflation_a_shorter_radius_and_a_static_part():
    right, wrong = (
        short(
            "l96-selftuned", 450, {B: HYBRID, "nature run.model.f": 8, "cost function.model.f": f}
        )
        for f in (8, 6)
    )
    one, other = right.summary["tuned"], wrong.summary["tuned"]
    assert one["inflation"] < other["inflation"]
    assert one["localization radius"] > 1.3 * other["localization radius"]
    assert other["static weight"] > 2.5 * one["static weight"]
    assert rmse(right) < 0.28 and rmse(wrong) < 0.52
    assert right.summary["health"] == wrong.summary["health"] == []


@pytest.mark.parametrize("size", [0.02, 10])
def test_it_recovers_from_first_members_of_the_wrong_size(size, rng):
    x = size * rng.standard_normal((10, 40))
    xr.Dataset({"x": (("member", "point"), x)}).to_netcdf("members.nc")
    settings = {"ensemble.initial members": {"file": "members.nc"}, "cycling.burn in": 300}
    result = short("l96-selftuned", 450, settings)
    assert rmse(result) < 0.28


@pytest.mark.parametrize(
    ("kind", "shift"), [("3D-FGAT", None), ("4D-Var", "PT6H"), ("4D-Ens-Var", None)]
)
def test_every_cost_type(kind, shift):
    window = "PT6H" if kind == "3D-FGAT" else "PT12H"
    settings = {"cost function.cost type": kind, "cost function.time window.length": window}
    result = short("l96-selftuned", 240, settings | {"cycling.shift": shift})
    assert rmse(result) < 0.27 and result.summary["tuned"]["localization radius"] > 9


def test_with_a_fixed_inflation_the_innovations_can_tune_the_ensembles_weight():
    settings = {"ensemble.inflation.multiplicative": 1.25, "cycling.tuning.innovations": True}
    tuned = short("l96-selftuned", 300, settings)
    plain = short("l96-selftuned", 300, settings | {"cycling.tuning": None})
    assert tuned.summary["tuned"]["ensemble weight"] < 0.6
    assert rmse(tuned) < 0.9 * rmse(plain)


def test_objects_take_it_too(rng):
    truth = next(toyvar.cycle("l96-envar")).truth
    model = toyvar.model("L95", truth.space.geometry, tstep="PT6H")
    members = truth + truth.with_data(rng.standard_normal((40, 10)))
    localized = block("Ensemble", localization=DIAGNOSED["saber central block"]["localization"])
    steps = toyvar.cycle(
        members.mean(),
        toyvar.chain(truth, localized, ensemble=members),
        toyvar.network("x", error=1.0, every="PT6H", location=np.arange(40) / 40),
        model=model,
        window=timedelta(hours=6),
        cycles=300,
        truth=truth,
        ensemble=members,
        inflation={"multiplicative": "adaptive"},
    )
    assert np.mean([(step.analysis - step.truth).data.std() for step in steps][150:]) < 0.25
    with pytest.raises(toyvar.InputError, match="adaptive inflation needs a cycle"):
        toyvar.inflate(members, multiplicative="adaptive")


def test_windows_with_no_observations_do_not_inflate():
    scores = short("l96-selftuned", 24, {f"{GENERATE}.obs_frequency": "P1D"})["scores"]
    empty = scores["nobs"].values == 0
    assert empty.sum() == 18
    assert (scores["inflation"][empty] == 1).all() and (scores["inflation"][~empty] > 1).any()


def test_keys_that_do_not_apply_are_named(caplog):
    with pytest.raises(toyvar.InputError, match='a number or "adaptive", not "auto"'):
        short("l96-selftuned", 3, {"ensemble.inflation.multiplicative": "auto"})
    short("l96-selftuned", 3, {"cycling.tuning.window": 10})
    assert "window: not used, as the innovations tune B" in caplog.text


def test_an_observation_counts_as_two_with_twice_its_variance(rng):
    """The analysis and the mean of (O − B)²/R are the same, and so must the tuning be."""
    model = toyvar.model("L95", toyvar.ring(40), tstep="PT6H")
    truth = toyvar.initial_state(model, "noise", mean=2, amplitude=3)
    members = truth + truth.with_data(rng.standard_normal((40, 10)))
    localized = block("Ensemble", localization=DIAGNOSED["saber central block"]["localization"])
    hours = 6 * np.arange(1, 13)
    values = np.array([toyvar.forecast(model, truth, f"PT{h}H").data for h in hours])
    values += rng.standard_normal(values.shape)

    def last_members(points, errors):
        obs = toyvar.observations(
            {"x": values[:, points].ravel()},
            np.tile(errors, 12),
            location=np.tile(points / 40, 12),
            hours=np.repeat(hours, len(points)),
        )
        b = toyvar.chain(truth, localized, ensemble=members)
        keys = {"model": model, "window": "PT6H", "inflation": {"multiplicative": "adaptive"}}
        *_, step = toyvar.cycle(members.mean(), b, [obs], ensemble=members, reduction=1e-12, **keys)
        return step.ensemble.data

    twice = np.r_[:40, :20]
    once = last_members(np.arange(40), np.ones(40))
    assert_allclose(last_members(twice, np.where(twice < 20, 2**0.5, 1)), once, atol=1e-7)


@pytest.mark.parametrize(
    "settings", [{}, {"cycling.method": "LETKF", B: None, "variational": None}]
)
def test_the_inflation_rises_at_once_when_the_truth_is_lost(settings, rng):
    """The slow part alone adds at most 9/2 times the share 2/(n + 20) to log λ in window n."""
    walk = Walk(rng, 0.7, jump=10)
    log_factors = np.log(walk.run(settings)["scores"]["inflation"].values)
    assert log_factors[200:208].max() - log_factors[199] > 8 * 2 / (200 + 20) * 9 / 2


def test_crossed_bands_with_one_radius_are_tuned_as_the_plain_localization():
    local = chain(block("spectral correlation", support_radius=14))
    scales = [{"filter": {"length scale": 2}, "localization": local}, {"localization": local}]
    exact = {"variational.iterations": [{"ninner": 60, "gradient norm reduction": 1e-12}]}
    plain, crossed = (
        short("l96-selftuned", 12, exact | {B: chain(block("Ensemble", **keys))})["scores"]
        for keys in ({"localization": local}, {"scales": scales, "multiscale_strategy": "crossed"})
    )
    assert np.ptp(plain["inflation"].values) > 0.01
    for name in ("inflation", "rmse_analysis_x"):
        assert_allclose(crossed[name], plain[name], rtol=1e-6)


def test_the_operators_file_has_the_tuned_radius_and_no_other():
    result = short("l96-selftuned", 30)
    radii, file = result["scores"]["localization_radius"], result["operator-1-BUMP_NICAS"]
    assert radii[-1] != radii[0]
    for name in (name for name in file if "radius" in name and "vertical" not in name):
        assert_allclose(file[name], radii[-1].item())
    state = toyvar.fields(toyvar.ring(40), x=0.0)
    read, built = (
        toyvar.chain(state, toyvar.block("BUMP_NICAS", **keys)).todense()
        for keys in (
            {"read": {"file": str(result.out / "operator-1-BUMP_NICAS.nc")}},
            {"horizontal_radius": radii[-1].item()},
        )
    )
    assert_allclose(read, built, atol=1e-6)
