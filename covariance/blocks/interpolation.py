import logging
from functools import cache
from typing import Any, ClassVar

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.fields import Fields, Space
from toyvar.covariance.block import BlockOptions, OuterBlock, outer_blocks
from toyvar.covariance.context import BuildContext
from toyvar.geometry.regrid import Regridding
from toyvar.io.geometry_options import AnyGeometry

log = logging.getLogger("toyvar")


@outer_blocks.register("interpolation")
class InterpolationBlock(OuterBlock, in_place=False):
    """The linear interpolation T from an inner geometry, usually a coarser one.

    The left inverse is the least-squares fit. What that leaves open is interpolated back.
    """

    class Options(BlockOptions):
        refused: ClassVar = {
            **BlockOptions.refused,
            **dict.fromkeys(
                ("interpolation type", "forward interpolator", "inverse interpolator"),
                "the interpolation is linear, and its inverse is a least-squares fit",
            ),
        }

        # The grid of the blocks inside it. A plane must keep its periods.
        inner_geometry: AnyGeometry

    def __init__(self, options: Options, space: Space, context: BuildContext) -> None:
        super().__init__(options, space, context)
        geometry = options.inner_geometry.build()
        geometry.levels = space.geometry.levels
        self.inner = space.moved(geometry)
        with options.blame("inner geometry"):
            self.outward = Regridding(self.inner, space.geometry)
        if (share := self.outward.covered.mean()) < 0.5:
            message = "%s: covers only %.0f%% of the points. The others take the nearest value."
            log.warning(message, options.place("inner geometry"), 100 * share)
        self._inward = cache(lambda source: Regridding(source, geometry))
        self._fit = cache(self._factorize)
        self.states = None
        if context.background:
            with options.blame("state variables to inverse"):
                self.states = context.background.space.select(options.state_variables_to_inverse)

    def multiply(self, increment: Fields) -> Fields:
        return Fields(self.space, self.outward(increment).data)

    def multiply_adjoint(self, increment: Fields) -> Fields:
        return self.outward.transposed(increment)

    def inner_state(self, state: Fields) -> Fields:
        assert self.states
        return self._inward(self.states)(state.select(self.states))

    def left_inverse_multiply(self, increment: Fields) -> Fields:
        result = Fields(self.inner, self._inward(self.space)(increment).data)
        misfit, winds = increment - self.multiply(result), self.space.winds() or ()
        for name in self.space.names:
            if name not in winds:
                result[name] += self._solve(name, None, misfit[name])
        if winds:  # turning u and v together is a product of complex numbers
            u, v = winds
            change = self._solve(u, v, misfit[u] + 1j * misfit[v])
            result[u] += change.real
            result[v] += change.imag
        return result

    def _solve(self, name: str, northward: str | None, values: Array) -> Array:
        transposed, factors = self._fit(name, northward)
        columns = np.moveaxis(values, 1, 0)
        solution = factors.solve(transposed @ columns.reshape(len(columns), -1))
        return np.moveaxis(solution.reshape(-1, *columns.shape[1:]), 0, 1)

    def _factorize(self, name: str, northward: str | None) -> tuple[Any, Any]:
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import splu

        matrices: Any = self.outward.matrices
        matrix = matrices[name, name].matrix
        if northward:
            matrix = matrix + 1j * matrices[northward, name].matrix
        areas = self.space.geometry.areas
        transposed = matrix.conj().T.multiply(areas / areas.mean()).tocsr()
        return transposed, splu((transposed @ matrix + 1e-10 * eye_array(matrix.shape[1])).tocsc())
