"""A network says where, when and how well observations are made."""

from abc import ABC, abstractmethod
from datetime import datetime, timedelta
from typing import Annotated, NamedTuple

from pydantic import PlainValidator

from toyvar.config.options import Options
from toyvar.config.registry import Registry
from toyvar.core.geometry import Geometry
from toyvar.core.memory import require_memory
from toyvar.core.time import SECOND, Window, to_seconds
from toyvar.obs.space import ObsSpace


class NetworkOptions(Options):
    network: str  # which kind of network


class NetworkContext(NamedTuple):
    """What a network knows of its run and of its obs space."""

    geometry: Geometry
    seed: int
    name: str
    variables: tuple[str, ...] = ()
    channels: tuple[int, ...] = ()


class Network(ABC):
    """A network, built from its options and a `NetworkContext`."""

    @abstractmethod
    def observe(self, window: Window, origin: datetime) -> ObsSpace:
        """Return a window's observations, with errors and no values. Clocks start at `origin`."""


def ticks(window: Window, origin: datetime, period: timedelta, count: int) -> range:
    """Return the window's times, in seconds, that are a whole number of periods from the origin.

    `count` is the number of observations at one time.
    """
    held, step = window.seconds, period // SECOND
    times = held[(to_seconds(origin) - held.start) % step :: step]
    require_memory(40 * count * len(times), "the observations of one window")
    return times


networks: Registry[Network] = Registry("network", "network", default="ring")
networks.find_in(
    "toyvar.obs.networks",
    {
        "from_file": ["file"],
        "listed": ["listed", "track"],
        "qg": ["QG"],
        "spread": ["uniform", "ring", "random"],
        "stations": ["stations"],
        "swath": ["swath"],
    },
)
AnyNetwork = Annotated[NetworkOptions, PlainValidator(networks.parse)]
