"""Winds and currents that a file has along its grid, or between its points.

Inside toyvar they are at the points, and on a sphere they are eastward and northward. With α the
angle from east to the grid's x axis, anticlockwise,

    east = u cos α − v sin α        north = u sin α + v cos α

An increment goes back through −α.

A pair is along the grid if it is staggered, if its name, description or GRIB flag says so, or if
the file has the grid's angle. A file with no angle is turned by the direction of its rows.
"""

import logging
import re
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from toyvar.core.arrays import Array
from toyvar.geometry.spherical import east_north, unit_vectors
from toyvar.io.arrangement import Arrangement
from toyvar.io.conventions import known
from toyvar.io.faces import Faces, faces_of, own_dimensions
from toyvar.io.netcdf import attribute, is_numeric
from toyvar.io.units import SPEED, parse_unit

log = logging.getLogger("toyvar")

# Gives the values of a variable of the file, with its horizontal dimensions last.
Stored = Callable[[str], Array]

_STRAIGHT = 2e-3  # radians; a grid that turns less runs east and north
_CF_ALONG = r"(^|_)[xy]_(wind|velocity)|^grid_(east|north)ward"
_CF_COMPONENT = r"(^|_)x_(wind|velocity)|eastward_.*(wind|velocity)"
_SAID_EAST = r"(?i)eastward|northward|zonal|meridional|earth"
_SAID_ALONG = r"(?i)\b[xyij][ -](wind|axis|dir|comp|vel)|grid.?(rel|[xy]|east|north)"
_X_DIMENSION = r"(?i)n?[xi](?!ndex).*|.*(lon|east|col|_x).*"


class Vectors:
    """The components of a file's vectors that are staggered, or need turning.

    Attributes:
        dimensions: the horizontal dimensions of each.
        pairs: the x and y component, by the name of either, where the file has both.
    """

    def __init__(self, dataset: Any, arrangement: Arrangement, along_grid: bool | None) -> None:
        self.dataset, self.grid, self.stated = dataset, arrangement.grid, along_grid
        self.geometry, self.layout = arrangement.geometry, arrangement.layouts["point"]
        self.points = dict(zip(self.layout.dimensions, self.layout.points.shape, strict=True))
        self.dimensions: dict[str, tuple[str, ...]] = {}
        self.pairs: dict[str, tuple[str, str]] = {}
        self._faces: dict[str, list[Faces]] = {}
        self._turned: set[str] = set()
        if len(self.points) == 2 and not attribute(dataset, "toyvar_kind"):
            for names, own in self._components():
                self._add(names, own)

    def _components(self) -> Iterator[tuple[tuple[str, ...], list[tuple[str, ...]]]]:
        """Yield the names of each vector's components, and their horizontal dimensions."""
        held = self.dataset.variables
        own = {n: own_dimensions(v, self.points) for n, v in held.items() if is_numeric(v)}
        left = {name: dimensions for name, dimensions in own.items() if dimensions}
        for u in list(left):
            if u in left and (v := _partner(held[u], {name: held[name] for name in left})):
                yield (u, v), [left.pop(u), left.pop(v)]
        for name, dimensions in left.items():
            along = re.search(_CF_ALONG, attribute(held[name], "standard_name"))
            if along or (dimensions != self.layout.dimensions and _is_velocity(held[name])):
                yield (name,), [dimensions]

    def _add(self, names: tuple[str, ...], own: list[tuple[str, ...]]) -> None:
        c_grid = names in known("c_grid_vectors") and not (self.grid and self.grid.regular)
        faces = {}
        for name, dimensions, axis in zip(names, own, self._axes[: len(names)], strict=True):
            usual = axis if len(names) == 2 and (c_grid or axis not in dimensions) else ""
            faces[name] = faces_of(self.dataset[name], dimensions, self.points, self.grid, usual)
        staggered = any(faces.values())
        along = self._runs_along_the_grid(names, staggered) if self._may_turn else False
        where = self.dataset.filepath(), " and ".join(names)
        if along is None:
            message = '%s: %s are taken as east and north. State "winds along the grid" to be sure.'
            log.warning(message, *where)
        elif along and len(names) == 1:
            log.warning(
                "%s: %s is not turned to east or north, as it has no partner in its units.", *where
            )
        elif along:
            self._turned |= set(names)
        if staggered or names[0] in self._turned or set(own) != {self.layout.dimensions}:
            self.dimensions |= zip(names, own, strict=True)
            self._faces |= faces
            if len(names) == 2:
                self.pairs |= dict.fromkeys(names, (names[0], names[1]))

    def _runs_along_the_grid(self, names: tuple[str, ...], staggered: bool) -> bool | None:
        """Tell whether a vector's components are along the grid, or return None if nothing does."""
        source = self.dataset[names[0]]
        standard = attribute(source, "standard_name")
        said = attribute(source, "long_name") or attribute(source, "description")
        if self.stated is not None:
            return self.stated
        if flag := attribute(source, "GRIB_uvRelativeToGrid"):
            return flag != "0"
        if re.search(_CF_ALONG, standard) or re.search(_SAID_EAST, standard):
            return bool(re.search(_CF_ALONG, standard))
        if staggered or re.search(_SAID_ALONG, said) or re.search(_CF_ALONG, names[0]):
            return True
        if re.search(_SAID_EAST, f"{said} {names[0]}"):
            return False
        return True if self._angles or self._axes[0] in known("winds_along") else None

    @cached_property
    def _axes(self) -> tuple[str, str]:
        """Return the dimensions along x and y."""
        first, last = self.points

        def is_x(name: str) -> bool:
            line = self.dataset.variables.get(name)
            said = [] if line is None else [attribute(line, k) for k in ("axis", "standard_name")]
            return any(re.fullmatch(_X_DIMENSION, word) for word in (name, *said))

        return (first, last) if is_x(first) and not is_x(last) else (last, first)

    @cached_property
    def _angles(self) -> tuple[str, ...]:
        """Return the names of the file's α, or of its cosine and sine, if it has them."""
        held = self.dataset.variables
        on_points = {name for name in held if self.points.keys() <= set(held[name].dimensions)}
        return next((names for names in known("grid_angle") if set(names) <= on_points), ())

    @cached_property
    def _may_turn(self) -> bool:
        if "x" in self.geometry.coordinates or (self.grid and self.grid.regular):
            return False
        return bool(self._angles or (np.abs(self._angle_of_rows) > _STRAIGHT).any())

    @cached_property
    def _angle_of_rows(self) -> Array:
        """Return α as the direction in which the grid's points follow one another along x."""
        places = [self.layout.to_file(self.geometry.places[k]) for k in ("latitude", "longitude")]
        places = [self.grid.latitude, self.grid.longitude] if self.grid else places
        x, xyz = self._axes[0], unit_vectors(*places)
        axis, line = list(self.points).index(x), self.dataset.variables.get(x)
        if self.points[x] < 3:
            return np.zeros(xyz.shape[:-1])
        steps = np.nan_to_num(np.diff(xyz, axis=axis, prepend=np.nan, append=np.nan))
        beside_a_gap = np.delete(steps, 0, axis) + np.delete(steps, -1, axis)
        along = np.gradient(xyz, axis=axis, edge_order=2)
        along = np.where(np.isnan(along), beside_a_gap, along)
        if line is not None and line.ndim == 1 and is_numeric(line) and line[1] < line[0]:
            along = -along
        east, north = east_north(*places)
        return np.arctan2(np.vecdot(along, north), np.vecdot(along, east))

    def _angle(self, stored: Stored) -> Array:
        given = [stored(name) for name in self._angles]
        if len(given) == 1:
            units = attribute(self.dataset[self._angles[0]], "units").lower()
            in_degrees = "deg" in units or (not units and (np.abs(given[0]) > 2 * np.pi).any())
            return np.radians(given[0]) if in_degrees else given[0]
        return np.arctan2(given[1], given[0]) if given else self._angle_of_rows

    def at_points(self, name: str, stored: Stored, turned: bool = True) -> Array:
        """Return a component at the points, in the file's order. It is `turned` east or north."""
        if not (turned and name in self._turned):
            return self._centred(name, stored)
        u, v = (self._centred(component, stored) for component in self.pairs[name])
        if self._faces[name]:  # in a channel one cell wide, nothing flows across
            land = np.isnan(u) & np.isnan(v)
            u, v = (np.where(land, np.nan, np.nan_to_num(values)) for values in (u, v))
        return rotated(u, v, self._angle(stored))[self.pairs[name].index(name)]

    def _centred(self, name: str, stored: Stored) -> Array:
        values = stored(name)
        for faces in self._faces[name]:
            values = faces.to_points(values)
        return values

    def direction(self, name: str) -> str:
        """Return "east" or "north" for a component of one of the `pairs`, or else nothing."""
        return ("east", "north")[self.pairs[name].index(name)] if name in self.pairs else ""

    def treatment(self, name: str) -> str:
        """Return what is done to a variable as it is read, in words."""
        steps = ["averaged to the points"] if self._faces.get(name) else []
        steps += [f"turned {self.direction(name)}"] if name in self._turned else []
        return " and ".join(steps)

    def increments(self, given: Mapping[str, Array], stored: Stored) -> dict[str, Array]:
        """Return increments as the file has its variables, from those at its points."""
        found = dict(given)
        for u, v in {self.pairs[name] for name in self._turned & given.keys()}:
            east, north = (given.get(name, 0.0) for name in (u, v))
            found[u], found[v] = rotated(east, north, -self._angle(stored))
        for name in self._faces.keys() & found.keys():
            for faces in self._faces[name]:
                found[name] = faces.from_points(found[name])
        return found


def rotated(u: Array | float, v: Array | float, angle: Array) -> tuple[Array, Array]:
    """Return the components of a vector that is turned anticlockwise by an angle in radians."""
    cosine, sine = np.cos(angle), np.sin(angle)
    return u * cosine - v * sine, u * sine + v * cosine


def _is_velocity(source: Any) -> bool:
    unit = parse_unit(attribute(source, "units"))
    named = any(source.name in pair for pair in known("vectors") + known("c_grid_vectors"))
    return unit.dimension == SPEED if unit else named


def _partner(u: Any, others: Mapping[str, Any]) -> str | None:
    """Return the name of the y component, if this variable is an x component."""
    swaps = {"u": "v", "U": "V", "x": "y", "X": "Y"}
    names = [v for first, v in known("vectors") + known("c_grid_vectors") if first == u.name]
    names += [u.name[:k] + swaps[c] + u.name[k + 1 :] for k, c in enumerate(u.name) if c in swaps]
    names += [u.name.replace(c, swaps[c]) for c in swaps if c in u.name]
    if re.search(_CF_COMPONENT, standard := attribute(u, "standard_name")):
        standard = standard.replace("x_", "y_").replace("eastward", "northward")
        names += [name for name, v in others.items() if attribute(v, "standard_name") == standard]
    for v in (others[name] for name in names if name in others):
        alike = u.ndim == v.ndim and np.abs(np.sort(u.shape) - np.sort(v.shape)).max() <= 1
        alike &= len({parse_unit(attribute(c, "units")) for c in (u, v)} - {None}) < 2
        if alike and (_is_velocity(u) or re.search(_CF_COMPONENT, attribute(u, "standard_name"))):
            return str(v.name)
    return None
