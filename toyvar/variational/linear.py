"""The quadratic problem of one outer loop."""

from itertools import islice

import numpy as np

from toyvar.core.arrays import Array
from toyvar.variational.cost_function import CostFunction, Linearization
from toyvar.variational.elimination import Elimination
from toyvar.variational.krylov import ConjugateGradient
from toyvar.variational.quadratic import Quadratic, StateSpace


class Linear:
    """With departures d, weights W and the gradient b of Jb. β is eliminated where it can be."""

    def __init__(
        self,
        cost: CostFunction,
        operator: Linearization,
        departures: Array,
        weights: Array,
        b: Array,
    ) -> None:
        self.cost = cost
        self.operator = operator
        self.departures = departures
        self.weights = weights
        self.beta = Elimination(cost.layout, weights, b)
        self.first = self.beta.settle(departures)
        weighted = weights * self.first.departures
        self.quadratic = Quadratic(
            cost.control.multiply, operator, self.beta.weigh, weighted, self.beta.others()
        )

    def image(self, dz: Array) -> Array:
        """G δz, with all parameters."""
        image = self.operator.forward(dz)
        for term, _, rows, part in self.beta.blocks:
            image[rows] += term.parameter_operator.forward(dz[part])
        return image

    def response(self, departures: Array, b: Array) -> Array:
        """G δz at the minimum of the same problem with another d and b, to about four digits."""
        other = Linear(self.cost, self.operator, departures, self.weights, b)
        system = StateSpace(other.quadratic, np.empty((0, len(b))))
        solver, left = ConjugateGradient(system, np.empty(0), 0.0), departures.copy()
        for step in islice(solver.steps(), 300):
            left -= step.image
            if step.gradient_norm <= 1e-4 * solver.initial_norm:
                break
        return departures - other.beta.settle(left).departures
