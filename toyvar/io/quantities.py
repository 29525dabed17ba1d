"""The quantities that toyvar knows by name, and the values that are possible for each."""

import re
from typing import NamedTuple

import numpy as np

from toyvar.core.arrays import Array
from toyvar.io.units import NONE, Unit, conversion, parse_unit


class Quantity(NamedTuple):
    name: str
    spellings: str  # in lower case, with no underscores
    units: tuple[str, ...]  # the SI one, and then others in which it is often given
    low: float  # in the SI unit, and wide enough for any place in the air or the sea
    high: float

    @property
    def si(self) -> Unit:
        return parse_unit(self.units[0]) or Unit(NONE)

    @property
    def is_fraction(self) -> bool:
        return "%" in self.units

    def possible(self, values: Array, unit: Unit) -> Array:
        """Tell which values are possible. In a unit of some other quantity, all of them pass."""
        if not (to_si := conversion(unit, self.si)):
            return np.ones(values.shape, dtype=bool)
        return (to_si(values) >= self.low) & (to_si(values) <= self.high)

    def fits(self, values: Array, unit: Unit) -> bool:
        """Tell whether most of the values that are not missing are possible.

        A fraction is often 0, as over open water, which tells nothing of its unit.
        """
        present = values[np.isfinite(values)]
        present = present[present != 0] if self.is_fraction else present
        return 2 * int(self.possible(present, unit).sum()) >= len(present)

    def likely_units(self, values: Array) -> str | None:
        return next((u for u in self.units if self.fits(values, parse_unit(u) or self.si)), None)


_DEGREES = ("K", "degC", "degF")
POTENTIAL = Quantity(
    "potential temperature",
    "theta potentialtemperature airpotentialtemperature",
    _DEGREES,
    150,
    2e4,
)
AIR_TEMPERATURE = Quantity(
    "air temperature",
    "airtemperature temperature t temp ta tas t2m t2 tmp airtemperatureat2m virtualtemperature "
    "dewpointtemperature d2m skintemperature air temperaturesurface temperatureisobaric",
    _DEGREES,
    140,
    400,
)
SEA_TEMPERATURE = Quantity(
    "sea temperature",
    "seasurfacetemperature sst tos seawatertemperature watertemperature",
    _DEGREES,
    260,
    330,
)
SEA_POTENTIAL = SEA_TEMPERATURE._replace(
    name="potential temperature of the sea",
    spellings="seawaterpotentialtemperature waterpotentialtemperature thetao votemper ptemp "
    "seawaterconservativetemperature conservativetemperature bigthetao",
)
FRACTION = Quantity(
    "area fraction",
    "seaicefraction seaiceconcentration iceconcentration icefraction seaice aice siconc sic icec "
    "frseaice cloudfraction cldfra totalcloudcover tcc clt",
    ("1", "%"),
    -0.1,
    1.5,
)
PRESSURE = Quantity("pressure", "pressure airpressure pres", ("Pa", "hPa"), 1e-6, 1.2e5)
HEIGHT = Quantity(
    "height",
    "height geopotentialheight geometricheight altitude elevation stationelevation "
    "heightabovemeansealevel zg gh hgt",
    ("m",),
    -500,
    2e6,
)
_ALL = (
    AIR_TEMPERATURE,
    POTENTIAL,
    PRESSURE,
    HEIGHT,
    SEA_TEMPERATURE,
    SEA_POTENTIAL,
    FRACTION,
    Quantity("brightness temperature", "brightnesstemperature", ("K",), 2, 500),
    Quantity(
        "surface pressure",
        "stationpressure surfacepressure airpressureatsurface surfaceairpressure ps sp psfc "
        "sealevelpressure airpressureatmeansealevel pressurereducedtomeansealevel msl mslp slp psl "
        "prmsl",
        ("Pa", "hPa"),
        2.5e4,
        1.2e5,
    ),
    Quantity("specific humidity", "specifichumidity spechum hus q", ("1", "g/kg"), -1e-3, 0.06),
    Quantity("relative humidity", "relativehumidity relhum hur rh", ("1", "%"), -0.1, 1.6),
    Quantity(
        "wind",
        "u v u10 v10 ua va windeastward windnorthward eastwardwind northwardwind "
        "ureconstructzonal ureconstructmeridional",
        ("m s-1",),
        -250,
        250,
    ),
    Quantity("wind speed", "windspeed", ("m s-1",), 0, 250),
)
_BY_SPELLING = {name: quantity for quantity in _ALL for name in quantity.spellings.split()}
QUANTITIES = {quantity.name: quantity for quantity in _ALL}


def quantity_of(name: str, description: str = "") -> Quantity | None:
    """Return the quantity of a name. A `description` can show it to be θ, as for WRF's T."""
    plain = re.sub(r"_\d+$|[\s_]", "", name.lower())
    found = FRACTION if plain.endswith("areafraction") else _BY_SPELLING.get(plain)
    if not re.search(r"potential[ _]temp|theta", description.lower()):
        return found
    return {AIR_TEMPERATURE: POTENTIAL, None: POTENTIAL, SEA_TEMPERATURE: SEA_POTENTIAL}.get(
        found, found
    )


_MARKS = [float("9" * nines + tail) for nines in range(2, 9) for tail in ("", ".9", ".99", ".999")]
_MARKS += [888.0, 8888.0, 88888.0, 888888.0, 777777.0, 32767.0, 32768.0, 65535.0, 9.99e8, 1e10]


def is_missing_value_code(values: Array) -> Array:
    """Tell which values are −999, 9999.9 or one of their kin."""
    marked = np.isin(np.abs(values).astype(np.float32), np.array(_MARKS, dtype=np.float32))
    return marked & (values != 888)


def missing_marks(values: Array, quantity: Quantity | None, unit: Unit | None) -> Array:
    """Tell where a number such as −999 means missing, though the file does not say so.

    It does if it is impossible for the quantity, or if no other value comes near it.
    """
    marked = is_missing_value_code(values)
    if not marked.any():
        return marked
    others = values[~marked & np.isfinite(values)]
    units = [unit] if unit else []
    if quantity and not unit:
        units = [parse_unit(text) or quantity.si for text in quantity.units]
    units = [candidate for candidate in units if quantity and quantity.fits(others, candidate)]
    for mark in np.unique(values[marked]):
        tried = units[:1] if len(others) else units
        possible = [bool(quantity and quantity.possible(mark, candidate)) for candidate in tried]
        near = (np.abs(others - mark) < abs(mark) / (2 if abs(mark) >= 888 else 10)).any()
        if not quantity or not possible:
            kept = near or abs(mark) < 999
        else:
            kept = any(possible) and (near or _is_ordinary(mark, quantity, tried[0]))
        if kept:
            marked &= values != mark
    return marked


def _is_ordinary(mark: float, quantity: Quantity, unit: Unit) -> bool:
    """Tell whether a mark is also a usual value, as are 99%, 999.9 hPa, 999 m and 99.9 °F."""
    if quantity is HEIGHT:
        return abs(mark) < 9999 and mark != -99.9
    fahrenheit = unit.offset > 0 and unit.scale < 1
    return mark > 0 and (
        mark == 99 or fahrenheit or quantity.name.endswith(("pressure", "humidity", "fraction"))
    )
