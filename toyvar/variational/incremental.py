"""Outer and inner loops."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.errors import RunError
from toyvar.variational.cost_function import CostFunction, Linearization
from toyvar.variational.krylov import Breakdown, Krylov
from toyvar.variational.minimizer import Minimizer, MinimizerOptions
from toyvar.variational.propagators import Persistence
from toyvar.variational.quadratic import Quadratic


class Loop(NamedTuple):
    """The settings of one outer loop."""

    ninner: int
    reduction: float = 0.0
    persistence: bool = False  # whether the identity stands in for the linear model


class Cost(NamedTuple):
    jb: float
    terms: list[float]  # in the order of the cost function's terms

    @property
    def total(self) -> float:
        return self.jb + sum(self.terms)


class Iteration(NamedTuple):
    outer: int  # from 1
    inner: int  # 0 before the first step
    cost: Cost  # of the quadratic problem
    gradient_norm: float  # in the norm of the preconditioner


@dataclass
class Solution:
    increments: list[Array]  # δz from the background: zero, then its value after each outer loop
    costs: list[Cost] = field(default_factory=list)  # nonlinear, at each of those
    iterations: list[Iteration] = field(default_factory=list)


def minimize(
    cost: CostFunction,
    options: MinimizerOptions,
    loops: Sequence[Loop],
    inspect: Callable[[int, Krylov], None] | None = None,
) -> Solution:
    """Gauss-Newton. `inspect` sees the solver at the end of each outer loop."""
    minimizer = Minimizer(options, cost.control.size)
    dz, gradient = np.zeros(cost.control.size), np.zeros(cost.control.size)  # δz and Z⁻¹ δz
    solution = Solution([dz])
    for outer, loop in enumerate([*loops, None], start=1):
        departures, weights = cost.evaluate(dz)
        when = f"after outer loop {outer - 1}" if outer > 1 else "at the background"
        solution.costs.append(_measure(cost, float(dz @ gradient) / 2, departures, weights, when))
        if loop is None:
            break
        propagator = Persistence() if loop.persistence else cost.cost_type.propagator
        operator = Linearization(cost, propagator)
        problem = Quadratic(cost.control.multiply, operator, departures, weights, gradient)
        try:
            norms = [iteration.gradient_norm for iteration in solution.iterations[:1]]
            solver = minimizer.start(problem, max([solution.costs[0].total ** 0.5, *norms]))
            h, delta = _inner_loop(cost, problem, solver, loop, solution)
        except Breakdown as fault:
            raise _explain(fault, cost, problem, outer) from None
        h = solver.system.to_state(h)
        dz, gradient = dz + solver.system.increment(h, delta), gradient + h
        solution.increments.append(dz)
        if outer < len(loops):
            minimizer.learn(solver)
        if inspect:
            inspect(outer, solver)
        del solver, problem, operator, propagator  # the basis and the trajectory are large
    return solution


def _inner_loop(
    cost: CostFunction, problem: Quadratic, solver: Krylov, loop: Loop, solution: Solution
) -> tuple[Array, Array]:
    outer, start = len(solution.costs), solution.costs[-1]
    solution.iterations.append(Iteration(outer, 0, start, solver.initial_norm))
    h, delta = np.zeros((2, len(solver.system.residual)))
    departures = problem.departures.copy()
    target = loop.reduction * solver.initial_norm
    for inner, step in enumerate(islice(solver.steps(), loop.ninner), start=1):
        h += step.h
        delta += step.delta
        departures -= step.image
        jb = start.jb + float(delta @ solver.system.gradient) + float(delta @ h) / 2
        when = f"at iteration {inner} of outer loop {outer}"
        now = _measure(cost, jb, departures, problem.weights, when)
        solution.iterations.append(Iteration(outer, inner, now, step.gradient_norm))
        if step.gradient_norm <= target:
            break
    return h, delta


def _measure(cost: CostFunction, jb: float, departures: Array, weights: Array, when: str) -> Cost:
    weighted = weights * departures
    terms = [float(np.vdot(weighted[rows], departures[rows])) / 2 for rows in cost.rows]
    for name, value in (*zip(cost.terms, terms, strict=True), ("Jb", jb)):
        if not math.isfinite(value) or value < -1e-9:
            raise RunError(f"the cost term {name} is {value:.6g} {when}.")
    return Cost(jb, terms)


def _explain(fault: Breakdown, cost: CostFunction, problem: Quadratic, outer: int) -> RunError:
    """Names the term behind a breakdown."""
    if fault.image is None:
        cause = "B must be finite and positive, and every adjoint must be exact"
        return RunError(f"the cost term Jb {fault} in outer loop {outer}: {cause}.")
    pairs = list(zip(cost.terms, cost.rows, strict=True))
    suspects = [
        term
        for term, rows in pairs
        if len(fault.image) and not 0 <= problem.weights[rows] @ fault.image[rows] ** 2 < math.inf
    ]
    names = " or ".join(map(str, suspects or cost.terms))
    cause = "check its weights, and that its adjoint matches its tangent-linear"
    return RunError(f"the cost term {names} {fault} in outer loop {outer}: {cause}.")
