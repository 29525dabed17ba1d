"""The quadratic problem of one outer loop."""

import logging

from toyvar.core.arrays import Array
from toyvar.variational.cost_function import CostFunction
from toyvar.variational.elimination import Elimination
from toyvar.variational.linearization import Linearization
from toyvar.variational.minimizers.conjugate_gradient import ConjugateGradient
from toyvar.variational.minimizers.quadratic import Quadratic, StateSpace

log = logging.getLogger("toyvar")

MOST_ITERATIONS = 300


class InnerProblem:
    """The problem with G, Jb's gradient b, and the departures d of the last pass, or others.

    β is eliminated where it can be, and `quadratic` is what is left for the minimizer.
    """

    def __init__(
        self, cost: CostFunction, operator: Linearization, b: Array, d: Array | None = None
    ) -> None:
        self.cost = cost
        self.operator = operator
        self.departures = cost.departures() if d is None else d
        self.precision = cost.precision()
        self.elimination = Elimination(cost, self.precision, b)
        self.first_beta = self.elimination.best_beta(self.departures)
        self.quadratic = Quadratic(
            cost.control.covariance().forward,
            operator,
            self.elimination.weigh if self.elimination.blocks else self.precision.forward,
            self.precision.forward(self.first_beta.departures),
            self.elimination.remaining_gradient(),
        )

    def image(self, dz: Array) -> Array:
        """Return G δz, with the eliminated blocks too."""
        image = self.operator.forward(dz)
        for block in self.elimination.blocks:
            image[block.rows] += block.p.forward(dz[block.part])
        return image

    def response(
        self, departures: Array, b: Array, reduction: float = 1e-4, most: int = MOST_ITERATIONS
    ) -> Array:
        """Return G δz at the minimum of the same problem with another d and b."""
        other = InnerProblem(self.cost, self.operator, b, departures)
        solver, left = ConjugateGradient(StateSpace(other.quadratic)), departures.copy()
        for count, step in enumerate(solver.steps(), start=1):
            left -= step.image
            if step.gradient_norm <= reduction * solver.initial_norm:
                break
            if count == most:
                log.warning("a diagnostic's solve had not converged after %d iterations.", count)
                break
        return departures - other.elimination.best_beta(left).departures
