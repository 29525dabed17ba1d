"""Samples of the error, as a Python call gives them: for training a B, or for judging one."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from toyvar.api.arguments import as_ensemble, expect, keywords, parsed
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space
from toyvar.core.time import parse_date
from toyvar.covariance.member_check import check_members
from toyvar.covariance.origins import Origins
from toyvar.covariance.perturbations import Perturbations
from toyvar.diagnostics.covariances.errors import ErrorsOptions
from toyvar.geometry.staggering import at_points
from toyvar.io.results import Results

NO_GRID = "arrays do not tell their grid. Give fields on it as `background`."


def as_samples(
    function: str, name: str, errors: Any, space: Space | None, backgrounds: Any, times: Any
) -> Perturbations | None:
    """Return the errors of a run, a file, fields or an array, with any origins that are given."""
    if errors is None:
        if backgrounds is not None or times is not None:
            raise InputError(f"`backgrounds` and `times` are those of {name}, and there is none.")
        return None
    if isinstance(errors, Results | str | os.PathLike):
        samples = _read(function, errors, space)
    else:
        check_members(members := _members(errors, space, name), name)
        samples = Perturbations.of([members])
    count, known = sum(samples.sizes), samples.origins
    if backgrounds is not None:
        states = _members(backgrounds, space or samples.space, "the backgrounds").copy()
        if states.members != count:
            raise InputError(f"there are {count} samples, and {states.members} backgrounds.")
        known = Origins(lambda: states, known.times)
    if times is not None:
        listed = expect(times, Iterable, "times", "a list of dates")
        known = Origins(known.make, [parsed(parse_date, time, "times") for time in listed])
        if len(known.times or ()) != count:
            raise InputError(f"there are {count} samples, and {len(known.times or ())} times.")
    return samples.with_origins(known)


def _members(given: Any, space: Space | None, name: str) -> Fields:
    if isinstance(given, np.ndarray):
        if not space:
            raise InputError(NO_GRID)
        given = Fields(space, given)
    return at_points(as_ensemble(given, name))


def _read(function: str, errors: Any, space: Space | None) -> Perturbations:
    path = errors.out if isinstance(errors, Results) else Path(errors).expanduser()
    key = "file" if path.is_file() else "run"
    options = ErrorsOptions.model_validate(keywords(function, {key: str(path)}))
    if space:
        return options.read(space.geometry)
    if not (geometry := options.geometry()):
        raise InputError(NO_GRID)
    return options.read(geometry.build())
