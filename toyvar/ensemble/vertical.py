"""The LETKF's localization in the vertical. Each level has a transform of its own, in which

    ρ = ρ(horizontal distance) · f(|z − zᵒ|)

for the level's coordinate z and the observation's zᵒ. A radiance has no zᵒ. It has a weighting
function p over the levels k, which is the size of its operator's Jacobian, and then

    f(z) = Σₖ pₖ f(|z − zₖ|),    scaled to a maximum of 1 over the levels.
"""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import ClassVar, Literal

import numpy as np
from pydantic import PositiveFloat

from toyvar.config.options import Options
from toyvar.config.section import Section
from toyvar.core.arrays import Array
from toyvar.core.errors import InputError, in_any_case, suggestion
from toyvar.core.fields import Space
from toyvar.core.levels import Levels
from toyvar.ensemble.localization import METHODS, UNITS, Taper, column_of, weights_of
from toyvar.obs.names import spelling
from toyvar.obs.operators.many_places import AT_PLACES
from toyvar.obs.operators.vertical import kind_of
from toyvar.obs.space import ObsSpace
from toyvar.observing.hofx import HofX
from toyvar.observing.observer import Observer

log = logging.getLogger("toyvar")


class VerticalTaperOptions(Options):
    """The LETKF's vertical localization: an observation counts less at levels far from its own."""

    refused: ClassVar = {"max nobs": "every observation within the lengthscale is used"}
    renamed: ClassVar = dict.fromkeys(("lengthscale", "support radius"), "vertical lengthscale")
    any_case: ClassVar = {"localization method": ["Vertical localization"]}

    # Marks an entry of `obs localizations` as vertical.
    localization_method: Literal["Vertical localization"] = "Vertical localization"
    vertical_lengthscale: PositiveFloat  # the support radius, in the `lengthscale units`
    # The weight at the distance r: Gaspari and Cohn's bell, 1, or (1 + a r) exp(−a r).
    localization_function: Literal["Gaspari-Cohn", "Box Car", "SOAR"] = "Gaspari-Cohn"
    soar_decay: PositiveFloat | None = None  # SOAR's a, the inverse of a vertical distance
    # The observations' pressure, height, depth or level. With none, the operator's derivative at
    # each level places them, as suits a radiance.
    ioda_vertical_coordinate: str | None = None
    ioda_vertical_coordinate_group: str = "MetaData"  # the group that holds that coordinate
    # `logp` is ln p, `pressure` is in Pa, and `height` in m; by default the coordinate's, or else
    # `levels`.
    lengthscale_units: str | None = None
    apply_log_transformation: bool = False  # measures distance in the coordinate's logarithm
    assign_constant_vertical_coordinate_to_obs: bool = False  # puts all observations at one value
    # The value at which all observations are put.
    constant_vertical_coordinate_value: float | None = None
    # With no coordinate, an observation is spread over the levels by the operator's derivative, or
    # put at its `peak`; by default `weighting function`.
    placement: Literal["weighting function", "peak"] | None = None

    @classmethod
    def translate(cls, section: Section) -> None:
        if isinstance(name := section.get("localization function"), str):
            name = name.lower().replace("gaspari cohn", "gaspari-cohn")
            section["localization function"] = in_any_case(name, METHODS)

    def check(self) -> None:
        if (self.localization_function == "SOAR") != bool(self.soar_decay):
            raise self.error(None, 'SOAR and the key "soar decay" need each other.')
        constant = self.assign_constant_vertical_coordinate_to_obs
        if constant != (self.constant_vertical_coordinate_value is not None):
            keys = '"assign constant vertical coordinate to obs" and "constant vertical coordinate'
            raise self.error(None, f'{keys} value" need each other.')
        name, units = self.ioda_vertical_coordinate, self.lengthscale_units
        if units and in_any_case(units, UNITS) not in UNITS:
            raise self.error(
                "lengthscale units", f'"{units}" is unknown. {suggestion(units, UNITS)}'
            )
        if name and not (units or kind_of(name)):
            message = 'is not a pressure, height, depth or level. Say which in "lengthscale units".'
            raise self.error("ioda vertical coordinate", message)
        if name and (kind_of(name) or self.kind).replace("depth", "height") != self.kind.replace(
            "depth", "height"
        ):
            raise self.error("lengthscale units", f'"{units}" does not measure the {name}.')
        if constant and not (name or units):
            message = 'needs "ioda vertical coordinate" or "lengthscale units", to say what it is.'
            raise self.error("constant vertical coordinate value", message)
        if self.placement and not self.by_jacobian:
            raise self.error("placement", "has no effect, as a coordinate places the observations.")

    @property
    def by_jacobian(self) -> bool:
        return not (
            self.ioda_vertical_coordinate or self.assign_constant_vertical_coordinate_to_obs
        )

    @property
    def _units(self) -> str | None:
        return UNITS.get(in_any_case(self.lengthscale_units or "", UNITS))

    @property
    def kind(self) -> str:
        """Return the kind of the coordinate: pressure, height, depth or level."""
        own = kind_of(self.ioda_vertical_coordinate or "")
        if self._units and not (own == "depth" and self._units == "height"):
            return {"levels": "level", "logp": "pressure"}.get(self._units, self._units)
        return own or ("pressure" if self.apply_log_transformation else "level")

    def measured(self, values: Array) -> Array:
        """Return the coordinate as distances are measured in it."""
        values = np.abs(values) if self.kind == "depth" else values
        if self.apply_log_transformation or self._units == "logp":
            return np.log(np.maximum(values, 1e-7))
        return values

    def weights(self, distances: Array) -> Array:
        """Return f, which is zero where the distance is not known."""
        apart = np.nan_to_num(np.abs(distances), nan=2 * self.vertical_lengthscale)
        return weights_of(
            self.localization_function, apart, self.vertical_lengthscale, self.soar_decay
        )


class VerticalWeights(ABC):
    """How far up and down the observations of one window count."""

    column: Levels

    @abstractmethod
    def apply(self, level: int, taper: Taper, y: Array) -> tuple[Taper, Array]:
        """Put this level's √f into the taper, or into y, which is (rows, channels, members)."""


class _ByLevel(VerticalWeights):
    """Weights that are the same at all points, as (rows or 1, channels or 1, levels)."""

    def __init__(self, column: Levels, weights: Array) -> None:
        self.column, self.roots = column, np.sqrt(weights)

    def apply(self, level: int, taper: Taper, y: Array) -> tuple[Taper, Array]:
        return taper, y * self.roots[:, :, level, None]


class _ByPoint(VerticalWeights):
    """Weights where a level's coordinate varies from point to point, as over mountains."""

    def __init__(self, column: Levels, f: Callable[[Array], Array], z: Array, at: Array) -> None:
        self.column, self.f, self.z, self.at = column, f, z, at

    def apply(self, level: int, taper: Taper, y: Array) -> tuple[Taper, Array]:
        starts, rows, roots = taper
        apart = np.repeat(self.z[level], np.diff(starts)) - self.at[rows]
        return (starts, rows, roots * np.sqrt(self.f(apart))), y


class VerticalTaper:
    """The vertical localization of one obs space, for the `analysed` variables. It checks both."""

    def __init__(self, options: VerticalTaperOptions, observer: Observer, analysed: Space) -> None:
        self.options, self.name = options, observer.name
        read = observer.operator.inputs if options.by_jacobian else ()
        inputs = [name.removesuffix(AT_PLACES) for name in read]
        with options.blame():
            whole = observer.space.observable()
            self.column = column_of(analysed, whole.select(inputs), whole=whole)
        self.levels_of = {name: v.levels for name, v in whole.variables.items()}
        kind, column = options.kind, self.column
        if len(column) == 1:
            log.warning("%s: has no effect, as the state has one level.", options.place())
        elif kind in ("height", "depth") and not column.located:
            raise options.error(None, f"is by {kind}, but the levels have no heights or pressures.")
        field = "pressure" if kind == "pressure" else "height"
        z = column.pressures() if kind == "pressure" else column.heights()
        self.z = options.measured(np.arange(1.0, len(column) + 1) if kind == "level" else z)
        self.varying = None if kind == "level" else column.columns.get(field)
        self._warned = False
        if not options.by_jacobian:
            with options.blame("ioda vertical coordinate"):
                self._coordinate(observer.obs)

    def weights(self, hofx: HofX) -> VerticalWeights:
        """Return the weights of one window. Any Jacobian is taken at the GeoVaLs of `hofx`."""
        options, column = self.options, self.column
        if len(column) == 1:
            return _ByLevel(column, np.ones((1, 1, 1)))
        if options.by_jacobian:
            jacobian = hofx.operator.jacobian(hofx.obs, hofx.geovals)
            return _ByLevel(column, self._smoothed(self._profile(jacobian, hofx.obs)))
        at = self._coordinate(hofx.obs)
        weights = options.weights(at[:, :, None] - self.z)
        if self.varying is not None and at.shape == (len(hofx.obs), 1):
            z = options.measured(self.varying)
            self._warn_of_lost(
                ~(np.abs(at - np.clip(at, z.min(), z.max())) < options.vertical_lengthscale)
            )
            return _ByPoint(column, options.weights, z, at[:, 0])
        self._warn_of_lost(weights.max(axis=2) == 0)
        return _ByLevel(column, weights)

    def _warn_of_lost(self, lost: Array) -> None:
        if lost.any() and not self._warned:
            self._warned = True
            log.warning(
                "%s: %.0f%% of %s have no coordinate, or are too far from every level to count. "
                "Pressures are in Pa, and heights in m.",
                self.options.place(),
                100 * lost.mean(),
                self.name,
            )

    def _coordinate(self, obs: ObsSpace) -> Array:
        """Return zᵒ, as (rows or 1, channels or 1)."""
        options = self.options
        name, group = options.ioda_vertical_coordinate or "", options.ioda_vertical_coordinate_group
        if options.constant_vertical_coordinate_value is not None:
            at = np.full((len(obs), 1), options.constant_vertical_coordinate_value)
        elif group != "MetaData":
            if len(obs) and group not in obs.groups:
                raise InputError(f'{self.name} has no group "{group}".')
            at = obs.group(group)[:, obs.columns([name])[:1]]
        elif own := spelling(name, obs.channel_metadata):
            at = np.tile(obs.channel_metadata[own], len(obs.variables))[None]
        elif len(obs) and not obs.has(name):
            remedy = "Without this key, the Jacobian of its operator places each observation"
            raise InputError(f'{self.name} has no "MetaData/{name}". {remedy}.')
        else:
            at = obs.numbers(name)[:, None]
        return options.measured(at.astype(float))

    def _profile(self, jacobian: Mapping[str, Array], obs: ObsSpace) -> Array:
        """Return p. Variables differ in units, so each that has levels counts alike.

        One with a single level counts, at the surface, only for what sees no other.
        """
        deep, flat = np.zeros((*obs.shape, len(self.column))), np.zeros(obs.shape, dtype=bool)
        for name, slopes in jacobian.items():
            size = np.nan_to_num(np.abs(slopes))
            levels = self.levels_of[name.removesuffix(AT_PLACES)]
            if name.endswith(AT_PLACES):  # all places count in the observation's own column
                size = size.reshape(*obs.shape, size.shape[2] // levels, levels).sum(axis=2)
            if levels == 1:
                flat |= np.broadcast_to(size, (*obs.shape, 1))[..., 0] > 0
            else:
                size = np.broadcast_to(size, deep.shape)
                deep += size / np.maximum(size.sum(axis=2, keepdims=True), 1e-300)
        deep[flat & ~deep.any(axis=2), self.column.surface] = 1.0
        return deep

    def _smoothed(self, profile: Array) -> Array:
        """Return f. What has no slope at all is not localized."""
        if self.options.placement == "peak":  # levels that tie share it
            profile = 1.0 * (profile > (1 - 1e-9) * profile.max(axis=2, keepdims=True))
        f = profile @ self.options.weights(np.subtract.outer(self.z, self.z))
        most = f.max(axis=2, keepdims=True)
        return np.divide(f, most, out=np.ones_like(f), where=most > 0)
