"""What a coefficient file holds, whatever its format."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from toyvar.biascorr.names import identity
from toyvar.core.arrays import Array
from toyvar.obs.space import canonical

Key = int | str  # a channel's number, or a variable's name


@dataclass
class BiasTable:
    """A bias file's contents. Arrays have one value for each key, with NaN where it is missing."""

    keys: Sequence[Key]
    coefficients: Mapping[str, Array] = field(default_factory=dict)  # by predictor
    variances: Mapping[str, Array] = field(default_factory=dict)  # of the analysis
    counts: Array | None = None  # of the observations used

    def column(self, values: Array | None, keys: Sequence[Key]) -> Array:
        """Return one of the table's arrays, for these keys."""
        held = {} if values is None else dict(zip(map(plain_key, self.keys), values, strict=True))
        return np.array([held.get(plain_key(key), np.nan) for key in keys], dtype=float)

    def matched(
        self, by_predictor: Mapping[str, Array], names: Sequence[str], keys: Sequence[Key]
    ) -> Array:
        """Return (predictors, keys), matched by name and never by position."""
        held = {identity(name): values for name, values in by_predictor.items()}
        rows = [self.column(held.get(identity(name)), keys) for name in names]
        return np.reshape(rows, (len(names), len(keys)))


def plain_key(key: Key) -> Key:
    return canonical(key) if isinstance(key, str) else key
