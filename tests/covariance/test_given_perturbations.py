"""SABER's ensembles of perturbations, which keep their mean."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import yaml
from numpy.testing import assert_allclose

from support import block, chain, dense, ready
from toyvar.core.fields import Space, Variable
from toyvar.covariance.spellings import parse_covariance
from toyvar.geometry.ring import Ring

SPACE = Space(Ring(4), [Variable("t", units="K")])
DATE = "2020-03-01T12:00:00Z"


def members(*values, units="K"):
    listed = []
    for value in values:
        data = {"t": ("point", np.full(4, value), {"units": units}), "u": ("point", np.ones(4))}
        xr.Dataset(data).to_netcdf(name := f"m{value}{units}.nc")
        listed.append({"filename": name, "variables": ["t"]})
    return {"date": DATE, "members": listed}


@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize(
    ("keys", "variance"),
    [
        ({"ensemble pert": (1, 2, 3)}, 7),
        ({"ensemble pert": (1, 2, 3), "ensemble pairs": (1, 1, 5)}, 7),
        ({"ensemble pert on other geometry": (1, 2, 3), "ensemble geometry": {"resol": 4}}, 7),
        ({"ensemble base": (281, 283, 285), "ensemble pairs": (280, 281, 282)}, 7),
        ({"ensemble": (281, 283, 285), "ensemble pairs": (280, 281, 282)}, 1),
        ({"ensemble": (1, 2, 3)}, 1),
        ({"ensemble pert": (1, 2, 3, 11, 12, 13), "sub-ensembles size": 3}, 4 / 5),
        ({"ensemble": (1, 2, 3), "denominator for normalizing ensemble covariance": 8}, 2 / 8),
        ({"ensemble base": (1, 2, 3)}, 1),
        ({"ensemble pert": (1, 2, 3), "recentre ensemble": True}, 1),
    ],
)
def test_only_states_and_calibrations_lose_their_mean(keys, variance, streamed):
    keys = {k: members(*v) if isinstance(v, tuple) else v for k, v in keys.items()}
    keys["iterative ensemble loading"] = streamed
    options = chain(block("Ensemble"), **keys)
    for each in (options, parse_covariance(options).dump()):
        assert_allclose(dense(ready(each, SPACE)), variance)
    calibrated = ready(chain(block("Ensemble"), block("StdDev", calibration={}), **keys), SPACE)
    assert_allclose(calibrated.outer[0].stddev.data, 1)
    assert_allclose(dense(calibrated), variance)
    assert calibrated.ensemble.space.names == ("t",)


@pytest.mark.parametrize("streamed", [False, True])
def test_members_are_shared_among_ranks(streamed):
    mpiexec = Path(sys.executable).with_name("mpiexec")
    if not mpiexec.exists():
        pytest.skip("needs the extra mpich")
    keys = {"ensemble pert": members(1, 2, 3), "iterative ensemble loading": streamed}
    experiment = {
        "geometry": {"resol": 4},
        "background error": chain(block("Ensemble"), block("StdDev", calibration={}), **keys),
        "dirac": {"lon": 0, "variable": "t"},
    }
    Path("b.yaml").write_text(yaml.safe_dump(experiment))
    run = [sys.executable, "-m", "toyvar", "run", "b.yaml", "--out", "out", "--no-report"]
    subprocess.run([mpiexec, "-n", "2", *run], check=True, timeout=120, capture_output=True)
    assert_allclose(xr.load_dataset("out/dirac.nc")["t"], 7)
    assert_allclose(xr.load_dataset("out/operator-1-StdDev.nc")["stddev_t"], 1)


def test_a_perturbation_in_celsius_takes_no_offset():
    listed = members(1, 2)["members"] + members(3, units="degC")["members"]
    options = chain(block("Ensemble"), **{"ensemble pert": {"date": DATE, "members": listed}})
    assert_allclose(dense(ready(options, SPACE)), 7)


def test_a_localization_is_diagnosed_about_the_mean(rng):
    space = Space(Ring(60), [Variable("t")])
    noise = rng.standard_normal((8, 60))
    xr.Dataset({"t": (("member", "point"), 5 + noise + np.roll(noise, 1, 1))}).to_netcdf("all.nc")
    central = block("Ensemble", localization=chain(block("BUMP_NICAS", calibration={})))
    given, states = (
        ready(chain(central, **{key: {"file": "all.nc"}}), space).summary()["localization radius"]
        for key in ("ensemble pert", "ensemble")
    )
    assert given == pytest.approx(states)
