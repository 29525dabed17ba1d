"""The parameters that a block can declare for self-tuning."""

from collections.abc import Callable
from typing import Any, NamedTuple

ENSEMBLE_WEIGHT = "ensemble weight"  # the factor on a covariance of `context.ensemble`
RADIUS = "radius"  # the horizontal support radius at each point
COMPONENT_WEIGHTS = "component weights"  # a field for each inner chain
STATIC_WEIGHT = "static weight"  # one number, beside an ensemble of weight 1


class Parameter(NamedTuple):
    """The functions that read and change one tunable parameter of a block."""

    get: Callable[[], Any]
    set: Callable[[Any], None]
