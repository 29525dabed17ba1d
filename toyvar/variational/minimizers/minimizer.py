"""The minimizers by their OOPS names, and what one outer loop hands to the next."""

from typing import NamedTuple

import numpy as np
from pydantic import NonNegativeInt

from toyvar.config.options import Options
from toyvar.config.section import Section
from toyvar.core.arrays import Array
from toyvar.core.errors import in_any_case
from toyvar.covariance.bump.keys import no_effect
from toyvar.variational.minimizers.conjugate_gradient import ConjugateGradient
from toyvar.variational.minimizers.krylov import Krylov, Norm
from toyvar.variational.minimizers.lanczos import Lanczos
from toyvar.variational.minimizers.least_residual import LeastResidual
from toyvar.variational.minimizers.preconditioner import Secant, identity, ritz, spectral
from toyvar.variational.minimizers.quadratic import ObservationSpace, Quadratic, StateSpace, System
from toyvar.variational.minimizers.quasi_newton import QuasiNewton


class Algorithm(NamedTuple):
    method: type[Krylov]
    system: type[System] = StateSpace
    norm: Norm = Norm.PRECONDITIONED


ALGORITHMS = {
    "DRPCG": Algorithm(ConjugateGradient),
    "DRIPCG": Algorithm(ConjugateGradient, norm=Norm.GRADIENT),
    "PCG": Algorithm(ConjugateGradient),
    "IPCG": Algorithm(ConjugateGradient, norm=Norm.GRADIENT),
    "RPCG": Algorithm(ConjugateGradient, ObservationSpace),
    "DRPLanczos": Algorithm(Lanczos),
    "PLanczos": Algorithm(Lanczos),
    "DRPFOM": Algorithm(Lanczos),
    "RPLanczos": Algorithm(Lanczos, ObservationSpace),
    "MINRES": Algorithm(LeastResidual, norm=Norm.MINRES),
    "GMRESR": Algorithm(LeastResidual, norm=Norm.GRADIENT),
    "DRGMRESR": Algorithm(LeastResidual, norm=Norm.GRADIENT),
    "FGMRES": Algorithm(LeastResidual, norm=Norm.GRADIENT),
    "LBGMRESR": Algorithm(LeastResidual, norm=Norm.STEP),
    "SaddlePoint": Algorithm(ConjugateGradient),  # `saddle_point.py` takes its place
}
LANCZOS = [name for name, algorithm in ALGORITHMS.items() if algorithm.method is Lanczos]
QUASI_NEWTON = ["DRPCG", "DRIPCG"]
REFUSED = {
    "DRPBlockLanczos": "it solves for all members of an EDA at once. Use DRPLanczos for each",
    "PFF": "the particle flow filter is not built",
}

CONVERGED = 1e-3  # as in OOPS, a Ritz pair is used if its relative error is this small
UNCHANGED = 1e-6  # a value this near 1 needs no preconditioning, and may be one of a singular Z


class PreconditionerOptions(Options):
    maxpairs: NonNegativeInt = 0  # the most directions that are handed on
    # The most that one loop of conjugate gradients adds, with `useoldpairs`; by default `maxpairs`.
    maxnewpairs: NonNegativeInt | None = None
    useoldpairs: bool = False  # keeps those of earlier loops, while there is room
    ritz: bool = False  # for Lanczos, allows for the error of each direction
    # For conjugate gradients, takes L-BFGS in place of OOPS's form. Prefer it.
    symmetric: bool = False

    @property
    def new_pairs(self) -> int:
        if self.useoldpairs and self.maxnewpairs is not None:
            return min(self.maxnewpairs, self.maxpairs)
        return self.maxpairs

    def check(self) -> None:
        if self.maxnewpairs is not None and self.maxnewpairs < self.new_pairs:
            no_effect(self.place("maxnewpairs"), 'it needs "useoldpairs"')
        for key in ("ritz", "symmetric"):
            if getattr(self, key) and not self.maxpairs:
                no_effect(self.place(key), 'it needs "maxpairs"')


class MinimizerOptions(Options):
    # `DRPCG` suits most work. The names with CG are conjugate gradients, and those with Lanczos or
    # FOM take the same steps. `RPCG` and `RPLanczos` work in observation space. The names with RES
    # make the gradient least, and not J. `SaddlePoint` is for `4D-Weak`.
    algorithm: str = "DRPCG"
    # Hands on what one outer loop learnt of J's curvature. It is for `DRPCG`, `DRIPCG` and Lanczos.
    preconditioner: PreconditionerOptions | None = None

    @classmethod
    def translate(cls, section: Section) -> None:
        if isinstance(name := section.get("algorithm"), str):
            section["algorithm"] = name = in_any_case(name, [*ALGORITHMS, *REFUSED])
            if name in REFUSED:  # before its own keys are found unknown
                raise section.error("algorithm", f"{name} is not supported: {REFUSED[name]}.")

    def check(self) -> None:
        if self.algorithm not in ALGORITHMS:
            message = f'no minimizer named "{self.algorithm}". toyvar has: {", ".join(ALGORITHMS)}.'
            raise self.error("algorithm", message)
        if (memory := self.preconditioner) and memory.maxpairs:
            self.require(QUASI_NEWTON + LANCZOS, self, "preconditioner")
            if memory.ritz:
                self.require(LANCZOS, memory, "ritz")
            if memory.symmetric:
                self.require(QUASI_NEWTON, memory, "symmetric")
            if memory.maxnewpairs is not None:
                self.require(QUASI_NEWTON, memory, "maxnewpairs")

    def require(self, algorithms: list[str], options: Options, key: str) -> None:
        if self.algorithm not in algorithms:
            needs = f"It needs one of {', '.join(algorithms)}."
            raise options.error(key, f"not supported with {self.algorithm}. {needs}")


class Pair(NamedTuple):
    """What a preconditioner keeps of one direction s, in state space."""

    vectors: tuple[Array, ...]  # s and, but for the spectral form, (I + A K) s
    value: float = 1.0  # its Ritz value


class Minimizer:
    """The maker of each inner loop's solver, with a preconditioner from the loops before it."""

    def __init__(self, options: MinimizerOptions) -> None:
        self.name, self.algorithm = options.algorithm, ALGORITHMS[options.algorithm]
        self.memory = options.preconditioner
        self.pairs: list[Pair] = []  # the first is the first to be dropped

    def start(self, problem: Quadratic, size: float) -> Krylov:
        """Return a solver of the problem, whose gradient has this typical size."""
        method, space, norm = self.algorithm
        memory = self.memory
        if not (memory and self.pairs):
            solver = method(space(problem), identity, size, norm)
        else:
            system = space(problem, [vector for pair in self.pairs for vector in pair.vectors])
            values = np.array([pair.value for pair in self.pairs])
            if method is Lanczos:
                preconditioner = (ritz if memory.ritz else spectral)(system, values)
            else:
                preconditioner = Secant(system, values)
                method = method if memory.symmetric else QuasiNewton
            solver = method(system, preconditioner, size, norm)
        if memory and isinstance(solver, ConjugateGradient):
            solver.remember_pairs(memory.new_pairs)
        return solver

    def learn(self, finished: Krylov) -> None:
        """Keep what a solver found of the Hessian, for a limited-memory preconditioner."""
        if not (self.memory and self.memory.maxpairs):
            return
        if not self.memory.useoldpairs:
            self.pairs = []
        if isinstance(finished, ConjugateGradient):
            self.pairs += map(Pair, finished.pairs or ())
        elif isinstance(finished, Lanczos):
            values, errors, weights = finished.ritz_pairs()
            useful = (errors <= CONVERGED * values) & (abs(values - 1) > UNCHANGED)
            for k in np.flatnonzero(useful)[: self.memory.maxpairs][::-1]:
                product = [finished.product(weights[k], values[k])] if self.memory.ritz else []
                self.pairs.append(Pair((finished.combine(weights[k]), *product), values[k]))
        self.pairs = self.pairs[-self.memory.maxpairs :]
