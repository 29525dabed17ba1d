"""Against OOPS, whose executables are in `OOPS_BIN`, on the data in `TOYVAR_REFERENCE`."""

import json
import logging
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import netCDF4
import numpy as np
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

import toyvar
from benchmarks.timing import Figures, best
from toyvar.core.arrays import Array
from toyvar.core.fields import Fields, Space
from toyvar.core.threads import cores
from toyvar.core.time import format_date
from toyvar.geometry.channel import LENGTH, WIDTH, Channel
from toyvar.io.qg_file import qg_date, read_qg, write_qg

BIN, REFERENCE = (
    Path(os.environ.get(name, "")).resolve() for name in ("OOPS_BIN", "TOYVAR_REFERENCE")
)
# No tracing, and no start of MPI.
SETTINGS = {"OOPS_TRACE": "0", "OOPS_DEBUG": "0", "ECKIT_MPI_FORCE": "serial"}
COURSE, DEPTHS, START = REFERENCE / "qg-course", [4000.0, 6000.0], datetime(2009, 12, 30)
STEPS = {
    "4dvar": ("qg_4dvar.x", "qg4Dvar/yamls/4dvar_mult_obs.yaml"),
    "hybrid": ("qg_4dvar.x", "qgEnVar/yamls/3dvar_hybrid_mult_b50e50.yaml"),
    "letkf": ("qg_letkf.x", "qgLETKF/yamls/letkf_mult_obs.yaml"),
}
BACKGROUND = Path(f"qg4Dvar/output/exp_mult/bg/bkgd.fc.{format_date(START)}.PT0S.nc")


def has(*executables: str) -> bool:
    """Tell whether these executables of OOPS are there, and say so if they are not."""
    if lacking := [name for name in executables if not (BIN / name).is_file()]:
        print(f"Skipped: OOPS_BIN names no folder with OOPS's {lacking[0]}.")
    return not lacking


def run(executable: str, config: Path | str, threads: int = 1) -> str:
    """Run one of OOPS's executables on a YAML, and return its log."""
    environment = os.environ | SETTINGS | {"OMP_NUM_THREADS": str(threads)}
    command = [BIN / executable, "--no-validate", config]
    return subprocess.check_output(command, env=environment, text=True)


def printed_jo(log: str) -> list[float]:
    """Return Jo before the first outer loop and after each, to the six digits of OOPS's log."""
    return [float(jo) for jo in re.findall(r"^CostJo +: Nonlinear Jo = (\S+)", log, re.MULTILINE)]


def measure() -> Figures:
    if not COURSE.is_dir():
        print("Skipped: TOYVAR_REFERENCE names no folder with qg-course.")
    elif has("qg_4dvar.x", "qg_letkf.x", "qg_forecast.x"):
        lay_out_course()
        yield from course_steps()
        yield from fine_4dvar()
        yield from capstone()


def lay_out_course() -> None:
    """Put the YAMLs and the inputs where the course's earlier steps would have left them."""
    for path in (COURSE / "oops").glob("qg*/**/*.nc"):
        _copy(path, path.relative_to(COURSE / "oops"))
    for _, name in STEPS.values():
        _copy(COURSE / name, Path(name))
        for folder in re.findall(r"\w+/output/\w+/(?:da|obs)", Path(name).read_text()):
            Path(folder).mkdir(parents=True, exist_ok=True)
    _copy(Path("qgstart/output/bg", BACKGROUND.name), BACKGROUND)
    shutil.copytree("qgstart/output/obs", "qgLETKF/output/exp_mult_obs/obs", dirs_exist_ok=True)


def course_steps() -> Figures:
    """A call of `toyvar.run` against OOPS's whole process."""
    logging.getLogger("toyvar").setLevel(logging.ERROR)
    for name, (executable, config) in STEPS.items():
        keys = {} if name == "letkf" else {"variational.step control": False}
        theirs = partial(run, executable, config, _best_threads(executable, config))
        ours = partial(toyvar.run, config, name, keys, report=False, overwrite=True)
        seconds = best(ours, theirs, rounds=5)
        if name == "letkf":
            (mean,) = Path("qgLETKF").glob("**/letkf.000000.an.*")
            assert_allclose(_psi(name / mean), _psi(mean), atol=1e-5 * _psi(mean).std())
        else:
            assert_allclose(_jo(name), printed_jo(theirs()), 1e-3)
        yield from _figures(f"course_{name}", *seconds)


def fine_4dvar() -> Figures:
    """The course's 4D-Var on 160 × 80 points, with its background interpolated to them."""
    coarse, fine = Channel(40, 20, DEPTHS), Channel(160, 80, DEPTHS)
    state = read_qg(BACKGROUND, coarse)
    variable, psi = state.space.variables["x"], state.data.reshape(coarse.shape)
    south, north = (np.tile(wall[..., None], coarse.nx) for wall in coarse.on_walls(variable))
    psi = CubicSpline([0, *coarse.y, WIDTH], np.hstack([south, psi, north]), 1)(fine.y)
    around = [*coarse.x, coarse.x[0] + LENGTH]
    psi = CubicSpline(around, np.dstack([psi, psi[..., :1]]), 2, "periodic")(fine.x)
    write_qg(Path("fine.nc"), START, Fields(Space(fine, [variable]), psi.ravel()), "state")

    text = Path(STEPS["4dvar"][1]).read_text().replace(str(BACKGROUND), "fine.nc")
    text = text.replace("nx: 40", "nx: 160").replace("ny: 20", "ny: 80").replace("PT1H", "PT15M")
    Path("trial.yaml").write_text(text.replace("ninner: 30", "ninner: 1"))
    Path("fine.yaml").write_text(text)
    ours, theirs, log = _one_round(
        ["fine.yaml", "--set", "variational.step control=false"],
        partial(run, "qg_4dvar.x", "fine.yaml", _best_threads("qg_4dvar.x", "trial.yaml")),
    )
    assert_allclose(_jo("out"), printed_jo(log), 1e-3)
    yield from _figures("fine_4dvar", ours, theirs)


def capstone(cycles: int = 200) -> Figures:
    """The course's last exercise. Its two inflations differ, so the RMSEs are only alike."""
    config, burn_in = REFERENCE.parent / "examples" / "qg-capstone.yaml", cycles // 10
    keys = ["--set", f"cycling.cycles={cycles}", "--set", f"cycling.burn in={burn_in}"]
    ours, theirs, means = _one_round([str(config), *keys], partial(_cycle_oops, cycles))
    truth = {qg_date(path): path for path in COURSE.glob("capstone/truth/*.nc")}
    errors = [np.sqrt(np.mean((_psi(path) - _psi(truth[qg_date(path)])) ** 2)) for path in means]
    assert_allclose(_summary("out")["rmse"]["background"]["x"], np.mean(errors[burn_in:]), 0.15)
    yield from _figures("capstone", ours, theirs)


def _cycle_oops(cycles: int) -> list[Path]:
    """Run a process for each member's forecast and for each LETKF. Return the prior means."""
    geometry, means = {"nx": 20, "ny": 10, "depths": DEPTHS}, []
    Path("da").mkdir(exist_ok=True)

    def step(executable: str, config: dict[str, Any]) -> None:
        Path("step.yaml").write_text(json.dumps(config | {"geometry": geometry}))
        run(executable, "step.yaml")

    def output(name: str, date: str, kind: str = "an") -> dict[str, str]:
        return {"datadir": "da", "exp": name, "date": date, "type": kind}

    for cycle in range(cycles):
        before, begin, now = (
            format_date(START + timedelta(cycle, hours=hours)) for hours in (0, 18, 24)
        )
        for member in range(1, 21):
            first = COURSE / f"capstone/bg/bkgd_reduced.ens.{member}.{before}.PT0S.nc"
            start = f"da/{member:06}.an.{before}.nc" if cycle else str(first)
            forecast = {
                "initial condition": {"date": before, "filename": start},
                "model": {"name": "QG", "tstep": "PT1H"},
                "forecast length": "P1D",
                "output": output(f"m{member}", before, "fc") | {"frequency": "P1D"},
            }
            step("qg_forecast.x", forecast)
        states = [{"date": now, "filename": f"da/m%m%.fc.{before}.P1D.nc"}]
        members = {"template": {"states": states}, "pattern": "%m%", "nmembers": 20}
        file = {"obsfile": str(COURSE / f"capstone/obs/truth_cyc{cycle + 1}.obs3d.nc")}
        observer = {
            "obs operator": {"obs type": "Stream"},
            "obs space": {"obs type": "Stream", "obsdatain": {"engine": file}},
            "obs error": {"covariance model": "diagonal"},
            "obs localizations": [{"localization method": "Heaviside", "lengthscale": 4e6}],
        }
        letkf = {
            "window begin": begin,
            "window length": "PT12H",
            "background": {"members from template": members},
            "observations": {"observers": [observer]},
            "driver": {"update obs config with geometry info": False, "save prior mean": True},
            "local ensemble DA": {"solver": "LETKF", "inflation": {"rtpp": 0.5, "mult": 1.1}},
            "output": {"states": [output("%{member}%", now)]},
            "output mean prior": output("prior", now),
        }
        step("qg_letkf.x", letkf)
        means.append(Path(f"da/prior.an.{now}.nc"))
    return means


def _one_round(arguments: list[str], theirs: Callable[[], Any]) -> tuple[float, float, Any]:
    """Return the least seconds of `toyvar run` before and after OOPS, OOPS's, and its result."""
    command = [sys.executable, "-m", "toyvar", "run", *arguments, "--out", "out", "--no-report"]

    def ours() -> float:
        shutil.rmtree("out", ignore_errors=True)
        return _timed(partial(subprocess.run, command, check=True, capture_output=True))[0]

    before, (seconds, result), after = ours(), _timed(theirs), ours()
    return min(before, after), seconds, result


def _best_threads(executable: str, config: str) -> int:
    """Return 1 or the number of cores, whichever runs OOPS sooner."""
    return min({1, cores()}, key=lambda count: _timed(partial(run, executable, config, count))[0])


def _timed(function: Callable[[], Any]) -> tuple[float, Any]:
    started, result = perf_counter(), function()
    return perf_counter() - started, result


def _figures(name: str, ours: float, theirs: float) -> Figures:
    yield f"{name}, ours, s", ours
    yield f"{name}, OOPS, s", theirs
    yield f"{name}_vs_oops", theirs / ours


def _copy(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(source, target)


def _psi(path: Path) -> Array:
    with netCDF4.Dataset(path) as file:
        return np.asarray(file["x"][:])


def _summary(folder: str) -> Any:
    return json.loads(Path(folder, "summary.json").read_text())


def _jo(folder: str) -> list[float]:
    return [cost["Jo"] for cost in _summary(folder)["cost"]]
