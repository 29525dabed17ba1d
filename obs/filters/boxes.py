"""Thinning to one location in each box.

UFO counts the boxes and measures distances in single precision. That decides how a count is
rounded down, and which distances are tied, so the same precision is used here.

The globe is cut into bands of latitude, and each band into boxes. Of the locations in a box that
have passed so far, the one that is kept has the highest priority, then the least distance from the
centre, then the latest time if that is asked for, and then the first place in the file.
"""

import logging
import math
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from toyvar.config.options import Date, Gap
from toyvar.config.section import Section
from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.geometry import Geometry, Interval
from toyvar.core.time import SECOND, to_seconds
from toyvar.obs.filters.base import StagedFilter, filters
from toyvar.obs.filters.screening import Screening, single
from toyvar.obs.filters.thinning import RankedOptions, group_labels, refuse_if_on
from toyvar.obs.filters.variables import VariableName, columns_of
from toyvar.obs.quality import Flag
from toyvar.obs.space import ObsSpace

log = logging.getLogger("toyvar")

F32: Any = np.float32
RADIUS = 6371.0  # km, as in UFO
MERIDIAN = F32(math.pi * RADIUS)
ONE_DEGREE = 111.194923  # km


class Binned(NamedTuple):
    """Where values lie among equal bins."""

    bins: Array
    centres: Array
    offsets: Array  # from the centre, in widths of a bin


def binned(values: Array, low: float, high: float, count: Array | float) -> Binned:
    """Bin values, with lower edges included. The ends take what is beyond them, the first NaN."""
    width = (high - low) / count
    bins = np.nan_to_num((values - low) * (1 / width)).clip(0, np.subtract(count, 1)) // 1
    centres = (low + width * (bins + 0.5)).astype(F32)
    offsets = np.abs(values.astype(F32) - centres) * F32(1 / width)
    return Binned(bins, centres, np.where(np.isnan(offsets), np.inf, offsets))


def _along_a_plane(values: Array, side: Interval, count: float) -> Binned:
    """Bin a plane's x or y. The bins go on past its sides, so a place outside displaces none."""
    position = np.round((values - side.low) * (count / side.span), 9)
    bins = np.floor(position) - (position == count)
    centres = side.low + (bins + 0.5) * (side.span / count)
    return Binned(bins, centres, np.round(np.abs(position - bins - 0.5), 9))


def _cosine(degrees: Array) -> Array:
    """Return the cosine rounded from double precision, so that every processor agrees."""
    return np.cos((degrees * F32(math.pi / 180)).astype(float)).astype(F32)


def _geodesic(latitude: Array, longitude: Array, band: Binned, box: Binned) -> Array:
    """Return a measure that grows with the distance from the centre of the box."""
    along = _cosine(longitude.astype(F32) - box.centres)
    apart, summed = (_cosine(latitude.astype(F32) + sign * band.centres) for sign in (-1, 1))
    return -np.minimum((1 + along) * apart - (1 - along) * summed, 2)


@filters.register("Gaussian Thinning", "Gaussian_Thinning")
class BoxThinning(StagedFilter):
    """A filter that keeps the usable location nearest the centre of each box of a reduced grid."""

    class Options(RankedOptions):
        """A filter that keeps one location in each box: by priority, then nearest the centre."""

        # The least width of a box in km, one degree unless given. 0 or less cuts no such boxes.
        horizontal_mesh: float = Field(ONE_DEGREE, alias="horizontal_mesh")
        # Gives bands of latitude fewer boxes toward the poles.
        reduced: bool = Field(True, alias="use_reduced_horizontal_grid")
        # Rounds the numbers of bands and boxes to the nearest, and not down.
        nearest: bool = Field(False, alias="round_horizontal_bin_count_to_nearest")
        # Counts a band's boxes from the mesh, and not from the number of bands.
        by_mesh: bool = Field(False, alias="partition_longitude_bins_using_mesh")
        # Takes 20,000 km from pole to pole.
        short_meridian: bool = Field(False, alias="define_meridian_20000_km")
        # A box's depth, in Pa for a pressure.
        vertical_mesh: float | None = Field(None, alias="vertical_mesh")
        # Where the boxes start in the vertical.
        vertical_min: float = Field(100.0, alias="vertical_min")
        # Where the boxes end in the vertical.
        vertical_max: float = Field(110000.0, alias="vertical_max")
        # The variable that `vertical_mesh` cuts.
        vertical_coordinate: str = Field("pressure", alias="vertical_coordinate")
        # The group that holds that variable.
        vertical_group: str = Field("MetaData", alias="vertical_coordinate group")
        # A box's length in time. It needs `time_min` and `time_max`.
        time_mesh: Gap | None = Field(None, alias="time_mesh")
        time_min: Date | None = Field(None, alias="time_min")  # when the boxes start
        # When the boxes end. In cycling, let them span the whole run.
        time_max: Date | None = Field(None, alias="time_max")
        # The distance from the centre: over the ground, the greatest along any axis, or none for a
        # quoted `null`.
        norm: Literal["geodesic", "maximum", "null"] = Field("geodesic", alias="distance_norm")
        latest: bool = Field(False, alias="tiebreaker_pick_latest")  # keeps the latest in a tie
        # Keeps a location only if all its filter variables have passed.
        complete: bool = Field(False, alias="retain_only_if_all_filter_variables_are_valid")
        # Lets locations that are already rejected take part.
        ignore_flags: bool = Field(False, alias="ignore existing QC flags")

        @classmethod
        def translate(cls, section: Section) -> None:
            super().translate(section)
            refuse_if_on(section, "ops_compatibility_mode", "it needs the Met Office's own sort")
            for key in ("select_median", "min_num_obs_per_bin"):
                refuse_if_on(section, key, "a location is chosen by its priority and its place")
            if section.get("distance_norm", "") is None:
                raise section.error("distance_norm", 'is empty. For no distance, quote "null".')

        def check(self) -> None:
            super().check()
            meshes = {"horizontal": self.horizontal_mesh, "vertical": self.vertical_mesh}
            for key, mesh in meshes.items():
                if mesh and not (mesh < 0 or 1e-30 < mesh < 1e30):
                    raise self.error(f"{key}_mesh", "is beyond single precision.")

    flag = Flag.THINNED

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        timing = options.time_mesh, options.time_min, options.time_max
        self.timed = all(timing)
        if any(timing) and None in timing:
            needs = '"time_mesh", "time_min" and "time_max" have no effect unless all are given'
            log.warning("%s: as in UFO, %s.", options.place(), needs)
        name = f"{options.vertical_group}/{options.vertical_coordinate}"
        self.height = VariableName.named(name, options.place("vertical_mesh"))

    def fails(self, screening: Screening, chosen: Array) -> Array:
        obs, options = screening.obs, self.options
        passed = screening.passed[:, columns_of(options.filter_variables, obs)]
        usable = passed.all(axis=1) if options.complete else passed.any(axis=1)
        incomplete = options.complete & ~usable
        rows = np.flatnonzero(chosen.any(axis=1) & (usable | options.ignore_flags))
        axes, distances = self._boxes(screening)
        labels = group_labels([options.categories(screening), *(axis.bins for axis in axes)])
        ranks = [-obs.times] if options.latest else []
        ranks += [distances, -options.priorities(screening)]
        placed = rows[~np.isnan(distances[rows])]
        placed = placed[np.lexsort([rank[placed] for rank in ranks])]  # a tie goes to the first
        dropped = np.zeros(len(obs), dtype=bool)
        dropped[rows] = True
        dropped[placed[np.unique(labels[placed], return_index=True)[1]]] = False
        return (dropped | incomplete)[:, None]

    def _boxes(self, screening: Screening) -> tuple[list[Binned], Array]:
        """Return the bins on each axis, and the distance from the centre: NaN with no position."""
        obs, options = screening.obs, self.options
        axes: list[Binned] = []
        distances = np.zeros(len(obs))
        if options.horizontal_mesh > 0:
            axes, apart = self._horizontal(obs, screening.geometry)
            distances = np.where(np.isnan(apart) | (options.norm == "geodesic"), apart, 0.0)
        if (options.vertical_mesh or 0) > 0:
            low, mesh = F32(options.vertical_min), F32(options.vertical_mesh)
            count = _at_least_one((F32(options.vertical_max) - low) / mesh)
            heights = single(self.height.only(self.height.numbers(screening)))
            axes.append(binned(heights, float(low), float(low + count * mesh), count))
        if self.timed:
            start, mesh = to_seconds(options.time_min), options.time_mesh // SECOND
            count = _at_least_one((to_seconds(options.time_max) - start) / mesh)
            axes.append(binned((obs.times - start).astype(float), 0, count * mesh, count))
        if options.norm == "maximum":
            distances = np.max([distances, *(axis.offsets for axis in axes)], axis=0)
        return axes, distances

    def _horizontal(self, obs: ObsSpace, geometry: Geometry | None) -> tuple[list[Binned], Array]:
        """Return the bins on two axes, and a measure of the distance from the box's centre."""
        if geometry and np.isinf(geometry.radius):
            return self._on_a_plane(obs, geometry)
        latitude, longitude = single(obs.numbers("latitude")), single(obs.numbers("longitude"))
        longitude = single(np.where(np.abs(longitude - 180) > 180, longitude % 360, longitude))
        axes = self._on_the_globe(latitude, longitude)
        return axes, _geodesic(latitude, longitude, *axes)

    def _on_a_plane(self, obs: ObsSpace, geometry: Geometry) -> tuple[list[Binned], Array]:
        options, box = self.options, geometry.bounds()
        if options.by_mesh or options.short_meridian:
            keys = "partition_longitude_bins_using_mesh", "define_meridian_20000_km"
            options.forbid(keys, f"needs a globe, not {geometry}.")
        ideal = np.array([side.span for side in box.values()]) / (1e3 * options.horizontal_mesh)
        counts = np.maximum(np.floor(ideal + (0.5 if options.nearest else 1e-9)), 1)
        if counts.max() == 1:
            place = options.place("horizontal_mesh")
            self._warn_once(f"{place}: this is in km, so one box covers {geometry}.")
        axes, squares = [], np.zeros(len(obs))
        for (name, side), count in zip(box.items(), counts, strict=True):
            axes.append(_along_a_plane(obs.numbers(name), side, count))
            squares += (axes[-1].offsets * side.span / count) ** 2
        return axes, squares

    def _on_the_globe(self, latitude: Array, longitude: Array) -> list[Binned]:
        options, mesh = self.options, F32(self.options.horizontal_mesh)
        if options.short_meridian:
            mesh = F32(float(mesh) * float(MERIDIAN) / 20000)

        def rounded(ideal: Array) -> Array:
            return np.maximum((ideal.astype(float) + (0.5 if options.nearest else 0)) // 1, 1)

        bands = float(rounded(MERIDIAN / mesh))
        band = binned(latitude, -90, 90, bands)
        boxes: Array | float = 2 * bands
        if options.reduced:
            at_equator = 2 * (MERIDIAN / mesh if options.by_mesh else F32(bands))
            boxes = rounded(at_equator * _cosine(band.centres))
        return [band, binned(longitude, 0, 360, boxes)]


def _at_least_one(bins: float) -> float:
    if not math.isfinite(bins):
        raise InputError("the vertical range has too many bins to count.")
    return float(max(1, math.ceil(bins)))
