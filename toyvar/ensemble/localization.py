"""The `obs localizations` of a local ensemble analysis, and its `vertical localization`."""

import logging
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveFloat

from toyvar.config.options import Options
from toyvar.config.section import Section
from toyvar.core.arrays import Array, indices
from toyvar.core.errors import InputError, in_any_case, suggestion
from toyvar.core.fields import Space
from toyvar.core.geometry import Geometry, Places
from toyvar.core.levels import Levels
from toyvar.core.memory import require_memory
from toyvar.geometry.correlation import gaspari_cohn

log = logging.getLogger("toyvar")

Taper = tuple[Array, Array, Array]  # √ρ as compressed rows, one for each point
LocalObs = tuple[Array, Taper]  # R^(−1/2) [Y d] / √(N − 1) as (rows, channels, columns), and √ρ

METHODS = ("Gaspari-Cohn", "Box Car", "SOAR", "Heaviside")
UNITS = {
    "levels": "levels",
    "modellevel": "levels",
    "logp": "logp",
    "scaleheight": "logp",
    "pressure": "pressure",
    "Pa": "pressure",
    "height": "height",
    "m": "height",
}


class ObsLocalization(Options):
    """A horizontal localization: an observation counts less with its distance r from a point."""

    accepted: ClassVar = ("search method",)
    refused: ClassVar = {"max nobs": "every observation within the lengthscale is used"}

    # The weight is Gaspari and Cohn's bell, 1 for `Box Car`, or (1 + a r) exp(−a r) for `SOAR`.
    # `Heaviside` is `Box Car`, with r along a great circle in the QG channel.
    localization_method: Literal["Gaspari-Cohn", "Box Car", "SOAR", "Heaviside"]
    lengthscale: PositiveFloat  # the support radius, in m or as a fraction of the ring
    soar_horizontal_decay: PositiveFloat | None = None  # SOAR's a, the inverse of a length
    distance_type: Literal["geodesic"] = "geodesic"  # distances are along the surface

    @classmethod
    def translate(cls, section: Section) -> None:
        if isinstance(name := section.get("localization method"), str):
            name = name.lower().removeprefix("horizontal ")
            section["localization method"] = in_any_case(name, METHODS)

    def check(self) -> None:
        if (self.localization_method == "SOAR") != bool(self.soar_horizontal_decay):
            raise self.error(None, 'SOAR and the key "soar horizontal decay" need each other.')

    def weights(self, distances: Array) -> Array:
        method, decay = self.localization_method, self.soar_horizontal_decay
        return weights_of(method, distances, self.lengthscale, decay)


def warn_if_short(options: Options, key: str, radius: float, geometry: Geometry) -> None:
    """Warn of a support radius so short that an observation may reach no point of the grid."""
    if geometry.size > 1 and radius < geometry.spacing * (1 - 1e-9) / 2:
        message = "%s: the support radius is under half the grid spacing, %.3g %s."
        log.warning(message, options.place(key), geometry.spacing, geometry.distance_units)


def weights_of(method: str, distances: Array, radius: float, decay: float | None) -> Array:
    if method == "Gaspari-Cohn":
        return np.maximum(gaspari_cohn(distances, radius), 0.0)
    z = distances * (decay or 0.0)
    return np.where(distances < radius * (1 - 1e-9), (1 + z) * np.exp(-z), 0.0)


def column_of(*spaces: Space, whole: Space | None = None) -> Levels:
    """Return these variables' one set of levels. If each has one level, that of the `whole`."""
    deep = [(s, name) for s in spaces for name, v in s.variables.items() if v.levels > 1]
    if not deep:
        whole = whole or spaces[0]
        return whole.levels(max(whole.names, key=lambda name: whole.variables[name].levels))
    levels = deep[0][0].levels(first := deep[0][1])
    for space, name in deep:
        if (count := space.variables[name].levels) != len(levels):
            counts = f"{name} has {count} levels, and {first} {len(levels)}"
            raise InputError(f"needs one set of levels, but {counts}.")
    return levels


def level_of_each(space: Space, column: Levels) -> Array:
    """Return the level of each value of the space. A variable with one level is at the surface."""
    return np.concatenate(
        [
            np.repeat(
                range(v.levels) if v.levels > 1 else [column.surface],
                space.geometry.count(v.location),
            )
            for v in space.variables.values()
        ]
    )


def lengthscale_unit(geometry: Geometry) -> float:
    """Return a `lengthscale` of 1 as a distance. On a ring it is the whole way round."""
    return geometry.size if geometry.dimension == 1 else 1.0


def taper(geometry: Geometry, places: Places, localizations: Sequence[ObsLocalization]) -> Taper:
    """Return the product of the localizations. With none, every weight is 1."""
    unit = lengthscale_unit(geometry)
    radii = [localization.lengthscale for localization in localizations]
    reach = unit * min(radii, default=np.inf)
    if not localizations:
        known = np.isfinite(geometry.embed(places)).all(axis=1).sum()
        require_memory(8 * geometry.size * int(known), 'an analysis with no "obs localizations"')
    factors = [localization.weights for localization in localizations]
    return _rows(geometry, places, reach, lambda r: math.prod(rho(r / unit) for rho in factors))


def _rows(geometry: Geometry, places: Places, reach: float, rho: Callable[[Array], Any]) -> Taper:
    """Return √ρ of the distance from each point to each place within its reach."""
    xyz = geometry.embed(places)
    known = np.flatnonzero(np.isfinite(xyz).all(axis=1))
    pairs = geometry.pairs_within(xyz[known], reach)
    weights = np.broadcast_to(rho(pairs.distances), pairs.distances.shape)
    near = weights > 1e-30  # not at the very end of the support, where round-off decides
    starts = np.searchsorted(pairs.points[near], np.arange(geometry.size + 1))
    return starts, indices(known[pairs.others[near]]), weights[near] ** 0.5


class RadialTaper:
    """√ρ for a support radius that may change. It is kept while a network stays in place."""

    def __init__(self, geometry: Geometry, radius: Callable[[], float], method: str) -> None:
        self.geometry, self.radius, self.method = geometry, radius, method
        self._last: tuple[object, Taper] | None = None

    def __call__(self, places: Places) -> Taper:
        geometry, radius = self.geometry, self.radius()
        key = radius, *(places[axis].tobytes() for axis in geometry.coordinates)
        if not (self._last and self._last[0] == key):
            rho = partial(weights_of, self.method, radius=radius, decay=None)
            self._last = key, _rows(geometry, places, radius, rho)
        return self._last[1]


class VerticalLocalization(Options):
    refused: ClassVar = dict.fromkeys(
        ("list of eigen vectors to read", "list of eigen vectors to write"),
        "the modes are always computed, and never kept in files",
    )

    lengthscale: PositiveFloat  # the support radius of a Gaspari-Cohn function
    lengthscale_units: str = "levels"  # `logp` is ln p, `pressure` is in Pa, and `height` in m
    # The share of the localization's variance that the modes which are kept must hold.
    fraction_of_retained_variance: float = Field(1.0, ge=0, le=1)
    read_eigen_vectors: Literal[False] = False  # the modes are never read
    write_eigen_vectors: Literal[False] = False  # the modes are never written

    def modes(self, space: Space) -> Array:
        """Return L, (size, modes), with L Lᵀ the localization. One level counts as the surface."""
        with self.blame():
            levels = column_of(space)
        return self._root(self._coordinate(levels))[level_of_each(space, levels)]

    def _coordinate(self, levels: Levels) -> Array:
        units = UNITS.get(in_any_case(self.lengthscale_units, UNITS))
        if len(levels) == 1 or units == "levels":
            return np.arange(len(levels), dtype=float)
        if not units:
            hint = suggestion(self.lengthscale_units, UNITS)
            raise self.error("lengthscale units", f'"{self.lengthscale_units}" is unknown. {hint}')
        if units == "logp":
            return np.log(levels.pressures())
        return levels.pressures() if units == "pressure" else levels.heights()

    def _root(self, coordinate: Array) -> Array:
        """Return the leading eigenvectors, scaled so that the trace is kept."""
        matrix = gaspari_cohn(np.subtract.outer(coordinate, coordinate), self.lengthscale)
        values, vectors = (part[..., ::-1] for part in np.linalg.eigh(matrix))
        kept = np.cumsum(values) / len(values)
        count = 1 + int(np.argmax(kept >= self.fraction_of_retained_variance - 1e-12))
        root = vectors[:, :count] * np.sqrt(values[:count] / kept[count - 1])
        first = np.argmax(np.abs(root) > 1e-6, axis=0)  # an eigenvector has no sign of its own
        return root * np.sign(root[first, range(count)])
