"""Units as files spell them. Pint does the arithmetic, and is loaded only for an unusual one."""

import math
import re
from functools import cache
from typing import Any, NamedTuple

from toyvar.core.arrays import Array

GRAVITY = 9.80665  # m s⁻², the standard one, by which geopotential height is defined
Dimension = tuple[float, ...]  # the powers of kg, m, s, K and mol
_BASE = ("[mass]", "[length]", "[time]", "[temperature]", "[substance]")
NONE, LENGTH, TIME, TEMPERATURE = (0, 0, 0, 0, 0), (0, 1, 0, 0, 0), (0, 0, 1, 0, 0), (0, 0, 0, 1, 0)
PRESSURE, SPEED, GEOPOTENTIAL = (1, -1, -2, 0, 0), (0, 1, -1, 0, 0), (0, 2, -2, 0, 0)


class Unit(NamedTuple):
    """A unit, by its relation to SI: a value in SI is `scale` times one in this, plus `offset`."""

    dimension: Dimension
    scale: float = 1.0
    offset: float = 0.0
    square: bool = False  # whether it is written as one, which alone tells a ratio's variance

    @property
    def si(self) -> "Unit":
        return Unit(self.dimension)

    @property
    def squared(self) -> "Unit":
        return Unit(tuple(2 * power for power in self.dimension), self.scale**2, square=True)

    @property
    def si_name(self) -> str:
        powers = zip(("kg", "m", "s", "K", "mol"), self.dimension, strict=True)
        parts = [name if power == 1 else f"{name}{power:g}" for name, power in powers if power]
        return "Pa" if self.dimension == PRESSURE else " ".join(parts) or "1"


class Conversion(NamedTuple):
    scale: float = 1.0
    offset: float = 0.0

    def __call__(self, values: Array) -> Array:
        return self.scale * values + self.offset

    @property
    def changes(self) -> bool:
        return not (math.isclose(self.scale, 1) and abs(self.offset) < 1e-9)


def conversion(source: Unit, target: Unit) -> Conversion | None:
    """Return the conversion, or None between unlike things. Geopotential is g times a height."""
    bridges: dict[tuple[Dimension, Dimension], float] = {
        (GEOPOTENTIAL, LENGTH): 1 / GRAVITY,
        (LENGTH, GEOPOTENTIAL): GRAVITY,
    }
    bridge = bridges.get((source.dimension, target.dimension), 1.0)
    if bridge == 1 and source.dimension != target.dimension:
        return None
    offset = (source.offset - target.offset) / target.scale
    return Conversion(bridge * source.scale / target.scale, offset)


def to_deviation(source: Unit, target: Unit) -> tuple[float, float] | None:
    """Return the power and then the factor that take a deviation, or a variance, to `target`."""
    if not (source.square and target.dimension == NONE) and (plain := conversion(source, target)):
        return 1.0, plain.scale
    if squared := conversion(source, target.squared):
        return 0.5, squared.scale**0.5
    return None


# These are by their letters alone, in lower case. Pint would read some as other units: it has
# C for the coulomb, mb for the millibarn, and kt for the kilotonne.
_USUAL = {
    Unit(TEMPERATURE): "k kelvin kelvins degk degreek degreesk degreekelvin degreeskelvin",
    Unit(TEMPERATURE, 1.0, 273.15): "c degc degreec degreesc celsius degcelsius degreecelsius "
    "degreescelsius centigrade",
    Unit(TEMPERATURE, 5 / 9, 459.67 * 5 / 9): "f degf degreef degreesf fahrenheit "
    "degreefahrenheit degreesfahrenheit",
    Unit(PRESSURE): "pa pascal pascals",
    Unit(PRESSURE, 100.0): "hpa mb mbar millibar millibars hectopascal hectopascals",
    Unit(PRESSURE, 1e4): "dbar dbars decibar decibars",
    Unit(LENGTH): "m meter meters metre metres gpm masl",
    Unit(LENGTH, 10.0): "gpdm gpdam",
    Unit(SPEED): "m/s ms-1 m/sec meter/second meters/second meterspersecond metrespersecond mps",
    Unit(SPEED, 1852 / 3600): "kt kts kn knot knots",
    Unit(GEOPOTENTIAL): "m2s-2 m2/s2",
    Unit(NONE): "kg/kg kgkg-1 g/g fraction (0-1) 0-1 rad radian radians",
    Unit(NONE, 0.01): "% percent",
    Unit(NONE, 1e-6): "ppm ppmv",
    Unit(NONE, 1e-9): "ppb ppbv",
    Unit(SPEED, 1 / 3.6): "km/h kmh kmh-1 kph km/hr",
    Unit(NONE, math.pi / 180): "deg degree degrees degreesnorth degreeseast degreenorth "
    "degreeeast degn dege degreesn degreese",
    Unit(TIME): "s sec secs second seconds",
    Unit(TIME, 60.0): "min mins minute minutes",
    Unit(TIME, 3600.0): "h hr hrs hour hours",
    Unit(TIME, 86400.0): "d day days",
}
_BY_LETTERS = {name: unit for unit, names in _USUAL.items() for name in names.split()}
# Some of these are names of units in Pint. "1" is also what writers put where they know no unit.
_UNSTATED = {"", "1", "-", "none", "unknown", "unitless", "dimensionless", "n/a", "na", "level"}
_UNSTATED |= {"levels", "layer", "index", "count", "psu", "pss", "pss-78", "ppt", "~"}


@cache
def parse_unit(text: str) -> Unit | None:
    """Return the unit that a text spells, or None if it states none or is not understood."""
    text = text.strip().translate(str.maketrans("⁻¹²³−º", "-123-°")).replace("℃", "degC")
    text = re.sub(r"[{}]", "", text)  # MPAS writes m s^{-1}
    letters = re.sub(r"[\s_.*^]", "", text.lower().replace("°", "deg"))
    if letters in _UNSTATED or len(text) > 60:
        return None
    if letters in _BY_LETTERS and text not in ("Mm", "S", "H"):
        return _BY_LETTERS[letters]
    if (match := re.fullmatch(r"(\(.+\)|[^\s/\d*^-]+)(\^|\*\*)?2", text)) and (
        base := parse_unit(match[1].removeprefix("(").removesuffix(")"))
    ):
        return base.squared
    if re.fullmatch(r"[\d.eE+-]+", text) and not re.fullmatch(r"0?\.0*1|1\.?0*[eE]-\d+", text):
        return None
    # UDUNITS writes m2 s-2 and m.s-1, where Pint needs m**2 s**-2.
    spelled = re.sub(r"(?<=[A-Za-z)])(?<!\d[eE])(?:\^|\*\*)?\+?(-?\d)(?![\d.]\d)", r"**(\1)", text)
    spelled = re.sub(r"(?<=[A-Za-z)])\.(?=[A-Za-z])", " ", spelled)
    spelled = re.sub(r"\b(deg(rees?)?_?|°)[CK]\b", "K", spelled)  # in a product, so a difference
    if not re.fullmatch(r"[\w\s./*()%µμ+-]+", spelled) or re.search(r"\*\*(?!\(-?\d\))", spelled):
        return None
    try:
        quantity = _registry().Quantity(spelled).to_base_units()
        powers, scale = dict(quantity.dimensionality), float(quantity.magnitude)
    except Exception:  # its parser raises errors of a dozen kinds
        return None
    dimension = tuple(powers.pop(name, 0) for name in _BASE)
    square = dimension == NONE and "**(2)" in spelled
    return Unit(dimension, scale, square=square) if not powers and 0 < scale < math.inf else None


def is_unknown(text: str) -> bool:
    """Tell whether a text states a unit that is not understood."""
    return text.strip().lower() not in _UNSTATED and not parse_unit(text)


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def known_unit(text: str) -> str:
    """Check a unit that a user states in a YAML, and return it."""
    if text != "1" and not parse_unit(text):
        raise ValueError(f'"{text}" is not a unit that toyvar knows')
    return text
