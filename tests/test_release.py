"""A YAML or a program that was written against a release runs, and gives the release's numbers.

Each record in `releases/` was written by its release. Where numbers follow from random draws on a
mesh, 6a5e7dc was first given the order of cells and subgrids that all processors share, as its own
depended on them. The record of 2cae28f lacks the numbers that moved by 1e-8 with another BLAS, and
with the last bits of each forecast's start changed.
"""

import ast
import json
import pkgutil
import re
import shutil
import subprocess
import tempfile
from collections import defaultdict
from contextlib import chdir
from functools import cache
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest
import xarray as xr
import yaml
from numpy.testing import assert_allclose

import release
import toyvar
from support import block, chain

RECORDED = release.recorded()
SPHERE = Path(__file__).parent / "formats" / "sphere-v1"
KINDS = ("experiments", "tutorials", "examples", "commands", "programs")
# The numbers of adaptive inflation changed when it came to vary in space. They must still be there.
CORRECTED = {"2cae28f": re.compile("l96-selftuned|/variants/self-tuned")}
ENTRIES = sorted({(k, name) for r in RECORDED.values() for k in KINDS for name in r.get(k, ())})


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    """Return a function that gives the folder with a release's experiments and manual."""

    @cache
    def folder(commit):
        try:
            return release.unpack(commit, tmp_path_factory.mktemp(commit))
        except (OSError, subprocess.CalledProcessError):
            pytest.skip("the release is taken from the repository's history, which is not here")

    return folder


def meaning(kind, name, folder):
    """Return an experiment or a tutorial without its comments, and anything else's place."""
    if kind == "experiments":
        return repr(yaml.safe_load(release.read(folder / f"{name}.yaml")))
    return (
        ast.dump(ast.parse(release.read(folder / f"{name}.py"))) if kind == "tutorials" else folder
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.filterwarnings("ignore::toyvar.ConvergenceWarning")
@pytest.mark.parametrize(("kind", "name"), ENTRIES)
def test_it_runs_and_gives_the_numbers_of_each_release(kind, name, released):
    """One with no held numbers has its own assertions, or must at least run."""
    runs, tolerance = {}, 1e-6 if kind == "experiments" else 1e-5
    for commit, record in RECORDED.items():
        if (expected := record.get(kind, {}).get(name)) is not None:
            if (key := meaning(kind, name, released(commit))) not in runs:
                with chdir(tempfile.mkdtemp(dir=Path.cwd())):
                    runs[key] = release.measured(kind, name, released(commit))
            found = {path: runs[key].get(path) for path in expected}
            if corrected := CORRECTED.get(commit):
                assert None not in found.values()
                expected = expected | {k: v for k, v in found.items() if corrected.search(name + k)}
            assert found == pytest.approx(expected, rel=tolerance, abs=1e-9), commit


def test_the_experiments_are_still_shipped(command):
    assert {name for kind, name in ENTRIES if kind == "experiments"} <= set(command("list").split())


@pytest.mark.parametrize("commit", [commit for commit in RECORDED if "names" in RECORDED[commit]])
def test_the_names_take_the_same_arguments_and_the_commands_the_same_flags(commit):
    for name, before in RECORDED[commit]["names"].items():
        found = pkgutil.resolve_name(name)
        if before is not None:
            now = release.arguments(found)
            placed = [each for each in before if each[0] != "=" and not each.startswith("**")]
            assert now[: len(placed)] == placed, name
            before, now = ({each.lstrip("=") for each in listed} for listed in (before, now))
            assert before <= now, name
            assert all("=" in each or "*" in each for each in now - before), name
    for name, flags in RECORDED[commit]["flags"].items():
        assert set(flags) <= set(release.flags(name)), name


def branches(nodes, schema):
    """Map the keys and choices of some nodes of a schema to the nodes under them."""
    found, waiting = defaultdict(list), list(nodes)
    while waiting:
        node = waiting.pop()
        if "$ref" in node:
            node = schema["definitions"][unquote(node["$ref"].rpartition("/")[2])]
        waiting += node.get("anyOf", [])
        waiting += [node[key] for key in ("items", "additionalProperties") if key in node]
        for key, child in node.get("properties", {}).items():
            found[key].append(child)
        for value in [True, False] if "boolean" in node.get("type", ()) else node.get("enum", ()):
            found[f"={value}"].append({})
        for case in node.get("allOf", ()):
            (chooser,) = case["if"]["properties"].values()
            for name in chooser["enum"]:
                found[f"={name}"].append(case["then"])
    return found


def lost_keys(before, now):
    """Return the key paths of a schema that a later one lacks. Sections may have other titles."""
    lost, seen, waiting = [], set(), [("", [before], [now])]
    while waiting:
        path, theirs, ours = waiting.pop(0)
        if (pair := repr((theirs, ours))) not in seen:
            seen.add(pair)
            kept = branches(ours, now)
            for key, nodes in branches(theirs, before).items():
                if key in kept:
                    waiting.append((f"{path}/{key}", nodes, kept[key]))
                else:
                    lost.append(f"{path}/{key}")
    return lost


def test_every_key_and_choice_is_still_in_its_place(released, command):
    now = json.loads(command("schema"))
    for commit in RECORDED:
        before = json.loads(release.read(released(commit) / "toyvar.schema.json"))
        assert not lost_keys(before, now)
    del now["definitions"]["jcdfi"]["properties"]["alpha"]
    assert lost_keys(before, now)[0].endswith("jcdfi/alpha")


def by_place(dataset):
    """The cells in an order that owes nothing to their numbering, and without the poles."""
    lat, lon = dataset["lat"].values.round(6), dataset["lon"].values.round(6) % 360
    return dataset.isel(cell=np.lexsort((lon, lat))[1:-1])


def test_a_state_on_the_mesh_is_read_in_todays_order():
    state = {"date": "2000-01-01T12:00:00Z", "filename": SPHERE / "run" / "analysis.nc"}
    model = {"name": "ShallowWater", "hyperdiffusion time": "P4D"}
    config = {"geometry": {"cells": 162}, "model": model, "initial condition": state}
    found = toyvar.run(config | {"forecast length": "PT6H"}, report=False)["forecast"].isel(time=-1)
    expected = xr.load_dataset(SPHERE / "expected.nc")
    assert not np.allclose(found["lat"], expected["lat"])
    assert_allclose(by_place(found)["u"], by_place(expected)["forecast_u"], atol=1e-9)


def test_operators_and_samples_on_the_mesh_are_read_in_todays_order():
    run, expected = SPHERE / "run", by_place(xr.load_dataset(SPHERE / "expected.nc"))
    files = sorted(run.glob("operator-*"), reverse=True)
    blocks = [block(path.stem.split("-")[2], read={"file": path}) for path in files]
    covariances = {
        "static_u": (chain(*blocks, block("BUMP_PsiChiToUV"), variables=["h", "u", "v"]), 26.5),
        "sampled_h": (chain(block("Ensemble"), ensemble={"file": run / "error-samples.nc"}), 90),
    }
    for name, (b, lat) in covariances.items():
        dirac = {"lon": 0, "lat": lat, "variable": "u"}
        config = {"geometry": {"cells": 162}, "background error": b, "dirac": dirac}
        found = by_place(toyvar.run(config, report=False)["dirac"])[name[-1]]
        assert_allclose(found, expected[name], atol=1e-9 * float(np.abs(found).max()))


def test_a_run_on_the_mesh_goes_on(monkeypatch):
    """The mesh is the one that the release left in its cache."""
    monkeypatch.setenv("TOYVAR_CACHE", str(Path(shutil.copytree(SPHERE / "cache", "c")).resolve()))
    old = Path(shutil.copytree(SPHERE / "run", "old"))
    for cycles in (3, 4):
        more = {"cycling.cycles": cycles}
        found = toyvar.run(old / "config.resolved.yaml", old, more, resume=True, report=False)
    expected = by_place(xr.load_dataset(SPHERE / "expected.nc"))
    assert_allclose(by_place(found["analysis"])["h"][0], expected["resumed_h"], rtol=1e-8)
