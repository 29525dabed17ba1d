from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

from toyvar import InputError
from toyvar.course import read_stations
from toyvar.course.scripts import read_cells, scripts


def table(*lines):
    Path("mine.csv").write_text("\n".join(lines), encoding="utf-8")
    return "mine.csv"


@pytest.mark.parametrize(
    ("header", "row", "keys"),
    [
        ("elevation,airTemperature", "304.8,283.15", {}),
        ("Elev,Temp", "304.8,10", {}),
        ("altitude (ft),temperature (degF)", "1000,50", {}),
        ("stationElevation (km),t2m_degC", "0.3048,10", {}),
        ("z,tmpf (degF)", "304.8,50", {"elevation": "z", "temperature": "tmpf"}),
        ("elevation,variable,value,units", "304.8,temperature,10,degC", {}),
    ],
)
def test_headings_and_units(header, row, keys):
    found = read_stations(table(f"time,lat,lon,{header}", f"2001-02-03T04:00Z,5,-6,{row}"), **keys)
    values = [found[name].item() for name in ("lat", "lon", "elevation", "temperature")]
    assert_allclose(values, [5, -6, 304.8, 283.15])
    assert found["time"].values[0] == np.datetime64("2001-02-03T04:00")


def test_gaps_order_and_the_date_line():
    rows = ["02:00Z,-17,179,5,300", "01:00Z,-16,-179,9,301", "03:00Z,-16,-179,9,302"]
    rows += ["04:00Z,-16,-179,9,", "05:00Z,-16,-179,9,-999", "06:00Z,-15,178,,300"]
    found = read_stations(table("time,lat,lon,elevation,t", *(f"2001-02-03T{r}" for r in rows)))
    assert found["temperature"].values.tolist() == [301, 300, 302]
    assert found["lon"].values.tolist() == [181, 179, 181]
    assert found["station"].values.tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    ("header", "row", "words"),
    [
        ("lat,lon,temp", "1,2,3", 'mine.csv has no column .* elevation="..."'),
        ("lat,lon,elevation,warmth", "1,2,3,4", 'warmth.* temperature="..."'),
        ("lat,lon,elevation,temp (hPa)", "1,2,3,4", "no unit of temperature"),
        ("lat,lon,elevation,temp", "1,2,3,", "no row with"),
        ("location,elevation,temp", "0.5,2,3", '"lat" and "lon"'),
    ],
)
def test_a_table_that_will_not_do(header, row, words):
    with pytest.raises(InputError, match=words):
        read_stations(table(f"time,{header}", f"2001-02-03T04:00Z,{row}"))


def test_a_missing_file():
    with pytest.raises(InputError, match=r"nowhere\.csv does not exist"):
        read_stations("nowhere.csv")


def tutorial(csv, monkeypatch):
    """The names that the tutorial leaves, when a student gives it this file."""
    plt.switch_backend("agg")
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))
    (script,) = (path for path in scripts() if path.stem.endswith("your_stations"))
    cells = [cell for cell in read_cells(script) if cell.kind == "code"]
    code = "\n".join(cell.text for cell in cells if cell.tag in ("", "answer"))
    with plt.rc_context():
        exec(code.replace("CSV = None", f"CSV = {str(csv)!r}"), names := {})
    names["scratch"].cleanup()
    return names


@pytest.mark.parametrize(
    ("lat", "lon", "size", "hours"),
    [
        (-17, 180, 4, [0, 6]),
        pytest.param(46, 8, 0.2, [12], marks=pytest.mark.skill),
        pytest.param(0, 0, 80, [0, 24, 96], marks=pytest.mark.skill),
    ],
    ids=["across the date line", "a valley at one time", "half the globe, with a gap"],
)
def test_the_tutorial_finds_the_lapse_rate_in_any_region(lat, lon, size, hours, rng, monkeypatch):
    north, east, z = *rng.uniform(-1, 1, (2, 60)), rng.uniform(0, 2000, 60)
    lines = ["time,latitude,longitude,elevation,temperature (degC)"]
    for hour in hours:
        time = np.datetime64("2010-06-01T00:00") + np.timedelta64(hour, "h")
        values = 20 + 2 * east - 0.008 * z + 0.3 * rng.standard_normal(60)
        rows = zip(
            lat + size * north, (lon + size * east + 180) % 360 - 180, z, values, strict=True
        )
        lines += [",".join(map(str, [time, *row])) for row in rows]
    found = tutorial(table(*lines), monkeypatch)
    assert found["lapse"][-1] == pytest.approx(-8, abs=0.5)
    assert found["score"](found["steps"]) < 1 < found["plain"]
    across = np.nanmean(found["celsius"], axis=0) + 0.008 * z.mean()
    assert_allclose(across[[12, 47]], [18.8, 21.2], atol=0.8)  # the map runs from west to east


@pytest.mark.skill
def test_the_lapse_rates_of_a_real_day(real, monkeypatch):
    found = tutorial(real / "surface-1995" / "assimilated.csv", monkeypatch)
    assert found["means"] == pytest.approx({"night": -6.4, "day": -5.5}, abs=0.05)
    assert found["lapse"][6:].max() == pytest.approx(-4.4, abs=0.05)
    assert found["score"](found["steps"]) == pytest.approx(1.55, abs=0.005)
    assert found["plain"] == pytest.approx(1.62, abs=0.005)
