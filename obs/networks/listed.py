"""Places that are listed: as stations, or as the track of one that moves."""

from typing import ClassVar

import numpy as np

from toyvar.config.options import PositiveDuration
from toyvar.config.section import Section
from toyvar.core.arrays import Array
from toyvar.core.geometry import Places
from toyvar.core.time import SECOND
from toyvar.obs.networks.base import networks
from toyvar.obs.networks.regional import ErrorKeys
from toyvar.obs.networks.reporting import VERTICAL, StationKeys, StationNetwork


class ListedOptions(StationKeys, ErrorKeys):
    ranges: ClassVar = {"latitude": (-90, 90), "location": (0, 1)}

    places: dict[str, tuple[float, ...]]  # a list for each coordinate, and for any other metadata
    frequency: PositiveDuration  # the time between reports

    @classmethod
    def translate(cls, section: Section) -> None:
        super().translate(section)
        if isinstance(places := section.get("places"), Section):
            section["places"] = {k: v if isinstance(v, list) else [v] for k, v in places.items()}

    def check(self) -> None:
        super().check()
        lengths = {len(values) for values in self.places.values()}
        if not lengths or 0 in lengths or len(lengths - {1}) > 1:
            raise self.error("places", "needs one value, or as many, for each coordinate.")
        for name, (low, high) in self.ranges.items():
            if not all(low <= value <= high for value in self.places.get(name, ())):
                raise self.error("places", f"a {name} must be from {low} to {high}.")
        for name in self.places.keys() & set(VERTICAL.values()):
            self.forbid(VERTICAL, f'"places" already has a {name}. Keep one of them.')

    def vertical(self) -> tuple[str | None, str, tuple[float, ...]]:
        for name in filter(self.places.get, VERTICAL.values()):
            return "places", name, self.places[name]
        return super().vertical()

    @property
    def count(self) -> int:
        return max(map(len, self.places.values()))

    def columns(self) -> Places:
        return {name: np.resize(values, self.count) for name, values in self.places.items()}


@networks.register("listed")
class Listed(StationNetwork):
    """Stations at the given places."""

    Options = ListedOptions

    def first_places(self) -> Places:
        return self._completed(self.options.columns())

    def _completed(self, given: Places) -> Places:
        """Return the given metadata, with the geometry's own coordinates in place of any others."""
        geometry = self.context.geometry
        places = geometry.completed(given)
        if not places.keys() >= set(geometry.coordinates):
            needed = " and ".join(geometry.coordinates)
            raise self.options.error("places", f"needs {needed}, for {geometry}.")
        derived = geometry.completed({name: places[name] for name in geometry.coordinates}).keys()
        kept = [name for name in places if name in geometry.coordinates or name not in derived]
        return self.region.wrapped({name: places[name] for name in kept})


@networks.register("track")
class Track(Listed):
    """One station that goes from each place to the next in equal times, and then starts again."""

    class Options(ListedOptions):
        ranges: ClassVar = ListedOptions.ranges | {"location": (-1, 2)}  # to cross the seam

        period: PositiveDuration  # the time from the first place to the last

        def check(self) -> None:
            super().check()
            if self.count < 2:
                raise self.error("places", "a track needs two or more.")

    @property
    def count(self) -> int:
        return 1

    @property
    def moves(self) -> bool:
        return True

    def places(self, times: Array, origin: int) -> Places:
        period = self.options.period // SECOND
        shares = ((times - origin - 1) % period + 1) / period
        stops, given = np.linspace(0, 1, self.options.count), self.options.columns()
        return self._completed({name: np.interp(shares, stops, given[name]) for name in given})
