"""Cycling on observations from files, with no truth."""

import shutil
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import yaml
from numpy.testing import assert_allclose

import toyvar
from obs_archive import CYCLES, ENSEMBLE, GAP, SIZE, SOURCE, Archive
from support import BEGIN, HOUR, iso, obs_file, short, state_file
from toyvar.obs import archive


@pytest.fixture
def files(rng):
    return Archive(rng)


def assert_same(first, second):
    assert first.summary | {"seconds": 0} == second.summary | {"seconds": 0}
    for name, dataset in first.datasets.items():
        xr.testing.assert_equal(dataset, second[name])


FORMS = {
    "one file": lambda files: {},
    "a list": lambda files: {
        SOURCE: {"obsfiles": [files.write(f"{k}.obt", files.window % 3 == k) for k in range(3)]}
    },
    "a list that overlaps": lambda files: {
        SOURCE: {
            "obsfile": [
                files.write("a.obt", files.window < 6),
                files.write("b.obt", files.window > 3),
            ]
        }
    },
    "named by the beginning": lambda files: files.series(0),
    "named by the middle": lambda files: files.series(30),
    "named by the end": lambda files: files.series(60),
    "three hours in each, by the end": lambda files: files.series(180, 3),
    "one for each day": lambda files: files.series(0, 24, "%Y-%j.obt"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_files_gives_the_dense_cycle(form, files, monkeypatch, caplog):
    read, reader = [], archive.read_observations
    monkeypatch.setattr(
        archive, "read_observations", lambda path, *keys: read.append(path) or reader(path, *keys)
    )
    result, states = files.run(FORMS[form](files)), files.dense()
    assert len(read) == len(set(read))
    history = result["history"]
    assert set(history.data_vars) == {"background_x", "analysis_x"}
    assert_allclose(history["background_x"], states[:-1, :-1], atol=1e-9)
    assert_allclose(history["analysis_x"], states[1:, :-1], atol=1e-9)
    assert_allclose(
        result["bias-stations"]["coefficient"].values.ravel(), states[1:, -1], atol=1e-9
    )
    report = result.summary["observations"]["stations"]
    assert report["empty windows"] == [iso(BEGIN + (GAP + 1) * HOUR)] and report["outside"] == 0
    assert "stations: no observation is in the window (2010-01-01T03:00:00Z" in caplog.text


@pytest.mark.parametrize("cost_type", ["3D-FGAT", "4D-Var", "4D-Ens-Var"])
def test_with_the_identity_every_cost_type_is_3d_var(cost_type, files):
    result = files.run({"cost function.cost type": cost_type})
    assert_allclose(result["history"]["analysis_x"], files.dense()[1:, :-1], atol=1e-9)


def test_the_scores_are_the_departures(files, command):
    result, states = files.run(report=True), files.dense()
    ombg, oman = (files.values - states[files.window + k, files.withheld] for k in (0, 1))
    scored = files.window >= 2
    expected = {"count": scored.sum()}
    for name, values in (("O-B", ombg[scored]), ("O-A", oman[scored])):
        expected |= {f"mean {name}": values.mean(), f"mean absolute {name}": np.abs(values).mean()}
        expected[f"rms {name}"] = np.sqrt(np.mean(values**2))
    assert result.summary["departures"]["withheld"]["x"] == pytest.approx(expected)
    series = result["departures-withheld"].isel(quantity=0)
    assert_allclose(series["mean_oman"][0], oman[files.window == 0].mean())
    assert series["count"][GAP] == 0 and np.isnan(series["rms_oman"][GAP])
    assert result.summary["rmse"] == {"background": {}, "analysis": {}}
    assert "only monitored" in (result.out / "report.html").read_text(encoding="utf-8")
    assert (result.out / "departures-withheld.png").exists()


def test_an_osse_is_repeated_from_the_observations_that_it_wrote():
    """With 4D-Var in windows that overlap, and the model L95."""
    space = "cost function.observations.observers.0.obs space."
    named = {space + "obsdataout": {"obsfile": "made/%Y%m%d%H.obt"}, "cycling.save every": 2}
    osse = short("l96-4dvar", 6, named)
    first = next(
        toyvar.cycle(
            "l96-4dvar",
            {
                "cost function.cost type": "3D-Var",
                "cycling.shift": None,
                "cost function.model": {"name": "Identity", "tstep": "PT6H"},
                "nature run.model": {"name": "L95", "tstep": "PT6H"},
            },
        )
    )
    settings = {
        "nature run": None,
        "cycling.initial error": None,
        "cycling.save every": 2,
        "cost function.background": state_file(
            "x.l95", first.time - 96 * HOUR, first.background.data
        ),
        space + "generate": None,
        space + "obsdatain": {"obsfile": "made/%Y%m%d%H.obt"},
    }
    again = short("l96-4dvar", 6, settings)["history"]
    assert again.sizes["time"] == 3 and "truth_x" in osse["history"]
    assert_allclose(again["analysis_x"], osse["history"]["analysis_x"], atol=1e-9)


@pytest.mark.parametrize(
    "form", ["one file", "named by the middle", "three hours in each, by the end"]
)
def test_a_resumed_run_is_an_unbroken_one(form, files):
    settings = FORMS[form](files) | ENSEMBLE | {"cycling.save every": 2}
    whole = files.run(settings)
    assert whole["history"]["spread_x"].shape == (CYCLES // 2, SIZE)
    for cycles in (3, 4, CYCLES, CYCLES):
        resumed = files.run(settings | {"cycling.cycles": cycles}, "out", resume=True)
    assert_same(resumed, whole)


def test_files_that_come_later_are_taken_by_a_resumed_run(files):
    settings = files.series()
    whole = files.run(settings)
    Path("later").mkdir()
    for path in sorted(Path("20100101").iterdir())[3:]:
        shutil.move(path, "later")
    files.run(settings | {"cycling.cycles": 3}, "out")
    shutil.copytree("later", "20100101", dirs_exist_ok=True)
    assert_same(files.run(settings, "out", resume=True), whole)


@pytest.mark.parametrize(
    "name", ["withheld.obt", "first.l95", "20100101/obs_0030.obt", "20100101/obs_0330.obt"]
)
def test_resume_refuses_an_input_that_has_changed(name, files):
    """The last of these was missing, and is for a window that is over."""
    config, settings = files.config(), files.series()
    toyvar.run(config, "out", settings | {"cycling.cycles": 5}, report=False)
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    original = Path(name if Path(name).exists() else "all.obt").read_text()
    Path(name).write_text(original.rstrip()[:-9] + "000000001\n")
    with pytest.raises(
        toyvar.InputError, match=f"cannot be resumed: .*{Path(name).name} has changed"
    ):
        toyvar.run(config, "out", settings, resume=True)
    assert before == {path: path.read_bytes() for path in Path("out").iterdir()}


def test_the_history_of_a_run_that_is_killed(files):
    settings = {
        "cycling.cycles": 3000,
        "cycling.save every": 20,
        "cycling.checkpoint interval": "PT0S",
    }
    settings |= {"cost function.model.name": "L95"}
    Path("job.yaml").write_text(yaml.safe_dump(files.config()))
    words = [f"--set={key}={value}" for key, value in settings.items()]
    command = [sys.executable, "-m", "toyvar", "run", "job.yaml", "--out", "out", *words]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        while not (spool := Path("out/history.spool")).exists() or spool.stat().st_size < 500:
            assert process.poll() is None
            time.sleep(0.01)
        process.kill()
    with spool.open("ab") as file:
        file.write(b"half a record")
    settings["cycling.checkpoint interval"] = "PT1H"
    resumed = files.run(settings, "out", resume=True)
    xr.testing.assert_equal(resumed["history"], files.run(settings)["history"])
    assert not spool.exists()


def test_first_members_from_a_file(files, rng):
    members = rng.standard_normal((4, SIZE))
    xr.Dataset({"x": (("member", "point"), members)}).to_netcdf("members.nc")
    settings = ENSEMBLE | {
        "ensemble.initial members": {"file": "members.nc"},
        "cycling.initial error": None,
    }
    found = files.run(settings)["scores"]["spread_background_x"][0]
    assert found == pytest.approx(np.sqrt(members.var(axis=0, ddof=1).mean()))


def test_memory_does_not_grow_with_the_cycles(rng):
    size = 4000
    for hour in range(60):
        times = [BEGIN + (hour + 1) * HOUR] * 500
        obs_file(
            f"{times[0]:%Y%m%d%H}.obt", times, rng.uniform(size=500), np.zeros(500), np.ones(500)
        )
    files = Archive(rng)
    files.background = np.zeros(size)
    settings = {SOURCE: {"obsfile": "%Y%m%d%H.obt"}, "cost function.geometry.resol": size}

    def peak(cycles):
        tracemalloc.start()
        files.run(settings | {"cycling.cycles": cycles})
        return tracemalloc.get_traced_memory()[1], tracemalloc.stop()

    peak(3)
    short = peak(20)[0]
    # Python's own tables can double in any one run, but a leak would show in both.
    assert any(peak(60)[0] - short < 5 * 8 * size for _ in range(2))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cost function.background": None}, 'needs a "nature run", or a "background"'),
        ({"cost function.time window.begin": "2009-12-31T12:00Z"}, "date: must not be after"),
        ({"cost function.time window.begin": "2010-01-01T00:10Z"}, "date: .* not a multiple"),
        ({SOURCE: {"obsfile": "none_%Y%m%d.obt"}}, "no file has a name of the form"),
        ({SOURCE: {"obsfiles": ["all.obt", "none.obt"]}}, r"obsfiles\[1\]: the file none.obt"),
        ({"ensemble": {"members": 3}}, '"initial error" is missing, which drawing the first'),
        ({"cycling.free run": True}, 'free run: needs a "nature run"'),
        ({"diagnostics.impact.lead": "PT1H"}, 'impact: needs a "nature run"'),
        ({SOURCE[:-2] + "out": {"obsfile": "%Y%m%d.obt"}}, "needs a name for each window"),
    ],
)
def test_faults(settings, message, files):
    with pytest.raises(toyvar.InputError, match=message):
        files.run(settings)
    assert not Path("runs").exists()


def test_check_reads_every_file_of_a_series_and_an_empty_one_is_no_fault(files, command):
    Path("job.yaml").write_text(yaml.safe_dump(files.config()))
    setting = f"--set={SOURCE}.obsfile={files.series()[SOURCE]['obsfile']}"
    Path("20100101/obs_0330.obt").touch()
    assert "is valid" in command("check", "job.yaml", setting)
    Path("20100101/obs_0630.obt").write_text("1\nObsValue\n3\n")
    assert "obs_0630.obt is cut short" in command("check", "job.yaml", setting, status=2)


def test_a_day_of_real_surface_reports(reference):
    """The withheld stations are held against the history too, by SciPy's interpolation."""
    from scipy.interpolate import RegularGridInterpolator

    result = toyvar.run(reference.parent / "examples" / "surface-1995.yaml", "out")
    score = result.summary["departures"]["withheld"]["airTemperature"]["mean absolute O-A"]
    assert score <= 1.45 and result.summary["observations"]["stations"]["outside"] == 0
    table = np.genfromtxt(
        reference / "real/surface-1995/withheld.csv",
        delimiter=",",
        names=True,
        dtype=None,
        encoding="utf-8",
    )
    times = np.array([each.rstrip("Z") for each in table["time"]], dtype="datetime64[s]")
    analyses, errors = result["history"]["analysis_air_temperature"], []
    for field in analyses[6:]:
        end = field["time"].values
        rows = table[(times <= end) & (times > end - np.timedelta64(1, "h"))]
        at = RegularGridInterpolator((field["lat"].values, field["lon"].values), field.values)
        errors += list(at((rows["lat"], rows["lon"])) - rows["airTemperature"])
    assert analyses.sizes["time"] == 24 and np.abs(errors).mean() == pytest.approx(score, abs=0.01)


def test_dated_files_that_overlap_lose_and_repeat_nothing(files):
    for hour, rows in ((-2, files.window < 2), (0, files.window == 1), (2, files.window > 0)):
        files.write((BEGIN + hour * HOUR).strftime("%Y%m%d%H.obt"), rows)
    result = files.run({SOURCE: {"obsfile": "%Y%m%d%H.obt"}})
    assert_allclose(result["history"]["analysis_x"], files.dense()[1:, :-1], atol=1e-9)
    assert result.summary["observations"]["stations"]["outside"] == 0


def test_resume_refuses_a_late_file_for_the_last_window(files):
    settings, late = files.series(60), Path("20100101/obs_0300.obt")
    late.rename("held")
    files.run(settings | {"cycling.cycles": 3}, "out")
    Path("held").rename(late)
    with pytest.raises(toyvar.InputError, match=r"obs_0300\.obt"):
        files.run(settings, "out", resume=True)
