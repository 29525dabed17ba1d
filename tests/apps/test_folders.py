"""No run spoils another run, an input or a file of the user's."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
import xarray as xr
import yaml
from typer.testing import CliRunner

import toyvar
from support import short
from toyvar.apps.experiments import load
from toyvar.apps.job import Job
from toyvar.apps.runner import plan
from toyvar.cli import app
from toyvar.config.options import plain
from toyvar.io.manifest import MANIFEST_FILE

FORMATS = Path(__file__).parents[1] / "formats"
BOOKKEEPING = {".lock", MANIFEST_FILE}
OBS_OUT = "cost function.observations.observers.0.obs space.obsdataout"
MPIEXEC = Path(sys.executable).with_name("mpiexec")
AT_REST = {"analytic init": {"method": "perturbed rest"}}
COMPARED = {"comparison": {"seeds": 1, "variants": {"a": {}, "b": {}}}}


def contents(folder):
    paths = [path for path in Path(folder).rglob("*") if path.name not in BOOKKEEPING]
    return {p.relative_to(folder).as_posix(): p.is_file() and p.read_bytes() for p in paths}


def add_files(folder, *names):
    for name in names:
        (path := Path(folder, name)).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"my own {name}")
    return {name: Path(folder, name).read_bytes() for name in names}


def forecast(start, **more):
    config = plain(load("l96-3dvar")[1]["cost function"])
    initial = {"date": "2010-01-01T00:00:00Z"} | start
    keys = {"geometry": config["geometry"], "model": config["model"], "initial condition": initial}
    return keys | {"forecast length": "PT6H"} | more


def members(*outputs):
    """Write a forecast's YAML for each `output` section, and return the experiment of them all."""
    for number, output in enumerate(outputs, start=1):
        config = forecast(AT_REST, seed=number, output=output)
        Path(f"{number}.yaml").write_text(yaml.safe_dump(config))
    return {"files": [f"{number + 1}.yaml" for number in range(len(outputs))]}


def test_runs_that_start_together_get_a_folder_each():
    command = [sys.executable, "-m", "toyvar", "run", "l96-3dvar", "--no-report"]
    command += ["--set=cycling.cycles=4", "--set=cycling.burn in=1"]
    runs = [subprocess.Popen([*command, f"--set=seed={seed}"]) for seed in (1, 2, 3)]
    assert [run.wait() for run in runs] == [0, 0, 0]
    configs = Path("runs").glob("*/config.resolved.yaml")
    assert sorted(yaml.safe_load(path.read_bytes())["seed"] for path in configs) == [1, 2, 3]


@pytest.mark.parametrize("out", [None, "shared"])
def test_a_run_that_ends_while_another_reads_its_inputs(out, monkeypatch):
    prepare, first = Job.prepare, []

    def overtaken(job):
        monkeypatch.undo_prepare()
        first.append(short("l96-3dvar", 3, {"seed": 2}, out=out))
        return prepare(job)

    monkeypatch.undo_prepare = lambda: monkeypatch.setattr(Job, "prepare", prepare)
    monkeypatch.setattr(Job, "prepare", overtaken)
    if out:
        with pytest.raises(toyvar.InputError, match="holds another run"):
            short("l96-3dvar", 3, out=out)
    else:
        assert short("l96-3dvar", 3).out != first[0].out
    assert toyvar.Result(first[0].out).summary == first[0].summary


def test_the_folder_stays_locked_while_the_report_is_written(monkeypatch):
    def report(result):
        short("l96-3dvar", 3, out="out", overwrite=True)

    monkeypatch.setattr("toyvar.report.page.write_report", report)
    with pytest.raises(toyvar.InputError, match="another run is writing"):
        short("l96-3dvar", 3, out="out", report=True)


def test_an_input_with_the_name_of_a_result_is_kept(caplog):
    made = short("l96-3dvar", 3, out="made")
    shutil.copy(made.out / "background.nc", ".")
    guess, date = Path("background.nc").read_bytes(), f"{made['background'].time.values[0]}Z"
    settings = {
        "nature run.initial condition": {"filename": "background.nc", "date": date},
        "cost function.time window.begin": "2000-02-01T00:00:00Z",
    }
    whole = short("l96-3dvar", 6, settings, out="whole")
    short("l96-3dvar", 3, settings | {"cycling.burn in": 2}, out=".")
    assert "The result is background.run.nc" in caplog.text
    for again in ({"resume": True}, {"overwrite": True}):
        result = short("l96-3dvar", 6, settings, out=".", **again)
        assert Path("background.nc").read_bytes() == guess
        xr.testing.assert_equal(result["background"], whole["background"])
    assert not Path("background.run2.nc").exists()


def test_no_name_of_toyvars_replaces_a_users_file(command):
    settings = {"cycling.save every": 1}
    names = set(contents(short("l96-3dvar", 3, settings, out="clean", report=True).out))
    names -= {"summary.json", "config.resolved.yaml", "checkpoint.nc"}
    own = add_files("out", *names, "history.spool", ".notes.1.part")
    result = short("l96-3dvar", 3, settings, out="out", report=True)
    assert own.items() <= contents("out").items()
    for name, dataset in toyvar.Result("clean").datasets.items():
        xr.testing.assert_equal(result[name], dataset)
    assert "<code>scores.run.png" in Path("out/report.run.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["summary.json", "config.resolved.yaml", "checkpoint.nc"])
@pytest.mark.parametrize("flags", [{}, {"overwrite": True}, {"resume": True}])
def test_a_users_file_with_a_fixed_name_stops_the_run(name, flags):
    own = add_files("out", name)
    with pytest.raises(toyvar.InputError, match=f"{name} is not a result of toyvar"):
        short("l96-3dvar", 3, out="out", **flags)
    assert contents("out") == own


def test_a_copied_configuration_is_not_replaced_by_its_own_run():
    text = (short("l96-3dvar", 3).out / "config.resolved.yaml").read_text(encoding="utf-8")
    Path("config.resolved.yaml").write_text(text + "# my note\n", encoding="utf-8")
    with pytest.raises(toyvar.InputError, match="the run would replace it"):
        toyvar.run("config.resolved.yaml", ".")


def test_an_output_that_the_yaml_names_is_written_and_no_result_replaces_it():
    key = "cost function.observations.observers.1.obs bias.output file"
    add_files("out", "analysis.nc")
    result = short("l96-varbc", 3, {"comparison": None, key: "analysis.nc"}, out="out")
    assert xr.load_dataset("out/analysis.nc").toyvar_kind == "bias"
    assert "x" in result["analysis"]
    result = short("l96-varbc", 3, {"comparison": None, key: "scores.nc"}, out="other")
    assert xr.load_dataset("other/scores.nc").toyvar_kind == "bias"
    assert "rmse_analysis_x" in result["scores"]
    with pytest.raises(toyvar.InputError, match="which is the run's own"):
        short("l96-varbc", 3, {"comparison": None, key: "checkpoint.nc"}, out="third")


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("l96-3dvar", COMPARED),
        ("l96-3dvar", {OBS_OUT: {"obsfile": "obs/at_%Y%m%d%H.obt"}, "cycling.save every": 1}),
        ("l96-parameter", {}),
    ],
)
def test_overwrite_removes_exactly_what_the_earlier_run_wrote(name, settings):
    short(name, 3, settings, out="out")
    own = add_files("out", "variants/mine.yaml", "variants/1-a/seed-1/notes", "member-runs/1/x")
    config = forecast(AT_REST)
    Path("out/variants/run.yaml").write_text(yaml.safe_dump(config))
    fresh = toyvar.run("out/variants/run.yaml", "fresh", report=False)
    toyvar.run("out/variants/run.yaml", "out", overwrite=True, report=False)
    left = {name: content for name, content in contents("out").items() if content}
    assert set(left) == {*contents(fresh.out), *own, "variants/run.yaml"}
    assert own.items() <= left.items()
    assert not Path("out/obs").exists()
    assert not Path("out/variants/2-b").exists()


def test_overwrite_keeps_a_result_that_is_now_an_input_or_the_users():
    first = toyvar.run(forecast(AT_REST), "out", report=False)
    before = Path("out/forecast.nc").read_bytes()
    config = forecast({"filename": "out/forecast.nc"})
    for _ in range(2):
        second = toyvar.run(config, "out", overwrite=True, report=False)
        assert Path("out/forecast.nc").read_bytes() == before
    xr.testing.assert_equal(first["forecast"], second["forecast"])

    xr.Dataset({"mine": 1}).to_netcdf("out/forecast.run.nc")
    toyvar.run(config, "out", overwrite=True, report=False)
    assert "mine" in xr.load_dataset("out/forecast.run.nc")


def test_overwrite_keeps_an_input_of_a_section_that_the_user_named():
    config, stored = forecast(AT_REST), []
    for seed, out in enumerate(("out", "other")):
        toyvar.run(config | {"seed": seed}, out, report=False)
        stored.append({"filename": f"{out}/forecast.nc", "date": "2010-01-01T00:00:00Z"})
    before = Path("out/forecast.nc").read_bytes()
    sample = {"covariance model": "ensemble", "members": stored}
    compared = {"geometry": config["geometry"], "covariances": {"sample": sample}}
    toyvar.run(compared, "out", overwrite=True, report=False)
    assert Path("out/forecast.nc").read_bytes() == before


def test_overwrite_removes_nothing_outside_the_folder():
    short("l96-3dvar", 3, {OBS_OUT: {"obsfile": "obs/at_%Y%m%d%H.obt"}}, out="out")
    Path("out/obs").rename("archive")
    Path("out/obs").symlink_to(Path("archive").resolve())
    short("l96-3dvar", 3, out="out", overwrite=True)
    assert len(contents("archive")) == 3


@pytest.mark.parametrize("sample", ["v1", "v2"])
def test_a_folder_of_an_earlier_release_is_overwritten(sample, caplog):
    shutil.copytree(FORMATS / sample, "out")
    results = {f"{name}.nc" for name in toyvar.Result("out").summary["datasets"]}
    results |= {"summary.json", "config.resolved.yaml", "checkpoint.nc"}
    add_files("out", "variants/mine.yaml", "notes.png")
    own = {name: content for name, content in contents("out").items() if name not in results}
    fresh = short("l96-3dvar", 3, out="fresh")
    short("l96-3dvar", 3, out="out", overwrite=True)
    assert set(contents("out")) == {*own, *contents(fresh.out)}
    assert own.items() <= contents("out").items()
    assert "is kept" not in caplog.text


@pytest.mark.parametrize("lost", [[], ["summary.json"]])
def test_a_comparison_with_no_manifests_is_resumed_and_overwritten(lost):
    def forget():
        for path in Path("out").rglob("*"):
            if path.name in (MANIFEST_FILE, *lost):
                path.unlink()

    short("l96-3dvar", 3, COMPARED, out="out")
    before = set(contents("out"))
    forget()
    short("l96-3dvar", 4, COMPARED, out="out", resume=True)
    assert set(contents("out")) == before
    forget()
    fresh = short("l96-3dvar", 3, out="fresh")
    short("l96-3dvar", 3, out="out", overwrite=True)
    assert set(contents("out")) == set(contents(fresh.out))


@pytest.mark.parametrize("elsewhere", [lambda: Path("far").resolve(), lambda: Path("..")])
def test_an_output_that_out_moves_replaces_no_file(elsewhere):
    own = add_files(".", "bias.nc")
    key = "cost function.observations.observers.1.obs bias.output file"
    settings = {"comparison": None, key: str(elsewhere() / "bias.nc"), "cycling.burn in": 1}
    for cycles, flags in ((3, {}), (4, {"resume": True}), (3, {"overwrite": True})):
        short("l96-varbc", cycles, settings, out=".", **flags)
        assert own.items() <= contents(".").items()
        assert [path.name for path in Path().glob("bias.run*")] == ["bias.run.nc"]


def test_members_whose_outputs_out_moves_to_one_name():
    config = members(*({"datadir": str(Path(name).resolve()), "first": "PT6H"} for name in "ab"))
    toyvar.run(config, "out", report=False)
    assert len({path.read_bytes() for path in Path("out").glob("*.l95")}) == 2


def test_overwrite_keeps_the_yaml_of_an_inner_run_that_is_run_again():
    toyvar.run(members(None, None), "out", report=False)
    kept = Path("out/member-runs/2/config.resolved.yaml")
    kept.write_text(text := kept.read_text(encoding="utf-8") + "# my note\n", encoding="utf-8")
    shutil.copytree("out", "copy")
    toyvar.run({"files": [str(kept)]}, "out", overwrite=True, report=False)
    assert kept.read_text(encoding="utf-8") == text
    kept = Path("copy", *kept.parts[1:])
    toyvar.run(kept, "copy", overwrite=True, report=False)
    assert kept.read_text(encoding="utf-8") == text


def test_a_copied_configuration_is_not_replaced_by_another_run():
    shutil.copy(short("l96-3dvar", 3).out / "config.resolved.yaml", ".")
    Path("mine.yaml").write_text(yaml.safe_dump(forecast(AT_REST)))
    Path("link.yaml").symlink_to(Path("mine.yaml").rename("runs/mine.yaml"))
    with pytest.raises(toyvar.InputError, match="holds another run"):
        toyvar.run("link.yaml", ".", report=False)
    toyvar.run("link.yaml", ".", overwrite=True, report=False)


def test_a_users_file_with_the_manifests_name_stops_the_run():
    own = add_files("out", MANIFEST_FILE)
    with pytest.raises(toyvar.InputError, match="is not a result of toyvar"):
        short("l96-3dvar", 3, out="out")
    assert Path("out", MANIFEST_FILE).read_bytes() == own[MANIFEST_FILE]


@pytest.mark.parametrize("flag", ["resume", "overwrite"])
def test_results_that_were_archived_and_linked_back(flag):
    short("l96-3dvar", 3, out="out")
    Path("archive").mkdir()
    for name in ("summary.json", "config.resolved.yaml", "checkpoint.nc"):
        Path("out", name).symlink_to(Path("out", name).rename(Path("archive", name)).resolve())
    archived = contents("archive")
    assert short("l96-3dvar", 4, out="out", **{flag: True}).summary["cycles"] == 4
    assert contents("archive") == archived


def test_resume_takes_the_latest_run_although_it_filled_a_gap():
    first, second = (short("l96-3dvar", 3).out for _ in range(2))
    os.utime(second / "config.resolved.yaml", (time.time() - 60,) * 2)
    shutil.rmtree(first)
    assert short("l96-3dvar", 3, {"seed": 7}).out == first
    assert short("l96-3dvar", 4, {"seed": 7}, resume=True).out == first


@pytest.mark.skipif(not MPIEXEC.exists(), reason='install the extra "mpich"')
def test_members_on_two_ranks_among_a_users_files():
    Path("all.yaml").write_text(yaml.safe_dump(members({"exp": "a"}, {"exp": "b"})))
    add_files(".", "ensemble.nc", "member-runs/2/notes")
    own, found = contents("."), []
    command = [MPIEXEC, "-n", "2", sys.executable, "-m", "toyvar", "run", "all.yaml", "--out", "."]
    for flags in ([], ["--overwrite"]):
        subprocess.run([*command, "--no-report", *flags], check=True, timeout=300)
        assert toyvar.Result(".")["ensemble"].sizes["member"] == 2
        found.append(set(contents(".")))
    assert found[0] == found[1]
    toyvar.run("1.yaml", ".", overwrite=True, report=False)
    assert not list(Path().glob("b.*"))
    assert own.items() <= contents(".").items()


def test_a_run_that_is_killed_among_a_users_files():
    own = add_files(".", "history.nc", "history.spool", "scores.nc")
    settings = ["cycling.cycles=200", "cycling.burn in=20", "cycling.save every=1"]
    command = [sys.executable, "-m", "toyvar", "run", "l96-3dvar", "--out", "."]
    command += [f"--set={text}" for text in [*settings, "cycling.checkpoint interval=PT0S"]]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        while not Path("checkpoint.nc").exists():
            assert process.poll() is None
            time.sleep(0.02)
        process.kill()
    resumed = toyvar.run("l96-3dvar", ".", settings, report=False, resume=True)
    whole = toyvar.run("l96-3dvar", "whole", settings, report=False)
    xr.testing.assert_equal(resumed["history"], whole["history"])
    assert own.items() <= contents(".").items()
    assert not list(Path().glob(".checkpoint.nc.*"))


def test_resuming_a_finished_forecast_says_so_and_holds_the_lock(caplog):
    config = members({"exp": "a"}, {"exp": "b"})
    toyvar.run(config, "out", report=False)
    before = contents("out")
    os.utime("2.yaml", (time.time() + 60,) * 2)
    refused = pytest.raises(toyvar.InputError, match="another run is writing")
    with plan(config).completed("out", resume=True), refused:
        toyvar.run(config, "out", overwrite=True)
    assert "nothing was run" in caplog.text and "2.yaml is newer" in caplog.text
    assert contents("out") == before


def test_the_advice_after_an_interrupt_keeps_the_run_and_its_files(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    Path("f.yaml").write_text(yaml.safe_dump(forecast(AT_REST, output={"datadir": "mine"})))
    words = ["run", "f.yaml", "--no-report"]
    with monkeypatch.context() as patch:
        patch.setattr("toyvar.apps.forecast.Forecast.run", interrupt)
        advice = CliRunner().invoke(app, words).output
    assert "the same command with --resume." in advice
    toyvar.run("f.yaml", overrides={"seed": 5, "output": None}, report=False)  # a later run
    assert CliRunner().invoke(app, [*words, "--resume"]).exit_code == 0
    assert Path("runs/f/summary.json").exists()
    assert list(Path("mine").iterdir()) and not Path("runs/f/mine").exists()


@pytest.mark.skipif(not MPIEXEC.exists(), reason="needs MPI")
def test_ranks_refuse_members_whose_outputs_are_moved_to_one_name():
    config = members(*({"datadir": str(Path(name).absolute())} for name in "ab"))
    Path("all.yaml").write_text(yaml.safe_dump(config))
    command = [MPIEXEC, "-n", "2", sys.executable, "-m", "toyvar", "run", "all.yaml", "--no-report"]
    refused = subprocess.run([*command, "--out", "out"], capture_output=True, text=True)
    assert refused.returncode == 2 and "1 writes files of the same name" in refused.stderr
    assert not contents("out")
    subprocess.run(command, check=True)
