"""NMC differences against forecasts in plain NumPy, and the preliminary run that trains a B."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import toyvar
from obs_archive import Archive
from support import BEGIN, block, chain, l96_run, short, state_file
from toyvar.apps.cycling import sample_cache
from toyvar.apps.cycling.experiment import Preliminary

B, TRAINING = "cost function.background error", "cycling.training"
FIRST_B = chain(block("ID"), block("StdDev", stddev_scale_factor=0.5))
TRAINED = chain(
    block("ID"), block("StdDev", calibration={"variance": {"objective filtering": False}})
)
NMC = {"long": "PT18H", "short": "PT6H"}
FIRST = {"cycles": 12, "burn in": 3, "seed": 7, "background error": FIRST_B, "nmc": NMC}


@pytest.fixture
def runs(monkeypatch):
    """The preliminary runs that are really made. Other tests' classes must not stop the cache."""
    made, run = [], Preliminary._run
    monkeypatch.setenv("TOYVAR_CACHE", str(Path("cache").resolve()))
    monkeypatch.setattr(sample_cache, "has_local_classes", lambda: False)
    monkeypatch.setattr(Preliminary, "_run", lambda *given: made.append(1) or run(*given))
    return made


def differences(analyses, valid, long, short):
    """The leads are in cycles of one step."""
    forecast = lambda cycle, lead: l96_run(analyses[cycle - lead], 0.05, lead)[-1]  # noqa: E731
    return np.array([forecast(cycle, long) - forecast(cycle, short) for cycle in valid])


def stddev(training, more=()):
    result = short("l96-3dvar", 2, {B: TRAINED, TRAINING: training} | dict(more))
    return result["operator-1-StdDev"]["stddev_x"].values.ravel()


@pytest.mark.parametrize(
    ("keys", "valid", "leads"),
    [
        (NMC, range(7, 14), (3, 1)),
        (NMC | {"every": 3}, (7, 10, 13), (3, 1)),
        (NMC | {"samples": 4}, (7, 9, 11, 13), (3, 1)),
        ({"long": "PT12H", "short": "PT0S"}, range(6, 14), (2, 0)),
    ],
)
@pytest.mark.parametrize("kind", ["3D-Var", "4D-Var"])
def test_the_differences_are_those_of_forecasts_from_the_analyses(kind, keys, valid, leads):
    more = {"cycling.nmc": keys, "cycling.save every": 1, "cost function.cost type": kind}
    result = short("l96-3dvar", 14, more)
    expected = differences(result["history"]["analysis_x"].values, valid, *leads)
    assert_allclose(result["nmc-samples"]["x"], expected, atol=1e-11)
    size, errors = (
        np.var(x, 0, ddof=1).mean() for x in (expected, result["error-samples"].x.values)
    )
    assert_allclose(result.summary["nmc"]["scale"]["x"], (errors / size) ** 0.5)


def test_a_resumed_run_has_the_same_differences():
    keys = {"cycling.nmc": NMC | {"samples": 4}, "cycling.burn in": 2}
    short("l96-3dvar", 8, keys, out="parts")
    found = short("l96-3dvar", 17, keys, out="parts", resume=True)["nmc-samples"]
    assert found.equals(short("l96-3dvar", 17, keys)["nmc-samples"])


def test_on_files_with_persistence_they_are_changes_of_the_analysis(rng, caplog, runs):
    archive, nmc = Archive(rng), {"long": "PT2H", "short": "PT1H"}
    result = toyvar.run(archive.config(), overrides={"cycling.nmc": nmc}, report=False)
    expected = -np.diff(result["history"]["analysis_x"].values, axis=0)[2:-1]
    assert_allclose(result["nmc-samples"]["x"], expected, atol=1e-12)
    assert "with the model Identity" in caplog.text and "scale" not in result.summary["nmc"]

    later = toyvar.run(
        archive.config(), None, {B: TRAINED, TRAINING: {"run": result.out}}, report=False
    )
    assert_allclose(later["operator-1-StdDev"]["stddev_x"], expected.std(axis=0, ddof=1))

    own = archive.config()["cost function"]["background error"]
    first = {"cycles": 8, "burn in": 2, "background error": own, "nmc": nmc}
    keys = {B: TRAINED, TRAINING: {"preliminary run": first}} | archive.series()
    trained = toyvar.run(archive.config(), overrides=keys, report=False)["operator-1-StdDev"]
    assert_allclose(trained["stddev_x"].values.ravel(), expected.std(axis=0, ddof=1))
    assert "trained on observations that are scored too" in caplog.text
    config = archive.config()
    for change in (
        lambda: None,
        archive.series,
        lambda: state_file("first.l95", BEGIN, np.ones(16)),
    ):
        change()
        next(toyvar.cycle(config, keys))
    assert len(runs) == 3


def test_a_preliminary_run_trains_as_the_same_run_made_by_hand(runs):
    keys = {"seed": 7, "cycling.burn in": 3, "cycling.nmc": NMC, B: FIRST_B}
    by_hand = short("l96-3dvar", 12, keys)
    for kind, name in (("NMC", "nmc-samples"), ("true errors", "error-samples")):
        expected = by_hand[name]["x"].values.std(axis=0, ddof=1)
        assert_allclose(stddev({"run": by_hand.out, "samples": kind}), expected)
        own = {"preliminary run": FIRST, "samples": kind, "scale": 2}
        assert_allclose(stddev(own), 2 * expected)
    assert len(runs) == 1


def test_it_is_made_again_only_if_it_would_differ(runs):
    training = {"preliminary run": FIRST}
    first = stddev(training)
    ensemble = {"members": 3, "update": {"support radius": 5}}
    same = {"seed": 5, "ensemble": ensemble, f"{B}.saber outer blocks.0.stddev scale factor": 1}
    assert_allclose(stddev(training, same), first)
    assert len(runs) == 1
    next(Path("cache/samples").glob("*.npz")).write_text("damaged")
    assert_allclose(stddev(training), first)
    for key, value in {
        "cost function.model.f": 8.1,
        "cost function.observations.observers.0.obs space.generate.obs_error": 0.9,
        f"{TRAINING}.preliminary run.seed": 8,
        f"{TRAINING}.preliminary run.set": {
            "cost function.observations.observers.0.obs error.standard deviation": 2
        },
    }.items():
        assert not np.allclose(stddev(training, {key: value}), first)
    assert len(runs) == 6


def test_a_comparison_shares_it_between_variants_seeds_and_trials(runs, monkeypatch):
    monkeypatch.setattr("toyvar.apps.comparison.workers.cores", lambda: 1)
    first = {key: FIRST[key] for key in ("cycles", "nmc")} | {"background error": TRAINED}
    first["training"] = {"members": 5, "lead": "PT6H"}
    comparison = {
        "seeds": 2,
        "grid": {f"{TRAINING}.samples": ["nmc", "true errors"]},
        "tune": {f"{TRAINING}.scale": [0.5, 1.0]},
    }
    keys = {B: TRAINED, TRAINING: {"preliminary run": first}, "comparison": comparison}
    variants = short("l96-3dvar", 6, keys).summary["variants"].values()
    assert len({each["rmse"]["analysis"]["x"] for each in variants}) == 2 and len(runs) == 1


def test_a_preliminary_run_that_lost_the_truth_is_told_of(runs):
    lost = FIRST | {
        "background error": chain(block("ID"), block("StdDev", stddev_scale_factor=0.01))
    }
    for first, told in ((FIRST, False), (lost, True)):
        keys = {B: TRAINED, TRAINING: {"preliminary run": first}, "cycling.burn in": 0}
        for cycles in (1, 2):
            health = short("l96-3dvar", cycles, keys, out=str(told), resume=True).summary["health"]
            assert ("poor training run" in [each["name"] for each in health]) == told


def test_it_never_sees_the_scored_truth(runs):
    same_seed, begin = FIRST | {"seed": 1}, "cost function.time window.begin"
    unseeded = {"nature run.initial condition": {"date": "1999-12-01T00:00:00Z"}}
    Path("x.l95").write_text("40\n1999-12-01T00:00:00Z\n" + " ".join(map(str, range(40))))
    unseeded["nature run.initial condition"]["filename"] = "x.l95"
    moved = {begin: "1999-12-01T00:00:00Z", "nature run.initial condition.date": "1999-08-23"}
    for first, more in ((same_seed, {}), (FIRST, unseeded), (same_seed | {"set": moved}, {})):
        with pytest.raises(toyvar.InputError, match="would see the truth that is scored"):
            stddev({"preliminary run": first}, more)
    assert stddev({"preliminary run": same_seed | {"set": {begin: "1999-12-29T00:00:00Z"}}}).all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cycling.nmc": {"long": "PT6H"}}, 'less than "long"'),
        ({"cycling.nmc": {"long": "PT27H"}}, "long: P1DT3H is not a multiple of the shift"),
        ({"cycling.nmc": {}}, "needs 13 cycles"),
        ({TRAINING: {"preliminary run": FIRST, "members": 4}}, "is also given"),
        ({TRAINING: {"members": 4, "lead": "P1D", "samples": "nmc"}}, "is also given"),
        ({B: TRAINED, TRAINING: {"preliminary run": {"cycles": 20}}}, "in the preliminary run"),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(toyvar.InputError, match=message):
        short("l96-3dvar", 9, keys)
