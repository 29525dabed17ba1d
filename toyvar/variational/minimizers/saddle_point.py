"""The inner loop of 4D-Weak as a saddle point, in the increments s of the subwindows' own states.

    ⎡ D   0    L ⎤ ⎡λ⎤   ⎡b⎤      (L s)ₖ = sₖ − M sₖ₋₁,  D = diag(B, Q, …)
    ⎢ 0   R    H ⎥ ⎢μ⎥ = ⎢d⎥      b takes the first guess back to the background, with no jumps
    ⎣ Lᵀ  Hᵀ   0 ⎦ ⎣s⎦   ⎣0⎦

No product inverts L, so the subwindows could all run at once. GMRES solves it, and J need not fall
in each iteration. Here R μ is the unknown, so that R⁻¹ alone is needed.

Fisher and Gürol (2017), "Parallelization in the time dimension of four-dimensional variational
data assimilation", Q. J. R. Meteorol. Soc. 143.
"""

from collections.abc import Iterator

import numpy as np

from toyvar.core.arrays import Array
from toyvar.variational.cost_types.weak_four_d_var import ImperfectModel
from toyvar.variational.inner_problem import MOST_ITERATIONS, InnerProblem
from toyvar.variational.minimizers.krylov import Krylov, Step
from toyvar.variational.minimizers.quadratic import StateSpace

SOLVED = 1e-11  # of the first residual


class SaddlePoint(Krylov):
    """The solver. λ and s each hold a state for each subwindow, then a δz for the other blocks."""

    def __init__(self, problem: InnerProblem, size: float) -> None:
        self.problem, self.cost, self.operator = problem, problem.cost, problem.operator
        super().__init__(StateSpace(problem.quadratic), size=size)
        assert isinstance(self.operator.propagator, ImperfectModel)
        self.model, self.z = self.operator.propagator, problem.quadratic.covariance
        self.injections = [self.operator.injection, *self.model.jumps]
        self.parts = [self.cost.x_part, *self.cost.model_parts[1:]][: len(self.injections)]
        self.states_size = len(self.injections) * self.operator.injection.shape[0]
        self.s = np.zeros(self.states_size + self.cost.control.size)

    def _split(self, s: Array) -> tuple[Array, Array]:
        return s[: self.states_size].reshape(len(self.injections), -1), s[self.states_size :]

    def _from_z(self, z: Array) -> Array:
        s = np.concatenate([np.zeros(self.states_size), z])
        states, rest = self._split(s)
        for state, injection, part in zip(states, self.injections, self.parts, strict=True):
            state[:], rest[part] = injection.forward(z[part]), 0.0
        return s

    def _to_z(self, s: Array) -> Array:
        """Apply the adjoint of `_from_z`."""
        states, z = self._split(s.copy())
        for state, injection, part in zip(states, self.injections, self.parts, strict=True):
            z[part] = injection.adjoint(state)
        return z

    def _d(self, multipliers: Array) -> Array:
        return self._from_z(self.z(self._to_z(multipliers)))

    def _forward(self, s: Array) -> tuple[Array, Array]:
        """Return L s and H s."""
        (states, rest), jumps, seen = self._split(s), s.copy(), []
        for number, state in enumerate(states):
            *own, end = self.model.subwindow(
                number, state, self.cost.model_blocks(rest), self.operator.slots
            )
            seen += own
            self._split(jumps)[0][number + 1 : number + 2] -= end
        return jumps, self.operator.observe(seen, rest)

    def _adjoint(self, multipliers: Array, weighted: Array) -> Array:
        """Return Lᵀ λ + Hᵀ μ."""
        forcing, rest = self.operator.observe_adjoint(weighted)
        states, blocks = self._split(multipliers)[0], self.cost.model_blocks(rest)
        starts = [
            self.model.subwindow_adjoint(number, -end, blocks, self.operator.slots, forcing)
            for number, end in enumerate([*states[1:], 0 * states[0]])
        ]
        return multipliers + np.concatenate([*starts, rest])

    def _precondition(self, first: Array, second: Array, third: Array) -> list[Array]:
        """Apply the inverse of the matrix with no H, where 2 − L stands for L⁻¹, as in OOPS."""
        multipliers = 2 * third - self._adjoint(third, 0 * second)
        rest = first - self._d(multipliers)
        return [multipliers, second, 2 * rest - self._forward(rest)[0]]

    def _multiply(self, multipliers: Array, misfit: Array, s: Array) -> list[Array]:
        jumps, image = self._forward(s)
        third = self._adjoint(multipliers, self.problem.quadratic.weigh(misfit))
        return [self._d(multipliers) + jumps, misfit + image, third]

    def steps(self) -> Iterator[Step]:
        """Yield the steps of GMRES. Each iterate is δz = −Z λ, so that Z⁻¹ δz is known."""
        gradient, d = self.problem.quadratic.gradient, self.problem.first_beta.departures
        r = np.concatenate([-self._from_z(self.z(gradient)), d, 0 * self.s])
        cuts, first = [len(self.s), len(self.s) + len(d)], np.linalg.norm(r)
        basis: list[tuple[Array, Array]] = []  # directions, and their orthonormal products
        while np.linalg.norm(r) > SOLVED * first:
            parts = self._precondition(*np.split(r, cuts))
            direction, product = np.concatenate(parts), np.concatenate(self._multiply(*parts))
            for earlier, its_product in basis:
                overlap = its_product @ product
                direction, product = direction - overlap * earlier, product - overlap * its_product
            norm = np.linalg.norm(product)
            basis.append((direction / norm, product / norm))
            length = float(product @ r / norm)
            r = r - length * basis[-1][1]
            multipliers, _, s = np.split(length * basis[-1][0], cuts)
            self.s += s
            delta_hat = -self._to_z(multipliers) - (gradient if len(basis) == 1 else 0.0)
            delta = self.z(delta_hat)
            left = float(np.linalg.norm(r) / first)
            yield Step(
                delta, delta_hat, self.operator.forward(delta), left * self.initial_norm, left
            )

    def by_states(self, step: Array, step_hat: Array) -> tuple[Array, Array]:
        """Return the step that adds s to each subwindow's state, as in OOPS, and Z⁻¹ times it.

        Its jumps need Z⁻¹. Where that cannot be had, the step that is given stays.
        """
        from scipy.sparse.linalg import LinearOperator, cg

        (states, rest), wanted = self._split(self.s), step.copy()
        plain = self.operator.injection is self.cost.injection and not len(
            self.cost.model_blocks(rest)[0]
        )
        if not (
            plain and self.model.jumps and all(np.equal(*part.shape) for part in self.injections)
        ):
            return step, step_hat
        wanted[self.parts[0]] = states[0]
        for number, run in enumerate(self.model.runs.runs[:-1]):
            change = run.model.advance(run.state(0) + states[number], run.steps) - run.end
            wanted[self.parts[number + 1]] = states[number + 1] - change
        z = LinearOperator((len(step),) * 2, self.z, dtype=float)
        with np.errstate(all="ignore"):
            more, failed = cg(z, wanted - step, rtol=SOLVED, maxiter=MOST_ITERATIONS)
        return (step, step_hat) if failed else (wanted, step_hat + more)
