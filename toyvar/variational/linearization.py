"""G, the linear operator from δz to the change in what every term measures. In 4D-Var it is H M."""

from collections.abc import Iterable

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.operator import Identity, LinearOperator
from toyvar.geometry.staggering import Injection
from toyvar.variational.cost_function import CostFunction
from toyvar.variational.cost_types.base import Forcing, Persistence
from toyvar.variational.cost_types.inner_model import InnerModel

MOST_ENTRIES = 40_000  # of a G that is held as a matrix


class Linearization(LinearOperator):
    """G about the last pass through the window, without the blocks that are eliminated.

    The linear model may be the identity, or be on an `inner` grid.
    """

    def __init__(
        self, cost: CostFunction, persistence: bool = False, inner: InnerModel | None = None
    ) -> None:
        self.cost = cost
        self.shape = (cost.size, cost.control.size)
        self.slots = sorted({slot for term in cost.terms for slot in term.slots})
        self.propagator = (
            Persistence() if persistence else cost.cost_type.linearized(self.slots, inner)
        )
        self.to_points, self.injection = cost.staggering.to_points, cost.injection
        if inner:
            self.to_points = inner.staggering.to_points
            self.injection = Injection(inner.staggering, cost.injection.space)
        self._matrix = self._small_matrix()
        if self._matrix is None:
            for term in cost.terms:
                term.linearize()
            self._blocks = [term for term in cost.terms if term.block and not term.eliminated]
            self._readers = {
                slot: [(term, rows) for term, rows in cost.rows.items() if slot in term.slots]
                for slot in self.slots
            }

    def forward(self, x: Array) -> Array:
        if self._matrix is not None:
            return self._matrix.dot(x)
        dx = self.injection.forward(self.cost.state_covariance.by_time(x[self.cost.x_part]))
        return self.observe(self.propagator.tangent(dx, self.cost.model_blocks(x), self.slots), x)

    def adjoint(self, y: Array) -> Array:
        if self._matrix is not None:
            return y.dot(self._matrix)
        forcing, x = self.observe_adjoint(y)
        if self.slots:
            blocks, size = self.cost.model_blocks(x), self.to_points.shape[1]
            dx = self.propagator.adjoint(forcing, blocks, self.slots, size)
            x[self.cost.x_part] = self.injection.adjoint(dx).ravel()
        return x

    def observe(self, states: Iterable[Array], dz: Array) -> Array:
        """Return G δz, given the increment at each slot, and δz for the blocks of the terms."""
        y = np.zeros(self.shape[0])
        for slot, state in zip(self.slots, states, strict=True):
            centred = self.to_points.forward(state)
            for term, rows in self._readers[slot]:
                term.tangent(slot, centred, y[rows])
        for term in self._blocks:
            y[self.cost.rows[term]] += term.block_operator.forward(dz[self.cost.parts[term]])
        return y

    def observe_adjoint(self, y: Array) -> tuple[Forcing, Array]:
        """Return the adjoint model's forcing, and a gradient that has the blocks of the terms."""
        gradient, staggered = np.zeros(self.shape[1]), type(self.to_points) is not Identity

        def forcing(slot: int, dx: Array) -> None:
            centred = np.zeros(self.to_points.shape[0]) if staggered else dx
            for term, rows in self._readers[slot]:
                term.adjoint(slot, y[rows], centred)
            if staggered:
                dx += self.to_points.adjoint(centred)

        for term in self._blocks:
            gradient[self.cost.parts[term]] = term.block_operator.adjoint(y[self.cost.rows[term]])
        return forcing, gradient

    def _small_matrix(self) -> Array | None:
        """Return G as a matrix if it is small, z is the whole state, and no model acts on that."""
        rows, size = self.shape
        whole = size == self.cost.state_covariance.shape[0] and not self.injection.partial
        unchanged = type(self.propagator) is Persistence and type(self.to_points) is Identity
        if not (whole and unchanged and 0 < rows * size <= MOST_ENTRIES):
            return None
        parts = []
        for term in self.cost.terms:
            if (part := term.matrix()) is None:
                return None
            parts.append(part)
        return np.vstack(parts) if parts[1:] else parts[0]
