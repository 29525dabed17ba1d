"""Outer and inner loops: Gauss-Newton steps, each of which solves a quadratic problem.

They see vectors and operators alone, and know nothing of what the blocks of z stand for.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.errors import RunError
from toyvar.core.progress import track
from toyvar.variational.cost_function import CostFunction, Linearization
from toyvar.variational.dense import small_inner_loop
from toyvar.variational.krylov import Breakdown, Krylov
from toyvar.variational.linear import Linear
from toyvar.variational.minimizer import Minimizer, MinimizerOptions
from toyvar.variational.propagator import Persistence
from toyvar.variational.saddle_point import SaddlePoint
from toyvar.variational.solution import Cost, Iteration, Loop, Shortfall, Solution

LENGTHS = (1.0, 1 / 2, 1 / 4, 1 / 8, 1 / 16)  # of a step, which are tried in turn
ROUNDING = 1e-6  # a share by which J may rise


Inspector = Callable[[Linear, Krylov, Solution], None]


def minimize(
    cost: CostFunction,
    options: MinimizerOptions,
    loops: Sequence[Loop],
    inspect: Inspector | None = None,
) -> Solution:
    """Gauss-Newton. `inspect` is called at the end of each outer loop, before the next pass."""
    minimizer = Minimizer(options, cost.control.size)
    dz, gradient = np.zeros(cost.control.size), np.zeros(cost.control.size)  # δz and Z⁻¹ δz
    solution = Solution([dz])
    cost.attempt(dz, cost.background)
    kind, setting = cost.cost_type, None
    for outer, loop in enumerate([*loops, None], start=1):
        departures, precision = cost.accept(last=loop is None)
        when = f"after outer loop {outer - 1}" if outer > 1 else "at the background"
        solution.costs.append(_measure(cost, float(dz.dot(gradient)) / 2, when))
        if loop is None:
            break
        before, setting = setting, (loop, [term.precision for term in cost.terms])
        if idle := solution.lengths[-1:] == [0] and setting == before:
            loop = loop._replace(ninner=0)  # it would find the same step
        propagator = Persistence() if loop.persistence else kind.linearized(cost.slots, loop.inner)
        found = None
        if type(propagator) is Persistence and minimizer.plain and not (inspect or loop.inner):
            found = small_inner_loop(cost, departures, precision, gradient, loop, solution)
        if found:
            step, h = found
            solution.increments.append(dz)  # until the step's length is known
        else:
            operator = Linearization(cost, propagator, loop.inner)
            problem = Linear(cost, operator, departures, precision, gradient)
            solver, step, h = _solve(problem, minimizer, loop, solution)
            solution.increments.append(dz + step)
            if outer < len(loops):
                minimizer.learn(solver)
            if inspect:
                inspect(problem, solver, solution)
            del solver, problem, operator  # the basis is large
        del propagator  # and so is the trajectory
        careful = loop.careful and (outer > 1 or kind.one_cost)
        most = solution.costs[-1].total * (1 + ROUNDING) if careful else None
        length, dz, gradient = _advance(cost, (dz, gradient), (step, h), most)
        solution.increments[-1] = dz
        solution.lengths.append(0.0 if idle else length)
    kind.forget()
    return solution


def _solve(
    problem: Linear, minimizer: Minimizer, loop: Loop, solution: Solution
) -> tuple[Krylov, Array, Array]:
    """Gives the solver, the step δ, and Z⁻¹ δ."""
    size = solution.typical_gradient
    try:
        if minimizer.name == "SaddlePoint":
            saddle = SaddlePoint(problem, size)
            return saddle, *saddle.by_states(*_inner_loop(problem, saddle, loop, solution))
        solver = minimizer.start(problem.quadratic, size)
        return solver, *_inner_loop(problem, solver, loop, solution)
    except Breakdown as fault:
        raise _explain(fault, problem, len(solution.costs)) from None


def _advance(
    cost: CostFunction, start: tuple[Array, Array], step: tuple[Array, Array], most: float | None
) -> tuple[float, Array, Array]:
    """Makes the next pass, with the longest part of the step that keeps J under `most`.

    `start` and `step` are each δz and Z⁻¹ δz. It gives that part, and both at its end.
    """
    for length in LENGTHS:
        dz, gradient = start[0] + step[0], start[1] + step[1]
        try:
            cost.attempt(dz)
        except RunError:  # the model blew up
            if most is None:
                raise
        else:
            if most is None or dz.dot(gradient) / 2 + sum([t.value() for t in cost.terms]) <= most:
                return length, dz, gradient
            cost.withdraw()
        step = step[0] / 2, step[1] / 2
    cost.attempt(start[0])
    return 0.0, *start


def _inner_loop(
    problem: Linear, solver: Krylov, loop: Loop, solution: Solution
) -> tuple[Array, Array]:
    """Gives the step δ, and Z⁻¹ δ."""
    outer, start, system = len(solution.costs), solution.costs[-1], solver.system
    h, delta = np.zeros((2, len(system.residual)))
    departures, settled = problem.departures.copy(), problem.first

    def measured(when: str) -> Cost:
        jb = start.jb + settled.jb + float(delta.dot(system.gradient) + delta.dot(h) / 2)
        return _measure(problem.cost, jb, when, settled.departures)

    # The first iteration starts with the step in β. The gain from it is half its squared gradient.
    alone = measured(f"in outer loop {outer}") if settled.steps else start
    norm = math.sqrt(solver.initial_norm**2 + 2 * max(start.total - alone.total, 0))
    solution.iterations.append(Iteration(outer, 0, start, norm))
    numbers = track(range(1, loop.ninner + 1), f"Iterations of outer loop {outer}")
    for inner, step in zip(numbers, solver.steps(), strict=False):
        h += step.h
        delta += step.delta
        departures -= step.image
        settled = problem.beta.settle(departures)
        now = measured(f"at iteration {inner} of outer loop {outer}")
        solution.iterations.append(Iteration(outer, inner, now, step.gradient_norm))
        if step.reduction <= loop.reduction:
            break
        if inner == loop.ninner and loop.reduction and solver.resolves(step.gradient_norm):
            solution.shortfalls.append(Shortfall(outer, loop, step.reduction))
    h = system.to_state(h)
    delta = system.increment(h, delta)
    solution.departures = settled.departures if loop.ninner else problem.departures
    if loop.ninner and settled.steps:
        if not solution.iterations[-1].inner:
            solution.iterations.append(Iteration(outer, 1, alone, solver.initial_norm))
        for part, beta, gradient in settled.steps:
            delta[part], h[part] = beta, gradient
    return delta, h


def _measure(cost: CostFunction, jb: float, when: str, departures: Array | None = None) -> Cost:
    """In the last pass, or else with these departures."""
    terms, nobs = [], 0
    for term, rows in cost.rows.items():
        value = term.value() if departures is None else term.cost_of(departures[rows])
        terms.append(_sound(value, term, when))
        nobs += term.count
    return Cost(_sound(jb, "Jb", when), terms, nobs)


def _sound(value: float, term: object, when: str) -> float:
    if not -1e-9 <= value < math.inf:
        raise RunError(f"the cost term {term} is {value:.6g} {when}.")
    return value


def _explain(fault: Breakdown, problem: Linear, outer: int) -> RunError:
    """Names the term behind a breakdown."""
    if fault.image is None:
        cause = "B must be finite and positive, and every adjoint must be exact"
        return RunError(f"the cost term Jb {fault} in outer loop {outer}: {cause}.")
    suspects = [
        term
        for term, rows in problem.cost.rows.items()
        if len(image := fault.image[rows])
        and not 0 <= image @ term.precision.forward(image) < math.inf
    ]
    names = " or ".join(map(str, suspects or problem.cost.terms))
    cause = "check its weights, and that its adjoint matches its tangent-linear"
    return RunError(f"the cost term {names} {fault} in outer loop {outer}: {cause}.")
