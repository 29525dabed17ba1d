"""Files of observations give the result of the clean file, or are refused with the cause."""

import json
from pathlib import Path

import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

import toyvar
from foreign_files import (
    NOON,
    OBSERVED,
    PLACES,
    PRESSURES,
    atmosphere,
    departures,
    hofx,
    ioda,
    observer,
    table,
    temperature,
)
from toyvar.obs.files import read_observations

ROWS = [
    {"lat": lat, "lon": lon, "p": p, "hpa": p / 100, "t": t, "c": t - 273.15, "f": 1.8 * t - 459.67}
    for lat, lon, p, t in zip(*PLACES.values(), PRESSURES, OBSERVED, strict=True)
]
PLAIN, CELLS = "lat,lon,pressure,airTemperature", "{lat},{lon},{p},{t}"
SECONDS = 1583064000


def written(header, row, *more):
    return table(header, *(row.format(**cells) for cells in ROWS), *more)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("date,time", "2020-03-01,12:00"),
        ("time,date", "1200,20200301"),
        ("Date,Hour", "1 Mar 2020,12"),
        ("year,month,day,hour,minute,second", "2020,3,1,12,0,0"),
        ("YYYY,MM,DD,hh,mm", "2020,03,01,12,00"),
        ("year,doy,hour", "2020,61,12"),
        ("year,month,day,time", "2020,Mar,1,12:00 PM"),
        ("date,time (UTC-05:30)", "2020-03-01,06:30"),
        ("date,time", "2020-03-01,21:00+09:00"),
        ("date,time (UTC-12)", "2020-02-29,24:00"),
        ("time (UTC+9)", "2020-03-01 21:00"),
        (",time", "0,2020-03-01 07:00:00-05:00"),
        ("Unnamed: 0,datetime", "0,2020-03-01T11:59:59.9Z"),
        ("timestamp", str(SECONDS)),
        ("date,hours,Min", "2020-03-01 00:00:00,12,0"),
        ("time,tz", "2020-03-01 14:00,+02:00"),
        ("date,time (UTC+9)", "2020-03-01,21:00+09:00"),
        ("", "2020-03-01 12:00"),
        ("time,timestamp", "2020030112,5"),
        ("time (hours since 2020-03-01)", "12"),
    ],
)
def test_times_in_a_table(header, row):
    obs = read_observations(Path(written(f"{header},{PLAIN}", f"{row},{CELLS}")))
    assert obs.times.tolist() == [SECONDS] * 3 and obs.variables == ("airTemperature",)


SAME = {
    "celsius": lambda: ioda(
        ObsValue__airTemperature=(OBSERVED - 273.15, "degC"),
        ObsError__airTemperature=([2.0] * 3, "degC"),
    ),
    "fahrenheit, with errors in K": lambda: ioda(
        ObsValue__airTemperature=(1.8 * OBSERVED - 459.67, "degF")
    ),
    "kelvin called celsius": lambda: ioda(ObsValue__airTemperature=(OBSERVED, "C")),
    "a variance": lambda: ioda(ObsError__airTemperature=([4.0] * 3, "K2")),
    "errors in another spelling": lambda: ioda(
        ObsError__airTemperature=None, ObsError__air_temperature=([2.0] * 3, None)
    ),
    "hPa": lambda: ioda(MetaData__pressure=(PRESSURES / 100, "hPa")),
    "Pa called hPa": lambda: ioda(MetaData__pressure=(PRESSURES, "hPa")),
    "radians": lambda: ioda(MetaData__latitude=(np.radians(PLACES["latitude"]), "radians")),
    "dates as whole numbers": lambda: ioda(MetaData__dateTime=([2020030112] * 3, None)),
    "headings": lambda: written(
        "time,Lat [deg],lon,pressure (hPa),airTemperature (°F),obs_error/air_temperature",
        NOON + ",{lat},{lon},{hpa},{f},3.6",
    ),
    "suffixes": lambda: written(
        "time,lat,lon,pressure_hPa,air_temperature_degC,Obs Error/Air Temperature",
        NOON + ",{lat},{lon},{hpa},{c},2",
    ),
    "a row of units": lambda: written(
        "time,lat,lon,pressure,airTemperature,ObsError/airTemperature\nUTC,,,mb,degC,K",
        NOON + ",{lat},{lon},{hpa},{c},2",
    ),
    "the long form": lambda: table(
        "time,lat,lon,pressure,variable,value,error,units",
        *(
            f"{NOON},{row['lat']},{row['lon']},{row['p']},airTemperature,{row[key]},{more}"
            for row, key, more in zip(ROWS, "tcf", ("2,K", "2,degC", "3.6,degF"), strict=True)
        ),
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_the_same_departures_and_errors(form):
    found = hofx(obs=observer(SAME[form]()))["observations-obs"]
    assert_allclose(found["ombg"], 1, atol=1e-6)
    assert_allclose(found["EffectiveError"], 2)


def test_where_both_have_one_unit_the_yaml_is_in_it():
    data = (atmosphere() - 273.15).assign_coords(level=atmosphere()["level"])
    data["t"].attrs["units"] = "degC"
    check = {"obs filters": [{"filter": "Bounds Check", "minvalue": -20}]}
    found = hofx(data, obs=observer(SAME["celsius"]()) | check)["observations-obs"]
    assert_allclose(found["ObsValue"].values.ravel(), OBSERVED - 273.15)
    assert found["EffectiveQC"].values.ravel().tolist() == [0, 0, 12]


def test_files_of_one_obs_space_may_differ_in_units():
    obs = observer(
        [ioda("a.nc", MetaData__dateTime=([1] * 3, f"s since {NOON}")), SAME["headings"]()]
    )
    assert_allclose(departures(obs=obs), [1] * 6, atol=1e-6)


@pytest.mark.parametrize(
    ("cells", "message", "units"),
    [
        ("{lat},{lon},{hpa},{t}", "may be in hPa.*units: {pressure: hPa}", {"pressure": "hPa"}),
        (
            "{lat},{lon},{p},{c}",
            "impossible in K.*units: {airTemperature: degC}",
            {"airTemperature": "degC"},
        ),
    ],
)
def test_unstated_units_are_refused_and_a_key_settles_them(cells, message, units):
    file = written(f"time,{PLAIN}", f"{NOON},{cells}")
    with pytest.raises(toyvar.InputError, match=message):
        hofx(obs=observer(file))
    assert_allclose(departures(obs=observer(file, units=units)), 1, atol=1e-6)


@pytest.mark.parametrize(
    "row",
    [
        *(
            f"40,30,50000,{mark}"
            for mark in ("-999", "-9999.0", "9999", "999.9", "-99.9", "1e20", "inf", "M", "12.5")
        ),
        "40,30,-999,250",
        "999,30,50000,250",
        "40,-999,50000,250",
    ],
)
def test_a_missing_or_impossible_number_is_left_out(row):
    found = hofx(obs=observer(written(f"time,{PLAIN}", f"{NOON},{CELLS}", f"{NOON},{row}")))
    assert_allclose(found["observations-obs"]["ombg"].values.ravel(), [1, 1, 1, np.nan])
    assert found.summary["observations"]["obs"]["flags"]["passed"] == 3


def test_nines_that_can_be_values_are_kept():
    rows = [
        f"{NOON},1,2,{row}" for row in ("99999,99999,9999,99,-999,-999", "3,85000,8000,20,-800,1")
    ]
    obs = read_observations(
        Path(table("time,lat,lon,station,pressure,height,rh (%),flux,ozone", *rows))
    )
    assert_equal(obs.groups["ObsValue"][0], [9999, 99, -999, np.nan])
    assert obs.metadata["station"][0] == obs.metadata["pressure"][0] == 99999


def test_stated_missing_values_take_the_place_of_the_guess():
    file = written(f"time,{PLAIN}", f"{NOON},{CELLS}", f"{NOON},40,30,50000,300")
    assert np.isnan(departures(obs=observer(file, **{"missing values": [300]}))[3])


def test_an_infinite_error_and_an_impossible_latitude_cost_one_report_each():
    file = ioda(
        ObsError__airTemperature=([1, np.inf, 1], "K"), MetaData__latitude=([40, 20, 95.0], None)
    )
    found = hofx(obs=observer(file))["observations-obs"]
    assert np.isfinite(found["EffectiveError"]).values.ravel().tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        (
            f"time,{PLAIN},air_temperature",
            f"{NOON},{CELLS},1",
            '"airTemperature" and "air_temperature"',
        ),
        (
            f"time,{PLAIN},ObsValue/airTemperature",
            f"{NOON},{CELLS},1",
            "two columns for one variable",
        ),
        (f"time (JST),{PLAIN}", f"2020-03-01 21:00,{CELLS}", r"time zone .*UTC\+09:00"),
        (f"date,time,{PLAIN}", f"2020-03-01,12,{CELLS}", "obs.csv:2: .*hours or minutes"),
        (f"yy,month,day,{PLAIN}", f"20,3,1,{CELLS}", "needs its century"),
        ("time,lon,lat,h", NOON + ",{lat},1{lon},1", "3 values of latitude are past 90"),
        ("time,location,x", NOON + ",20,1", "location are not from 0 to 1"),
    ],
)
def test_a_table_that_is_ambiguous(header, row, message):
    with pytest.raises(toyvar.InputError, match=message):
        read_observations(Path(written(header, row)))


def test_columns_that_are_passed_over_are_named_and_filters_can_use_them(caplog):
    caplog.set_level("INFO", "toyvar")
    file = written(f"time,{PLAIN},elevation (km),error", f"{NOON},{CELLS},{{lon}}e-2,1")
    where = [{"variable": {"name": "MetaData/elevation"}, "minvalue": 700}]
    found = hofx(obs=observer(file) | {"obs filters": [{"filter": "RejectList", "where": where}]})
    assert found["observations-obs"]["EffectiveQC"].values.ravel().tolist() == [0, 0, 14]
    assert "the columns elevation, error are not simulated" in caplog.text


def test_a_heading_with_its_unit_still_names_its_column():
    file = written("time,lat,lon,pressure,temp_K", f"{NOON},{CELLS}")
    obs = observer(file, {"model variables": {"temp_K": "t"}}, "temp_K")
    assert_allclose(departures(obs=obs), 1)


def test_a_table_on_the_ring():
    obs = read_observations(Path(table("time,location,x,ObsError/x", f"{NOON},0.25,3,0.5")))
    assert_equal(
        (obs.metadata, obs.groups), ({"location": [0.25]}, {"ObsValue": [[3]], "ObsError": [[0.5]]})
    )


def test_repeats_are_counted(caplog, command):
    again = f"{NOON},{CELLS}".format(**ROWS[0])
    file = written(
        f"time,{PLAIN}", f"{NOON},{CELLS}", again, again, again.replace("80000", "70000")
    )
    assert hofx(obs=observer(file)).summary["observations"]["obs"]["repeats"] == 2
    assert "2 reports repeat others" in caplog.text
    assert json.loads(command("inspect", file, "--json"))["repeats"] == 2


def test_the_repeats_of_a_real_archive(real, command):
    found = json.loads(command("inspect", real / "surface-1995" / "assimilated.csv", "--json"))
    assert (found["locations"], found["repeats"]) == (18597, 2710)


def test_a_report_in_two_formats_is_taken_once():
    single = ioda(
        MetaData__longitude=(np.float32([30.1, 60.2, 90.3]) - 360, None),
        ObsValue__airTemperature=(np.float32(OBSERVED), "K"),
    )
    rows = [
        f"{NOON},{CELLS},2".format(**r | {"lon": r["lon"] + k / 10}) for k, r in enumerate(ROWS, 1)
    ]
    assert (
        len(
            departures(
                obs=observer([table(f"time,{PLAIN},ObsError/airTemperature", *rows), single])
            )
        )
        == 3
    )


@pytest.mark.parametrize("along", [("Location", "Level"), ("Level",)])
def test_profiles_with_a_dimension_of_levels(along):
    with netCDF4.Dataset(ioda(MetaData__pressure=None, ObsValue__airTemperature=None), "a") as file:
        file.createDimension("Level", 3)
        name = "MetaData/pressure" if len(along) == 2 else "Level"
        pressure = file.createVariable(name, "f8", along)
        pressure.units, pressure[:] = "hPa", np.broadcast_to(PRESSURES / 100, pressure.shape)
        values = temperature(PRESSURES, *np.array([*PLACES.values()])[..., None]) + 1
        file.createVariable("ObsValue/airTemperature", "f8", ("Location", "Level"))[:] = values
    found = hofx(obs=observer("obs.nc"))["observations-obs"]
    assert_allclose(found["ombg"].values.ravel(), [1] * 9)
    assert_allclose(found["EffectiveError"], 2)


def test_whole_numbers_are_written_as_such():
    numbers = np.ma.masked_equal(np.int32([7, 0, 9]), 0)
    obs = observer(ioda(MetaData__station=(numbers, None), MetaData__id=([2**40] * 3, None)))
    obs["obs space"]["obsdataout"] = {"obsfile": "out.nc"}
    hofx(obs=obs)
    with netCDF4.Dataset("out.nc") as file:
        station, large = (file[f"MetaData/{name}"][:] for name in ("station", "id"))
    assert (station.dtype, station.tolist()) == (np.int32, [7, None, 9])
    assert (large.dtype, large[0]) == (np.int64, 2**40)


def test_an_alias_file_pairs_the_variables():
    Path("names.yaml").write_text("variable maps:\n- {name: airTemperature, alias: warmth}\n")
    data = atmosphere().rename(t="warmth").assign(t=atmosphere()["t"] + 5)
    obs = observer(ioda(), {"observation alias file": "names.yaml"})
    assert_allclose(departures(data, obs=obs), 1)


@pytest.mark.parametrize(("method", "share"), [("linear", 5 / 35), ("nearest-neighbor", 0)])
def test_other_methods_of_interpolation(method, share):
    low, high = (temperature(p, 40, 30) for p in (85000, 50000))
    found = departures(obs=observer(ioda(), {"interpolation method": method}))
    assert found[0] == pytest.approx(OBSERVED[0] - low - share * (high - low))


@pytest.mark.parametrize("mark", ["-99.9", "99.9", "-273.15"])
def test_marks_in_celsius(mark):
    rows = NOON + ",{lat},{lon},{p},{c}", f"{NOON},40,30,50000,{mark}"
    file = written("time,lat,lon,pressure,airTemperature (C)", *rows)
    assert_allclose(departures(obs=observer(file)), [1, 1, 1, np.nan])


@pytest.mark.parametrize("bound", [400, 40000])
def test_a_bound_on_a_pressure_in_hpa_is_in_either_unit(bound):
    where = [{"variable": {"name": "MetaData/pressure"}, "minvalue": bound}]
    obs = observer(SAME["hPa"]()) | {"obs filters": [{"filter": "Domain Check", "where": where}]}
    assert hofx(obs=obs)["observations-obs"]["EffectiveQC"].values.ravel().tolist() == [0, 0, 13]


@pytest.mark.parametrize("cells", ["{lat},{lon},{p},{c}", "{lat},{lon},{hpa},{t}"])
def test_a_later_file_with_no_units_must_fit_the_first(cells):
    later = written(f"time,{PLAIN},ObsError/airTemperature", f"{NOON},{cells},2")
    with pytest.raises(toyvar.InputError, match=r"obs\.csv has no unit"):
        hofx(obs=observer([ioda(), later]))
