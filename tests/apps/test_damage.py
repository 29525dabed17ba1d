"""A damaged file that toyvar reads back never gives other numbers in silence."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import toyvar
from support import short
from toyvar.apps.cycling.sample_cache import cached
from toyvar.config.experiment import ExperimentOptions
from toyvar.geometry.mesh.icosahedral import _cached
from toyvar.io.history import History
from toyvar.io.l95_file import read_l95
from toyvar.io.manifest import MANIFEST_FILE
from toyvar.io.netcdf import open_netcdf
from toyvar.obs.files.obt import read_obt

SAVED = {"cycling.save every": 1, "cycling.burn in": 1}


def damages(path, block=512):
    """Zero each block of the file in turn, and put it back at the end."""
    whole = path.read_bytes()
    for start in range(0, len(whole), block):
        if any(part := whole[start : start + block]):
            path.write_bytes(whole[:start] + bytes(len(part)) + whole[start + block :])
            yield start
    path.write_bytes(whole)


def test_any_damage_to_a_netcdf_file_is_found():
    result = short("l96-3dvar", 3, SAVED, out="out")
    for path in (result.out / "checkpoint.nc", result.out / "scores.nc"):
        for _ in damages(path):
            with pytest.raises(toyvar.InputError, match=path.name), open_netcdf(path):
                pass


@pytest.mark.parametrize("name", ["checkpoint.nc", "history.nc"])
def test_a_damaged_run_is_not_resumed_and_can_be_overwritten(name):
    short("l96-3dvar", 3, SAVED, out="out")
    content = bytearray((path := Path("out", name)).read_bytes())
    content[-100] ^= 1
    path.write_bytes(content)
    with pytest.raises(toyvar.InputError, match=f"{name} is damaged"):
        short("l96-3dvar", 6, SAVED, out="out", resume=True)
    assert "renamed" not in short("l96-3dvar", 6, SAVED, out="out", overwrite=True).summary


def test_a_file_that_was_edited_is_not_damaged():
    result = short("l96-3dvar", 3)
    with netCDF4.Dataset(result.out / "analysis.nc", "a") as dataset:
        dataset["x"][0, 0] = 99
    assert result["analysis"]["x"][0, 0] == 99


@pytest.mark.parametrize("name", ["scores", "last-cycles"])
@pytest.mark.parametrize("kept", [0, 0.5, None])
def test_the_report_names_a_damaged_result(name, kept, command):
    path = short("l96-3dvar", 3, out="out").out / f"{name}.nc"
    if kept is None:
        xr.Dataset().to_netcdf(path)
    else:
        os.truncate(path, int(kept * path.stat().st_size))
    assert f"{name}.nc is " in command("report", "out", status=2)


def test_a_damaged_spool_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(History, "finish", lambda *arguments: None)  # as if killed before it
        short("l96-3dvar", 3, SAVED, out="out")
    for _ in damages(Path("out/history.spool")):
        with pytest.raises(toyvar.InputError, match=r"history\.spool is damaged"):
            short("l96-3dvar", 4, SAVED, out="out", resume=True)
    records = np.fromfile("out/history.spool").reshape(3, -1)
    records[0, 0] = 1  # as format version 1 wrote it
    records.tofile("out/history.spool")
    resumed = short("l96-3dvar", 4, SAVED, out="out", resume=True)
    xr.testing.assert_equal(resumed["history"], short("l96-3dvar", 4, SAVED)["history"])


def test_a_changed_digit_in_a_text_file_is_told(caplog):
    tune = {"cost function.background error.saber outer blocks.0.stddev scale factor": [0.3, 0.5]}
    settings = {
        "comparison": {"seeds": 1, "variants": {"a": {"tune": tune}}, "search": {"seeds": 1}},
    }
    short("l96-3dvar", 3, settings, out="out")
    summary = Path("out/summary.json")
    summary.write_text(re.sub(r'"total": \d', '"total": 77', summary.read_text(), count=1))
    toyvar.Result("out")
    assert "summary.json was edited or damaged" in caplog.text
    saved = json.loads((search := Path("out/variants/1-a/search.json")).read_text())
    search.write_text(json.dumps(saved | {"chosen": [1 - saved["chosen"][0]]}))
    with pytest.raises(toyvar.InputError, match=r"search\.json is damaged"):
        short("l96-3dvar", 3, settings, out="out", resume=True)


def test_a_damaged_manifest_is_worked_out_again(caplog):
    short("l96-3dvar", 3, out="out")
    next(damages(Path("out", MANIFEST_FILE), 200))
    assert "renamed" not in short("l96-3dvar", 3, out="out", overwrite=True).summary
    assert f"{MANIFEST_FILE} is damaged" in caplog.text


@pytest.mark.parametrize(("name", "read"), [("first.l95", read_l95), ("withheld.obt", read_obt)])
def test_zeros_in_oopss_text_files_are_found(name, read):
    path = Path(shutil.copy(Path(__file__).parents[1] / "formats" / "v2" / name, "."))
    for _ in damages(path, 16):
        with pytest.raises(toyvar.InputError, match=name):
            read(path)


def test_a_damaged_cache_is_made_again(monkeypatch):
    monkeypatch.setenv("TOYVAR_CACHE", "cache")
    monkeypatch.setattr("toyvar.apps.cycling.sample_cache.has_local_classes", lambda: False)
    samples = {"a": np.arange(50.0), "b": np.ones(3)}
    options = ExperimentOptions.model_validate({})
    cached(options, lambda: samples)
    for _ in damages(next(Path("cache/samples").glob("*.npz")), 8):
        np.testing.assert_equal(cached(options, lambda: samples), samples)
    mesh = _cached(42)
    for _ in damages(next(Path("cache").glob("*.npz")), 64):
        np.testing.assert_equal(_cached(42), mesh)


def test_a_kernel_with_a_damaged_cache_is_compiled_again():
    Path("tiny.py").write_text(
        "from toyvar.core.arrays import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n"
    )
    script = """
import importlib, pathlib, tiny
for suffix in ("nbi", "nbc"):
    for damage in (lambda old: b"", lambda old: old[:-300] + bytes(200) + old[-100:]):
        assert importlib.reload(tiny).twice(2) == 4
        (path,) = pathlib.Path("cache").rglob(f"tiny*.{suffix}")
        path.write_bytes(damage(path.read_bytes()))
        assert importlib.reload(tiny).twice(2) == 4
        assert importlib.reload(tiny).twice(2) == 4 and tiny.twice.stats.cache_hits
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": "cache"}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)


def test_a_stopped_run_with_a_manifest_and_checksums_goes_on(caplog):
    """The sample has a manifest of version 1, a spool of version 2, and a renamed history."""
    old = Path(shutil.copytree(Path(__file__).parents[1] / "formats" / "checksums-v1", "old"))
    config, own = old / "config.resolved.yaml", (old / "history.nc").read_bytes()
    whole = toyvar.run(config, "whole", report=False)
    resumed = toyvar.run(config, old, report=False, resume=True)
    xr.testing.assert_allclose(resumed["history"], whole["history"])
    assert (old / "history.nc").read_bytes() == own
    assert "damaged" not in caplog.text
