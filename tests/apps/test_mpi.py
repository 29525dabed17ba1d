"""Runs under the mpiexec of the extra `mpich`, against the same runs in one process."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import yaml

import toyvar
from obs_archive import ENSEMBLE, SEARCH, Archive, Stations
from support import SMALL_SPHERE, block, chain, ring_up_to
from toyvar.apps.experiments import load
from toyvar.apps.runner import plan

MPIEXEC = Path(sys.executable).with_name("mpiexec")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not MPIEXEC.exists(), reason='install the extra "mpich"'),
]
FEW = {"cycling.cycles": 4, "cycling.burn in": 1}


def launch(ranks, experiment, overrides, *flags, out="out", script=("-m", "toyvar"), status=0):
    Path("job.yaml").write_text(
        yaml.safe_dump(plan(experiment, overrides).options.dump(), sort_keys=False)
    )
    command = [MPIEXEC, "-n", str(ranks), sys.executable, *script, "run", "job.yaml", "--out", out]
    ended = subprocess.run(
        [*command, "--no-report", *flags],
        capture_output=True,
        text=True,
        timeout=300,
        env=os.environ,
    )
    assert ended.returncode == status, ended.stdout + ended.stderr
    return ended.stderr if status else toyvar.Result(out)


def assert_agree(found, expected):
    assert found.summary["datasets"] == expected.summary["datasets"]
    for name, dataset in expected.datasets.items():
        for key, values in dataset.data_vars.items():
            if values.dtype.kind == "f" and values.size and key != "seconds":
                size = np.abs(values.fillna(0)).max().item()
                np.testing.assert_allclose(
                    found[name][key], values, atol=1e-9 * size, err_msg=f"{name} {key}"
                )


def test_ranks_agree_and_a_checkpoint_moves_between_them():
    settings = SMALL_SPHERE | FEW | {"ensemble.members": 7}
    alone = toyvar.run("sw-hybrid", overrides=settings, report=False)
    assert_agree(launch(2, "sw-hybrid", settings, out="two"), alone)
    launch(3, "sw-hybrid", settings | {"cycling.cycles": 2})
    assert_agree(
        launch(2, "sw-hybrid", settings | {"cycling.cycles": 3}, "--resume")
        and launch(3, "sw-hybrid", settings, "--resume"),
        alone,
    )


@pytest.mark.parametrize(
    "settings",
    [
        {
            "ensemble.update.name": "EDA",
            "ensemble.members": 5,
            "ensemble.inflation": {"rtps": 0.5, "additive": 0.1},
        },
        {"cost function.cost type": "4D-Ens-Var", "cycling.tuning.innovations": False},
        {  # half of the ring is a gap, in which the first members are wide enough to be restrained
            "cost function.observations.observers.0.obs filters": ring_up_to(0.49),
            "cycling.initial error": chain(block("ID"), block("StdDev", stddev_scale_factor=4)),
        },
        {},
    ],
)
def test_a_self_tuned_hybrid(settings):
    settings = {
        **load("l96-compare-b")[1]["comparison"]["variants"]["self-tuned"]["set"],
        **FEW,
        **settings,
        "comparison": None,
    }
    assert_agree(
        launch(2, "l96-compare-b", settings),
        toyvar.run("l96-compare-b", overrides=settings, report=False),
    )


def test_a_propagated_b_beside_the_members_resumes_on_two_ranks():
    static = "cost function.background error.saber central block.components.0.covariance"
    outer = [block("StdDev", stddev_scale_factor=0.3), block("Propagated", cycles=2)]
    settings = FEW | {f"{static}.saber outer blocks": outer}
    alone = toyvar.run("l96-hybrid", overrides=settings, out="alone", report=False)
    toyvar.run("l96-hybrid", "out", overrides=settings | {"cycling.cycles": 3}, report=False)
    resumed = launch(2, "l96-hybrid", settings, "--resume")
    assert_agree(resumed, alone)
    assert resumed.summary["model steps"] == alone.summary["model steps"]


@pytest.mark.parametrize("streamed", [False, True])
def test_calibration_from_files(streamed, rng):
    a, b = np.cumsum(rng.standard_normal((2, 14, 30)), axis=2)
    xr.Dataset({"a": (("member", "point"), a), "b": (("member", "point"), a + b)}).to_netcdf("m.nc")
    nicas, *outer = (
        block(f"BUMP_{n}", calibration={}) for n in ("NICAS", "StdDev", "VerticalBalance")
    )
    members = {
        "ensemble": {"file": "m.nc", "sub-ensembles": 2},
        "iterative ensemble loading": streamed,
    }
    config = {
        "geometry": {"resol": 30},
        "background error": chain(block("Ensemble", localization=chain(nicas)), *outer, **members),
        "dirac": {"lon": 0, "variable": "a"},
        "randomization": {"members": 2},
        "block tests": True,
    }
    assert_agree(launch(3, config, None), toyvar.run(config, report=False))


def test_anisotropy_and_crossed_radii_are_diagnosed_alike(rng):
    fields = np.cumsum(rng.standard_normal((2, 11, 9, 12)), axis=3)
    named = {n: (("member", "lat", "lon"), f) for n, f in zip("ab", fields, strict=True)}
    xr.Dataset(named, {"lat": np.arange(40.0, 49), "lon": np.arange(12.0)}).to_netcdf("m.nc")
    localization = chain(block("BUMP_NICAS", calibration={}, anisotropy={}))
    ensemble = block("Ensemble", localization=localization, multivariate_strategy="crossed")
    config = {
        "geometry": {"points from": "m.nc"},
        "background error": chain(ensemble, ensemble={"file": "m.nc"}),
        "dirac": {"lon": 5, "lat": 44, "variable": "a"},
        "block tests": True,
    }
    assert_agree(launch(2, config, None), toyvar.run(config, report=False))


@pytest.mark.skill
def test_added_members_and_a_preliminary_run(monkeypatch):
    monkeypatch.setenv("TOYVAR_CACHE", "cache")
    first = {"cycles": 20, "background error": chain(block("ID")), "nmc": {}}
    settings = FEW | {
        "ensemble": {"members": 5, "time lagged": 2, "time shifted": "PT6H"},
        "cycling.training": {"preliminary run": first},
        "cost function.cost type": "4D-Ens-Var",
        "cost function.background error.saber central block.components.0.covariance": chain(
            block("ID"), block("StdDev", calibration={})
        ),
    }
    launch(2, "l96-hybrid", settings | {"cycling.cycles": 2})
    found = launch(3, "l96-hybrid", settings, "--resume")
    monkeypatch.setenv("TOYVAR_CACHE", "another")
    assert_agree(found, toyvar.run("l96-hybrid", overrides=settings, report=False))


def test_a_comparison():
    settings = FEW | {"comparison.seeds": 3}
    assert_agree(
        launch(2, "l96-hybrid", settings),
        toyvar.run("l96-hybrid", overrides=settings, report=False),
    )


def test_a_search_with_no_truth(rng):
    config = Stations(rng).config(SEARCH | {"seeds": 2})
    found, alone = launch(2, config, {}), toyvar.run(config, report=False)
    assert_agree(found, alone)
    assert (
        found.summary["variants"]["base"]["search"] == alone.summary["variants"]["base"]["search"]
    )


def test_a_search():
    tune = {"ensemble.inflation.multiplicative": {"min": 1, "max": 1.3}}
    settings = FEW | {"comparison": {"tune": tune, "search": {"trials": 8, "seeds": 1}}}
    found, alone = (
        launch(3, "l96-hybrid", settings),
        toyvar.run("l96-hybrid", overrides=settings, report=False),
    )
    for key in ("tuned", "search"):
        assert found.summary["variants"]["base"][key] == alone.summary["variants"]["base"][key]


@pytest.mark.parametrize(
    "settings",
    [
        {"cycling.method": "LETKF", "ensemble.update": {"support radius": 9, "rotate": True}},
        {"ensemble.update": {"name": "EDA"}, "cost function.cost type": "4D-Var"},
    ],
)
def test_ranks_share_the_model_steps(settings):
    settings = settings | FEW | {"ensemble.members": 5}
    found = launch(2, "l96-hybrid", settings)
    assert_agree(found, alone := toyvar.run("l96-hybrid", overrides=settings, report=False))
    assert found.summary["model steps"] == alone.summary["model steps"]


def test_a_failure_on_one_rank_ends_the_job():
    Path("faulty.py").write_text(
        "import os, toyvar.cli\n"
        "from toyvar.models.lorenz96 import Lorenz96\n"
        "if os.environ['PMI_RANK'] == '1':\n"
        "    Lorenz96.advance = lambda self, x, steps: x * float('nan')\n"
        "toyvar.cli.main()\n"
    )
    message = launch(2, "l96-hybrid", FEW, script=["faulty.py"], status=1)
    assert "error on rank 1: the model L95 blew up" in message
    message = launch(3, "l96-hybrid", FEW | {"ensemble.members": 2}, status=2)
    assert message.count("2 members cannot be spread over 3 ranks") == 1


def test_only_one_rank_runs_the_control_and_all_learn_of_its_failure():
    Path("faulty.py").write_text(
        "import os, toyvar.cli\n"
        "from toyvar.cycling.meter import MeteredModel as Model\n"
        "advance = Model.advance\n"
        "if os.environ['PMI_RANK'] == os.environ['FAULTY']:\n"
        "    Model.advance = lambda self, x, n: advance(self, x, n) * (x.ndim > 1 or 1e200)\n"
        "toyvar.cli.main()\n"
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FAULTY", "0")
        launch(2, "l96-hybrid", FEW, script=["faulty.py"], out="sound")
        patch.setenv("FAULTY", "1")
        message = launch(2, "l96-hybrid", FEW, script=["faulty.py"], status=1)
    assert "error: in cycle 1, the model L95 blew up" in message


def test_cycling_on_files(rng):
    files = Archive(rng)
    settings = files.series() | ENSEMBLE
    launch(2, files.config(), settings | {"cycling.cycles": 3})
    assert_agree(launch(3, files.config(), settings, "--resume"), files.run(settings))


@pytest.mark.parametrize("kind", ["3D-Var", pytest.param("4D-Ens-Var", marks=pytest.mark.skill)])
def test_a_hybrid_of_diffusion_waves_a_climate_and_scales(kind):
    local = chain(block("diffusion", calibration={}))
    scales = [{"filter": {"length scale": 2}}, {}]
    parts = [
        chain(block("diffusion", calibration={}, method="implicit")),
        chain(block("spectral covariance", calibration={})),
        chain(block("climatological", shrinkage="auto", modes=9)),
        chain(block("Ensemble", scales=scales, localization=local)),
    ]
    weights = (0.02, 0.005, 0.005, 1)
    components = [{"covariance": b, "weight": w} for b, w in zip(parts, weights, strict=True)]
    settings = FEW | {
        "cycling.training": {"free run": {"samples": 51}},
        "cost function.cost type": kind,
        "cost function.background error": chain(block("Hybrid", components=components)),
    }
    alone = toyvar.run("l96-hybrid", overrides=settings, report=False)
    assert_agree(launch(2, "l96-hybrid", settings), alone)


@pytest.mark.parametrize("source", ["forecasts", "run"])
def test_a_users_block_gets_all_the_samples_on_each_rank(source):
    plugin = Path(__file__).parents[1] / "covariance" / "trained_blocks.py"
    witness, flow = (block(name, calibration={}) for name in ("Witness", "Flow"))
    parts = [chain(witness, flow), chain(block("Ensemble", localization=chain(witness)))]
    hybrid = block("Hybrid", components=[{"covariance": b, "weight": 0.5} for b in parts])
    training = {"members": 3, "sub-ensembles": 2, "lead": "PT6H"}
    if source == "run":
        training = {"run": str(toyvar.run("l96-3dvar", overrides=FEW, report=False).out)}
    keys = FEW | {"plugins": [str(plugin)], "cost function.background error": chain(hybrid)}
    keys |= {"cycling.training": training}
    keys |= {"ensemble": {"members": 5, "update": {"name": "LETKF", "support radius": 8}}}
    assert_agree(
        launch(2, "l96-3dvar", keys), toyvar.run("l96-3dvar", overrides=keys, report=False)
    )
