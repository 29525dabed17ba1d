"""OOPS's network on the ring."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field, PositiveFloat

from toyvar.config.options import PositiveDuration
from toyvar.core.memory import require_memory
from toyvar.obs.networks.base import NetworkOptions, networks
from toyvar.obs.networks.fixed import FixedNetwork
from toyvar.obs.space import ObsSpace


@networks.register("ring")
class RingNetwork(FixedNetwork):
    """OOPS's `generate`: evenly spaced on the ring, at a fixed interval."""

    class Options(NetworkOptions):
        density: int = Field(alias="obs_density", ge=1, le=100_000_000)
        obs_error: PositiveFloat = Field(alias="obs_error")
        frequency: PositiveDuration = Field(alias="obs_frequency")

    def __init__(self, options: Options, variables: Sequence[str], channels: Sequence[int]) -> None:
        count = options.density
        require_memory(40 * count, "the observations of one window")
        places = {"location": np.arange(count) / count if count > 1 else np.array([0.5])}
        names, times = tuple(variables) or ("x",), np.zeros(count, np.int64)
        table = ObsSpace(names, times, places, channels=tuple(channels))
        errors = np.full(table.shape, options.obs_error)
        super().__init__(table.with_groups(ObsError=errors), options.frequency)
