"""The loader of experiments, which takes a path, the name of a shipped one, or a dict."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from toyvar.apps import shipped
from toyvar.config.section import Section, Where, from_python
from toyvar.config.yaml_reader import read_yaml
from toyvar.core.errors import InputError

Experiment = str | os.PathLike[str] | Mapping[str, Any]


def load(experiment: Experiment) -> tuple[str, Section]:
    """Return the experiment's name, and a configuration that the caller may change."""
    if isinstance(experiment, Mapping):
        return "experiment", from_python(dict(experiment), Where("experiment"))
    if not isinstance(experiment, str | os.PathLike):
        raise InputError(f"an experiment is a name, a path or a dict, not {experiment!r:.60}.")
    path = Path(experiment).expanduser()
    if path.is_file():
        return path.stem, read_yaml(path)
    found = shipped.find(os.fspath(experiment))
    return found.stem, read_yaml(found, found.name)
