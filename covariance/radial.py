"""The base of NICAS and diffusion, whose radii HDIAG diagnoses and self-tuning may change."""

from abc import abstractmethod
from typing import Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.fields import Fields, Space
from toyvar.covariance.anisotropy import Anisotropy
from toyvar.covariance.block import RADIUS, BlockOptions, CentralBlock, Parameter
from toyvar.covariance.calibration.hdiag import Diagnosis, History
from toyvar.covariance.context import BuildContext, Context
from toyvar.covariance.groups import Grouping

CACHED_ROOTS = 4  # sets of roots, for the radii that `set_radius` was given last


class RadialCorrelation(CentralBlock):
    """A correlation C = U Uᵀ, with a root U and support radii for each variable or group."""

    normalized = True
    grouping: Grouping
    radius: Fields
    diagnosis: Diagnosis
    diagnoses_radii: bool
    anisotropy: Anisotropy | None = None
    _support: tuple[object, float] = (None, 0.0)

    def __init__(self, options: BlockOptions, space: Space, context: BuildContext) -> None:
        super().__init__(options, space, context)
        self.localizing = self.is_localization = bool(context.localizing)
        ellipse = self.options.anisotropy
        self.diagnoses_anisotropy = bool(ellipse and ellipse.diagnosed)
        self.history: History = {}
        self.roots: dict[str, Any] = {}
        self._root_cache: dict[bytes, dict[str, Any]] = {}

    @abstractmethod
    def _set_up(self) -> None:
        """Build `roots` from the present radii."""

    @property
    def fields(self) -> Space:
        """Return the space with one field for each variable, or for each duplicated group."""
        return self.grouping.inner

    @property
    def needs_samples(self) -> bool:
        return self.diagnoses_radii or self.diagnoses_anisotropy

    @property
    def follows_ensemble(self) -> bool:
        return self.diagnoses_radii and self.localizing

    @property
    def matrix_key(self) -> object:
        return self.roots or None

    def support_radius(self) -> float:
        if self._support[0] is not self.roots:  # which are replaced with the radii
            self._support = self.roots, float(np.median(self.radius.data))
        return self._support[1]

    def tunable_parameters(self) -> dict[str, Parameter]:
        return {RADIUS: Parameter(lambda: self.radius.data, self.set_radius)}

    def update(self, context: Context) -> None:
        if not self.roots:
            self._set_up()

    def hybrid_weights(self) -> list[Fields]:
        """Return the ensemble's and the static weight, as diagnosed with the localization."""
        found = self.diagnosis.ensemble_weight, self.diagnosis.static_weight
        return [self.grouping.copied(weight) for weight in found]

    def set_radius(self, radius: Array) -> None:
        """Set other horizontal radii, reusing the roots of recent ones."""
        self.radius, key = Fields(self.fields, radius), radius.tobytes()
        self.roots = self._root_cache.pop(key, {})
        if not self.roots:
            self._set_up()
        self._root_cache = dict([*self._root_cache.items(), (key, self.roots)][-CACHED_ROOTS:])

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
        """Return the median, weighted by area."""
        weights = np.broadcast_to(self.space.geometry.areas, values.shape)
        return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))
