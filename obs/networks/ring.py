from collections.abc import Sequence
from datetime import datetime

import numpy as np
from pydantic import Field, PositiveFloat

from toyvar.config.options import PositiveDuration
from toyvar.core.time import Window
from toyvar.obs.networks.base import Network, NetworkOptions, networks, ticks
from toyvar.obs.space import ObsSpace


@networks.register("ring")
class RingNetwork(Network):
    """OOPS's `generate`: evenly spaced on the ring, at a fixed interval."""

    class Options(NetworkOptions):
        density: int = Field(alias="obs_density", ge=1, le=100_000_000)
        obs_error: PositiveFloat = Field(alias="obs_error")
        frequency: PositiveDuration = Field(alias="obs_frequency")

    def __init__(self, options: Options, variables: Sequence[str], channels: Sequence[int]) -> None:
        self.variables, self.channels = tuple(variables) or ("x",), tuple(channels)
        self.options = options
        count = options.density
        self.locations = np.arange(count) / count if count > 1 else np.array([0.5])

    def observe(self, window: Window, origin: datetime) -> ObsSpace:
        clock = ticks(window, origin, self.options.frequency, len(self.locations))
        times = clock.repeat(len(self.locations))
        metadata = {"location": np.tile(self.locations, len(clock))}
        obs = ObsSpace(self.variables, times, metadata, channels=self.channels)
        obs.groups["ObsError"] = np.full(obs.shape, self.options.obs_error)
        return obs
