import json
from pathlib import Path

import netCDF4
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_equal

from toyvar import InputError
from toyvar.obs.channels import parse_channels
from toyvar.obs.files import read_observations
from toyvar.obs.files.ioda_writer import write_ioda
from toyvar.obs.space import NO_TIME

REAL = {
    "amsua_n19.20211211T210000Z.nc4": "2021-12-11T21",
    "scatwind.20211211T210000Z.nc4": "2021-12-11T21",
    "sondes_q_hofx_2020121500_m.nc4": "2020-12-14T2",
    "odb_sonde.v3.hdf": "20",
    "chl.v1.nc": "2018-04-15",
}
NOON = 1262347200  # 2010-01-01T12:00:00Z


@pytest.mark.parametrize("name", REAL)
def test_real_files_have_the_counts_that_netcdf4_gives(name, real, command):
    found = json.loads(command("inspect", real / name, "--json"))
    with netCDF4.Dataset(real / name) as file:
        flat = {
            key.split("@")[0]: v for key, v in file.variables.items() if key.endswith("@ObsValue")
        }
        values = {key: v[:] for key, v in (flat or file["ObsValue"].variables).items()}
    assert {key: counts["valid"] for key, counts in found["variables"].items()} == {
        k: v.count() for k, v in values.items()
    }
    assert found["locations"] == len(next(iter(values.values())))
    assert found["first"].startswith(REAL[name])


@pytest.mark.parametrize("name", REAL)
def test_writing_loses_nothing(name, real):
    obs = read_observations(real / name)
    write_ioda(Path("copy.nc"), obs, "copy")
    assert_equal(
        vars(read_observations(Path("copy.nc"))) | {"units": {}}, vars(obs) | {"units": {}}
    )


def test_what_is_written_has_only_the_types_that_ioda_reads():
    Path("obs.csv").write_text(
        "time,latitude,longitude,pressure,station,station name,airTemperature,error\n"
        "2020-01-01T00:00:00Z,10,20,85000,41001235,Oslo,280.1,1\n"
        "2020-01-01T00:00:00Z,11,21,50000,41001237,Bodø,,1\n",
        encoding="utf-8",
    )
    obs = read_observations(Path("obs.csv"))
    more = {"ombg": np.full(obs.shape, 1e200), "EffectiveQC": np.zeros(obs.shape)}
    write_ioda(Path("out.nc"), obs.with_groups(**more), "out")
    with netCDF4.Dataset("out.nc") as file:
        held = [v for group in (file, *file.groups.values()) for v in group.variables.values()]
        assert {variable.dtype for variable in held} == {str, *map(np.dtype, ("i4", "i8", "f4"))}
        for owner in (file, *held):
            for value in map(np.asarray, vars(owner).values()):
                assert value.dtype.kind == "U" or value.dtype in ("i4", "i8", "f4", "f8")
        assert file["MetaData/latitude"].dtype == "f4"
        assert file["MetaData/station"][:].tolist() == [41001235, 41001237]
        values = file["ObsValue/airTemperature"]
        assert values[:].tolist() == [np.float32(280.1), None]
        assert values._FillValue == np.float32(0.99 * float(np.finfo(np.float32).min))
        assert file["ombg/airTemperature"][:].mask.all()


def test_a_file_in_double_precision_keeps_its_digits():
    with netCDF4.Dataset("old.nc", "w") as file:
        file.createDimension("Location", 2)
        for name in ("MetaData/latitude", "MetaData/longitude", "MetaData/dateTime"):
            file.createVariable(name, "f8", ["Location"])[:] = 0.1
        file["MetaData/dateTime"].units = "seconds since 1970-01-01T00:00:00Z"
        values = file.createVariable("ObsValue/h", "f8", ["Location"], fill_value=-3.3687953e38)
        values[:] = 0.1, -3.3687953e38
    assert_equal(read_observations(Path("old.nc")).groups["ObsValue"], [[0.1], [np.nan]])


def version_1(file):
    file.date_time = np.int32(2010010106)
    file.createDimension("nlocs", 2)
    columns = {
        "latitude@MetaData": [10, 20],
        "longitude@MetaData": [350, 5],
        "time@MetaData": [6, 6.5],
    }
    columns |= {"tb_3@ObsValue": [1, 3], "tb_12@ObsValue": [2, -3.3687953e38]}
    for name, values in columns.items():
        file.createVariable(name, "f4", "nlocs")[:] = values


def grouped(file, location, channel):
    file.createDimension(location, 2)
    file.createDimension(channel, 2)
    file.createVariable(channel, "i4", channel)[:] = [3, 12]
    file.createVariable("MetaData/latitude", "f4", location)[:] = [10, 20]
    file.createVariable("MetaData/longitude", "f4", location)[:] = [350, 5]
    file.createVariable("ObsValue/tb", "f4", (location, channel), fill_value=-9)[:] = [
        [1, 2],
        [3, -9],
    ]


def version_2(file):
    grouped(file, "nlocs", "nchans")
    file.createVariable("MetaData/datetime", str, "nlocs")[:] = np.array(
        ["2010-01-01T12:00:00Z", "2010-01-01T12:30:00Z"], dtype=object
    )


def version_3(file):
    grouped(file, "Location", "Channel")
    times = file.createVariable("MetaData/dateTime", "i8", "Location")
    times.units, times[:] = "minutes since 2010-01-01 13:00:00", [-60, -30]


def assert_is_the_sample(obs):
    assert (obs.variables, obs.channels) == (("tb",), (3, 12))
    assert_equal(obs.times, [NOON, NOON + 1800])
    assert_equal(obs.groups["ObsValue"], [[1, 2], [3, np.nan]])
    assert_equal(obs.metadata["longitude"], [350, 5])


@pytest.mark.parametrize("fill", [version_1, version_2, version_3])
def test_every_version_gives_the_same_table(fill):
    with netCDF4.Dataset("a.nc", "w") as file:
        fill(file)
    assert_is_the_sample(read_observations(Path("a.nc")))


CSV = [
    "time,lat,lon,tb_3,tb_12\n2010-01-01T12:00:00Z,10,350,1,2\n2010-01-01T12:30:00Z,20,5,3,\n",
    "My data\n\nLatitude;Longitude;dateTime;ObsValue/tb_3;tb_12@ObsValue;\r\n"
    "10,0;350;2010-01-01 12:00;1,000;2;\r\n"
    ";;;;;\r\n20;5;2010-01-01 12:30;3;NaN;\r\n",
]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", CSV)
def test_csv(text, encoding):
    Path("a.csv").write_bytes(text.encode(encoding))
    assert_is_the_sample(read_observations(Path("a.csv")))


def test_csv_in_long_form():
    Path("a.csv").write_text(
        "time,lat,lon,variable,value,error,site\n2010-01-01T12:00Z,1,2,h,5,0.5,Oslo\n,3,4,u,6,2,Lima\n"
    )
    obs = read_observations(Path("a.csv"))
    assert_equal(
        obs.groups,
        {"ObsValue": [[5, np.nan], [np.nan, 6]], "ObsError": [[0.5, np.nan], [np.nan, 2]]},
    )
    assert obs.metadata["site"].tolist() == ["Oslo", "Lima"]
    assert obs.times.tolist() == [NOON, NO_TIME]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n", "no header has latitude and longitude"),
        ("lat,lon,h\n1,2,3\n", 'no column "time"'),
        ("time,lat,lon,h\n2010-01-01,1,2\n", "a.csv:2: expected 4 cells"),
        ("time,lat,lon,h\n01/02/2010,1,2,3\n", "a.csv:2: .*day or the month first"),
        ("time,lat,lon,h\n2010-01-01,100,2,3\n", "past 90"),
        ("time,lat,lon,h\n2010-01-01,1,2,3\n2010-01-01,1,2,3O\n", 'a.csv:3: "3O" is not a number'),
        ('time,lat,lon,h\n2010-01-01,1,2,"5,123"\n', "thousands separator"),
    ],
)
def test_csv_faults(text, message):
    Path("a.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_observations(Path("a.csv"))


def test_files_that_are_cut_short_or_of_another_kind(real, command):
    data = (real / "odb_sonde.v3.hdf").read_bytes()
    for size, message in ((len(data) // 2, "cut short"), (0, "is empty")):
        Path("cut.nc").write_bytes(data[:size])
        assert message in command("inspect", "cut.nc", status=2)
    Path("text.nc").write_text("hello")
    assert "not a netCDF" in command("inspect", "text.nc", status=2)
    with pytest.raises(InputError, match="not an IODA observation file"):
        read_observations(real / "eraint_uvz.nc")
    ensemble = json.loads(command("inspect", real / "era5-members.nc", "--json"))
    assert (ensemble["kind"], ensemble["members"], ensemble["points"]) == (
        "ensemble",
        10,
        59 * 120 + 2,
    )


@given(st.lists(st.tuples(st.integers(0, 50), st.integers(0, 4)), min_size=1, max_size=4))
def test_channel_lists(ranges):
    text = ", ".join(f"{first}-{first + more}" if more else str(first) for first, more in ranges)
    assert parse_channels(text) == tuple(
        sorted({n for a, more in ranges for n in range(a, a + more + 1)})
    )


@pytest.mark.parametrize("text", ["", "4-1", "1-", "a", "1-999999999", "1.5"])
def test_what_is_not_a_channel_list(text):
    with pytest.raises(ValueError):
        parse_channels(text)
