"""NICAS roots that draw on the same noise, so that Uᵢ Uⱼᵀ correlates two fields.

The noise ξ has a value at each level and point. Field i is Uᵢ Qᵢ Σₖ Rᵢₖ ξₖ, where R Rᵀ holds the
weights between the fields, and Qᵢ sums the noise over each cell of that root's own subgrid. As
Qᵢ Qᵢᵀ = I, a field's own correlation stays what it was, and a wide one keeps its coarse subgrid.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.fields import Fields, Space
from toyvar.core.sparse import Sparse, from_rows
from toyvar.covariance.groups import Coupling
from toyvar.covariance.nicas.operator import NicasRoot


class CoupledRoots:
    """The square root of the fields of one coupling. It acts on (size[, members])."""

    def __init__(self, coupling: Coupling, space: Space, roots: Mapping[str, NicasRoot]) -> None:
        self.mixing = coupling.mixing
        self.roots = {name: roots[name] for name in coupling.names}
        cells = {name: _cells(root) for name, root in self.roots.items()}
        self.sums = {name: _summing(owners, space.geometry.areas) for name, owners in cells.items()}
        deep = max(self.roots, key=lambda name: roots[name].shape[0])
        self.shape = (self.mixing.shape[1], roots[deep].shape[0], space.geometry.size)
        self.size = int(np.prod(self.shape))
        # A field with one level has the noise that a deep one has there, after its levels mix.
        rows = roots[deep].vertical[:, coupling.level]
        self.row = (rows[cells[deep]] if len(rows) > 1 else rows).T[..., None]

    def forward(self, control: Array) -> dict[str, Array]:
        noises, fields = control.reshape(*self.shape, -1), {}
        for (name, root), weights in zip(self.roots.items(), self.mixing, strict=True):
            noise = _combined(weights, noises)
            if root.shape[0] < len(noise):
                noise = (self.row * noise).sum(axis=0, keepdims=True)
            noise = noise.reshape(*noise.shape[:2], *control.shape[1:])
            fields[name] = root.forward(self.sums[name].apply(noise))
        return fields

    def adjoint(self, fields: Fields) -> Array:
        noises = []
        for name, root in self.roots.items():
            noise = self.sums[name].transposed.apply(root.adjoint(fields[name]))
            noise = noise.reshape(*noise.shape[:2], -1)
            noises.append(self.row * noise if len(noise) < self.shape[1] else noise)
        parts = [_combined(weights, noises) for weights in self.mixing.T]
        return np.concatenate(parts).reshape(self.size, *fields.data.shape[1:])


def _combined(weights: Array, noises: Array | Sequence[Array]) -> Array:
    terms = [noise if w == 1 else w * noise for w, noise in zip(weights, noises, strict=True) if w]
    return sum(terms[1:], terms[0])


def _cells(root: NicasRoot) -> Array:
    """Return for each point the subgrid point that weighs most in it. A tie goes to the first."""
    starts, columns, weights = root.horizontal[0][0].arrays
    firsts = starts[:-1].astype(int)
    most = np.maximum.reduceat(weights, firsts).repeat(np.diff(starts).astype(int))
    return np.minimum.reduceat(
        np.where(weights > most * (1 - 1e-6), columns, root.shape[1]), firsts
    )


def _summing(cells: Array, areas: Array) -> Sparse:
    """Return Q, which sums noise over the cells and has orthonormal rows."""
    totals = np.bincount(cells, areas)
    shares = np.sqrt(areas / totals[cells])
    return Sparse(from_rows(cells[:, None], shares[:, None], len(totals)).T)
