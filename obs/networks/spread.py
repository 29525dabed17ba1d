"""A given number of stations, spread over the grid evenly or at random."""

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat

from toyvar.config.options import PositiveDuration
from toyvar.core.arrays import Array
from toyvar.core.geometry import Places
from toyvar.core.random import stream
from toyvar.obs.networks.base import NetworkContext, networks
from toyvar.obs.networks.regional import ErrorKeys
from toyvar.obs.networks.reporting import StationKeys, StationNetwork


class UniformOptions(StationKeys, ErrorKeys):
    count: int = Field(ge=1, le=20_000_000)  # the number of stations
    frequency: PositiveDuration  # the time between reports
    pressures: tuple[PositiveFloat, ...] = ()


@networks.register("uniform")
class Uniform(StationNetwork):
    """Stations that are evenly spread."""

    Options: type[StationKeys] = UniformOptions

    def first_places(self) -> Places:
        return self.region.even(self.count)


@networks.register("ring")
class RingNetwork(Uniform):
    """OOPS's `generate`, which is `uniform` under other keys, and by default observes x."""

    class Options(StationKeys):
        count: int = Field(alias="obs_density", ge=1, le=100_000_000)  # the number of stations
        obs_error: PositiveFloat = Field(alias="obs_error")  # the errors' standard deviation
        frequency: PositiveDuration = Field(alias="obs_frequency")  # the time between reports

        @property
        def errors(self) -> tuple[float]:
            return (self.obs_error,)

    def __init__(self, options: Options, context: NetworkContext) -> None:
        super().__init__(options, context._replace(variables=context.variables or ("x",)))


@networks.register("random")
class Random(StationNetwork):
    """Stations at random, with the same chance for each unit of area."""

    class Options(UniformOptions):
        redraw: bool = False  # draws new places at each time
        # The seed of the places, which runs or obs spaces can then share; by default the run's seed
        # and the obs space's name.
        layout_seed: NonNegativeInt | None = None

        def check(self) -> None:
            super().check()
            if self.redraw:
                self.forbid(["drift per hour"], 'has no meaning with "redraw".')

    @property
    def moves(self) -> bool:
        return bool(self.options.redraw) or super().moves

    def first_places(self) -> Places:
        return self._drawn()

    def places(self, times: Array, origin: int) -> Places:
        if not (self.options.redraw and len(times)):
            return super().places(times, origin)
        drawn = [self._drawn(time % 2**64) for time in times.tolist()]  # a time may be negative
        return {name: np.concatenate([places[name] for places in drawn]) for name in self.start}

    def _drawn(self, *numbers: int) -> Places:
        if self.options.layout_seed is None:
            rng = stream(self.context.seed, f"places of {self.context.name}", *numbers)
        else:
            rng = stream(self.options.layout_seed, "places", *numbers)
        batch = max(self.count, 500)
        return self.region.first(self.count, lambda: self.region.random(rng, batch), batch)
