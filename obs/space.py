"""A table of observations."""

from dataclasses import dataclass, field, replace

import numpy as np

from toyvar.core.arrays import Array


@dataclass(frozen=True)
class ObsSpace:
    """One row for each location, and one column for each variable and channel.

    Groups, such as ObsValue and ObsError, are (rows, columns), with NaN where data is missing.
    """

    variables: tuple[str, ...]
    times: Array  # seconds since 1970
    metadata: dict[str, Array]  # one value for each row; the coordinates are among them
    groups: dict[str, Array] = field(default_factory=dict)
    channels: tuple[int, ...] = ()

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.times), len(self.variables) * max(len(self.channels), 1)

    def __len__(self) -> int:
        return len(self.times)

    def rows(self, keep: Array) -> "ObsSpace":
        return replace(
            self,
            times=self.times[keep],
            metadata={name: values[keep] for name, values in self.metadata.items()},
            groups={name: values[keep] for name, values in self.groups.items()},
        )

    def with_groups(self, **groups: Array) -> "ObsSpace":
        return replace(self, groups=self.groups | groups)

    def group(self, name: str) -> Array:
        """A group, all missing if there is none of that name."""
        return self.groups[name] if name in self.groups else np.full(self.shape, np.nan)
