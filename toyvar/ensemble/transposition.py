"""The exchange between a rank's members at all points, and all members at its points."""

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.communicator import Communicator
from toyvar.core.fields import Space


class Transposition:
    """This rank's `rows` of the space, sorted by the point that `owners` gives for each."""

    def __init__(self, space: Space, members: int, comm: Communicator) -> None:
        geometry, variables = space.geometry, space.variables.values()
        owners = np.concatenate([np.tile(geometry.owners(v.location), v.levels) for v in variables])
        order = owners.argsort(kind="stable")
        cuts = np.searchsorted(owners[order], [share.start for share in comm.shares(geometry.size)])
        self._rows = np.split(order, cuts[1:])
        self._back = order.argsort()
        self._columns = [slice(share.start, share.stop) for share in comm.shares(members)]
        self.space, self.comm = space, comm
        self.points = comm.share(geometry.size)
        self.rows = self._rows[comm.rank]
        self.owners = owners[self.rows]

    def to_points(self, x: Array) -> Array:
        if self.comm.size == 1:
            return x.take(self.rows, 0)
        parts = self.comm.exchange([x.take(rows, axis=0) for rows in self._rows])
        return np.concatenate(parts, axis=1)

    def to_members(self, x: Array) -> Array:
        if self.comm.size > 1:
            parts = [np.ascontiguousarray(x[:, own]) for own in self._columns]
            x = np.concatenate(self.comm.exchange(parts))
        return x.take(self._back, 0)
