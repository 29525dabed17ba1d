"""Arrays, tables and names as users have them."""

import operator

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import toyvar
from support import Twin
from toyvar import extend
from toyvar.core.layout import given_name, stored_name
from toyvar.io.field_reader import open_fields
from toyvar.io.field_writer import write_fields
from toyvar.obs.files.ioda import read_ioda
from toyvar.obs.files.ioda_writer import write_ioda

RING = toyvar.ring(4)
MASKED = np.ma.array([1, 2, 9e36, 4], mask=[0, 0, 1, 0])
NAMES = ["wind (m/s)", "%RH", "(u)", "T ", "a%2Fb", "_%%x", "/", "θ\n"]


def ones():
    return toyvar.fields(RING, x=1.0)


@pytest.mark.parametrize("values", [MASKED, MASKED[None], [MASKED], list(MASKED)])
def test_a_masked_value_is_assigned_as_nan(values):
    f = ones()
    f["x"] = values
    assert_array_equal(f.data, [1, 2, np.nan, 4])
    with pytest.raises(toyvar.InputError, match="NaN"):
        toyvar.analyse(f, np.eye(4), [])


@pytest.mark.parametrize("name", ["add", "sub", "mul", "truediv", "pow"])
def test_a_masked_array_combines_with_fields_on_either_side(name):
    operation, f = getattr(operator, name), 2 * ones()
    plain = np.array([1, 2, np.nan, 4])
    assert_array_equal(operation(MASKED, f)["x"][0], operation(plain, 2.0))
    assert_array_equal(operation(f, MASKED)["x"][0], operation(2.0, plain))
    assert_array_equal(operation(plain, f)["x"][0], operation(plain, 2.0))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.ones(3), r"shape \(3,\) does not fit x, whose \(levels, points\) are \(1, 4\)"),
        ([[1, 2], [3]], "x must be real numbers"),
        ("high", "x must be real numbers"),
        (None, "x must be real numbers"),
        (np.ones(4) * 1j, "x must be real numbers"),
    ],
)
def test_values_that_do_not_fit_a_variable(values, message):
    with pytest.raises(toyvar.InputError, match=message):
        ones()["x"] = values


@pytest.mark.parametrize(
    "container",
    [
        list,
        pd.Series,
        pd.Index,
        pd.Categorical,
        xr.DataArray,
        lambda names: pd.Series(names, dtype="string"),
        lambda names: pd.Series(names, dtype=object),
        lambda names: np.array([each or "" for each in names], dtype="S"),
        lambda names: np.ma.masked_equal([each or "?" for each in names], "?"),
    ],
)
@pytest.mark.parametrize("second", ["EGLL", "10384", None])
def test_station_names_stay_text(container, second):
    where = [{"variable": {"name": "MetaData/station"}, "is_in": ["03772"]}]
    obs = toyvar.observations(
        {"x": [3.0, 3.0]},
        1.0,
        location=[0, 0.25],
        station=container(["03772", second]),
        obs_filters=[{"filter": "RejectList", "where": where}],
    )
    assert obs.metadata["station"].tolist() == ["03772", second or ""]
    assert_allclose(toyvar.analyse(ones(), np.eye(4), obs).state.data, [1, 2, 1, 1])


@pytest.mark.parametrize("bad", [np.nan, np.inf, np.ma.masked])
def test_an_error_that_is_not_finite_leaves_its_observation_out(bad, caplog):
    obs = toyvar.observations({"x": [3.0, 3.0]}, [1.0, bad], location=[0, 0.25])
    assert "NaN or infinite at 1 of 2 places" in caplog.text
    found = toyvar.analyse(ones(), np.eye(4), obs)
    assert_allclose(found.state.data, [2, 1, 1, 1])
    assert found.cost[-1]["nobs"] == 1


@pytest.mark.parametrize("name", NAMES)
def test_any_name_comes_back_from_a_dataset_and_from_a_file(name, tmp_path):
    assert given_name(stored_name(name)) == name
    f = toyvar.fields(RING, **{name: [1, 2, 3, 4], "x": 0})
    assert_array_equal(toyvar.to_xarray(f)[name], [1, 2, 3, 4])
    write_fields(tmp_path / "f.nc", "fields", f)
    with open_fields(tmp_path / "f.nc", RING) as file:
        assert_array_equal(file.read(file.space())[name], [[1, 2, 3, 4]])


def test_a_name_with_a_slash_is_plotted():
    (panel,) = toyvar.plot(toyvar.fields(RING, **{NAMES[0]: [1, 2, 3, 4]})).axes
    assert NAMES[0] in panel.get_ylabel()
    assert_array_equal(panel.lines[0].get_ydata(), [1, 2, 3, 4])


def test_a_name_with_a_slash_goes_through_a_cycle_and_its_report(monkeypatch):
    class Wind(extend.Model):
        def __init__(self, options, geometry):
            super().__init__(options, geometry)
            self.space = toyvar.fields(geometry, **{NAMES[0]: 0}).space

        def forward(self, x):
            return np.roll(x, 1)

    monkeypatch.setitem(extend.models.classes, "Wind", Wind)
    keys = {
        "cost function.model": {"name": "Wind", "tstep": "PT6H"},
        "cost function.analysis variables": NAMES[:1],
        "cost function.observations.observers.0.obs space.simulated variables": NAMES[:1],
        "nature run.initial condition.analytic init.method": "noise",
        "cycling.cycles": 4,
        "cycling.burn in": 0,
        "cycling.save every": 1,
    }
    result = toyvar.run("l96-3dvar", "out", keys)
    error = result["history"][f"analysis_{NAMES[0]}"] - result["history"][f"truth_{NAMES[0]}"]
    rmse = np.sqrt((error**2).mean("point"))
    assert_allclose(result["scores"]["rmse_analysis_wind_(m/s)"], rmse)
    assert (result.out / "scores.png").is_file()


def test_a_name_with_a_slash_comes_back_from_ioda(tmp_path):
    obs = toyvar.observations({NAMES[0]: [1.0]}, 1.0, lat=0, lon=0, **{"ship/buoy": "B"})
    write_ioda(tmp_path / "obs.nc", obs.table, "obs")
    found = read_ioda(tmp_path / "obs.nc")
    assert found.variables == (NAMES[0],)
    assert found.metadata["ship/buoy"] == ["B"]


@pytest.mark.parametrize("name", ["lat", "cell", "level"])
def test_the_name_of_a_coordinate_is_refused(name):
    f = toyvar.fields(toyvar.mesh(162), **{name: 0, "t": np.zeros((2, 162))})
    with pytest.raises(toyvar.InputError, match=f'cannot be named "{name}"'):
        toyvar.to_xarray(f)


@pytest.mark.parametrize("given", [[{"f": 7.5}], [["f"]], ["f", 7.5]])
def test_a_list_of_parameters_holds_only_names(given):
    with pytest.raises(toyvar.InputError, match=r"model aux control: a list holds only names"):
        toyvar.run(Twin("4D-Var").config(), overrides={"cost function.model aux control": given})


def test_an_error_of_zero_at_some_places_leaves_them_out(caplog):
    x = toyvar.fields(toyvar.ring(4), x=0.0)
    obs = toyvar.observations({"x": [2.0, 2.0]}, [1.0, 0.0], location=[0.0, 0.5])
    assert "0 or less at 1 of 2 places" in caplog.text
    assert toyvar.analyse(x, np.eye(4), obs).state.data.tolist() == pytest.approx([1, 0, 0, 0])
