"""The block `QgError`: OOPS's B and localization for its QG model."""

from typing import Any, ClassVar

import numpy as np
from pydantic import Field, PositiveFloat

from toyvar.config.section import Section
from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space
from toyvar.covariance.block import BlockOptions, CentralBlock, central_blocks
from toyvar.covariance.bump.keys import drop
from toyvar.covariance.context import BuildContext
from toyvar.geometry.correlation import SUPPORT, gaussian
from toyvar.geometry.plane import Plane, kronecker_product


class QgErrorOptions(BlockOptions):
    """OOPS's B for the QG model: a product of Gaussians along x, y and z, on any plane."""

    accepted: ClassVar = (*BlockOptions.accepted, "communication mode")
    refused: ClassVar = {"time decay": "a localization is fully correlated in time"}
    renamed: ClassVar = {  # as `toyvar.block` spells its keywords
        "horizontal length scale": "horizontal_length_scale",
        "vertical length scale": "vertical_length_scale",
        "standard deviation": "standard_deviation",
        "maximum condition number": "maximum_condition_number",
    }

    # The Gaussian length along x and y, in m.
    horizontal: PositiveFloat = Field(alias="horizontal_length_scale")
    # The Gaussian length along z, in m.
    vertical: PositiveFloat = Field(alias="vertical_length_scale")
    # The errors' standard deviation, in the variable's units.
    standard_deviation: PositiveFloat = Field(1.0, alias="standard_deviation")
    # The greatest ratio of two eigenvalues in each of the three factors.
    condition_number: float = Field(1e6, ge=1, alias="maximum_condition_number")

    @classmethod
    def translate(cls, section: Section) -> None:
        super().translate(section)
        drop(section, ["randomization_seed"], 'draws follow the experiment\'s "seed"')


@central_blocks.register("QgError", "QG")
class QgError(CentralBlock, static=True, in_place=False):
    """σ² C_z ⊗ C_y ⊗ C_x for each variable, with Gaussian correlations along the axes of a plane.

    The smallest eigenvalues of each C are raised, and its diagonal is then made 1 again.
    """

    Options = QgErrorOptions
    matrix_key = ()

    def __init__(self, options: QgErrorOptions, space: Space, context: BuildContext) -> None:
        super().__init__(options, space, context)
        if not isinstance(plane := space.geometry, Plane):
            raise InputError(f"{self.name} needs a plane or the QG channel, not {plane}.")
        self.normalized = options.standard_deviation == 1
        length, condition = options.horizontal, options.condition_number
        # OOPS allows nx times the condition number along x.
        along = _root(plane.x, plane.periods[0], length, condition * plane.nx)
        across = _root(plane.y, plane.periods[1], length, condition) * options.standard_deviation
        self.roots = {}
        for name in self.space.names:
            upward = _root(self.space.levels(name).heights(), 0.0, options.vertical, condition)
            self.roots[name] = upward, across, along
        self._factors = {name: [u @ u.T for u in roots] for name, roots in self.roots.items()}

    def support_radius(self) -> float:
        return float(SUPPORT * self.options.horizontal)

    def _apply(self, factors: dict[str, Any], fields: Fields) -> Fields:
        parts = [kronecker_product(factors[name], fields[name]) for name in self.space.names]
        return Fields(self.space, np.concatenate(parts).reshape(fields.data.shape))

    def multiply(self, increment: Fields) -> Fields:
        return self._apply(self._factors, increment)

    def root(self, control: Array) -> Fields:
        return self._apply(self.roots, Fields(self.space, control))

    def root_adjoint(self, increment: Fields) -> Array:
        transposed = {name: [u.T for u in roots] for name, roots in self.roots.items()}
        return self._apply(transposed, increment).data


def _root(coordinate: Array, period: float, length: float, condition: float) -> Array:
    """Return U, with U Uᵀ a Gaussian correlation along one axis whose condition is limited."""
    apart = np.abs(coordinate[:, None] - coordinate)
    apart = np.minimum(apart, period - apart) if period else apart
    values, vectors = np.linalg.eigh(gaussian(apart, length))
    root = (vectors * np.sqrt(np.maximum(values, values[-1] / condition))) @ vectors.T
    return root / np.linalg.norm(root, axis=1, keepdims=True)
