"""The baselines against dense NumPy, and what each method costs against a count by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import toyvar
from dense_cycle import (
    CYCLES,
    FIRST_ERROR,
    MEMBERS,
    SEED,
    SPIN_UP,
    STEP,
    THRESHOLD,
    DenseCycle,
    centred,
    inflated,
    model,
)
from support import distances, gaspari_cohn_piecewise, short
from toyvar.apps.runner import plan
from toyvar.core.random import stream
from toyvar.cycling.updates import rotation

BETA = 0.1  # which no baseline changes
FILTER = {"cycling.method": "LETKF", "ensemble.update.support radius": 12}


def twin(dense):
    """The truth at each step, and the first background."""
    truth = [model(3 + stream(SEED, "initial condition").standard_normal(dense.size), SPIN_UP)]
    for _ in range(dense.length * (CYCLES + 1)):
        truth.append(model(truth[-1], 1))
    noise = stream(SEED, "first background").standard_normal(dense.size)
    return np.array(truth), truth[0] + FIRST_ERROR * noise


@pytest.mark.parametrize(
    ("method", "samples", "cost_type"),
    [
        ("climatology", 8, "3D-Var"),
        ("optimal interpolation", 8, "3D-Var"),
        ("optimal interpolation", 30, "3D-Var"),
        ("optimal interpolation", 30, "4D-Var"),
    ],
)
def test_the_climate_is_that_of_a_free_run(method, samples, cost_type):
    dense = DenseCycle(cost_type, "LETKF")
    truth, first = twin(dense)
    climate = np.array([model(first, 3 + 2 * (k + 1)) for k in range(samples)]).T
    mean, c = climate.mean(axis=1), np.cov(climate)
    keys = {"samples": samples, "every": 2 * STEP, "spin up": 3 * STEP}
    settings = {"cycling.method": method, "cycling.climate": keys}
    settings["cost function.observations.observers.1.obs filters"] = None
    for step in toyvar.cycle(dense.config(), settings):
        obs = dense.observe(truth, [step.number + 1])
        d = obs.values - mean[obs.points] - BETA * obs.biased
        used = obs.biased | (np.abs(d) <= THRESHOLD * obs.errors)
        h = np.eye(dense.size)[obs.points[used]]
        gain = c @ h.T @ np.linalg.inv(h @ c @ h.T + np.diag(obs.errors[used] ** 2))
        assert not used.all()
        assert_allclose(step.background.data, mean, atol=1e-7)
        increment = 0 if method == "climatology" else gain @ d[used]
        assert_allclose(step.analysis.data, mean + increment, atol=1e-7)


@pytest.mark.parametrize(
    ("cost_type", "length", "sphere", "rotate"),
    [("3D-Var", 1, True, False), ("3D-Var", 1, False, True), ("4D-Var", 2, False, False)],
)
def test_the_letkf_is_the_dense_one(cost_type, length, sphere, rotate):
    dense = DenseCycle(cost_type, "LETKF", length, length, sphere)
    truth, first = twin(dense)
    members = first[:, None] + dense.draws(MEMBERS, "member")
    settings = {"cycling.method": "LETKF", "ensemble.inflation.additive": 0}
    for step in toyvar.cycle(dense.config(), settings | {"ensemble.update.rotate": rotate}):
        begin = length * step.number
        obs = dense.observe(truth, range(begin + 1, begin + length + 1))
        run = np.array([model(members, k) for k in range(length + 1)])
        hx, prior = run[obs.steps - begin, obs.points], run[-1]
        d = obs.values - hx.mean(axis=1) - BETA * obs.biased
        used, y = np.abs(d) <= THRESHOLD * obs.errors, centred(hx)
        tapers = gaspari_cohn_piecewise(distances(dense.grid)[:, obs.points], dense.radius)
        mean, after = prior.mean(axis=1), centred(prior)
        for point, taper in enumerate(tapers):  # as Hunt et al. (2007) write it
            c = y.T * (used * taper / obs.errors**2)
            p = np.linalg.inv((MEMBERS - 1) * np.eye(MEMBERS) + c @ y)
            values, vectors = np.linalg.eigh((MEMBERS - 1) * p)
            mean[point] += after[point] @ p @ c @ d
            after[point] = after[point] @ (vectors * np.sqrt(values)) @ vectors.T
        if rotate:
            after = after @ rotation(MEMBERS, stream(SEED, "rotation", step.number))
        members = mean[:, None] + inflated(centred(prior), after)
        assert_allclose(step.background.data, prior.mean(axis=1), atol=1e-7)
        assert_allclose(step.analysis.data, mean, atol=1e-7)
        assert_allclose(step.ensemble.data, members, atol=1e-7)


def test_a_rotation_keeps_the_mean_and_the_covariance_and_has_no_preference(rng):
    draws = np.array([rotation(4, rng) for _ in range(2000)])
    assert_allclose(draws[0] @ draws[0].T, np.eye(4), atol=1e-12)
    assert_allclose(draws.sum(axis=1), 1)
    assert_allclose(draws.mean(axis=0), 1 / 4, atol=0.04)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("l96-3dvar", {"cycling.method": "OI", "cycling.climate.samples": 50}),
        ("l96-envar", FILTER | {"ensemble.update.rotate": True}),
        ("l96-envar", FILTER | {"cost function.cost type": "3D-FGAT"}),
    ],
)
def test_a_baseline_resumes(name, settings):
    settings = settings | {"cycling.burn in": 1}
    whole = short(name, 8, settings).summary
    short(name, 4, settings, out="parts")
    resumed = short(name, 8, settings, out="parts", resume=True, report=True).summary
    assert resumed | {"seconds": 0} == whole | {"seconds": 0}


LOOP = {"variational.iterations": [{"ninner": 3}]}
FOUR = {"cost function.time window.length": "P1D", "cycling.shift": None}


@pytest.mark.parametrize(
    ("name", "settings", "steps"),
    [
        ("l96-3dvar", {}, 1),
        ("l96-3dvar", {"cycling.method": "climatology"}, 0),
        ("l96-envar", {"ensemble.members": 6}, 1 + 6),
        ("l96-envar", {"ensemble.members": 6} | FILTER, 6),
        # Two nonlinear passes; an adjoint, then three tangents and adjoints.
        ("l96-4dvar", LOOP | FOUR, 4 * (2 + 1 + 2 * 3)),
        ("l96-4dvar", LOOP | FOUR | {"diagnostics.degrees of freedom": 1}, 4 * (2 + 1 + 2 * 3)),
    ],
)
def test_model_steps_are_the_methods_own(name, settings, steps):
    scored = {"cycling.free run": True, "cycling.forecasts": {"length": "P1D"}}
    summary = short(name, 6, settings | scored).summary
    assert summary["model steps"] == steps
    assert 0 < 4 * summary["seconds"]["per cycle"] < summary["seconds"]["cycling"]
    assert not summary["diverged"]


def test_what_a_baseline_does_not_use_is_told(caplog):
    short("l96-varbc", 3, {"cycling.method": "climatology", "comparison": None})
    assert 'background error: not used, as the method is "climatology"' in caplog.text
    assert "β stays as it is" in caplog.text


@pytest.mark.parametrize("method", ["Kalman filter", "LETKF", "OI", "climatology"])
def test_a_comparison_tells_of_each_result_that_a_baseline_cannot_give(method, caplog):
    asked = {"impact": {"lead": "P1D"}, "Analysis Stddev": 8, "degrees of freedom": 1}
    members = {"ensemble": {"members": 5, "update": {"support radius": 8}}}
    baseline = {"cycling.method": method} | (members if method == "LETKF" else {})
    variants = {"plain": None, "rival": {"set": baseline}}
    plan("l96-3dvar", {"diagnostics": asked, "comparison": {"variants": variants}}).prepare()
    told = {message.split(": ")[1] for message in caplog.messages if "not used" in message}
    assert told == {f"diagnostics > {key}" for key in asked}
    assert '"rival"' in caplog.text and '"plain"' not in caplog.text


def test_a_comparison_tells_of_a_key_that_no_variant_uses(caplog):
    variants = {"plain": None, "rival": {"set": {"cycling.method": "OI"}}}
    unused = {"cycling.inflation": 1.1, "cycling.climate": {}}
    plan("l96-3dvar", unused | {"comparison": {"variants": variants}}).prepare()
    (message,) = caplog.messages
    assert message.endswith("cycling > inflation: not used by the method of any variant.")


def test_an_empty_section_that_is_not_used_is_told(caplog):
    plan("l96-3dvar", {"cycling.climate": {}})
    assert 'climate: not used, as the method is "variational"' in caplog.text


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("l96-3dvar", {"cycling.method": "LETKF"}, 'needs an "ensemble"'),
        ("l96-3dvar", {"cycling.method": "kriging"}, "optimal interpolation"),
        ("l96-3dvar", {"variational": None}, '"variational" is missing'),
        ("l96-3dvar", {"cost function.background error": None}, '"background error" is missing'),
        ("l96-3dvar", {"cycling.method": "OI", "cycling.climate.every": "PT1H"}, "every: PT1H"),
        (
            "l96-3dvar",
            {"cycling.method": "OI", "cost function.model": {"name": "Identity"}},
            "none",
        ),
        ("l96-envar", {"cycling.method": "LETKF", "ensemble.update": None}, "support radius"),
        ("l96-envar", {"ensemble.update.rotate": True}, 'needs "method: LETKF"'),
    ],
)
def test_faults(name, settings, message):
    with pytest.raises(toyvar.InputError, match=message):
        short(name, 3, settings)
