"""An ensemble's departures from its mean."""

from collections.abc import Sequence

from toyvar.core.fields import Fields


class Perturbations:
    """One batch of members for each time at which B is valid."""

    def __init__(self, members: Sequence[Fields]) -> None:
        self.space = members[0].space
        self.size = members[0].data.shape[1]
        self.at_times = [
            batch.with_data(batch.data - batch.data.sum(axis=1, keepdims=True) / self.size)
            for batch in members
        ]
