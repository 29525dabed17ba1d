import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

from support import BEGIN, HOUR, great_circle
from toyvar.core.time import Window, parse_date
from toyvar.obs.files import read_observations
from toyvar.obs.networks.base import networks


def network(name, variables=("h",), **options):
    options = {key.replace("_", " "): value for key, value in options.items()}
    return networks.build(networks.parse({"network": name, "error": 2.0} | options), variables, ())


def hours(source, first, last, begin=BEGIN):
    return source.observe(Window(begin + first * HOUR, begin + last * HOUR), begin)


def nearest_neighbours(obs):
    lat, lon = obs.metadata["latitude"], obs.metadata["longitude"]
    return np.sort(great_circle(lat[:, None], lon[:, None], lat, lon))[:, 1]


def test_uniform_stations_are_even_and_land_stations_cluster():
    even, land = (
        hours(network(name, count=500, frequency="PT6H"), 0, 6) for name in ("uniform", "stations")
    )
    assert np.ptp(nearest_neighbours(even)) < 0.2 * nearest_neighbours(even).mean()
    assert np.median(nearest_neighbours(land)) < np.median(nearest_neighbours(even)) / 3
    assert np.mean(land.metadata["latitude"] > 0) > 0.7


def test_soundings_report_each_variable_at_each_pressure():
    obs = hours(
        network(
            "uniform", ("h", "u"), count=3, frequency="PT3H", pressures=[5e4, 2e4], error=[10, 2]
        ),
        0,
        6,
    )
    assert obs.metadata["pressure"].tolist() == [5e4, 2e4] * 6
    assert_equal(obs.groups["ObsError"], [[10, 2]] * 12)


def test_the_swath_is_that_of_a_noaa_satellite():
    obs = hours(network("swath", scan_period="PT8S", scan_positions=3), 0, 12)
    lat, lon = (obs.metadata[key].reshape(-1, 3) for key in ("latitude", "longitude"))
    assert lat[:, 1].max() == pytest.approx(81.3, abs=0.05)
    assert_allclose(great_circle(lat[:, 0], lon[:, 0], lat[:, 2], lon[:, 2]), 2.09e6, rtol=0.01)
    crossings = np.flatnonzero((lat[:-1, 1] < 0) & (lat[1:, 1] >= 0))
    assert_allclose(np.diff(crossings) * 8 / 60, 102, atol=0.5)
    assert_allclose(
        (obs.times[3 * crossings] / 3600 + lon[crossings, 1] / 15) % 24, 13.5, atol=0.02
    )


def test_windows_split_a_network_without_gap_or_overlap():
    source = network("swath", scan_period="PT7M")
    parts = [hours(source, 0, 5).metadata["latitude"], hours(source, 5, 12).metadata["latitude"]]
    assert_equal(np.concatenate(parts), hours(source, 0, 12).metadata["latitude"])


def test_a_real_file_gives_its_places_and_repeats(real):
    path = real / "scatwind.20211211T210000Z.nc4"
    source, file = network("file", obsfile=path), read_observations(path)
    begin = parse_date("2021-12-11T20:59:59Z")
    assert_equal(hours(source, 0, 6, begin).times % 21600, file.times % 21600)
    assert_equal(
        hours(source, 600, 612).metadata["latitude"], np.tile(file.metadata["latitude"], 2)
    )
