"""What the networks share: their errors, and a region outside which they observe nothing."""

from typing import Any

import numpy as np
from pydantic import PositiveFloat

from toyvar.config.section import Section
from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.geometry import Places
from toyvar.obs.networks.base import Network, NetworkContext, NetworkOptions
from toyvar.obs.networks.region import Region
from toyvar.obs.space import ObsSpace

Bounds = dict[str, tuple[float, float]]


def check_bounds(region: Any) -> None:
    for name, bounds in region.items() if isinstance(region, Section) else ():
        if not isinstance(bounds, list) or len(bounds) != 2:
            raise region.error(name, "expected two bounds, such as [0, 0.5].")


class RegionKeys(NetworkOptions):
    # Two bounds for any coordinates, as in `{latitude: [20, 90]}`. Bounds such as `longitude: [170,
    # -150]` cross the date line.
    region: Bounds | None = None

    @classmethod
    def translate(cls, section: Section) -> None:
        check_bounds(section.get("region"))


class ErrorKeys(RegionKeys):
    # The errors' standard deviation: one for all, or one for each variable or channel.
    errors: tuple[PositiveFloat, ...]

    @classmethod
    def translate(cls, section: Section) -> None:
        super().translate(section)
        section.rename("error", "errors")
        if "errors" in section and not isinstance(section["errors"], list):
            section["errors"] = [section["errors"]]


class RegionalNetwork(Network):
    """A network whose options have `errors`, and may have a `region`."""

    def __init__(self, options: Any, context: NetworkContext) -> None:
        if not context.variables:
            raise InputError('this network needs "simulated variables" in its obs space.')
        self.options, self.context = options, context
        columns = len(context.variables) * max(len(context.channels), 1)
        if len(options.errors) not in (1, columns):
            message = f"needs one value, or {columns}: one for each variable or channel."
            raise options.error("errors", message)
        with options.blame("region"):
            self.region = Region(context.geometry, options.region or {})

    def table(self, times: Array, metadata: Places) -> ObsSpace:
        """Return those of these reports that are in the region, with their errors."""
        obs = ObsSpace(self.context.variables, times, {**metadata}, channels=self.context.channels)
        if self.region.limits:
            obs = obs.placed_on(self.context.geometry)
            obs = obs.rows(self.region.holds({key: obs.numbers(key) for key in self.region.limits}))
        return obs.with_groups(ObsError=np.zeros(obs.shape) + self.options.errors)
