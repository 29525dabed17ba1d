"""Finds an experiment by path or by the name of a shipped one, and reads it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import toyvar
from toyvar.core.errors import InputError, suggestion
from toyvar.core.section import Section, Where, located
from toyvar.core.yaml_reader import read_yaml

Experiment = str | os.PathLike[str] | Mapping[str, Any]


def shipped() -> dict[str, Path]:
    folders = (Path(folder) / "experiments" for folder in toyvar.__path__)
    return {path.stem: path for folder in folders for path in sorted(folder.glob("*.yaml"))}


def find_shipped(name: str) -> Path:
    known = shipped()
    if name not in known:
        hint = suggestion(Path(name).stem, known, "The shipped experiments are")
        raise InputError(f'there is no file or shipped experiment named "{name}".\n{hint}')
    return known[name]


def headline(path: Path) -> str:
    """The comment on a shipped experiment's first line."""
    return path.read_text(encoding="utf-8").split("\n")[0].removeprefix("#").strip()


def load(experiment: Experiment) -> tuple[str, Section]:
    """The experiment's name, and a configuration that the caller may change."""
    if isinstance(experiment, Mapping):
        return "experiment", located(dict(experiment), Where("experiment"))
    path = Path(experiment).expanduser()
    if path.is_file():
        return path.stem, read_yaml(path)
    found = find_shipped(os.fspath(experiment))
    return found.stem, read_yaml(found, found.name)
