from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import BEGIN, HOUR
from toyvar.core import time


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("PT1H30M", 5400), ("PT06H", 21600), ("P1DT1S", 86401), ("-PT3H", -10800), ("PT1.5H", 5400)],
)
def test_durations(text, seconds):
    assert time.parse_duration(text) == timedelta(seconds=seconds)


@pytest.mark.parametrize("text", ["P", "PT", "6H", "P1M", "P1H", "PT0.5S", 6, "P1DT"])
def test_what_is_not_a_duration(text):
    with pytest.raises(ValueError, match=str(text)):
        time.parse_duration(text)


@given(st.integers(-(10**9), 10**9))
def test_durations_survive_a_round_trip(seconds):
    duration = timedelta(seconds=seconds)
    assert time.parse_duration(time.format_duration(duration)) == duration


@pytest.mark.parametrize(
    "text",
    ["2010-01-01T06:00:00Z", "2010-01-01 06:00", "20100101T060000Z", "2010-01-01T07:00+01:00"],
)
def test_dates(text):
    assert time.parse_date(text) == datetime(2010, 1, 1, 6)


def test_a_window_holds_its_end_and_not_its_beginning():
    seconds = time.to_seconds(BEGIN) + np.array([0, 1, 3600, 3601])
    assert time.Window(BEGIN, BEGIN + HOUR).holds(seconds).tolist() == [False, True, True, False]


@given(st.integers(1, 50), st.integers(-20, 300))
def test_the_nearest_slot_is_the_earlier_one_in_a_tie(step, offset):
    slots = time.Slots(BEGIN, timedelta(seconds=step), 5)
    expected = min(range(5), key=lambda slot: abs(slot * step - offset))
    assert slots.nearest(np.array([time.to_seconds(BEGIN) + offset])) == expected
