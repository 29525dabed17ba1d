from functools import cache
from typing import Any

import numpy as np
from pydantic import Field

from toyvar.config.section import Section
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space, Variable
from toyvar.core.sparse import Sparse
from toyvar.covariance.block import BlockOptions, OuterBlock, outer_blocks
from toyvar.covariance.bump.keys import bump_sections
from toyvar.covariance.bump.sections import BumpOptions
from toyvar.covariance.context import BuildContext
from toyvar.geometry.variable_map import VariableMap

PSI, CHI = "stream_function", "velocity_potential"


class PsiChiOptions(BlockOptions):
    # How much the inverse damps the noise of winds in a calibration. 0 is the exact inverse.
    # No inverse recovers the mean of ψ or χ, or some waves of grid scale.
    inverse_smoothing: float = Field(1e-3, ge=0, le=1)

    @classmethod
    def translate(cls, section: Section) -> None:
        """Check and drop BUMP's section for the derivatives, which come from the geometry here."""
        for mode, bump in bump_sections(section):
            if "drivers" in bump:
                BumpOptions.model_validate(section.pop(mode))
        super().translate(section)


@outer_blocks.register("BUMP_PsiChiToUV")
class PsiChiToUV(OuterBlock, in_place=False):
    """The wind from ψ and χ: u = ∂χ/∂x − ∂ψ/∂y and v = ∂χ/∂y + ∂ψ/∂x.

    That is, u + iv = D (χ + iψ) for D = ∂ₓ + i∂ᵧ.
    The left inverse solves the Poisson equation Dᴴ A D f = Dᴴ A (u + iv), with A the areas.
    It gives the ψ and χ of zero mean whose wind is nearest to the given one.
    """

    Options = PsiChiOptions

    def __init__(self, options: PsiChiOptions, space: Space, context: BuildContext) -> None:
        super().__init__(options, space, context)
        if not (winds := space.winds()):
            raise InputError(
                f"needs the winds u and v, and the variables here are {', '.join(space.names)}."
            )
        self.winds = u, v = winds
        levels, others = space.variables[u].levels, space.without(winds)
        potentials = [
            Variable(name, levels, "m2 s-1", name.replace("_", " "), vertical=space.levels(u))
            for name in (PSI, CHI)
        ]
        self.inner = Space(space.geometry, [*potentials, *others])
        east, north = space.geometry.gradient()
        self._poisson = cache(self._factorize)
        self.derivative = east + 1j * north
        d_dx = Sparse(east)
        matrices = {
            (u, CHI): d_dx,
            (u, PSI): Sparse(-north),
            (v, CHI): Sparse(north),
            (v, PSI): d_dx,
        }
        unchanged = {(variable.name, variable.name): None for variable in others}
        self.map = VariableMap(self.inner, space, unchanged | matrices)

    def multiply(self, increment: Fields) -> Fields:
        return self.map(increment)

    def multiply_adjoint(self, increment: Fields) -> Fields:
        return self.map.transposed(increment)

    def _factorize(self, smoothing: float) -> tuple[Any, Any]:
        """Return Dᴴ A, and the LU factors of the Laplacian.

        A centred D hardly sees some waves of grid scale. A share of the compact Laplacian keeps
        them out of the solution, and a trace of it is enough to make the matrix regular.
        """
        from scipy.sparse import diags_array
        from scipy.sparse.linalg import splu

        geometry, share = self.space.geometry, max(smoothing, 1e-10)
        divergence = self.derivative.conj().T.multiply(geometry.areas).tocsr()
        laplacian = (1 - share) * divergence @ self.derivative + share * geometry.stiffness()
        laplacian += diags_array(1e-12 * geometry.areas / geometry.scale**2)
        return divergence, splu(
            laplacian.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )

    def left_inverse_multiply(self, increment: Fields) -> Fields:
        return self._potentials(increment, 0.0)

    def invert_samples(self, samples: Fields) -> Fields:
        return self._potentials(samples, self.options.inverse_smoothing)

    def _potentials(self, increment: Fields, smoothing: float) -> Fields:
        divergence, factors = self._poisson(smoothing)
        wind = np.moveaxis(increment[self.winds[0]] + 1j * increment[self.winds[1]], 1, 0)
        potential = factors.solve(divergence @ wind.reshape(len(wind), -1))
        potential -= np.average(potential, axis=0, weights=self.space.geometry.areas)
        potential = np.moveaxis(potential.reshape(wind.shape), 0, 1)
        result = increment.to(self.inner)
        result[CHI], result[PSI] = potential.real, potential.imag
        return result
