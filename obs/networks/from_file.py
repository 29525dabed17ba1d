"""A network that repeats a real file's observations."""

from datetime import datetime

import numpy as np

from toyvar.config.options import InputFile, PositiveDuration
from toyvar.core.time import SECOND, Window
from toyvar.obs.files import read_observations
from toyvar.obs.networks.base import NetworkContext, networks
from toyvar.obs.networks.regional import ErrorKeys, RegionalNetwork
from toyvar.obs.space import NO_TIME, ObsSpace

SYNOPTIC = 6 * 3600


@networks.register("file")
class FileNetwork(RegionalNetwork):
    """The places, times and metadata of a real file, repeated before and after it."""

    class Options(ErrorKeys):
        obsfile: InputFile  # the file of observations to imitate
        # The time after which it repeats; by default its span, rounded up to 6 hours.
        period: PositiveDuration | None = None

    def __init__(self, options: Options, context: NetworkContext) -> None:
        with options.blame("obsfile"):
            real = read_observations(options.obsfile)
        if not context.variables:
            channels = context.channels or real.channels
            context = context._replace(variables=real.variables, channels=channels)
        super().__init__(options, context)
        self.real = real.rows(real.times != NO_TIME)
        span = int(np.ptp(self.real.times)) if len(self.real) else 0
        rounded_span = max(-(-span // SYNOPTIC), 1) * SYNOPTIC
        self.period = options.period // SECOND if options.period else rounded_span

    def observe(self, window: Window, origin: datetime) -> ObsSpace:
        begin = window.seconds.start
        repeats = self.period * np.arange(window.length // SECOND // self.period + 1)
        times = begin + (self.real.times - begin) % self.period + repeats[:, None]
        inside = window.holds(times)
        rows = np.nonzero(inside)[1]
        metadata = {name: values[rows] for name, values in self.real.metadata.items()}
        return self.table(times[inside], metadata)
