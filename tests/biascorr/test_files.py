from pathlib import Path

import netCDF4
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from toyvar import InputError
from toyvar.apps.inspection import describe_file
from toyvar.biascorr.files import read_bias
from toyvar.biascorr.files.table import BiasTable
from toyvar.biascorr.files.ufo import write_ufo
from toyvar.biascorr.options import BiasOptions
from toyvar.biascorr.varbc import ObsBias
from toyvar.obs.space import ObsSpace

NAMES = ["sensorScanAngle_order_1", "constant", "emissivityJacobian"]
GSI = """\
    1 amsua_n19    4   0.42E+00   0.48E+06   999
   1.5 0 0 0 0 0 0 -0.25 0 0
   0 3.5
    2 amsua_n19    2   0.23E+00   0.51E+06   999
   2.5 0 0 0 0 0 0 -0.75 0 0
   0 4.5
"""
EXPECTED = [[4.5, 3.5, np.nan], [2.5, 1.5, np.nan], [-0.75, -0.25, np.nan]]


def coefficients(path):
    table = read_bias(Path(path), None, "any")
    return table.matched(table.coefficients, NAMES, [2, 4, 7])


def test_the_older_layout_is_matched_by_name():
    with netCDF4.Dataset("old.nc", "w") as file:
        file.createDimension("npredictors", 3)
        file.createDimension("nchannels", 2)
        names = np.array(["emissivity", "scan_angle", "constant"], dtype=object)
        file.createVariable("predictors", str, ["npredictors"])[:] = names
        file.createVariable("channels", "i4", ["nchannels"])[:] = [4, 2]
        table = file.createVariable("bias_coefficients", "f4", ["npredictors", "nchannels"])
        table[:] = [[-0.25, -0.75], [3.5, 4.5], [1.5, 2.5]]
    assert_allclose(coefficients("old.nc"), EXPECTED)
    assert describe_file(Path("old.nc"))["kind"] == "bias"


@pytest.mark.parametrize(
    "saved",
    [
        GSI.encode(),
        GSI.replace("\n", "\r\n\r\n").encode("utf-16"),
        ("Coefficients, été 2020\n" + GSI.upper()).encode("cp1252"),
        GSI.replace(".", ",").replace(" ", ";").encode("utf-8-sig"),
    ],
)
def test_gsi_text_as_it_is_saved(saved):
    Path("satbias_in").write_bytes(saved)
    assert_allclose(coefficients("satbias_in"), EXPECTED)
    assert describe_file(Path("satbias_in"))["sensors"] == {"amsua_n19": {"channels": 2}}


def test_real_gsi_files(real):
    table = read_bias(real / "satbias_crtm_in", "amsua_n15", "")
    assert_allclose(
        table.matched(table.coefficients, NAMES, [2]).T, [[-1.683439, 1.630348, -0.008885]]
    )
    table = read_bias(real / "satbias_crtm_pc", None, "AMSUA_N15")
    assert_allclose(
        table.matched(table.variances, NAMES, [1]).T, [[2.145681e-3, 4.532483e-4, 1.138187e-6]]
    )
    assert table.column(table.counts, [3]) == 5432
    with pytest.raises(InputError, match=r'no sensor "amsua"\. Name one'):
        read_bias(real / "satbias_crtm_in", None, "amsua")


@given(st.lists(st.integers(1, 9000), min_size=1, unique=True), st.booleans(), st.randoms())
def test_what_is_written_is_read_in_any_order(channels, as_variables, random):
    keys = [f"variable{c}" for c in channels] if as_variables else channels
    values = np.array([[random.uniform(-5, 5) for _ in keys] for _ in NAMES])
    by_name = dict(zip(NAMES, values, strict=True))
    write_ufo(Path("b.nc"), BiasTable(keys, by_name, by_name, np.arange(len(keys))), "")
    table = read_bias(Path("b.nc"), None, "")
    assert (table.matched(table.variances, NAMES[::-1], keys[::-1]) == values[::-1, ::-1]).all()


@given(st.integers(0, len(GSI) - 5), st.text("0123456789 .,eE-x\n;", max_size=3))
def test_damaged_gsi_text_is_read_or_refused(place, junk):
    Path("damaged").write_text(GSI[:place] + junk + GSI[place + 2 :])
    try:
        assert coefficients("damaged").shape == (3, 3)
    except InputError as error:
        assert "damaged" in str(error)


def test_a_file_that_is_cut_short():
    Path("cut").write_text(GSI[:-8])
    with pytest.raises(InputError, match="cut:4: channel 2 of amsua_n19 is cut short"):
        coefficients("cut")


def prior(lists, obs, **more):
    """Return β and its variances, from a file with these lists of two keys."""
    with netCDF4.Dataset("b.nc", "w") as file:
        file.createDimension("Record", 1)
        file.createDimension("Variable", 2)
        for name, keys in lists.items():
            kind = str if isinstance(keys[0], str) else "i4"
            file.createVariable(name, kind, ["Variable"])[:] = np.array(keys, dtype=object)
        for group, values in (("BiasCoefficients", [0.5, -2]), ("BiasCoefficientErrors", [3, 4])):
            file.createGroup(group).createVariable("constant", "f4", ["Record", "Variable"])[0] = (
                values
            )
    options = {"predictors": [{"name": "constant"}], "input file": "b.nc", **more}
    options["covariance"] = {"prior": {"input file": "b.nc"}}
    bias = ObsBias(BiasOptions.model_validate(options), "", obs, None, None)
    return [*bias.coefficients[0], *bias.variance.analysis[0]]


@pytest.mark.parametrize("name", ["Variables", "variables"])
@pytest.mark.parametrize("scale", ["Variable", "Channel"])
def test_with_no_channels_names_are_matched_and_not_the_scale(name, scale, caplog):
    obs = ObsSpace(("windEastward", "airTemperature"), np.zeros(0), {})
    lists = {scale: [0, 1], name: ["air_temperature", "windEastward"]}
    assert prior(lists, obs) == [-2, 0.5, 4, 3] and not caplog.text


def test_with_channels_their_numbers_are_matched(caplog):
    obs, names = ObsSpace(("tb",), np.zeros(0), {}, channels=(1, 2)), {"Variables": ["a", "b"]}
    assert prior(names | {"Channel": [0, 0], "sensorChannelNumber": [2, 1]}, obs) == [-2, 0.5, 4, 3]
    assert not caplog.text
    assert prior({"Channel": [1, 2], "sensorChannelNumber": [2, 1]}, obs) == [0.5, -2, 3, 4]
    assert "Channel and sensorChannelNumber differ" in caplog.text


def test_channels_are_anchors_only_beside_their_variable(caplog):
    obs, lists = ObsSpace(("tb",), np.zeros(0), {}, channels=(1, 2)), {"Channel": [1, 2]}
    assert prior(lists, obs, channels=2, **{"variables without bc": ["tb"]})[:2] == [0.5, 0]
    assert prior(lists, obs, channels=2)[:2] == [0.5, -2] and "has no effect" in caplog.text


def test_variables_are_written_where_ufo_looks_for_them():
    write_ufo(Path("b.nc"), BiasTable(["u", "v"], {"constant": np.ones(2)}), "")
    with netCDF4.Dataset("b.nc") as file:
        assert list(file["Variables"][:]) == ["u", "v"]


def from_gsi(predictors, **covariance):
    Path("satbias_in").write_text(GSI)
    options = {"predictors": [{"name": name} for name in predictors], "input file": "satbias_in"}
    obs = ObsSpace(("brightnessTemperature",), np.zeros(0), {}, channels=(2, 4))
    options["covariance"] = covariance
    return ObsBias(BiasOptions.model_validate(options), "", obs, None, None)


@pytest.mark.parametrize(("count", "expected"), [(0, 10), (500, 1e-6)])
def test_zero_variances_with_no_count_are_a_cold_start(count, expected, caplog):
    records = f"1 amsua_n19 2 {count}\n{'0 ' * 12}\n2 amsua_n19 4 90\n{'0.5 ' * 12}\n"
    Path("satbias_pc").write_text(records)
    bias = from_gsi(["constant"], prior={"input file": "satbias_pc"})
    assert_allclose(bias.variance.background(np.ones((5, 2))), [[expected, 0.55 + 1e-6]])
    assert ("channel 2. They start cold" in caplog.text) == (count == 0)


def test_a_predictor_that_was_dropped_is_named_unless_it_is_zero(caplog):
    from_gsi(["constant"])
    assert "coefficients for emissivityJacobian, sensorScanAngle, which" in caplog.text
