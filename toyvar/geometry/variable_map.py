"""A linear map made of one sparse matrix for each pair of variables."""

from collections.abc import Mapping

from toyvar.core.arrays import Array
from toyvar.core.fields import Fields, Space
from toyvar.core.operator import LinearOperator
from toyvar.core.sparse import Sparse


class VariableMap(LinearOperator):
    """The map target = Σ matrix[target, source] · source on each level. None stands for a copy."""

    takes_columns = True

    def __init__(
        self, source: Space, target: Space, matrices: Mapping[tuple[str, str], Sparse | None]
    ) -> None:
        self.source = source
        self.target = target
        self.matrices = matrices
        self.shape = (target.size, source.size)

    def __call__(self, fields: Fields) -> Fields:
        result = self.target.zeros(fields.members)
        for (target, source), matrix in self.matrices.items():
            result[target] += matrix.apply(fields[source]) if matrix else fields[source]
        return result

    def transposed(self, fields: Fields) -> Fields:
        result = self.source.zeros(fields.members)
        for (target, source), matrix in self.matrices.items():
            result[source] += matrix.transposed.apply(fields[target]) if matrix else fields[target]
        return result

    def spaces(self) -> tuple[Space, Space]:
        return self.target, self.source

    def forward(self, x: Array) -> Array:
        return self(Fields(self.source, x)).data

    def adjoint(self, y: Array) -> Array:
        return self.transposed(Fields(self.target, y)).data
