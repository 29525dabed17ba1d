"""The Dirac test: the response of a covariance, and of each of its parts, to some impulses."""

from collections.abc import Callable, Iterator

import numpy as np
from pydantic import Field, PositiveInt

from toyvar.config.options import Options
from toyvar.config.section import Section
from toyvar.core.fields import Fields, Space
from toyvar.covariance.blocks.ensemble import Ensemble
from toyvar.covariance.blocks.hybrid import Hybrid
from toyvar.covariance.chain import Chain
from toyvar.geometry.ordering import nearest
from toyvar.geometry.spherical import lat_lon, unit_vectors
from toyvar.io.field_writer import write_fields
from toyvar.io.output import Output
from toyvar.io.results import Summary


class DiracOptions(Options):
    """The impulses, one to each entry of these lists. On a ring, point i of n is at 360 i/n°."""

    lon: tuple[float, ...] = Field(min_length=1)
    lat: tuple[float, ...] = (0.0,)
    level: tuple[PositiveInt, ...] = (1,)
    variable: tuple[str, ...]

    @classmethod
    def translate(cls, section: Section) -> None:
        section.update(
            {key: [value] for key, value in section.items() if not isinstance(value, list)}
        )

    def check(self) -> None:
        for key, values in (("lat", self.lat), ("level", self.level), ("variable", self.variable)):
            if len(values) not in (1, len(self.lon)):
                raise self.error(key, f"needs one entry, or {len(self.lon)} as lon has.")
        if max(map(abs, self.lat)) > 90:
            raise self.error("lat", "must be from −90 to 90.")


class Dirac:
    def __init__(self, options: DiracOptions, space: Space) -> None:
        geometry, count = space.geometry, len(options.lon)
        with options.blame("variable"):
            space.select(options.variable)
        lat, levels, names = (
            np.resize(values, count) for values in (options.lat, options.level, options.variable)
        )
        miss, points = nearest(geometry.tree, unit_vectors(lat, np.array(options.lon)))
        self.impulses = list(zip(names.tolist(), levels.tolist(), points.tolist(), strict=True))
        self.fields = space.zeros()
        for (name, level, point), chord in zip(self.impulses, miss, strict=True):
            if level > (count := space.variables[name].levels):
                raise options.error("level", f"{name} has {count} levels, not {level}.")
            cell = geometry.areas[point] ** (1 / geometry.dimension)
            if geometry.arc(chord) > 3 * max(geometry.spacing, cell):
                raise options.error("lon", f"an impulse is off the grid, {geometry}.")
            self.fields[name][level - 1, point] = 1.0

    def run(self, chain: Chain, output: Output) -> Summary:
        responses = _responses(chain, self.fields, self.fields, "dirac", lambda fields: fields)
        for label, response in responses:
            write_fields(output.dataset(label), label.replace("-", " "), response)
            if label == "dirac":
                whole = response
        latitude, longitude = lat_lon(chain.space.geometry.xyz)
        return {
            "dirac": [
                {
                    "variable": name,
                    "level": level,
                    "lat": float(latitude[point]),
                    "lon": float(longitude[point]),
                    "response": float(whole[name][level - 1, point]),
                }
                for name, level, point in self.impulses
            ]
        }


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
