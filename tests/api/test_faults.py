"""Arguments that do not fit together are refused, with a message that names one of them."""

import re

import numpy as np
import pytest

import toyvar

RING = toyvar.ring(8)
MODEL = toyvar.model("L95", RING, tstep="PT1H")
STATE, B = toyvar.fields(RING, x=np.arange(8.0)), np.eye(8)
MEMBERS = toyvar.fields(RING, x=np.sin(np.arange(24.0)).reshape(1, 8, 3))
OBS = toyvar.observations({"x": [1.0]}, 1, location=0.5, hours=4)
WEAK = {"cost_type": "4D-Weak", "model_error": B}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"model": None, "model_error": B}, '"model" is missing'),
        ({"model": None, "parameters": {"f": 1}}, "parameters: needs 4D-Var"),
        ({"model": None, "inner_model": MODEL}, "inner_model needs 4D-Var"),
        ({"subwindow": "PT2H"}, '"model error" is missing'),
        ({"model_error": B, "subwindow": "PT4H"}, "subwindow: must divide the window"),
        ({"model_error": B, "subwindow": "PT90M"}, "subwindow: PT1H30M is not a multiple"),
        ({"parameters": {"g": 1}}, 'parameters: L95 has no parameter "g"'),
        ({"parameters": 1}, "parameters must be a dict"),
        ({"minimizer": "SaddlePoint"}, 'minimizer: SaddlePoint .* "model error"'),
        ({"inner_model": [MODEL, None]}, "inner_model lists 2 models"),
    ],
)
def test_analyse(keywords, message):
    with pytest.raises(toyvar.InputError, match=message):
        toyvar.analyse(STATE, B, OBS, **{"model": MODEL} | keywords)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"cost_type": "5D-Var"}, "cost type: no cost type named"),
        ({"cost_type": "4D-Weak"}, '"model error" is missing'),
        ({"model_error": B}, "model error: belongs to 4D-Weak"),
        (WEAK | {"subwindow": "PT3H"}, "subwindow: must divide the window"),
        ({"window": "PT90M"}, "window: PT1H30M is not a multiple"),
        ({"shift": "PT2H"}, "shift: must be the window's length"),
        ({"cost_type": "4D-Var", "shift": "PT5H"}, "shift: is longer than the window"),
        ({"cycles": 10**9}, "cycles: the last window"),
        ({"start": "9999-12-31T23:00"}, "window: .* after the year 9999"),
        ({"method": "OI"}, "has no use for B"),
        ({"climate": {}}, "has no use for climate"),
        ({"support_radius": 2}, "support_radius needs an `ensemble`"),
        ({"ensemble": MEMBERS, "inflation": 1.1}, "inflation: expected a section"),
        ({"ensemble": MEMBERS, "update": np.add, "support_radius": 2}, "support_radius belongs"),
    ],
)
def test_cycle(keywords, message):
    with pytest.raises(toyvar.InputError, match=message):
        toyvar.cycle(STATE, B, OBS, **{"model": MODEL, "window": "PT4H"} | keywords)


def test_letkf():
    with pytest.raises(toyvar.InputError, match="support radius: must be greater than 0"):
        toyvar.letkf(MEMBERS, OBS, 0)


def test_a_minimizers_keyword_is_not_ignored_by_another_method(caplog):
    keywords = {"model": MODEL, "window": "PT6H", "outer_loops": 2}
    toyvar.cycle(STATE, B, OBS, **keywords)
    assert not caplog.messages
    toyvar.cycle(STATE, B, OBS, method="Kalman filter", **keywords)
    assert caplog.messages == ["toyvar.cycle: outer_loops is not used, as no J is minimized."]


@pytest.mark.parametrize(
    "use",
    [
        lambda members: toyvar.chain(STATE, toyvar.block("Ensemble"), ensemble=members),
        lambda members: toyvar.compare_covariances(B, members.data, background=STATE),
        lambda members: toyvar.cycle(
            STATE, B, OBS, model=MODEL, window="PT6H", ensemble=members, support_radius=4
        ),
    ],
)
def test_a_doubtful_member_gets_a_warning(use, rng, caplog):
    members = STATE.with_data(8 + rng.standard_normal((8, 6)))
    use(members)
    assert not caplog.messages
    members.data[:, 4] = members.data[:, 1]
    use(members)
    assert re.search("member 4 of .* is a copy of member 1", caplog.text)
    members.data[:, 2] = 0
    use(members)
    assert re.search("x in member 2 .* never have been filled", caplog.text)
