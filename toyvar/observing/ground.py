"""Surface reports against the model's ground, which is smoother than the real one."""

import logging
from dataclasses import replace

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.fields import Space
from toyvar.obs.operators.base import ObsOperator
from toyvar.obs.space import ObsSpace, canonical

log = logging.getLogger("toyvar")

ABOVE_GROUND = "heightAboveModelGround"
FAR = 100.0  # m, which is some 12 hPa, or 0.65 K
_STATION_HEIGHTS = ("stationElevation", "elevation", "stationAltitude", "altitude", "height")


class GroundCheck:
    """The stations' heights above the model's ground, for an operator that reads one level."""

    def __init__(self, name: str, obs: ObsSpace, operator: ObsOperator, space: Space) -> None:
        self.name, self.geometry, self.warned = name, space.geometry, False
        self.key = next(filter(obs.has, _STATION_HEIGHTS), "")
        self.ground: Array | None = None
        for observed, source in operator.measured.items():
            placed = getattr(operator.options, "observation_vertical_coordinate", None)
            variable = space.variables[source]
            reduced = any(word in canonical(observed) for word in ("sealevel", "msl", "slp"))
            if self.key and not reduced and (variable.levels == 1 or not placed):
                self.ground = variable.ground if self.ground is None else self.ground

    def __call__(self, obs: ObsSpace) -> ObsSpace:
        """Return the observations with that height in their metadata, where filters can use it."""
        if self.ground is None or not obs.has(self.key) or obs.meta(self.key).dtype.kind != "f":
            return obs
        points, weights, inside = self.geometry.interpolation(obs.metadata)
        ground = np.where(inside, np.vecdot(self.ground[points], weights), np.nan)
        return replace(obs, metadata=obs.metadata | {ABOVE_GROUND: obs.numbers(self.key) - ground})

    def warn(self, obs: ObsSpace, passed: Array) -> None:
        """Warn, once, of the reports that are far off the ground and passed the filters."""
        if self.warned or ABOVE_GROUND not in obs.metadata:
            return
        apart = np.abs(obs.metadata[ABOVE_GROUND][passed.any(axis=1)])
        if count := np.count_nonzero(apart > FAR):
            message = (
                "%s: %d reports are more than %g m off the model's ground, by up to %.0f m, and "
                'are not corrected for that. A Domain Check on "MetaData/%s" can drop them.'
            )
            log.warning(message, self.name, count, FAR, np.nanmax(apart), ABOVE_GROUND)
            self.warned = True
