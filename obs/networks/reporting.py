"""Stations that report at a fixed interval, at any levels, and that may move."""

from abc import abstractmethod
from datetime import datetime
from typing import Any

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from toyvar.core.arrays import Array
from toyvar.core.geometry import Places
from toyvar.core.memory import require_memory
from toyvar.core.time import Window, to_seconds
from toyvar.obs.networks.base import NetworkContext, ticks
from toyvar.obs.networks.fixed import FixedNetwork
from toyvar.obs.networks.region import require_coordinates
from toyvar.obs.networks.regional import RegionalNetwork, RegionKeys
from toyvar.obs.space import ObsSpace

VERTICAL = {"pressures": "pressure", "heights": "height", "levels": "level"}  # key: metadata


class StationKeys(RegionKeys):
    """Every network of stations has these keys."""

    # Each station reports at all these pressures, in Pa. They need the operator `VertInterp`.
    pressures: tuple[PositiveFloat, ...] | None = None
    # Each station reports at all these heights, in m.
    heights: tuple[float, ...] | None = Field(None, min_length=1)
    # Each station reports on all these levels, counted from 1.
    levels: tuple[PositiveInt, ...] | None = Field(None, min_length=1)
    # By coordinate, how far the stations move in an hour, as in `{longitude: -0.5}`.
    drift_per_hour: dict[str, float] | None = None

    def check(self) -> None:
        self.one_of(*(key for key in VERTICAL if getattr(self, key)), required=False)

    def vertical(self) -> tuple[str | None, str, tuple[float, ...]]:
        """Return any key that gives a vertical coordinate, with its name and its values."""
        for key, name in VERTICAL.items():
            if values := getattr(self, key):
                return key, name, values
        return None, "", ()


class StationNetwork(RegionalNetwork):
    """A network whose options have `StationKeys`, a `count` and a `frequency`."""

    def __init__(self, options: Any, context: NetworkContext) -> None:
        super().__init__(options, context)
        with options.blame("drift per hour"):
            require_coordinates(options.drift_per_hour or {}, context.geometry)
        given = {name: getattr(options, key) for key, name in VERTICAL.items()}
        self.vertical = {name: np.array(values, float) for name, values in given.items() if values}
        self.depth = max(map(len, self.vertical.values()), default=1)
        require_memory(40 * self.count * self.depth, "the observations of one window")
        self.start = self.first_places()
        self.fixed = None
        if not self.moves:
            table = self._reports(np.zeros(1, np.int64), self.start)
            self.fixed = FixedNetwork(table, options.frequency)

    @property
    def count(self) -> int:
        return int(self.options.count)

    @property
    def moves(self) -> bool:
        return bool(self.options.drift_per_hour)

    @abstractmethod
    def first_places(self) -> Places:
        """Return the stations' places at the start of the run."""

    def places(self, times: Array, origin: int) -> Places:
        """Return all the places at one time after another. Times and the origin are in seconds."""
        return {name: np.tile(values, len(times)) for name, values in self.start.items()}

    def observe(self, window: Window, origin: datetime) -> ObsSpace:
        if self.fixed:
            return self.fixed.observe(window, origin)
        clock = ticks(window, origin, self.options.frequency, self.count * self.depth)
        times, start = np.array(clock, np.int64), to_seconds(origin)
        places = self._drifted(self.places(times, start), (times - start).repeat(self.count) / 3600)
        return self._reports(times, self.region.wrapped(places))

    def _drifted(self, places: Places, hours: Array) -> Places:
        """Return the places after so long. One that leaves the box comes in at its other side."""
        moved = {**places}
        for name, rate in (self.options.drift_per_hour or {}).items():
            side, start = self.region.box[name], places[name]
            slack = 1e-9 * side.span  # so that rounding decides no station's side
            offsets = (side.wrapped(start + slack) - side.low + rate * hours) % side.span
            again = side.low + np.maximum(offsets - slack, 0)
            moved[name] = np.where(side.holds(start) & bool(rate), again, start + rate * hours)
        return moved

    def _reports(self, times: Array, places: Places) -> ObsSpace:
        metadata = {name: values.repeat(self.depth) for name, values in places.items()}
        for name, values in self.vertical.items():
            metadata[name] = np.tile(values, self.count * len(times))
        return self.table(times.repeat(self.count * self.depth), metadata)
