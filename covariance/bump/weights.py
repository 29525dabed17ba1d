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
    """The share of the covariance between variables that is kept. Unlisted pairs have 0."""

    row_variables: Names  # the variables on one side
    column_variables: Names  # the variables on the other side
    value: float = Field(ge=-1, le=1)  # the weight between each of the first and each of the second


def check_names(weights: Sequence[PairWeight], grids: Sequence[Sequence[str]]) -> None:
    """Check that each weight joins variables of one of the `grids`, which list their names."""
    known = [name for names in grids for name in names]
    for weight in weights:
        for key, names in (("row", weight.row_variables), ("column", weight.column_variables)):
            for name in names:
                if name not in known:
                    hint = suggestion(name, known, "The weighted variables are")
                    raise weight.error(f"{key} variables", f'there is no variable "{name}". {hint}')
        paired = {*weight.row_variables, *weight.column_variables}
        if not any(paired <= set(names) for names in grids):
            message = "these variables are in different grids, so they have no weight."
            raise weight.error(None, message)


def root_of_weights(weights: Sequence[PairWeight], names: Sequence[str]) -> Array:
    """Return the weight matrix's root. As in BUMP, an unlisted pair is 0 and a later entry wins."""
    matrix = np.eye(len(names))
    for weight in weights:
        rows = np.isin(names, weight.row_variables)
        columns = np.isin(names, weight.column_variables)
        matrix[np.outer(rows, columns) | np.outer(columns, rows)] = weight.value
    np.fill_diagonal(matrix, 1.0)
    if (least := np.linalg.eigvalsh(matrix)[0]) < -1e-12:
        place = weights[0].place().parent()
        raise place.error(
            f"these weights are no correlation matrix, as it has the eigenvalue {least:.3g}. "
            "A pair that is not listed has the weight 0."
        )
    return symmetric_root(matrix)
