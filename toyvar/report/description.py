"""What an experiment was, in a few sentences: its model, its observations and its method."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from toyvar.core.time import parse_duration
from toyvar.io.results import Results
from toyvar.report.configuration import configuration, entries

MOST_NAMED = 4  # obs spaces or variables. The rest are counted.
_MODELS = {
    "L63": "Lorenz-63, whose state x is the three numbers X, Y and Z",
    "L95": "Lorenz-96",
    "L96": "Lorenz-96",
    "L05": "Lorenz's model of 2005",
    "L95TwoScale": "the two-scale Lorenz-96",
    "L96TwoScale": "the two-scale Lorenz-96",
    "QG": "the quasi-geostrophic model",
    "ShallowWater": "the shallow-water model",
    "Identity": "persistence, which leaves the state as it is",
    "PseudoModel": "a forecast that is read from files",
}
_METHODS = {
    "4D-Weak": "weak-constraint 4D-Var",
    "4D-Ens-Var": "4D-EnVar",
    "LETKF": "the LETKF",
    "Kalman filter": "the Kalman filter",
}
_PURPOSES = {
    "analysis": "This run makes one analysis: it uses observations to correct a first estimate of "
    "the state, which is called the background.",
    "cycling": "This run is cycled. In each cycle, observations correct a forecast, which is "
    "called the background. The result is the analysis, and the next forecast starts from it.",
    "comparison": "This run is a comparison of cycled experiments.",
    "forecast": "This run is a forecast from one initial state.",
    "ensemble": "This run is an ensemble of forecasts from perturbed initial states.",
    "hofx": "This run computes H(x), the values that observations of a state x would have.",
    "covariance": "This run examines B, the covariance of the background's errors.",
    "compare covariances": "This run compares models of B, the covariance of the background's "
    "errors.",
    "local ensemble": "This run takes an ensemble of backgrounds and a set of observations, for "
    "the analysis of an ensemble Kalman filter.",
    "members": "This run repeats one application for each member of an ensemble.",
    "mean and variance": "This run finds the mean and the variance of an ensemble.",
    "difference": "This run subtracts one state from another, which gives an increment.",
    "addition": "This run adds an increment to a state.",
    "adjoint forecast": "This run makes a forecast, and then uses the adjoint model to find how "
    "the forecast's error depends on the initial state.",
}


def description(result: Results) -> str:
    """Describe the run. What its configuration does not hold is left unsaid."""
    summary, config = result.summary, configuration(result)
    setup = config.get("cost function") or config.get("forecast") or config
    nature = config.get("nature run")
    sentences = [_PURPOSES[summary["application"]]]
    if "variants" in summary:
        sentences.append(f"Its {len(summary['variants'])} variants are changes to the following.")
    for part in (_model(setup, nature), _observations(setup), _method(config, setup)):
        with suppress(AttributeError, LookupError, TypeError, ValueError):  # as in an edited file
            sentences.extend(part)
    return " ".join(sentences)


def _listed(words: list[str], most: int = MOST_NAMED) -> str:
    *others, last = words[:most] + [f"{len(words) - most} more"] * (len(words) > most)
    return f"{', '.join(others)} and {last}" if others else last


def _duration(text: str) -> str:
    seconds = parse_duration(text).total_seconds()
    units = {"day": 86400, "hour": 3600, "minute": 60}
    unit = next((name for name, size in units.items() if not seconds % size), "second")
    count = seconds / units.get(unit, 1)
    return f"{count:g} {unit}{'s' * (count != 1)}"


def _grid(geometry: Any) -> str:
    levels = len(geometry.get("depths", ())) or geometry.get("levels", 1)
    deep = f" with {levels} levels" if levels > 1 else ""
    if "resol" in geometry:
        return f"a ring of {geometry['resol']:,} points{deep}"
    if "nx" in geometry:
        shape = "channel" if "depths" in geometry else "plane"
        return f"a {shape} of {geometry['nx']} by {geometry['ny']} points{deep}"
    if "cells" in geometry:
        return f"a sphere of {geometry['cells']:,} cells{deep}"
    file = geometry.get("points from") or geometry.get("mesh file")
    return f"the grid of {file}" if file else "a grid of its own"


def _model(setup: Any, nature: Any) -> Iterator[str]:
    model, geometry = setup.get("model", {}), setup.get("geometry")
    if name := model.get("name"):
        place = f", on {_grid(geometry)}" if geometry and name != "L63" else ""
        yield f"The model is {_MODELS.get(name, name)}{place}."
    elif geometry:
        yield f"The fields are on {_grid(geometry)}."
    if not nature:
        return
    own = nature.get("model", model)
    if "files" in nature:
        source = "read from files"
    elif own["name"] != name:
        source = f"a run of {_MODELS.get(own['name'], own['name'])}"
    elif changed := [key for key in own | model if own.get(key) != model.get(key)]:
        source = (
            f"a run of this model with another setting of {_listed([f'“{k}”' for k in changed])}"
        )
    else:
        source = "a run of the same model"
    if nature.get("geometry", geometry) != geometry:
        source += f", on {_grid(nature['geometry'])}"
    yield f"The truth is {source}, so an estimate's root-mean-square error (RMSE) is known."


def _observations(setup: Any) -> Iterator[str]:
    observers = setup.get("observations", {}).get("observers", [])
    for number, observer in enumerate(observers[:MOST_NAMED], 1):
        yield _observer(observer, number)
    if observers[MOST_NAMED:]:
        yield f"In all there are {len(observers)} sets of observations."


def _observer(observer: Any, number: int) -> str:
    space = observer["obs space"]
    name, made = (
        space.get("name") or space.get("obs type") or f"obs{number}",
        space.get("generate", {}),
    )
    text = f"The observations “{name}”"
    if (names := space.get("simulated variables")) and names != [name]:
        text += f", of {_listed(names)},"
    text += " are simulated" if made else " are read from a file"
    if count := made.get("count") or made.get("obs_density") or made.get("obs density"):
        text += f" at {count:,} place{'s' * (count > 1)}"
    if every := made.get("frequency") or made.get("obs_frequency") or made.get("obs period"):
        text += f" every {_duration(every).removeprefix('1 ')}"
    if all(errors := made.get("errors") or [made.get("obs_error") or made.get("obs error")]):
        sizes = [f"{error:.3g}" for error in (errors if len(set(errors)) > 1 else errors[:1])]
        text += f", with errors of standard deviation {_listed(sizes)}"
    if observer.get("monitoring only"):
        return f"{text}, and are only monitored."
    return f"{text}, and their bias is corrected." if observer.get("obs bias") else f"{text}."


def _kind_of_b(covariance: Any) -> str:
    blocks = {value for key, value in entries(covariance) if key == "saber block name"}
    if not any("Ensemble" in name for name in blocks):
        central = covariance.get("saber central block", {}).get("saber block name")
        return "a propagated" if "Propagated" in blocks else "a static" if central else "a"
    return "a hybrid" if "Hybrid" in blocks else "an ensemble"


def _method(config: Any, setup: Any) -> Iterator[str]:
    cycling, method = config.get("cycling", {}), setup.get("cost type")
    if cycling.get("method", "variational") != "variational":
        yield f"The method is {_METHODS.get(cycling['method'], cycling['method'])}."
    elif method and "background error" in setup:
        covariance = f"{_kind_of_b(setup['background error'])} background error covariance, B"
        yield f"The method is {_METHODS.get(method, method)}, with {covariance}."
    if members := config.get("ensemble", {}).get("members") if cycling else None:
        yield f"An ensemble of {members} members cycles with it."
    if cycling:
        length, burn_in = setup["time window"].get("length"), cycling.get("burn in")
        window = f", each with a window of {_duration(length)}" if length else ""
        yield f"There are {cycling['cycles']:,} cycles{window}."
        if burn_in:
            yield f"The scores start at cycle {burn_in + 1:,}, after a burn-in."
