"""Vertical interpolation of GeoVaLs to an observation's level."""

import logging
from typing import ClassVar, Literal

import numpy as np
from pydantic import PositiveInt

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Space
from toyvar.core.levels import sea_depth, sea_pressure
from toyvar.io.quantities import HEIGHT, quantity_of
from toyvar.io.units import parse_unit
from toyvar.obs.operators.base import OperatorOptions
from toyvar.obs.space import ObsSpace, canonical, spelling

log = logging.getLogger("toyvar")

# A report is far past the last level if it is further than both the last step and this.
MARGIN_IN_AIR, MARGIN_IN_SEA = 500.0, 10.0  # m
SCALE_HEIGHT = 8e3  # m
_UNUSED = (
    "%s: %s reads one level, so the observations' %s is not used. "
    'Give the obs operator a "level", or "observation vertical coordinate: %s".'
)
_UNDER_THE_FLOOR = "below the model's sea floor, and are rejected"
_FAR_PAST = (
    "far past the model's first or last level, and are compared with that level. "
    'A "Domain Check" can leave them out'
)


def kind_of(coordinate: str) -> str | None:
    """Return the kind of a vertical coordinate, by a model's or the observations' name for it."""
    name = canonical(coordinate)
    if name == "level":
        return name
    if quantity_of(name) is HEIGHT:
        return "height"
    return next((kind for kind in ("pressure", "depth", "height") if kind in name), None)


class VerticalOptions(OperatorOptions):
    """These keys say where in the model's column an observation is taken."""

    extrapolates: ClassVar = False  # past the ends of the column, or else is constant there

    # One level, counted from 1; by default the one nearest the ground.
    level: PositiveInt | None = None
    # In place of `level`, the observations' pressure, height, depth or level. Past the outer levels
    # the value is constant, but for the QG operators; by default `pressure` for `VertInterp`, and
    # `height` for QG.
    observation_vertical_coordinate: str | None = None
    # `automatic` is linear in the logarithm of the air's pressure, and in any other coordinate
    # itself; by default `automatic`.
    interpolation_method: (
        Literal["automatic", "linear", "log-linear", "nearest-neighbor"] | None
    ) = None

    def check(self) -> None:
        self.one_of("level", "observation vertical coordinate", required=False)
        if not kind_of(self.observation_vertical_coordinate or "level"):
            message = "must be a pressure, a height, a depth or level."
            raise self.error("observation vertical coordinate", message)


class VerticalWeights:
    """The interpolation weights of one variable's levels."""

    def __init__(self, options: VerticalOptions, obs: ObsSpace, space: Space, name: str) -> None:
        self.options = options
        self.geometry, self.levels = space.geometry, space.levels(name)
        count, self.coordinate = len(self.levels), options.observation_vertical_coordinate or ""
        if options.level and options.level > count > 1:
            raise InputError(f"there is no level {options.level}: the model has {count}.")
        self.kind = kind_of(self.coordinate) if count > 1 and self.coordinate else None
        index = min(options.level, count) - 1 if options.level else self.levels.surface
        self._last: tuple[object, Array] = None, np.eye(1, count, index)
        from_a_file = space.variables[name].vertical is not None
        located = from_a_file and self.levels.located and self.kind != "level"
        self._checks_the_ends = located and not options.extrapolates
        self._told: set[str] = set()
        if from_a_file:
            self._check_levels(obs, name)
        # In a real model's file, the lowest level is meant for surface reports, wherever they are.
        fixed_heights = self.levels.kind == "height" and not self.levels.columns
        unplaced = count > 1 and not (self.coordinate or options.level)
        if unplaced and (fixed_heights or not from_a_file):
            for unused in filter(obs.has, ("height", "pressure", "level")):
                log.warning(_UNUSED, options.place(), options.name, unused, unused)
        if self.kind == "pressure":
            self._check_pressures(obs)
        self(obs)

    def _check_levels(self, obs: ObsSpace, name: str) -> None:
        levels, place, doubt = self.levels, self.options.place(), self.levels.doubt
        if len(levels) == 1 and levels.kind == kind_of(self.coordinate) == "pressure":
            at = obs.numbers(self.coordinate) if obs.has(self.coordinate) else np.empty(0)
            apart = np.abs(at / levels.pressures() - 1)
            if count := np.count_nonzero(apart > 0.01):
                doubt = f"{name} is only at {levels}, and {count} reports are at other pressures"
        elif self.kind in ("pressure", "height", "depth"):
            wanted = "pressure" if self.kind == "pressure" else "height"
            if levels.fault:
                raise self.options.error(None, f"{levels.fault}.")
            if not levels.located and wanted == "height":
                remedy = f"In their file, {doubt}" if doubt else 'State their "units"'
                raise self.options.error(
                    "observation vertical coordinate",
                    f"the levels of {name} are not heights or pressures. {remedy}.",
                )
            if not levels.located:
                order = "the bottom up" if levels.upward else "the top down"
                doubt = (
                    f"the file of {name} has no pressures, so its levels are taken as layers of "
                    f'equal mass from {order}. If they are pressures, state their "units"'
                )
            elif levels.given(wanted) is None and not levels.in_the_sea:
                doubt = (
                    f"the file of {name} has no {wanted}, so that of a standard atmosphere is taken"
                )
        elif self.kind or len(levels) == 1 or self.options.level:
            doubt = ""
        if doubt:
            log.warning("%s: %s.", place, doubt)

    def _check_pressures(self, obs: ObsSpace) -> None:
        """Warn of, or refuse, a file that seems to have hPa or dbar and does not say so."""
        at, name = obs.numbers(self.coordinate), spelling(self.coordinate, obs.metadata)
        typical = np.median(at[at > 0]) if (at > 0).any() else np.inf
        above = self.levels.located and typical < self.levels.pressures().min()
        unstated = not parse_unit(obs.units.get(name or "", ""))
        likely, most = ("dbar", 11_000) if self.levels.in_the_sea else ("hPa", 1100)
        if typical <= most and (unstated or (above and likely == "hPa")):
            message = (
                f"the observations' {name} is about {typical:g}, so it may be in {likely}, and "
                f'not in Pa. State which in obsdatain, as "units: {{{name}: {likely}}}".'
            )
            if unstated and (above or self.levels.in_the_sea):
                raise self.options.error(None, message)
            log.warning("%s: %s", self.options.place(), message)

    def __call__(self, obs: ObsSpace) -> Array:
        """Return the weights, (rows or 1, levels), with NaN where the coordinate is missing."""
        if self.kind:
            varies = self.levels.columns or self.levels.in_the_sea
            names = (self.coordinate, *filter(obs.has, self.geometry.coordinates if varies else ()))
            if (key := [obs.numbers(name).tobytes() for name in names]) != self._last[0]:
                self._last = key, self._weights(obs)
        return self._last[1]

    def _at_reports(self, values: Array, obs: ObsSpace) -> Array:
        """Return values on (levels, points) at the reports' places, as (rows, levels)."""
        points, weights, _ = self.geometry.interpolation(obs.metadata)
        return np.vecdot(values[:, points], weights).T

    def _nodes(self, obs: ObsSpace) -> Array:
        """Return the coordinate of the levels: (rows, levels) if it varies from place to place."""
        levels, wanted = self.levels, "pressure" if self.kind == "pressure" else "height"
        if self.kind == "level":
            return np.arange(1.0, len(levels) + 1)[None]
        field = wanted
        if levels.in_the_sea and levels.given(wanted) is None:
            field = "height" if wanted == "pressure" else "pressure"
        nodes = (levels.pressures() if field == "pressure" else levels.heights())[None]
        if field in levels.columns:
            nodes = self._at_reports(levels.columns[field], obs)
        if field != wanted:
            latitude = _latitude(obs)[:, None]
            nodes = (
                sea_pressure(-nodes, latitude) if field == "height" else -sea_depth(nodes, latitude)
            )
        return np.abs(nodes) if self.kind == "depth" else nodes

    def _under_the_floor(self, at: Array, obs: ObsSpace) -> Array:
        """Return which reports are under the sea floor, where that is known."""
        if self.levels.floor is None:
            return np.zeros(len(at), dtype=bool)
        depth = sea_depth(at, _latitude(obs)) if self.kind == "pressure" else np.abs(at)
        return depth > 1.001 * self._at_reports(self.levels.floor[None], obs)[:, 0]

    def _far_past_the_ends(self, at: Array, nodes: Array) -> Array:
        sea = self.levels.in_the_sea
        if self.kind == "pressure":  # as distances
            at, nodes = (
                sea_depth(p) if sea else SCALE_HEIGHT * np.log(p.clip(1e-30)) for p in (at, nodes)
            )
        z = np.sort(nodes)
        steps = (z[:, [1, -1]] - z[:, [0, -2]]).clip(MARGIN_IN_SEA if sea else MARGIN_IN_AIR)
        return (at < z[:, 0] - steps[:, 0]) | (at > z[:, -1] + steps[:, 1])

    def _warn_once(self, rows: Array, obs: ObsSpace, words: str) -> None:
        if words in self._told or not rows.any():
            return
        if (rows := rows & self.geometry.interpolation(obs.metadata).inside).any():
            self._told.add(words)
            first = obs.numbers(self.coordinate)[rows][0]
            example = f"{self.coordinate} {first:g} {'Pa' if self.kind == 'pressure' else 'm'}"
            message = "%s: %d reports, as at the %s, are %s."
            log.warning(message, self.options.place(), rows.sum(), example, words)

    def _weights(self, obs: ObsSpace) -> Array:
        nodes, at = self._nodes(obs), obs.numbers(self.coordinate)
        at = np.abs(at) if self.kind == "depth" else at
        if self._checks_the_ends:
            self._warn_once(under := self._under_the_floor(at, obs), obs, _UNDER_THE_FLOOR)
            at = np.where(under, np.nan, at)
            self._warn_once(self._far_past_the_ends(at, nodes), obs, _FAR_PAST)
        method = self.options.interpolation_method or "automatic"
        in_air = self.kind == "pressure" and not self.levels.in_the_sea
        if method == "log-linear" or (method == "automatic" and in_air):
            nodes, at = np.log(np.maximum(nodes, 1e-30)), np.log(np.where(at > 0, at, np.nan))
        order, rows = nodes.sum(axis=0).argsort(), np.arange(len(at))
        nodes = np.broadcast_to(nodes[:, order], (len(at), len(order)))
        below = np.clip((nodes <= at[:, None]).sum(axis=1) - 1, 0, len(order) - 2)
        low, high = nodes[rows, below], nodes[rows, below + 1]
        share = (at - low) / np.where(high > low, high - low, np.inf)
        share = share if self.options.extrapolates else share.clip(0, 1)
        share = np.rint(share.clip(0, 1)) if method == "nearest-neighbor" else share
        weights = np.zeros(nodes.shape)
        weights[rows, order[below]], weights[rows, order[below + 1]] = 1 - share, share
        return weights


def _latitude(obs: ObsSpace) -> Array:
    """Return the latitudes at which gravity is taken. On a plane, that is a middle one."""
    return (
        np.nan_to_num(obs.numbers("latitude")) if obs.has("latitude") else np.full(len(obs), 45.0)
    )
