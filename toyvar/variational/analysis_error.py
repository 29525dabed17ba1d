"""The standard deviation of the analysis's error, from draws of that error.

Its covariance is the inverse of J's Hessian, A = (Z⁻¹ + M)⁻¹, with M = Gᵀ W G. If ξ is a draw of
the background's error, with the covariance Z, then this has the covariance A:

    e = (I + Z M)^(−1/2) ξ = ξ − Z (S + √S)⁻¹ M ξ,    S = I + M Z

The Lanczos method gives a function of S for the cost of one inner loop. The variance is the mean of
e² over N draws. Their noise is N of the m rows of a Hadamard matrix, with a random sign on each
column. The rows are orthogonal, so at every point the relative standard error of the standard
deviation is at most √((1 − N/m) / 2N), which is zero once all rows are taken.
"""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from itertools import islice, takewhile
from typing import NamedTuple

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.diagonal import Diagonal, partition
from toyvar.core.errors import RunError
from toyvar.core.fields import Fields
from toyvar.core.operator import Identity, LinearOperator
from toyvar.core.progress import track
from toyvar.core.random import stream
from toyvar.covariance.blocks.matrix import Matrix
from toyvar.covariance.chain import Chain, walk
from toyvar.variational.control import StateCovariance
from toyvar.variational.inner_problem import InnerProblem
from toyvar.variational.minimizers.krylov import Breakdown
from toyvar.variational.minimizers.lanczos import Lanczos
from toyvar.variational.minimizers.quadratic import Quadratic, StateSpace

DRAWS, DRAWS_IF_LARGE, LARGE = 1024, 256, 10_000  # the defaults, and the values that part them
TOLERANCE = 0.03  # bounds a draw's error at every point, as a share of the standard deviation
MOST_ITERATIONS = 1000


class AnalysisError(NamedTuple):
    """An estimate of the standard deviation of the error in x."""

    stddev: Fields  # laid out as the increment is
    draws: int
    relative_error: float  # a bound on its standard error, as a share of the value at any point
    shortfall: str  # a warning, if any draw did not converge


def analysis_error(problem: InnerProblem, draws: int | None, seed: int) -> AnalysisError:
    """Estimate the square root of the diagonal of A, for the Hessian of one outer loop."""
    try:
        return _estimate(problem, draws, stream(seed, "analysis error"))
    except Breakdown as fault:
        cause = "B must be finite and positive, and every adjoint must be exact"
        raise RunError(f"J {fault} in a draw of the analysis's error: {cause}.") from None


def _estimate(problem: InnerProblem, draws: int | None, rng: np.random.Generator) -> AnalysisError:
    cost, quadratic = problem.cost, problem.quadratic
    roots = [_root_of(block.covariance, quadratic, rng) for block in cost.control.parts]
    parts = partition(root.size for root in roots)
    columns = np.arange(parts[-1].stop)
    order = 1 << (len(columns) - 1).bit_length()  # m, a power of two
    draws = min(draws or (DRAWS if cost.x_part.stop <= LARGE else DRAWS_IF_LARGE), order)
    signs, rows = rng.choice([-1.0, 1.0], len(columns)), rng.choice(order, draws, replace=False)
    total, unconverged = np.zeros(cost.control.size), 0
    for row in track(rows.tolist(), "Drawing analysis errors"):
        noise = np.where(np.bitwise_count(row & columns) & 1, -signs, signs)
        blocks = [root.times(noise[part]) for root, part in zip(roots, parts, strict=True)]
        e = _analysed(quadratic, np.concatenate([block.values for block in blocks]))
        total += e.values**2
        unconverged += not all(product.converged for product in (*blocks, e))
    shortfall = (
        f"{unconverged} of {draws} draws of the analysis's error did not converge, so its standard "
        "deviation may be wrong. Give the most precise observations a larger error."
    )
    stddev, error = np.sqrt(total / draws), ((1 - draws / order) / (2 * draws)) ** 0.5
    return AnalysisError(cost.increment(stddev), draws, error, shortfall if unconverged else "")


class Product(NamedTuple):
    values: Array
    converged: bool = True


class Root(NamedTuple):
    """A square root U of a covariance, with so many columns. `times` gives U v."""

    size: int
    times: Callable[[Array], Product]


def _fitting(quadratic: Quadratic, dz: Array) -> Lanczos:
    """Return a solver for the departures G δz, whose right-hand side is so M δz."""
    weighted = quadratic.weigh(quadratic.operator.forward(dz))
    return Lanczos(StateSpace(quadratic._replace(weighted=weighted, gradient=np.zeros(len(dz)))))


def _analysed(quadratic: Quadratic, xi: Array) -> Product:
    """Return e for a draw ξ. The gradient's norm bounds its error, in the norm of A⁻¹."""
    solver = _fitting(quadratic, xi)
    norm = solver.initial_norm
    for step in islice(solver.steps(), MOST_ITERATIONS):
        if (norm := step.gradient_norm) <= TOLERANCE:
            break
    removed = _function_of(solver, lambda s: 1 / (s + np.sqrt(s)))
    return Product(xi - removed, norm <= TOLERANCE and solver.resolves(TOLERANCE))


def _function_of(solver: Lanczos, f: Callable[[Array], Array]) -> Array:
    """Return Z f(S) r ≈ Z V f(T) ‖r‖ e₁, from the V and T that a solver has so far."""
    values, _, vectors = solver.ritz_pairs()
    first = solver.initial_norm * vectors[:, :1].ravel()
    weights = (f(np.maximum(values, 1.0)) * first) @ vectors
    return np.asarray(weights @ solver.basis[1, : len(weights)])


def _root_of(block: LinearOperator, quadratic: Quadratic, rng: np.random.Generator) -> Root:
    """Return the root of a block of Z: its own, or else one that is made from its products."""
    if isinstance(block, Diagonal):
        return Root(block.shape[0], lambda v: Product(np.sqrt(block.diagonal()) * v))
    assert isinstance(block, StateCovariance)
    b = block.covariance
    # The root of a user's matrix is dense, and loses variances that are far below the largest.
    matrices = isinstance(b, Chain) and any(isinstance(own, Matrix) for own in walk(b.blocks()))
    if b.has_root and not (block.times or matrices):
        return Root(b.root_size, lambda v: Product(b.root(v).data))
    return _root_from_products(block, _largest_eigenvalue(quadratic, rng), rng)


def _root_from_products(b: LinearOperator, stiffness: float, rng: np.random.Generator) -> Root:
    """Return the root D⁻¹ C (C + ε I)^(−1/2) of B, where C = D B D has rows of about one size.

    No analysis variance is less than B's over the `stiffness`, which so sets ε. Lanczos goes on
    until its gradient is small, or half as many steps again hardly change the draw.
    """
    size, d, epsilon = b.shape[0], _equilibrating(b, rng), TOLERANCE**2 / stiffness

    def times(v: Array) -> Product:
        c = Quadratic(
            lambda x: d * b.forward(d * x), Identity(size), lambda x: x / epsilon, v, 0 * v
        )
        solver = Lanczos(StateSpace(c))  # its S is I + C/ε
        steps = takewhile(lambda step: step.gradient_norm**2 > size * epsilon, solver.steps())
        draw = np.zeros(size)
        while solver.count < MOST_ITERATIONS:
            with suppress(Breakdown):  # what is left of C is as small as its negative eigenvalues
                deque(islice(steps, solver.count // 2 + 4), maxlen=0)
            earlier, draw = draw, _function_of(solver, lambda s: (epsilon * s) ** -0.5)
            if np.sum((draw - earlier) ** 2) <= 4 * epsilon * np.sum(draw**2):
                return Product(draw / d)
        return Product(draw / d, converged=False)

    return Root(size, times)


def _equilibrating(b: LinearOperator, rng: np.random.Generator) -> Array:
    """Return the diagonal D for which the rows of D B D have norms near 1, whatever B's units."""
    d = np.ones(b.shape[0])
    for _ in range(10):  # each sweep halves the logarithm of the imbalance, or better
        probes = (d * b.forward(d * rng.choice([-1.0, 1.0], len(d))) for _ in range(16))
        squares = sum(probe**2 for probe in probes) / 16
        d /= np.where(squares > 0, squares, 1.0) ** 0.25
    return d


def _largest_eigenvalue(quadratic: Quadratic, rng: np.random.Generator) -> float:
    """Return the largest eigenvalue of S, roughly."""
    start = quadratic.covariance(rng.standard_normal(len(quadratic.gradient)))
    solver = _fitting(quadratic, start)
    deque(islice(solver.steps(), 10), maxlen=0)
    return float(solver.ritz_pairs().values.max(initial=1.0))
