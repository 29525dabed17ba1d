"""When filters run: by stage, and in which outer loop."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import toyvar
from support import BEGIN, HOUR, gaussian_matrix, iso, obs_file, short, state_file
from toyvar.biascorr.files import read_bias
from toyvar.methods.variational import Variational
from toyvar.obs.filters.base import Filter, filters, screen
from toyvar.obs.space import ObsSpace

CHECK = {"filter": "Background Check", "threshold": 3}
ASSIGN = {"filter": "Perform Action", "action": {"name": "assign error", "error parameter": 0.1}}
DEFERRED = {"defer to post": True}
VALUES, POINTS = np.array([1.0, 0.2, 5.0]), [0, 1, 2]
WINDOW = {"time window": {"begin": iso(BEGIN), "length": "PT6H"}, "geometry": {"resol": 10}}


def observer(values, points, **keys):
    times, errors = [BEGIN + 3 * HOUR] * len(values), np.ones(len(values))
    return {"obs space": obs_file("y.obt", times, np.array(points) / 10, values, errors), **keys}


def zeros():
    return state_file("x.l95", BEGIN + 3 * HOUR, np.zeros(10))


def hofx(keys):
    """Return the flags, which the resolved configuration must give too."""
    config = WINDOW | {"state": zeros(), "observations": [observer(VALUES, POINTS, **keys)]}
    first = toyvar.run(config, report=False)
    again = toyvar.run(first.out / "config.resolved.yaml", report=False)
    assert again["observations-obs1"].equals(first["observations-obs1"])
    return first["observations-obs1"]["EffectiveQC"].values.ravel().tolist()


@pytest.mark.parametrize(
    ("keys", "flags"),
    [
        ({"obs filters": [CHECK, ASSIGN]}, [19, 0, 19]),
        ({"obs filters": [CHECK, ASSIGN | DEFERRED]}, [0, 0, 19]),
        ({"obs filters": [ASSIGN | DEFERRED, CHECK]}, [19, 0, 19]),
        ({"obs filters": [CHECK, ASSIGN | {"where": [{"variable": "HofX/x"}]}]}, [0, 0, 19]),
        ({"obs filters": [CHECK, ASSIGN | {"where": [{"variable": "ObsValue/x"}]}]}, [19, 0, 19]),
        ({"obs post filters": [CHECK, ASSIGN]}, [0, 0, 19]),
        ({"obs post filters": [CHECK], "obs prior filters": [ASSIGN]}, [19, 0, 19]),
        ({"obs pre filters": [CHECK, ASSIGN]}, [0, 0, 19]),
        ({"obs pre filters": [ASSIGN | DEFERRED], "obs post filters": [CHECK]}, [0, 0, 19]),
        ({"obs filters": [CHECK | {"apply at iterations": "0, 1"}]}, [0, 0, 19]),
    ],
)
def test_the_order(keys, flags):
    assert hofx(keys) == flags


def test_a_move_is_told_only_if_it_can_matter(caplog):
    hofx({"obs filters": [CHECK, {"filter": "Bounds Check", "maxvalue": 4}]})
    assert "runs before" not in caplog.text
    hofx({"obs filters": [CHECK, ASSIGN]})
    assert "obs filters[1]: as in UFO, this runs before the Background Check" in caplog.text


def test_a_filter_that_never_runs_is_told(caplog):
    assert hofx({"obs filters": [CHECK | {"apply at iterations": 1}]}) == [0, 0, 0]
    assert "never runs, as the last iteration is 0" in caplog.text


def test_nothing_moves_past_a_filter_of_ones_own(monkeypatch):
    class Large(Filter):
        def fails(self, screening, chosen):
            return screening.departures > 0.5 * screening.errors

    monkeypatch.setitem(filters.classes, "Large", Large)
    assert hofx({"obs filters": [CHECK, {"filter": "Large"}, ASSIGN]}) == [14, 0, 19]


def test_what_has_no_hofx_is_flagged_between_the_stages():

    obs = ObsSpace(("x",), np.zeros(1), {}, {"ObsValue": np.zeros((1, 1))})
    for more, flag in (({}, 14), (DEFERRED, 15)):
        check = filters.build(filters.parse({"filter": "RejectList"} | more))
        assert screen(obs, np.full((1, 1), np.nan), [check]).flags == flag


# Its neighbours draw the analysis away from the third, which then fails a check that it passed.
Y, AT = np.array([2.0, 2.1, -1.4, 1.9, 2.2, 0.3]), [0, 0, 0, 1, 1, 5]
LIMIT = {"filter": "Background Check", "absolute threshold": 2.25}
BIAS = {
    "variational bc": {"predictors": [{"name": "constant"}]},
    "covariance": {"number of observations": 3, "output file": "variances.nc"},
}


def analysis(loops, **keys):
    b = {"covariance model": "L95Error", "length_scale": 1.0, "standard_deviation": 2.0}
    cost = WINDOW | {"cost type": "3D-Var", "background": zeros(), "background error": b}
    cost["observations"] = [observer(Y, AT, **keys)]
    variational = {"iterations": [{"ninner": 20}] * loops}
    return toyvar.run({"cost function": cost, "variational": variational}, report=False)


def dense(errors, variance=0.0):
    """Return x, β and the departures. An infinite error leaves an observation out."""
    z, h = np.pad(4 * gaussian_matrix(10, 1.0), (0, 1)), np.c_[np.eye(10)[AT], np.ones(6)]
    z[-1, -1] = variance
    weighted = h.T / errors**2
    dz = np.linalg.solve(np.eye(11) + z @ weighted @ h, z @ weighted @ Y)
    return dz[:-1], dz[-1], Y - h @ dz


ALL, FEWER = np.ones(6), np.array([1, 1, np.inf, 1, 1, 1])


def test_a_later_loop_checks_its_own_departures():
    assert_array_equal(np.abs(dense(ALL)[2]) > 2.25, FEWER > 1)
    once = analysis(2, **{"obs filters": [LIMIT]})
    assert_allclose(once["increment"]["x"][0], dense(ALL)[0], atol=1e-9)
    twice = analysis(2, **{"obs filters": [LIMIT | {"apply at iterations": "0,1"}]})
    assert_allclose(twice["increment"]["x"][0], dense(FEWER)[0], atol=1e-9)
    assert twice.summary["cost"][-1]["Jo"] == pytest.approx(sum((dense(FEWER)[2] / FEWER) ** 2) / 2)
    found = twice["observations-obs1"]
    assert not found["EffectiveQC0"].any()
    assert found["EffectiveQC"].values.ravel().tolist() == [0, 0, 19, 0, 0, 0]


def test_after_the_last_loop_a_filter_changes_only_the_final_cost():
    result = analysis(1, **{"obs filters": [LIMIT | {"apply at iterations": "0,1"}]})
    assert_allclose(result["increment"]["x"][0], dense(ALL)[0], atol=1e-9)
    assert result.summary["cost"][-1]["Jo"] == pytest.approx(sum((dense(ALL)[2] / FEWER) ** 2) / 2)
    found = result["observations-obs1"]
    assert not found["EffectiveQC"].any() and found["EffectiveQC1"][2] == 19


def test_beta_and_its_variance_follow_the_last_loop():
    checks = [LIMIT | {"apply at iterations": 1}]
    result = analysis(2, **{"obs filters": checks, "obs bias": BIAS})
    assert result.summary["bias"]["obs1"]["constant"] == pytest.approx([dense(FEWER, 1 / 3)[1]])
    table = read_bias(Path("variances.nc"), None, "")
    assert table.counts == 5 and table.variances["constant"] == pytest.approx(1 / (3 + 5))


def test_the_filter_of_lorenz_95_inflates_at_every_pass():
    errors = np.where(np.abs(Y) > 1.5, 2.0, 1.0)
    errors *= np.where(np.abs(dense(errors)[2]) > 1.5, 2, 1)
    keys = {"obs filtering": {"threshold": 1.5, "inflate obs error": 2}}
    once = np.where(np.abs(Y) > 1.5, 2.0, 1.0)
    assert (errors != once).any()
    assert_allclose(analysis(2, **keys)["increment"]["x"][0], dense(errors)[0], atol=1e-9)


def test_what_is_only_monitored_is_checked_again():
    checks = [{"filter": "Bounds Check", "minvalue": 0, "apply at iterations": 1}]
    found = analysis(2, **{"obs filters": checks, "monitoring only": True})["observations-obs1"]
    assert found["EffectiveQC"].values.ravel().tolist() == [1, 1, 12, 1, 1, 1]


def test_keys_with_no_effect_are_told(caplog):
    keys = {"obs filtering": {"save geovals": True, "filename": "gom.l95"}}
    hofx(keys | {"get values": {"variable change": {"tropopause pressure method": "wmo"}}})
    assert "save geovals: this has no effect" in caplog.text
    assert "variable change: this has no effect" in caplog.text


@pytest.mark.parametrize("update", ["LETKF", "EDA"])
def test_an_ensemble_follows_the_quality_control_of_the_last_loop(update):
    """A rejection that does not depend on H(x) gives the same cycle, whenever it is made."""
    where = [{"variable": "MetaData/location", "maxvalue": 0.3}]
    spreads = []
    for when in (0, 1, 2):
        checks = [{"filter": "RejectList", "where": where, "apply at iterations": when}]
        settings = {
            "cost function.observations.observers.0.obs filters": checks,
            "variational.iterations": [{"ninner": 60}] * 2,
            "ensemble.update": {"name": update}
            | ({"support radius": 20} if update == "LETKF" else {}),
            "ensemble.members": 5,
        }
        scores = short("l96-envar", 3, settings, report=False)["scores"]
        spreads.append(scores["spread_analysis_x"].values)
    assert_allclose(spreads[1], spreads[0], rtol=1e-7)
    assert (spreads[2] < 0.99 * spreads[0]).all()


def test_members_of_an_eda_make_no_checks_of_their_own(monkeypatch):
    flags, analyse = [], Variational.analyse

    def recorded(*arguments):
        analysis = analyse(*arguments)
        flags.append(analysis.observed[0].flags)
        return analysis

    monkeypatch.setattr(Variational, "analyse", recorded)
    check = {"filter": "Background Check", "threshold": 1, "apply at iterations": "all"}
    settings = {
        "cost function.observations.observers.0.obs filters": [check],
        "variational.iterations": [{"ninner": 60}] * 2,
        "ensemble": {"members": 3, "update": {"name": "EDA"}},
    }
    short("l96-envar", 2, settings)
    by_cycle = np.reshape(flags, (2, 4, -1))  # the control, and then each member
    assert by_cycle.any() and (by_cycle == by_cycle[:, :1]).all()
