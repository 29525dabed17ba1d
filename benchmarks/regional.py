"""Stations onto a regional grid, as whole processes, against gridpp's optimal interpolation."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import xarray as xr
import yaml
from scipy.sparse import eye_array
from scipy.sparse.linalg import cg
from scipy.spatial import KDTree

from benchmarks.timing import Figures, best, peer_python

SIDE, STEP, STATIONS = 500, 2500.0, 10_000
LENGTH, STDDEV, OBS_ERROR = 20e3, 2.0, 1.0
RADIUS = 3.65 * LENGTH  # of support
RATIO = (OBS_ERROR / STDDEV) ** 2
LINE, EARTH = STEP * (np.arange(SIDE) - SIDE // 2), 6_371_229.0
NOON, BACKGROUND = "2020-01-01T12:00:00Z", 280.0
JOB = {
    "cost function": {
        "cost type": "3D-Var",
        "time window": {"begin": "2020-01-01T11:30:00Z", "length": "PT1H"},
        "geometry": {"points from": "background.nc"},
        "background": {"date": NOON, "filename": "background.nc"},
        "background error": {
            "saber central block": {"saber block name": "BUMP_NICAS", "horizontal radius": RADIUS},
            "saber outer blocks": [{"saber block name": "StdDev", "stddev scale factor": STDDEV}],
        },
        "observations": [
            {
                "obs space": {"name": "stations", "obsdatain": {"obsfile": "stations.csv"}},
                "obs error": {"standard deviation": OBS_ERROR},
            }
        ],
    },
    "variational": {
        "minimizer": {"algorithm": "RPCG"},  # in observation space, which is the smaller
        "iterations": [{"ninner": 100, "gradient norm reduction": 1e-3}],
    },
}


def _write_inputs(flat: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the stations' places, and their departures, which have the covariance that is used.

    On the sphere, x and y become the longitude and latitude, with the equator across the middle.
    """
    rng = np.random.default_rng(0)
    places = rng.uniform(LINE[0], LINE[-1], (STATIONS, 2)).round()
    waves, phases = rng.normal(0, 1 / LENGTH, (2, 1000)), rng.uniform(0, 2 * np.pi, 1000)
    signal = STDDEV * np.cos(places @ waves + phases).sum(axis=1) / np.sqrt(500)
    departures = (signal + rng.normal(0, OBS_ERROR, STATIONS)).round(2)
    units = {"x": "m", "y": "m"} if flat else {"lon": "degrees_east", "lat": "degrees_north"}
    scale = 1 if flat else np.degrees(1 / EARTH)
    table = np.column_stack([scale * places, BACKGROUND + departures])
    header = ",".join(["time", *units, "air_temperature"])
    np.savetxt("stations.csv", table, f"{NOON},%.9g,%.9g,%.2f", header=header, comments="")
    field = list(units)[::-1], np.full((SIDE, SIDE), BACKGROUND, "f4"), {"units": "K"}
    axes = {axis: (axis, scale * LINE, {"units": unit}) for axis, unit in units.items()}
    xr.Dataset({"air_temperature": field}, axes).to_netcdf("background.nc")
    Path("job.yaml").write_text(yaml.safe_dump(JOB))
    return places, departures


def _in_space(places: np.ndarray, flat: bool) -> np.ndarray:
    """Return points whose straight distances are those of the places, to 1e-5 within the radius."""
    lon, lat = np.moveaxis(places, -1, 0) / EARTH
    sphere = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    return places if flat else EARTH * np.stack(sphere, axis=-1)


def _gaspari_cohn(distance: np.ndarray) -> np.ndarray:
    z = np.clip(2 * distance / RADIUS, 1e-9, 2)
    near = np.polyval([-1 / 4, 1 / 2, 5 / 8, -5 / 3, 0, 1], z)
    return np.where(z < 1, near, np.polyval([1 / 12, -1 / 2, 5 / 8, 5 / 3, -5, 4], z) - 2 / (3 * z))


def _exact(places: np.ndarray, departures: np.ndarray, flat: bool) -> np.ndarray:
    """Return the increment C(grid, stations) (C(stations, stations) + σₒ²/σ_b² I)⁻¹ d."""
    tree = KDTree(_in_space(places, flat))
    grid = _in_space(np.stack(np.meshgrid(LINE, LINE), axis=-1), flat)
    among = tree.sparse_distance_matrix(tree, RADIUS, output_type="coo_matrix")
    among.data = _gaspari_cohn(among.data)
    weights, failed = cg(among.tocsr() + RATIO * eye_array(STATIONS), departures, rtol=1e-10)
    assert not failed
    increment = np.zeros((SIDE, SIDE))
    for place, station, weight in zip(places, tree.data, weights, strict=True):
        columns, rows = (slice(*LINE.searchsorted([at - RADIUS, at + RADIUS])) for at in place)
        distances = np.linalg.norm(grid[rows, columns] - station, axis=-1)
        increment[rows, columns] += weight * _gaspari_cohn(distances)
    return increment


def measure() -> Figures:
    if python := peer_python("gridpp", "gridpp==0.8.0", "netCDF4"):
        yield from _race(python, "plane")
        yield from _race(python, "sphere")


def _race(python: Path, kind: str) -> Figures:
    exact = _exact(*_write_inputs(kind == "plane"), kind == "plane")
    ours = [sys.executable, "-m", "toyvar", "run", "job.yaml", "--out", "out", "--overwrite"]
    theirs = [python, Path(__file__).with_name("gridpp_analysis.py"), str(LENGTH), str(RATIO)]
    seconds = best(
        lambda: subprocess.run([*ours, "--no-report"], check=True, capture_output=True),
        lambda: subprocess.run(theirs, check=True),
        rounds=2,
    )
    # gridpp has a true Gaussian, and leaves out the farther stations, so it agrees less well.
    for side, (who, file, bound) in enumerate(
        [("toyvar", "out/analysis.nc", 0.03), ("gridpp", "gridpp.nc", 0.15)]
    ):
        error = xr.load_dataset(file)["air_temperature"].values.squeeze() - BACKGROUND - exact
        rms = np.linalg.norm(error) / np.linalg.norm(exact)
        yield f"10,000 stations onto the {kind} with {who}, s", seconds[side]
        yield f"rms error of {who}'s increment ÷ the exact one's rms, {kind}", rms
        yield (
            f"its largest error ÷ the largest increment, {who}, {kind}",
            abs(error).max() / abs(exact).max(),
        )
        assert rms < bound, f"{who}'s increment is {rms:.1%} from the exact one"
    yield f"regional_{kind}_vs_gridpp", seconds[1] / seconds[0]
