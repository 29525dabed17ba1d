import json
import subprocess
import sys
import time
from pathlib import Path

import pytest
import xarray as xr

import toyvar
from support import SMALL_SPHERE, short
from toyvar.apps.experiments import load
from toyvar.apps.folder import claimed

B = "cost function.background error"
EVERYTHING = {
    "cycling.burn in": 1,
    "cycling.free run": True,
    "cycling.error samples": 3,
    "cycling.forecasts": {"length": "P1D", "every": 2},
    "diagnostics": {"degrees of freedom": 1, "impact": {"lead": "PT6H"}, "analysis stddev": 2},
    "comparison": None,
}
TUNED = load("l96-compare-b")[1]["comparison"]["variants"]["self-tuned"]["set"]


def assert_same(first, second):
    assert first.summary | {"seconds": 0} == second.summary | {"seconds": 0}
    for name, dataset in first.datasets.items():
        xr.testing.assert_equal(dataset, second[name])


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("l96-varbc", {"cost function.observations.observers.1.obs bias.covariance": None}),
        (
            "l96-compare-b",
            {**TUNED, "ensemble.inflation": {"additive": 0.05}, "cycling.tuning.window": 8},
        ),
        ("l96-compare-b", TUNED),
        ("l96-selftuned", {"ensemble.update.support radius": 9, "cycling.method": "LETKF"}),
        ("l96-en4dvar", {"ensemble.update": {"name": "EDA"}, "ensemble.members": 4}),
        ("sw-hybrid", SMALL_SPHERE),
    ],
)
def test_more_cycles_give_what_an_unbroken_run_gives(name, settings):
    whole = short(name, 10, settings | EVERYTHING)
    short(name, 5, settings | EVERYTHING, out="parts")
    for _ in range(2):  # the second time, there is nothing left to do
        assert_same(short(name, 10, settings | EVERYTHING, out="parts", resume=True), whole)


@pytest.mark.parametrize("compared", [False, True])
def test_a_run_that_is_killed_again_and_again(compared, rng):
    settings = ["cycling.cycles=300", "cycling.burn in=20", *["comparison.seeds=2"] * compared]
    command = [
        sys.executable,
        "-m",
        "toyvar",
        "run",
        "l96-hybrid",
        "--out",
        "out",
        "--resume",
        "--no-report",
    ]
    command += [f"--set={each}" for each in [*settings, "cycling.checkpoint interval=PT0S"]]
    whole = toyvar.run("l96-hybrid", overrides=settings, report=False)
    for _ in range(3):
        started = time.time()
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
            while not any(
                path.stat().st_mtime > started for path in Path("out").rglob("checkpoint.nc")
            ):
                assert process.poll() is None
                time.sleep(0.02)
            time.sleep(rng.uniform(0, 0.05))
            process.kill()
    assert not Path("out/summary.json").exists()
    resumed = toyvar.run("l96-hybrid", "out", settings, report=False, resume=True)
    if compared:
        xr.testing.assert_equal(
            *(each["comparison"].drop_vars("seconds") for each in (resumed, whole))
        )
    else:
        assert_same(resumed, whole)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ensemble.members": 6}, "ensemble.members was 5, and is now 6"),
        ({"seed": 2}, "seed was 1"),
        ({"cycling.cycles": 5}, "cycling.cycles was 6, and is now 5"),
        ({"ensemble.inflation": None}, "multiplicative was 1.045"),
        ({"comparison.seeds": 2}, "cannot be resumed"),
    ],
)
def test_a_changed_experiment_is_refused(change, message):
    before = short("l96-hybrid", 6, out="out").summary
    with pytest.raises(toyvar.InputError, match=message):
        short("l96-hybrid", 6, change, out="out", resume=True)
    assert json.loads(Path("out/summary.json").read_text()) == before


def test_an_unfinished_run_and_a_running_one_are_safe():
    short("l96-3dvar", 6, out="out")
    Path("out/summary.json").unlink()
    with pytest.raises(toyvar.InputError, match="holds another run"):
        short("l96-3dvar", 6, out="out")
    with (
        claimed(Path("out"), False),
        pytest.raises(toyvar.InputError, match="another run is writing"),
    ):
        short("l96-3dvar", 6, out="out", overwrite=True)
    assert short("l96-3dvar", 6, out="out", resume=True).summary["cycles"] == 6


@pytest.mark.parametrize("fault", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_full_disk_and_an_interrupt_say_how_to_go_on(fault, command, monkeypatch):
    run = ("run", "l96-3dvar", "--out", "out", "--no-report", "--set", "cycling.burn in=1", "--set")
    command(*run, "cycling.cycles=4")
    earlier = {path: path.read_bytes() for path in Path("out").glob("*.nc")}

    def fail(*arguments):
        raise fault

    with monkeypatch.context() as patch:
        patch.setattr("toyvar.io.checkpoint._write", fail)
        status = 1 if isinstance(fault, OSError) else 130
        assert "--resume" in command(*run, "cycling.cycles=8", "--resume", status=status)
    assert earlier == {path: path.read_bytes() for path in Path("out").glob("*.nc")}
    assert "cycles 2 to 8" in command(*run, "cycling.cycles=8", "--resume")
