"""Runs what a release shipped and documented, and picks out the names and numbers that are held to.

    PYTHONPATH=CLONE python tests/release.py COMMIT

writes `releases/COMMIT.json`, with the code in a clone of that commit. If the file is there, this
only strikes out the numbers that come out otherwise, as on another processor.
"""

import inspect
import io
import json
import re
import shlex
import subprocess
import sys
import tarfile
import tempfile
from contextlib import chdir
from importlib import import_module
from itertools import chain
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
import yaml

import toyvar
from toyvar import extend

RELEASES = Path(__file__).with_name("releases")
SPIN_UP = "nature run.initial condition.date"
STARTS = {  # of the spin-ups of the models in which errors grow fastest
    "l63-3dvar": "1999-12-31",
    "l96-two-scale": "2000-01-01",
    "l96-two-scale-truth": "1999-12-31",
}
# These are the pages of the next release. A record lists its own, and those of one entry share a
# folder. The commands of the other pages only run shipped experiments.
COMMAND_PAGES = ["index", "analysis", "observations", "covariance", "training", "comparing"]
COMMAND_PAGES += ["cycling", "files", "jedi", "evidence"]
STABLE_PAGES = ["python", "comparing", "course"]  # they and the docstrings name stable attributes


def recorded():
    """Return what each release recorded, by its commit."""
    return {path.stem: json.loads(read(path)) for path in sorted(RELEASES.glob("*.json"))}


def read(path):
    return path.read_text(encoding="utf-8")


def unpack(commit, folder):
    """Write a release's experiments and manual into the folder, from the repository's history."""
    command = ["git", "archive", commit, "experiments", "docs", "README.md"]
    packed = subprocess.check_output(command, cwd=Path(__file__).parents[1])
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            (folder / Path(member.name).name).write_bytes(archive.extractfile(member).read())
    return folder


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", read(page), re.DOTALL)


def command(*words):
    """Run `toyvar`, and return what it prints."""
    from typer.testing import CliRunner

    from toyvar.cli import app

    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def shortened(path):
    """A long spin-up would let chaos make much of the last bits, in which processors differ."""
    text, sphere = read(path), path.stem.startswith("sw-")
    if "\ncycling:" not in text:
        if "\nnature run:" in text:
            return {SPIN_UP: "1999-12-17"}
        return {"forecast length": "PT6H", "geometry.cells": 642} if "\nmodel:" in text else {}
    start = STARTS.get(path.stem, "1999-12-31" if sphere else "1999-12-17")
    settings = {
        "cycling.cycles": 2 if sphere else 6,
        "cycling.burn in": 0,
        SPIN_UP: start,
    }
    if sphere:
        settings["cost function.geometry.cells"] = 162 if "found:" in text else 642
    if "\ncomparison:" in text:
        settings["comparison.seeds"] = 1
    if "grid: &sizes" in text:
        for variant in ("ensemble", "hybrid", "self-tuned"):
            settings[f"comparison.variants.{variant}.grid"] = {"ensemble.members": [10]}
    if sphere and "found:" in text:  # to save time, it leaves out variants that are like others
        alike = re.compile("members=20|(spectral|diffusion), NMC")
        variants = yaml.safe_load(text)["comparison"]["variants"]
        settings["comparison.variants"] = {k: v for k, v in variants.items() if not alike.search(k)}
    if "free run: {" in text:
        settings["cycling.training.free run"] = {"samples": 6, "every": "PT6H", "spin up": "PT6H"}
    if "preliminary run:" in text:
        settings["cycling.training.preliminary run.cycles"] = 18
        settings["cycling.training.preliminary run.burn in"] = 0
    if "tune:" in text and "found:" not in text:  # a search draws with another library's numbers
        for name, variant in yaml.safe_load(text)["comparison"]["variants"].items():
            if tune := variant.get("tune"):
                middle = {k: v | {"found": (v["min"] + v["max"]) / 2} for k, v in tune.items()}
                settings[f"comparison.variants.{name}.tune"] = middle
    return settings


def leaves(tree, path=""):
    if isinstance(tree, list):
        tree = dict(enumerate(tree))
    if isinstance(tree, dict):
        for key, value in tree.items():
            yield from leaves(value, f"{path}/{key}")
    elif isinstance(tree, int | float):
        yield path, tree


def summary_numbers(summary):
    passed_over = ("seconds", "/format version", "interval", "/difference", "/lead", "histogram")
    return {key: v for key, v in leaves(summary) if not any(part in key for part in passed_over)}


def experiment_numbers(path):
    return summary_numbers(toyvar.run(path, overrides=shortened(path), report=False).summary)


def array_numbers(values):
    """Return each array's norm, and that of its running sum, which sees the order and the signs."""
    found = {}
    for name, value in values.items():
        value = value.increment if isinstance(value, toyvar.Analysis) else value
        value = value.data if isinstance(value, extend.Fields | xr.DataArray) else value
        if isinstance(value, list) and all(isinstance(x, float | list | np.ndarray) for x in value):
            value = np.concatenate([[], *map(np.ravel, value)])
        if isinstance(value, np.ndarray | float) and np.asarray(value).dtype.kind in "fib":
            value = np.nan_to_num(np.ravel(value).astype(float))
            found[name] = float(np.linalg.norm(value))
            if value.size > 1:
                found[f"{name}/summed"] = float(np.linalg.norm(value.cumsum()))
    return found


def script_numbers(path):
    """Run a script, or the Python examples of a page as one, and measure the arrays it leaves."""
    code = "\n".join(blocks(path, "python")) if path.suffix == ".md" else read(path)
    names = {"__name__": "__main__"}
    plt.switch_backend("agg")
    with plt.rc_context():
        exec(compile(code, path.name, "exec"), names)
    plt.close("all")
    return array_numbers(names)


def command_numbers(folder, pages):
    """Follow the pages' commands, with at most 48 cycles, and measure the runs that they leave."""
    for page in (folder / f"{name}.md" for name in pages.split()):
        for text in blocks(page, "yaml"):
            if named := re.match(r"# (\S+\.yaml)\n", text):
                Path(named[1]).write_text(text, encoding="utf-8")
        scripts = (re.split(r"(?m)^toyvar ", script)[1:] for script in blocks(page, "sh"))
        for line in chain.from_iterable(scripts):
            words = shlex.split(line.replace("\\\n", ""), comments=True)
            if words[0] == "run" and (shipped := folder / f"{Path(words[1]).stem}.yaml").exists():
                words[1], settings = shipped, shortened(shipped)
                if "cycling.cycles" in settings:
                    settings |= {"cycling.cycles": 48, "cycling.burn in": 10}
                    if re.search(r"cycles=4\d\b", line):  # a later example needs its last date
                        del settings["cycling.cycles"]
                words += [f"--set={key}={value}" for key, value in settings.items()]
            command(*words, *["--no-report"] * (words[0] == "run"))
    folders = [path.parent for path in Path().rglob("summary.json") if "variants" not in path.parts]
    return summary_numbers({path.as_posix(): toyvar.Result(path).summary for path in folders})


def arguments(function):
    """Return the parameters as text, in order. Those that need their keyword start with `=`."""
    return [
        "=" * (p.kind is p.KEYWORD_ONLY) + str(p.replace(annotation=p.empty))
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def stable_names(folder):
    """Return the stable names, with each function's arguments and each command's flags."""
    text = "\n".join(read(folder / f"{page}.md") for page in STABLE_PAGES)
    found = {}
    for module in ("toyvar", "toyvar.extend", "toyvar.course"):
        for name in import_module(module).__all__:
            value = getattr(import_module(module), name)
            found[f"{module}:{name}"] = arguments(value) if inspect.isfunction(value) else None
            if name in ("Result", "CovarianceComparison", "Fields"):
                documented = re.findall(r"[`.](\w+)[`(]", text + value.__doc__)
                for method, function in inspect.getmembers(value, inspect.isfunction):
                    if method in documented and not method.startswith("_"):
                        found[f"{module}:{name}.{method}"] = arguments(function)
    return found


def flags(name):
    return sorted(set(re.findall(r"--[a-z-]+", re.sub(r"\x1b\[.*?m", "", command(name, "--help")))))


def measured(kind, name, folder):
    """Return the numbers of one entry of a record, with the release's files in the folder."""
    if kind == "experiments":
        return experiment_numbers(folder / f"{name}.yaml")
    if kind == "commands":
        return command_numbers(folder, name)
    if kind == "programs":
        return script_numbers(RELEASES / f"{name}.py")
    return script_numbers(folder / f"{name}.{'py' if kind == 'tutorials' else 'md'}")


def record(commit, folder):
    path = RELEASES / f"{commit}.json"
    before = json.loads(read(path)) if path.exists() else None
    entries = {
        "experiments": [path.stem for path in folder.glob("*.yaml")],
        "tutorials": [path.stem for path in folder.glob("[0-9]*.py")],
        "examples": [path.stem for path in folder.glob("*.md") if blocks(path, "python")],
        "commands": COMMAND_PAGES,
        "programs": [commit],
    }
    commands = ("run", "check", "list", "copy", "inspect", "schema", "report", "tutorials")
    found = before or {"names": stable_names(folder), "flags": {c: flags(c) for c in commands}}
    for kind, names in entries.items():
        for name in sorted(before.get(kind, ()) if before else names):
            with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
                numbers = measured(kind, name, folder)
            held = before[kind][name] if before else numbers
            found.setdefault(kind, {})[name] = {
                key: float(f"{value:.12g}") if isinstance(value, float) else value
                for key, value in held.items()
                if numbers.get(key) == pytest.approx(value, rel=1e-8, abs=1e-11)
                and not re.match("/variants/.*/departures/", key)  # many, and single runs have them
            }
    path.write_text(json.dumps(found, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as unpacked:
        record(sys.argv[1], unpack(sys.argv[1], Path(unpacked)))
