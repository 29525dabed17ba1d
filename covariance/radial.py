"""What NICAS and diffusion share: radii that HDIAG diagnoses, and that self-tuning may change."""

from abc import abstractmethod
from typing import Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.fields import Fields, Space
from toyvar.covariance.anisotropy import Anisotropy
from toyvar.covariance.block import BlockOptions, CentralBlock
from toyvar.covariance.calibration.hdiag import Diagnosis, History
from toyvar.covariance.context import Context
from toyvar.covariance.groups import Grouping

KEPT = 4  # sets of roots, for the radii that `resize` was given last


class RadialCorrelation(CentralBlock):
    """C = U Uᵀ, with a root U and a field of support radii for each variable or group."""

    normalized = True
    grouping: Grouping
    radius: Fields
    diagnosis: Diagnosis
    diagnoses_radii: bool
    anisotropy: Anisotropy | None = None

    def __init__(self, options: BlockOptions, space: Space, context: Context) -> None:
        super().__init__(options, space, context)
        self.localizing = context.localizing
        self.is_localization = bool(self.localizing)
        self.diagnoses_shape = bool(self.options.anisotropy and self.options.anisotropy.diagnosed)
        self.history: History = {}
        self.roots: dict[str, Any] = {}
        self._kept: dict[bytes, dict[str, Any]] = {}

    @abstractmethod
    def _set_up(self) -> None:
        """Fills `roots`."""

    @property
    def fields(self) -> Space:
        """One for each variable, or for each duplicated group."""
        return self.grouping.inner

    @property
    def needs_samples(self) -> bool:
        return self.diagnoses_radii or self.diagnoses_shape

    @property
    def tunable(self) -> bool:
        return self.diagnoses_radii and bool(self.localizing)

    @property
    def matrix_key(self) -> object:
        return self.roots or None

    def support_radius(self) -> float:
        return float(np.median(self.radius.data))

    def update(self, context: Context) -> None:
        super().update(context)
        if not self.roots:
            self._set_up()

    def hybrid_weights(self) -> list[Fields]:
        """The ensemble's and the static one, which were diagnosed with the localization."""
        found = self.diagnosis.ensemble_weight, self.diagnosis.static_weight
        return [self.grouping.copied(each) for each in found]

    def resize(self, radius: Array) -> None:
        """Takes other horizontal radii."""
        self.radius, key = Fields(self.fields, radius), radius.tobytes()
        self.roots = self._kept.pop(key, {})
        if not self.roots:
            self._set_up()
        self._kept = dict([*self._kept.items(), (key, self.roots)][-KEPT:])

    def _summary(self, vertical: dict[str, float], units: dict[str, str]) -> dict[str, Any]:
        """Return the median support radii, with these vertical ones, and any anisotropy."""
        entries: dict[str, dict[str, Any]] = {
            "radius": {name: self._median(self.radius[name]) for name in self.fields.names},
            "vertical radius": vertical,
            "vertical radius units": {n: units[n] for n in vertical if units[n] != "levels"},
            **(self.anisotropy.summary() if self.anisotropy else {}),
        }
        prefix = "localization " if self.is_localization else ""
        return {prefix + key: values for key, values in entries.items() if values}

    def _median(self, values: Array) -> float:
        """By area."""
        weights = np.broadcast_to(self.space.geometry.areas, values.shape)
        return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))
