"""The errors that start a cycled experiment."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from toyvar.core.communicator import Communicator
from toyvar.core.fields import Fields, deviations, stack
from toyvar.core.random import stream
from toyvar.covariance.chain import Chain, ChainOptions
from toyvar.covariance.context import BuildContext, Context, Samples
from toyvar.geometry.staggering import Staggering


class InitialError:
    """The covariance of the first errors. Every rank has all of it, and draws for its members."""

    def __init__(
        self,
        options: ChainOptions,
        staggering: Staggering,
        time: datetime,
        truth: Fields,
        seed: int,
    ) -> None:
        self.staggering = staggering
        self.time = time
        self.seed = seed
        self.chain = Chain(options, staggering.centred, BuildContext((time,), truth, seed=seed))
        self.chain.require_root("drawing the initial error")

    def calibrate(self, truth: Fields) -> None:
        """Make it ready to draw errors of this state."""
        self.chain.calibrate(Context((self.time,), truth), Samples())

    def restore(self, saved: Mapping[str, Any], truth: Fields) -> None:
        """Make it ready with what an earlier calibration found."""
        self.chain.restore(saved)
        self.chain.update(Context((self.time,), truth))

    def draw(self, purpose: str, *numbers: int) -> Fields:
        draw = self.chain.randomize(stream(self.seed, purpose, *numbers))
        return Fields(self.staggering.state, self.staggering.to_state.forward(draw.data))

    def perturbations(
        self, members: int, comm: Communicator, purpose: str, *numbers: int
    ) -> Fields:
        """Return this rank's share of so many draws, less their mean."""
        draws = stack(self.draw(purpose, *numbers, index + 1) for index in comm.share(members))
        return deviations(draws, members, comm)
