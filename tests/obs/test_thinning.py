"""The filters that keep one location of many, against loops and numbers worked by hand."""

import csv
import math
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

import toyvar
from support import great_circle, sphere_points
from toyvar import InputError
from toyvar.obs.filters.base import filters, screen
from toyvar.obs.space import ObsSpace
from toyvar.observing.options import ObserverOptions

BOXES, ZERO = "Gaussian Thinning", "1970-01-01T00:00:00Z"
REPEATS = {
    "filter": "Duplicate Thinning",
    "variable names": ["MetaData/station", "ObsValue/airTemperature"],
    "tolerance": [1, 0.001],
    "min_spacing": "PT1S",
}


def table(times=None, values=None, **metadata):
    metadata = {name: np.array(values, dtype=float) for name, values in metadata.items()}
    size = len(times if times is not None else next(iter(metadata.values())))
    values = np.zeros((size, 1)) if values is None else np.array(values, dtype=float)
    times = np.zeros(size, dtype=int) if times is None else np.array(times)
    return ObsSpace(("u", "v")[: values.shape[1]], times, metadata, {"ObsValue": values})


def kept(obs, name, **keys):
    check = filters.build(filters.parse({"filter": name, **keys}))
    return np.flatnonzero(screen(obs, np.zeros(obs.shape), [check]).passed.any(axis=1)).tolist()


@pytest.mark.parametrize("norm", ["geodesic", "maximum"])
@pytest.mark.parametrize("reduced", [True, False])
@pytest.mark.parametrize("nearest", [True, False])
def test_boxes_against_a_loop(nearest, reduced, norm, rng):
    size, places = 3000, sphere_points(rng, 3000)
    pressure, times = rng.uniform(0, 1.3e5, size), rng.integers(0, 9000, size)
    priority, kind = rng.integers(0, 2, (2, size))
    obs = table(times, **places, pressure=pressure, priority=priority, kind=kind)
    rounded = (lambda x: int(x + 0.5)) if nearest else int
    bands, boxes = rounded(math.pi * 6371 / 4300), defaultdict(list)
    for row, (lat, lon) in enumerate(
        zip(places["latitude"], places["longitude"] % 360, strict=True)
    ):
        y = (lat + 90) / 180 * bands
        middle = (int(y) + 0.5) * 180 / bands - 90
        count = rounded(2 * bands * math.cos(math.radians(middle))) if reduced else 2 * bands
        spot = [y, lon / 360 * count, (pressure[row] - 100) / 6e4, (times[row] - 600) / 3600]
        box = [int(y), int(spot[1]), *(min(max(int(axis), 0), 1) for axis in spot[2:])]
        distance = great_circle(lat, lon, middle, (box[1] + 0.5) * 360 / count)
        if norm == "maximum":
            distance = max(abs(axis - own - 0.5) for axis, own in zip(spot, box, strict=True))
        boxes[kind[row], *box].append((-priority[row], distance, row))
    found = kept(
        obs,
        BOXES,
        horizontal_mesh=4300,
        vertical_mesh=6e4,
        time_mesh="PT1H",
        time_min="1970-01-01T00:10:00Z",
        time_max="1970-01-01T02:00:00Z",
        round_horizontal_bin_count_to_nearest=nearest,
        use_reduced_horizontal_grid=reduced,
        distance_norm=norm,
        priority_variable="MetaData/priority",
        category_variable="MetaData/kind",
    )
    assert found == sorted(min(ranked)[-1] for ranked in boxes.values())


def test_the_default_boxes_are_one_degree():
    assert kept(table(latitude=[0.1, 0.6, 1.01], longitude=[0.5] * 3), BOXES) == [1, 2]


def test_a_tie_goes_to_the_first_or_to_the_latest():
    obs = table([10, 30, 20], latitude=[1, -1, 0], longitude=[90, 90, 91])
    assert kept(obs.rows(slice(2)), BOXES, horizontal_mesh=2e4) == [0]
    assert kept(obs.rows(slice(2)), BOXES, horizontal_mesh=2e4, tiebreaker_pick_latest=True) == [1]
    assert kept(obs, BOXES, horizontal_mesh=-1) == [0]


def test_a_time_mesh_alone_does_nothing_and_says_so(caplog):
    obs = table([10, 9000], latitude=[0, 0], longitude=[0, 0])
    assert kept(obs, BOXES, time_mesh="PT1H") == [0]
    assert "have no effect unless all are given" in caplog.text


def test_which_locations_compete():
    obs = table(
        None, [[np.nan, np.nan], [0, np.nan], [0, 0]], latitude=[0, 1, 2], longitude=[90] * 3
    )
    assert kept(obs, BOXES, horizontal_mesh=2e4) == [1]
    complete = {"retain_only_if_all_filter_variables_are_valid": True}
    assert kept(obs, BOXES, horizontal_mesh=2e4, **complete) == [2]
    assert kept(obs, BOXES, horizontal_mesh=2e4, **{"ignore existing QC flags": True}) == []


@pytest.mark.parametrize(
    ("keys", "rows"),
    [
        ({}, [0, 2, 4, 6]),
        ({"min_spacing": "PT21S"}, [0, 3, 6]),
        ({"seed_time": "1970-01-01T00:00:25Z"}, [1, 3, 5]),
        ({"priority_variable": "rank", "tolerance": "PT10S"}, [1, 4, 6]),
        ({"category_variable": "rank"}, [0, 1, 2, 4, 5]),
    ],
)
def test_temporal_thinning(keys, rows):
    obs = table(np.arange(7) * 10, rank=[0, 1, 0, 0, 1, 0, 0])
    assert kept(obs, "Temporal Thinning", **{"min_spacing": "PT20S"} | keys) == rows


def test_temporal_thinning_takes_each_record_by_itself():
    Path("obs.nc").touch()

    def parsed(*names):
        source = {"engine": {"obsfile": "obs.nc"}, "obsgrouping": {"group variables": list(names)}}
        observer = {
            "obs space": {"obsdatain": source},
            "obs filters": [{"filter": "TemporalThinning"}],
        }
        return ObserverOptions.model_validate(observer).obs_filters[0].dump()

    assert kept(table([0, 1, 2], station=[1, 2, 1]), "", **parsed("station")) == [0, 1]
    with pytest.raises(InputError, match='needs "category_variable"'):
        parsed("station", "launch")


@pytest.mark.parametrize(
    ("keys", "rows"),
    [
        ({}, [0, 4]),  # 0.3 and 0.7 both round to 0.5, and 0.2 to 0
        ({"min_spacing": "PT20S"}, [0, 2, 4]),
        ({"analysis_time": "1970-01-01T00:00:15Z"}, [2, 4]),
        ({"analysis_time": "1970-01-01T00:00:15Z", "equidistant_time_selection": "before"}, [1, 4]),
        (
            {"analysis_time": ZERO, "analysis_time_tolerance": "PT10S", "min_spacing": "PT1S"},
            [0, 1],
        ),
    ],
)
def test_duplicate_thinning(keys, rows):
    obs = table([0, 10, 20, 20, 30], latitude=[0.3, 0.7, 0.5, 0.5, 0.2])
    assert kept(obs, "Duplicate Thinning", **keys) == rows


def test_the_repeats_of_real_reports_are_dropped_in_a_cycle(real):
    folder = real / "surface-1995"
    with (folder / "assimilated.csv").open(newline="") as file:
        rows = list(map(tuple, csv.reader(file)))
    begin, guess = "1995-03-17T23:30:00Z", folder / "first-guess.nc"
    observer = {
        "obs space": {"name": "all", "obsdatain": {"obsfile": folder / "assimilated.csv"}},
        "obs error": {"standard deviation": 1.5},
        "obs filters": [REPEATS],
    }
    observer["obs space"]["simulated variables"] = ["airTemperature"]
    cost = {
        "cost type": "3D-Var",
        "time window": {"begin": begin, "length": "PT6H"},
        "geometry": {"points from": guess},
        "model": {"name": "Identity", "tstep": "PT3H"},
        "background": {"date": begin, "filename": guess},
        "background error": {"saber central block": {"saber block name": "ID"}},
        "observations": [observer],
    }
    config = {"cycling": {"cycles": 4, "burn in": 0}, "cost function": cost}
    config["variational"] = {"iterations": [{"ninner": 1}]}
    flags = toyvar.run(config, report=False).summary["observations"]["all"]["flags"]
    assert flags["thinned"] == len(rows) - len(set(rows)) == 2710
