"""What an experiment was, in a few sentences: its model, its observations and its method."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from toyvar.core.time import parse_duration
from toyvar.io.results import Results
from toyvar.report.configuration import configuration
from toyvar.report.sentence import in_words

MOST_NAMED = 4  # obs spaces. The rest are counted.
# Nothing is assumed of a user's block or network, so these are toyvar's own.
STATIC_BLOCKS = {
    *("ID", "matrix", "diffusion", "QG", "QgError", "spectral covariance", "spectral correlation"),
    *("climatological", "Climatological", "climatological covariance", "smoothing filter"),
    *("StdDev", "BUMP_StdDev", "BUMP_NICAS", "BUMP_NICASFilter", "BUMP_VerticalBalance"),
    *("BUMP_PsiChiToUV", "Control2Analysis", "GeostrophicBalance", "interpolation"),
}
NETWORKS = {"file", "listed", "QG", "random", "ring", "stations", "swath", "track", "uniform"}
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
    "climatology": "climatology, which ignores the observations and takes the climate's mean",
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
    if summary["application"] == "analysis" and "analysis" not in summary["datasets"]:
        sentences = ["This run estimates the bias of observations, and leaves the state as it is."]
    if (variants := summary.get("variants")) and config:
        sentences.append(f"It has {_counted(len(variants), 'variant')} of the following set-up.")
    for part in (_model(setup, nature), _observations(setup, nature), _method(config, setup)):
        with suppress(AttributeError, LookupError, TypeError, ValueError):  # as in an edited file
            sentences.extend(part)
    return " ".join(sentences)


def _counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def _duration(text: str) -> str:
    seconds = round(parse_duration(text).total_seconds())
    units = {"day": 86400, "hour": 3600, "minute": 60, "second": 1}
    return next(_counted(seconds // n, unit) for unit, n in units.items() if not seconds % n)


def _grid(geometry: Any) -> str:
    if "name" in geometry:  # a user's, whose keys may mean anything
        return f"the grid “{geometry['name']}”"
    if file := geometry.get("points from") or geometry.get("mesh file"):
        return f"the grid of {Path(file).name}"
    levels = len(geometry.get("depths", ())) or geometry.get("levels", 1)
    deep = f" with {levels} levels" if levels > 1 else ""
    if "resol" in geometry:
        return f"a ring of {_counted(geometry['resol'], 'point')}{deep}"
    if "nx" in geometry:
        shape = "channel" if "depths" in geometry else "plane"
        return f"a {shape} of {geometry['nx']} by {geometry['ny']} points{deep}"
    return f"a sphere of {geometry['cells']:,} cells{deep}"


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
    elif changed := [f"“{key}”" for key in own | model if own.get(key) != model.get(key)]:
        source = f"a run of this model with another setting of {in_words(changed)}"
    else:
        source = "a run of the same model"
    if nature.get("geometry", geometry) != geometry:
        source += f", on {_grid(nature['geometry'])}"
    yield f"The truth is {source}, so an estimate's root-mean-square error (RMSE) is known."


def _observations(setup: Any, nature: Any) -> Iterator[str]:
    observers = setup.get("observations", {}).get("observers", [])
    for number, observer in enumerate(observers[:MOST_NAMED], 1):
        text = _observer(observer, number, noisy=bool(nature))
        if observer.get("monitoring only"):
            text += ", and are only monitored"
        elif observer.get("obs bias") and "cost type" in setup:  # H(x) alone corrects nothing
            text += ", and their bias is corrected"
        yield f"{text}."
    if observers[MOST_NAMED:]:
        yield f"In all there are {len(observers)} sets of observations."


def _observer(observer: Any, number: int, noisy: bool) -> str:
    space = observer["obs space"]
    name = space.get("name") or space.get("obs type") or f"obs{number}"
    text, made = f"The observations “{name}”", space.get("generate", {})
    if (names := space.get("simulated variables")) and names != [name]:
        text += f", of {in_words(names)},"
    text += " are simulated" if made else " are read from a file"
    if made.get("network") in NETWORKS:
        if count := made.get("count") or made.get("obs_density") or made.get("obs density"):
            text += f" at {_counted(count, 'place')}"
        if every := made.get("frequency") or made.get("obs_frequency") or made.get("obs period"):
            text += f" every {_duration(every).removeprefix('1 ')}"
        if noisy and (sizes := _noise(observer, made)):
            text += f", with errors of standard deviation {in_words(sizes)}"
    return text


def _noise(observer: Any, made: Any) -> list[str]:
    """Return the standard deviations of the simulated errors, if the network alone sets them."""
    others = {"standard deviation", "variances from matrix", "reconditioning"}
    noise = observer.get("obs error", {})
    given = (observer.get("true error") or noise).items()
    if noise.get("random amplitude", 1) != 1 or any(v for key, v in given if key in others):
        return []
    errors = made.get("errors") or [made.get("obs_error") or made["obs error"]]
    return [f"{error:.3g}" for error in (errors if len(set(errors)) > 1 else errors[:1])]


def _kind_of_b(covariance: Any) -> str:
    """Return the article and adjective for B. There is no adjective if it has a user's block."""
    central = covariance["saber central block"]
    blocks = (central, *covariance.get("saber outer blocks", ()))
    names = {block["saber block name"] for block in blocks} - STATIC_BLOCKS
    if names == {"Hybrid"}:
        kinds = {_kind_of_b(part["covariance"]) for part in central["components"]}
        return kinds.pop() if len(kinds) == 1 else "a hybrid"
    if names in ({"Ensemble"}, {"Multiscale Ensemble"}):
        return "an ensemble"
    return "a propagated" if names == {"Propagated"} else "a" if names else "a static"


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
        length, count = setup["time window"].get("length"), cycling["cycles"]
        window = f", {'each ' * (count > 1)}with a window of {_duration(length)}" if length else ""
        yield f"The run has {_counted(count, 'cycle')}{window}."
        if burn_in := cycling.get("burn in"):
            yield f"The scores start at cycle {burn_in + 1:,}, after a burn-in."
        if "nature run" not in config:
            yield "There is no truth, so the run is judged by its fit to observations."
