import numpy as np
import pytest

from support import great_circle, sphere_points
from toyvar import InputError
from toyvar.obs.filters.base import filters, screen
from toyvar.obs.quality import count_flags
from toyvar.obs.space import ObsSpace

OBS = ObsSpace(
    ("brightnessTemperature",),
    np.array([0, 60, 120]),
    {
        "latitude": np.array([-70, 0, np.nan]),
        "longitude": np.array([350.0, 10, 180]),
        "station": np.array(["a", "b", "c"], dtype=object),
    },
    {
        "ObsValue": np.array([[250, 90], [254, 251], [np.nan, 257]]),
        "ObsError": np.array([[1, 1], [1, 1], [3.0, 3]]),
        "PreQC": np.array([[0, -1], [2, 0], [0, np.nan]]),
    },
    (4, 7),
)
CHANNEL_7 = [{"name": "brightness_temperature", "channels": 7}]


def run(*options, obs=OBS):
    return screen(
        obs, np.full(obs.shape, 250.0), [filters.build(filters.parse(each)) for each in options]
    )


def domain(name, **condition):
    return {"filter": "Domain Check", "where": [{"variable": {"name": name}, **condition}]}


@pytest.mark.parametrize(
    ("options", "flags"),
    [
        ({"filter": "PreQC"}, [0, 11, 11, 0, 10, 11]),
        ({"filter": "PreQC", "maxvalue": 3}, [0, 11, 0, 0, 10, 11]),
        ({"filter": "Bounds Check", "minvalue": 100, "maxvalue": 254}, [0, 12, 0, 0, 10, 12]),
        ({"filter": "Background Check", "threshold": 3}, [0, 19, 19, 0, 10, 0]),
        ({"filter": "Background Check", "absolute threshold": 5}, [0, 19, 0, 0, 10, 19]),
        (
            {"filter": "Background Check", "threshold": 3, "filter variables": CHANNEL_7},
            [0, 19, 0, 0, 10, 0],
        ),
        (domain("MetaData/latitude", minvalue=-60), [13, 13, 0, 0, 10, 0]),
        (domain("latitude@MetaData", is_defined=None), [0, 0, 0, 0, 10, 13]),
        (domain("MetaData/longitude", minvalue=-20, maxvalue=20), [0, 0, 0, 0, 10, 13]),
        (domain("MetaData/station", is_not_in=["b"]), [0, 0, 13, 13, 10, 0]),
        (domain("MetaData/longitude", is_in="5-15, 180"), [13, 13, 0, 0, 10, 0]),
        (domain("MetaData/dateTime", maxvalue="1970-01-01T00:01:00Z"), [0, 0, 0, 0, 10, 13]),
        (domain("ObsValue/brightnessTemperature", minvalue=100), [13, 13, 0, 0, 10, 0]),
        (domain("MetaData/station", is_in="a") | {"filter": "RejectList"}, [14, 14, 0, 0, 10, 0]),
    ],
)
def test_flags(options, flags):
    assert run(options).flags.ravel().tolist() == flags


def test_filters_act_in_order_and_the_first_reason_counts():
    inflate = {
        "filter": "Perform Action",
        "action": {"name": "inflate error", "inflation factor": 2},
    }
    screening = run(
        {"filter": "Bounds Check", "minvalue": 100},
        inflate,
        {"filter": "Background Check", "threshold": 1.5},
    )
    assert count_flags(screening.flags) == {
        "passed": 3,
        "missing": 1,
        "out of bounds": 1,
        "background check": 1,
    }
    assert screening.errors[2, 1] == 6 and OBS.groups["ObsError"][2, 1] == 3


def test_thinning(rng):
    places = sphere_points(rng, 20_000)
    obs = ObsSpace(("h",), np.zeros(20_000, dtype=int), places, {"ObsValue": np.zeros((20_000, 1))})
    assert run({"filter": "Thinning", "amount": 0.75}, obs=obs).passed.mean() == pytest.approx(
        0.25, abs=0.01
    )
    kept = run({"filter": "Gaussian Thinning", "horizontal_mesh": 2000}, obs=obs).passed[:, 0]
    assert kept.sum() == pytest.approx(5.1e8 / 2000**2, rel=0.05)
    lat, lon = places["latitude"][kept], places["longitude"][kept]
    assert np.sort(great_circle(lat[:, None], lon[:, None], lat, lon))[:, 1].min() > 1.3e6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"filter": "Backgroud Check"}, 'Did you mean "Background Check"'),
        ({"filter": "Bounds Check"}, 'needs "minvalue" or "maxvalue"'),
        ({"filter": "PreQC", "filter variables": ["wind"]}, 'no variable "wind"'),
        (
            {"filter": "PreQC", "filter variables": [CHANNEL_7[0] | {"channels": "4-5"}]},
            "no channel 5",
        ),
        (domain("MetaData/height", minvalue=0), 'no "MetaData/height"'),
        (domain("MetaData/station", minvalue=0), "holds text"),
    ],
)
def test_faults(options, message):
    with pytest.raises(InputError, match=message):
        run(options)
