"""Adaptive inflation where the network has gaps, or observations that tell nothing."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import toyvar
from support import block, chain, ring_up_to, short
from toyvar.apps.runner import plan
from toyvar.cycling import loop
from toyvar.cycling.tuned_parameters import Radius
from toyvar.ensemble.innovations import Innovations

OBSERVERS = "cost function.observations.observers"
HALF = {f"{OBSERVERS}.0.obs filters": ring_up_to(0.49)}
LETKF = {
    "cycling.method": "LETKF",
    "cost function.background error": None,
    "variational": None,
    "ensemble.update.support radius": 6,
}


def cycles(settings, count):
    settings = settings | {"cycling.cycles": count, "cycling.burn in": 0}
    system = plan("l96-selftuned", settings).prepare().system
    return loop.cycle(system, system.start())


def test_each_point_is_inflated_by_what_a_kalman_update_took_there():
    """With a box car, the LETKF at a point is the Kalman filter with the observations near it."""
    update = {"localization function": "Box Car", "support radius": 3.5}
    ensemble = next(cycles(HALF | LETKF | {"ensemble.update": update}, 1)).ensemble
    p, kalman = np.cov(ensemble.before), np.empty(40)
    for i in range(40):
        near = [k % 40 for k in range(i - 3, i + 4) if k % 40 < 20]
        gain = np.linalg.solve(p[np.ix_(near, near)] + np.eye(len(near)), p[near, i])
        kalman[i] = p[i, i] - gain @ p[near, i]
    taken, factors = 1 - kalman / p.diagonal(), ensemble.after.std(axis=1, ddof=1) / kalman**0.5
    assert factors.max() > 1.04 and ensemble.inflation == pytest.approx(factors.mean())
    assert_allclose(factors[23:37], 1)
    shares = np.minimum(taken / np.average(taken, weights=taken), 1)
    assert_allclose(factors, factors.max() ** shares)


def test_a_self_tuned_radius_starts_wider_than_the_diagnosed_one():
    fixed = {"ensemble.inflation.multiplicative": 1.05, "cycling.tuning.innovations": True}
    wide, diagnosed = (
        short("l96-selftuned", 1, settings)["scores"]["localization_radius"][0]
        for settings in ({}, fixed)
    )
    assert float(wide / diagnosed) == pytest.approx(2.2, rel=0.15)


def network(name, frequency, **more):
    generate = {"obs_density": 40, "obs_error": 1.0, "obs_frequency": frequency}
    return {"obs space": {"name": name, "generate": generate}, **more}


def up_to(last, frequency="PT6H"):
    """Return a network that observes the points from 0 to the `last`."""
    return network(f"to {last}", frequency, **{"obs filters": ring_up_to((last + 0.5) / 40)})


@pytest.mark.parametrize(
    ("networks", "shortest"),
    [
        ([up_to(39)], 2),
        ([up_to(38)], 2),  # point 39 is next to an observation
        ([up_to(36)], 4),  # point 38 is 2 from one, and the radius is 4 (2 − 1)
        ([up_to(32)], 12),
        ([up_to(19)], 20),  # too far to reach, so the radius stays as it began
        ([up_to(19), up_to(39, "PT12H")], 2),  # the last window alone has a gap
    ],
)
def test_the_radius_is_not_tuned_too_short_to_reach_a_gap(networks, shortest):
    system = plan("l96-selftuned", {OBSERVERS: networks}).prepare().system
    steps, radius = loop.cycle(system, system.start()), system.tuning.tuners[0].parameters[1]
    radius.first = [np.full(40, 20 / 1.3**3)]  # in place of HDIAG's, so that it starts at 20
    for _ in range(3):
        next(steps)
    resumed = Radius(radius.blocks, 3.0)
    resumed.restore(radius.save())
    for tuned in (radius, resumed):
        tuned.move(-100)
        assert 20 * 1.3 ** (tuned.value - 3) == pytest.approx(shortest)


@pytest.mark.parametrize("method", [{}, LETKF])
def test_a_network_with_huge_errors_changes_nothing(method):
    """It reports with the other network, and alone in the windows between."""
    action = {"name": "inflate error", "inflation factor": 1e8}
    filters = {"obs filters": [{"filter": "Perform Action", "action": action}]}
    networks = [network("stations", "PT12H"), network("useless", "PT6H", **filters)]
    (*_, alone), (*_, both) = (cycles(method | {OBSERVERS: networks[:n]}, 30) for n in (1, 2))
    assert_allclose(both.latest.members.data, alone.latest.members.data, atol=1e-6)


def test_the_fit_of_the_shortfall_is_unbiased_and_ignores_poor_observations(rng):
    v = np.repeat([1.0, 1e-3], [4000, 400_000])
    squares = (1 + 1.5 * v) * rng.standard_normal(v.size) ** 2
    fit = Innovations(squares, v, squares - 1 - v, np.ones_like(v)).excess()
    assert fit == pytest.approx(0.5, abs=3 * 2.5 * np.sqrt(2 / 4000))


@pytest.mark.parametrize("model", ["L95", "Identity"])
def test_members_wider_than_the_state_shrink_in_a_gap_unless_the_model_is_linear(model):
    settings = {
        "nature run.model": {"name": "L95", "tstep": "PT6H"},
        "cost function.model": {"name": model, "tstep": "PT6H"},
        "ensemble.update.support radius": 3,
        "cycling.initial error": chain(block("ID"), block("StdDev", stddev_scale_factor=2)),
    }
    *_, last = cycles(HALF | settings, 30 if model == "L95" else 1)
    before, after = (x[24:36].std(axis=1) for x in (last.ensemble.before, last.ensemble.after))
    if model == "L95":
        assert (after < 0.95 * before).any() and after.mean() < 5
    else:
        assert_allclose(after, before)


@pytest.mark.slow
def test_with_half_of_the_ring_unobserved_the_other_half_keeps_the_truth():
    errors = np.array([(step.analysis - step.truth).data for step in cycles(HALF, 1000)])[300:]
    assert errors[:, 5:18].std() < 0.35 and errors[:, 20:].std() < 5


def test_the_spread_stays_within_the_innovations_when_the_model_has_a_lasting_error():
    """Left to its shadow, the inflation would draw the analyses ever nearer to the data."""
    settings = {"cost function.model": {"name": "Identity", "tstep": "PT6H"}}
    settings["nature run.model"] = {"name": "L95", "tstep": "PT6H"}
    steps = list(cycles(settings | {f"{OBSERVERS}.0.obs space.generate.obs_error": 0.3}, 200))[120:]
    squares = np.mean([step.result.observed[0].ombg ** 2 for step in steps])
    assert np.mean([step.ensemble.before.var(axis=1, ddof=1) for step in steps]) < 2 * squares


@pytest.mark.parametrize("method", [{}, LETKF])
@pytest.mark.parametrize("factor", [1.3, 1e4])
def test_an_ensemble_that_blows_up_says_so_and_names_its_inflation(method, factor):
    inflation = {"ensemble.inflation": {"rtps": 0.5, "multiplicative": factor}}
    message = f'the ensemble blew up. Its "inflation" is rtps: 0.5, multiplicative: {factor}'
    with pytest.raises(toyvar.RunError, match=message):
        short("l96-selftuned", 100, HALF | method | inflation)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({f"{OBSERVERS}.0.obs space.generate.obs_error": 1e-9}, "an observation's error is under"),
        ({"nature run.model.f": 8, "cost function.model.f": 1e300}, "the model L95 blew up"),
    ],
)
def test_other_failures_keep_their_own_causes(settings, message):
    with pytest.raises(toyvar.RunError, match=message):
        short("l96-selftuned", 3, LETKF | settings)
