from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_equal

from toyvar import InputError
from toyvar.obs.files.obt import read_obt, write_obt
from toyvar.obs.space import ObsSpace

HEADER = "2\nObsValue\nObsError\n"
rows = st.tuples(st.integers(0, 2**32), st.floats(0, 0.99), st.floats(-1e9, 1e9) | st.just(np.nan))


@given(st.lists(rows, max_size=5))
def test_a_round_trip_is_exact(table):
    times, locations, values = np.array(table).reshape(-1, 3).T
    obs = ObsSpace(
        ("x",), times.astype(int), {"location": locations}, {"ObsValue": values[:, None]}
    )
    write_obt(Path("a.obt"), obs)
    assert_equal(vars(read_obt(Path("a.obt"))), vars(obs))


def test_columns_go_by_the_header():
    Path("a.obt").write_text(HEADER + "1\n0 2010-01-01T00:00:00Z 0.5 7 0.4\n")
    assert read_obt(Path("a.obt")).groups == {"ObsValue": 7, "ObsError": 0.4}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not an .obt file"),
        ("40\n2010-01-01T00:00:00Z\n1 2", "not an .obt file"),
        (HEADER + "2\n0 2010-01-01T00:00:00Z 0.5 7 0.4\n", "cut short"),
        (HEADER + "1\n0 2010-01-01T00:00:00Z 0.5 7\n", "a.obt:5: expected 5 entries"),
        (HEADER + "1\n0 2010-01-01T00:00:00Z 12 7 1\n", "location 12 is not between 0 and 1"),
    ],
)
def test_faults(text, message):
    Path("a.obt").write_text(text)
    with pytest.raises(InputError, match=message):
        read_obt(Path("a.obt"))
