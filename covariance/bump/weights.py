"""The weights between variables, of the strategy `duplicated and weighted`."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from toyvar.config.options import Names, Options
from toyvar.core.arrays import Array
from toyvar.core.errors import suggestion
from toyvar.geometry.correlation import symmetric_root

WEIGHTS = "common localization weights"


class PairWeight(Options):
    row_variables: Names
    column_variables: Names
    value: float = Field(ge=-1, le=1)  # between each row variable and each other column variable


def check_names(weights: Sequence[PairWeight], grids: Sequence[Sequence[str]]) -> None:
    """`grids` has the variables of each grid that takes weights."""
    known = [name for names in grids for name in names]
    for each in weights:
        for key, names in (("row", each.row_variables), ("column", each.column_variables)):
            for name in names:
                if name not in known:
                    hint = suggestion(name, known, "The weighted variables are")
                    raise each.error(f"{key} variables", f'there is no variable "{name}". {hint}')
        if not any({*each.row_variables, *each.column_variables} <= set(names) for names in grids):
            raise each.error(
                None, "these variables are in different grids, so they have no weight."
            )


def root_of_weights(weights: Sequence[PairWeight], names: Sequence[str]) -> Array:
    """As in BUMP, a pair that is not listed has the weight 0, and a later entry wins."""
    matrix = np.eye(len(names))
    for each in weights:
        rows, columns = np.isin(names, each.row_variables), np.isin(names, each.column_variables)
        matrix[np.outer(rows, columns) | np.outer(columns, rows)] = each.value
    np.fill_diagonal(matrix, 1.0)
    if (least := np.linalg.eigvalsh(matrix)[0]) < -1e-12:
        place = weights[0].place().parent()
        raise place.error(
            f"these weights are no correlation matrix, as it has the eigenvalue {least:.3g}. "
            "A pair that is not listed has the weight 0."
        )
    return symmetric_root(matrix)
