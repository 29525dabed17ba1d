"""The nonlinear cost function of one window.

    J(δz) = ½ δzᵀ Z⁻¹ δz + Σ terms

δz is the control vector's departure from the background, and Z is its covariance.
"""

import math
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.diagonal import block_diagonal
from toyvar.core.errors import RunError
from toyvar.core.fields import Fields
from toyvar.core.operator import LinearOperator
from toyvar.covariance.base import Covariance
from toyvar.geometry.staggering import Injection, Staggering
from toyvar.observing.hofx import observe_trajectory
from toyvar.variational.control import Control, ControlBlock, StateCovariance
from toyvar.variational.cost_types.base import WindowState
from toyvar.variational.solution import LEAST_COST, Cost
from toyvar.variational.term import Term


class CostFunction:
    """J, with the layout of z: x, then the blocks that the model reads, then those of the terms.

    Attributes:
        rows: each term's part of the departures.
        parts: each term's part of z, which is empty if it has no block.
        x: the state in the last pass through the window.
    """

    def __init__(
        self,
        background: WindowState,
        staggering: Staggering,
        covariance: Covariance,
        terms: Sequence[Term],
    ) -> None:
        self.cost_type, self.background = background
        self.terms = terms
        self.staggering = staggering
        self.injection = Injection(staggering, covariance.space)
        self.state_covariance = StateCovariance(covariance, self.background.members)
        x, model_blocks = ControlBlock("x", self.state_covariance), self.cost_type.blocks
        self.control = Control([x, *model_blocks, *(term.block for term in terms if term.block)])
        parts = self.control.parts
        self.x_part, self.model_parts = parts[x], [parts[block] for block in model_blocks]
        self.rows: dict[Term, slice] = {}
        self.parts: dict[Term, slice] = {}
        self.size = 0
        for term in terms:
            self.rows[term] = slice(self.size, self.size + term.size)
            self.parts[term] = parts[term.block] if term.block else slice(0)
            self.size += term.size
        self._passes = 0

    def run_window(self, dz: Array, x: Fields | None = None) -> None:
        """Run the window from x, the background plus δz. `accept` or `reject` must follow."""
        self.x = x or self.state(dz)
        state_at = self.cost_type.run(self.x, self.model_blocks(dz), first=self._passes == 0)
        observe_trajectory(self.terms, state_at, self.staggering.to_points.forward)
        for term, part in self.parts.items():
            term.finish(dz[part])

    def reject(self) -> None:
        """Forget the last pass."""
        for term in self.terms:
            term.reject()

    def accept(self, last: bool) -> None:
        """Keep the last pass, and let any filters run on it. No outer loop follows the `last`."""
        for term in self.terms if self._passes else ():
            term.accept(last)
        self._passes += 1

    def departures(self) -> Array:
        """Return the departures of all terms in the last pass."""
        if len(self.terms) == 1:
            return self.terms[0].departures
        return np.concatenate([np.empty(0), *(term.departures for term in self.terms)])

    def precision(self) -> LinearOperator:
        """Return W, the precision of all the departures."""
        return block_diagonal([term.precision for term in self.terms])

    def rows_of(self, kind: str) -> list[slice]:
        """Return the rows of the departures for each term of a kind, such as Jo."""
        return [rows for term, rows in self.rows.items() if term.kind == kind]

    def value(self, jb: float, departures: Array | None = None) -> Cost:
        """Return J and its terms, at the last pass or at the given departures."""
        values, total, nobs = [], 0.0, 0
        for term, rows in self.rows.items():
            values.append(term.value if departures is None else term.cost_of(departures[rows]))
            total, nobs = total + values[-1], nobs + term.nobs
        return Cost(jb + total, jb, values, nobs)

    def fault(self, cost: Cost, when: str) -> RunError:
        """Return an error that names a term which is negative or infinite."""
        pairs = zip((*self.terms, "Jb", "J"), (*cost.terms, cost.jb, cost.total), strict=True)
        term, value = next(pair for pair in pairs if not LEAST_COST <= pair[1] < math.inf)
        return RunError(f"the cost term {term} is {value:.6g} {when}.")

    def state(self, dz: Array) -> Fields:
        """Return the background plus the δx of δz."""
        increment = self.injection.forward(self.state_covariance.by_time(dz[self.x_part]))
        return Fields(self.background.space, self.background.data + increment)

    def model_blocks(self, dz: Array) -> list[Array]:
        """Return the parts of δz that the model reads."""
        return [dz[part] for part in self.model_parts]

    def increment(self, dz: Array) -> Fields:
        """Return the δx of δz, in the analysis variables."""
        return Fields(self.injection.space, self.state_covariance.by_time(dz[self.x_part]))

    def increments(self, start: Array, stop: Array) -> dict[datetime, Fields]:
        """Return the change from one δz to another, wherever the state may change freely."""
        before, after = (
            self.cost_type.with_increments(self.model_blocks(dz)).at_starts(self.state(dz))
            for dz in (start, stop)
        )
        found = self.cost_type.at_control_times(self.increment(stop - start))
        for time in after.keys() - found.keys():
            change = self.staggering.centre(after[time] - before[time])
            found[time] = change.to(self.injection.space)
        return dict(sorted(found.items()))
