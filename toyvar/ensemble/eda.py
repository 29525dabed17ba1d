"""What an ensemble of variational analyses needs: perturbed observations, and a B for all ranks."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from toyvar.core.communicator import Communicator
from toyvar.core.fields import Fields
from toyvar.core.random import noise_at
from toyvar.core.time import Slots
from toyvar.covariance.blocks.ensemble import Ensemble
from toyvar.covariance.chain import Chain, walk
from toyvar.variational.control import Products
from toyvar.variational.jo import ObsTerm


def perturbed_term(term: ObsTerm, slots: Slots, seed: int, member: int) -> ObsTerm:
    """With the control's quality control, and a draw from the R that the control used."""
    obs = term.obs
    noise = noise_at(obs.times, obs.shape[1], seed, f"perturbations of {term.name}", member)
    values = obs.group("ObsValue") + noise * np.where(term.used, term.errors, 0.0)
    return ObsTerm(term.instrument, obs.with_groups(ObsValue=values), slots, term.screening)


class _Served:
    """A B whose members are spread over ranks that each solve problems of their own.

    In every round, each rank brings an increment or nothing, and all ranks multiply all of them.
    """

    def __init__(self, chain: Chain, comm: Communicator) -> None:
        self.chain = chain
        self.space = chain.space
        self.comm = comm

    def multiply(self, increment: Fields) -> Fields:
        return self.serve(increment)[self.comm.rank]

    def multiply_in_time(self, increments: Fields) -> Fields:
        return self.multiply(increments)

    def serve(self, increment: Fields | None) -> dict[int, Fields]:
        products = {}
        for rank, data in enumerate(self.comm.gather(increment and increment.data)):
            if data is not None:
                product = self.chain.multiply if data.ndim == 1 else self.chain.multiply_in_time
                products[rank] = product(Fields(self.space, data))
        return products


@contextmanager
def independently(chain: Chain, comm: Communicator) -> Iterator[Products]:
    """B for minimizations that differ from rank to rank. A rank that is done serves the others."""
    if comm.size == 1 or not any(isinstance(block, Ensemble) for block in walk(chain.blocks())):
        yield chain
        return
    served = _Served(chain, comm)
    yield served
    while served.serve(None):
        pass
