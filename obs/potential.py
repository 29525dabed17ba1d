"""The check that a potential temperature θ does not stand for a true one T, or the reverse.

In the air T = θ (p / 1000 hPa)^κ, so they differ by tens of kelvins, and the pair is refused.
In the sea T − θ is about 0.1 K for each kilometre of depth, so it gets a warning.
"""

import logging

import numpy as np

from toyvar.core.errors import InputError
from toyvar.core.fields import Variable
from toyvar.io.quantities import (
    AIR_TEMPERATURE,
    POTENTIAL,
    QUANTITIES,
    SEA_POTENTIAL,
    SEA_TEMPERATURE,
    quantity_of,
)
from toyvar.io.units import parse_unit
from toyvar.obs.operators.base import ObsOperator
from toyvar.obs.space import ObsSpace, canonical

log = logging.getLogger("toyvar")

SHALLOW = 100.0  # m, above which T − θ is under 0.03 K
_OF_THE_SEA_TOO = ("t", "temp", "temperature")


def check_potential(
    name: str, obs: ObsSpace, observed: str, model: Variable, operator: ObsOperator
) -> None:
    """Refuse, or warn of, a pair of temperatures of which only one is potential."""
    pair = measured, modelled = quantity_of(observed), QUANTITIES.get(model.quantity)
    potential, true = (POTENTIAL, SEA_POTENTIAL), (AIR_TEMPERATURE, SEA_TEMPERATURE)
    perturbed = modelled is POTENTIAL and "perturb" in model.long_name.lower()
    if not (perturbed or (set(pair) & set(potential) and set(pair) & set(true))):
        return
    coordinate = getattr(operator.options, "observation_vertical_coordinate", None) or ""
    in_celsius = (unit := parse_unit(model.units)) and unit.offset
    of_the_air = measured is AIR_TEMPERATURE and canonical(observed) not in _OF_THE_SEA_TOO
    of_the_sea = {SEA_TEMPERATURE, SEA_POTENTIAL} & set(pair) or "depth" in canonical(coordinate)
    if modelled is POTENTIAL and (perturbed or of_the_air or not (of_the_sea or in_celsius)):
        raise InputError(
            f"the model's {model.name} is a potential temperature, or a perturbation of one, "
            f'and cannot stand for {observed}. List "air_temperature" in the state\'s '
            '"state variables" to have that worked out from it and the pressure.'
        )
    theta, other = observed, f"the model's {model.name}"
    if modelled in potential:
        theta, other = other, theta
    fault = f"{theta} is a potential temperature, and {other} is not"
    remedy = "Convert the observations, and name them for what they then are"
    if modelled is AIR_TEMPERATURE and not of_the_sea:
        raise InputError(f"{fault}. {remedy}.")
    if model.levels > 1 and _deepest(obs, coordinate) > SHALLOW:
        message = "%s: %s. They differ by about 0.1 K for each km of depth. %s."
        log.warning(message, name, fault, remedy)


def _deepest(obs: ObsSpace, coordinate: str) -> float:
    """Return about the depth of the deepest report, in metres, which for a level is not known."""
    if not (coordinate and obs.has(coordinate)):
        return 0.0
    largest = float(np.nanmax(np.abs(obs.numbers(coordinate)), initial=0))
    if canonical(coordinate) == "level":
        return np.inf if largest > 1 else 0.0
    return largest / 1e4 if "pres" in canonical(coordinate) else largest  # a metre is 10⁴ Pa
