"""The Dirac test: the response of a covariance, and of each of its parts, to some impulses."""

from collections.abc import Callable, Iterator

import numpy as np
from pydantic import Field, PositiveInt

from toyvar.config.options import Options
from toyvar.config.section import Section
from toyvar.core.arrays import Array
from toyvar.core.fields import Fields, Space
from toyvar.core.geometry import Geometry
from toyvar.covariance.blocks.ensemble import Ensemble
from toyvar.covariance.blocks.hybrid import Hybrid
from toyvar.covariance.chain import Chain
from toyvar.geometry.ordering import nearest
from toyvar.geometry.spherical import lat_lon, unit_vectors
from toyvar.io.field_writer import write_fields
from toyvar.io.output import Output
from toyvar.io.results import Summary


class DiracOptions(Options):
    """The impulses, one for each entry of these lists. A list of one serves for all of them."""

    # Longitudes in degrees. On a ring, point i of n is at 360 i/n.
    lon: tuple[float, ...] | None = Field(None, min_length=1)
    lat: tuple[float, ...] = (0.0,)  # latitudes in degrees
    x: tuple[float, ...] | None = Field(None, min_length=1)  # on a plane, in m, in place of `lon`
    y: tuple[float, ...] | None = None  # on a plane, in m, in place of `lat`
    level: tuple[PositiveInt, ...] = (1,)  # the level of each impulse, counted from 1
    variable: tuple[str, ...]  # the variable of each impulse

    @classmethod
    def translate(cls, section: Section) -> None:
        section.update(
            {key: [value] for key, value in section.items() if not isinstance(value, list)}
        )

    def check(self) -> None:
        self.one_of("lon", "x")
        first, second = self.place_keys
        if self.y if self.lon else self.lat != (0.0,):
            raise self.error(first, f'goes with "{second}". Give lon and lat, or x and y.')
        count = len(getattr(self, first))
        for key in (second, "level", "variable"):
            if len(getattr(self, key) or ()) not in (1, count):
                raise self.error(key, f"needs one entry, or {count} as {first} has.")
        if max(map(abs, self.lat)) > 90:
            raise self.error("lat", "must be from −90 to 90.")

    @property
    def place_keys(self) -> tuple[str, str]:
        return ("lon", "lat") if self.lon else ("x", "y")

    def positions(self, geometry: Geometry) -> Array:
        """Return the impulses' positions in the geometry's embedding."""
        east, north = np.broadcast_arrays(*(getattr(self, key) for key in self.place_keys))
        if "x" not in geometry.coordinates:
            if self.x:
                raise self.error("x", f'places are given by "lon" and "lat" on {geometry}.')
            return unit_vectors(north, east)
        given = {"x": east, "y": north} if self.x else {"longitude": east, "latitude": north}
        if "x" not in (places := geometry.completed(given)):
            raise self.error("lon", f'places are given by "x" and "y" on {geometry}.')
        if np.isnan(places["y"]).any():
            raise self.error("lat", f"an impulse is off the grid, {geometry}.")
        return geometry.embed(places)


class Dirac:
    def __init__(self, options: DiracOptions, space: Space) -> None:
        geometry = space.geometry
        with options.blame("variable"):
            space.select(options.variable)
        miss, points = nearest(geometry.tree, options.positions(geometry))
        levels, names = np.resize(options.level, len(miss)), np.resize(options.variable, len(miss))
        self.impulses = list(zip(names.tolist(), levels.tolist(), points.tolist(), strict=True))
        self.fields = space.zeros()
        for (name, level, point), chord in zip(self.impulses, miss, strict=True):
            if level > (count := space.variables[name].levels):
                raise options.error("level", f"{name} has {count} levels, not {level}.")
            cell = geometry.areas[point] ** (1 / geometry.dimension)
            if geometry.arc(chord) > 3 * max(geometry.spacing, cell):
                raise options.error(
                    options.place_keys[0], f"an impulse is off the grid, {geometry}."
                )
            self.fields[name][level - 1, point] = 1.0

    def run(self, chain: Chain, output: Output) -> Summary:
        responses = _responses(chain, self.fields, self.fields, "dirac", lambda fields: fields)
        for label, response in responses:
            write_fields(output.dataset(label), label.replace("-", " "), response)
            if label == "dirac":
                whole = response
        places = _reported_places(chain.space.geometry)
        return {
            "dirac": [
                {
                    "variable": name,
                    "level": level,
                    **{key: float(values[point]) for key, values in places.items()},
                    "response": float(whole[name][level - 1, point]),
                }
                for name, level, point in self.impulses
            ]
        }


def _reported_places(geometry: Geometry) -> dict[str, Array]:
    """Return the coordinates of all points, by the keys that can give an impulse here."""
    if "x" not in geometry.coordinates:
        return dict(zip(("lat", "lon"), lat_lon(geometry.xyz), strict=True))
    places = geometry.completed(geometry.places)
    names = {"x": "x", "y": "y", "lat": "latitude", "lon": "longitude"}
    return {key: places[name] for key, name in names.items() if name in places}


def _responses(
    chain: Chain, impulses: Fields, bare: Fields, label: str, outward: Callable[[Fields], Fields]
) -> Iterator[tuple[str, Fields]]:
    """Yield the labelled responses of a chain, and of its components and localizations.

    Components come with their weights and the blocks outside them, so they sum to the whole. A
    localization gets the `bare` impulses, with no weights, as a weight may be zero.
    """
    yield label, outward(chain.multiply(impulses))
    central, inner, bare = chain.central, chain.inward(impulses), chain.inward(bare)
    if isinstance(central, Hybrid):
        for number, (component, root) in enumerate(central.scaled, start=1):

            def weighted(fields: Fields, root: Fields = root) -> Fields:
                return outward(chain.outward(fields * root))

            yield from _responses(
                component, inner * root, bare, f"{label}-component-{number}", weighted
            )
    if isinstance(central, Ensemble) and central.localization:
        peak = np.abs(bare.data).max() or 1.0
        local = central.localization
        summed = np.bincount(central.rows, bare.data / peak, local.space.size)
        yield f"{label}-localization", bare.with_data(local.forward(summed)[central.rows])
