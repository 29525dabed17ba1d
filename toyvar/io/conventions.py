"""The one table of what models' files mean where they do not follow CF.

No file is taken to be from one model. Each entry applies wherever a file has its names.
"""

from dataclasses import dataclass
from typing import Any

Names = tuple[str, ...]


@dataclass(frozen=True)
class Convention:
    """The names that one family of models gives to things."""

    # The horizontal grid.
    latitude: Names = ()  # in lower case
    longitude: Names = ()
    not_fields: Names = ()  # they describe the grid

    # The levels.
    from_the_bottom: Names = ()  # dimensions whose first level is the lowest
    pressure_parts: tuple[Names, ...] = ()  # their sum is the pressure
    interface_height_parts: tuple[Names, ...] = ()  # likewise the height between levels

    # The variables that the model starts from.
    mixing_ratio: Names = ()  # of water vapour


CONVENTIONS = {
    "WRF": Convention(
        latitude=("xlat", "xlat_m"),
        longitude=("xlong", "xlong_m"),
        from_the_bottom=("bottom_top", "bottom_top_stag"),
        pressure_parts=(("P", "PB"),),
        interface_height_parts=(("PH", "PHB"),),
        mixing_ratio=("QVAPOR",),
    ),
    "MPAS": Convention(
        latitude=("latcell",),
        longitude=("loncell",),
        not_fields=("areaCell", "xCell", "yCell", "zCell", "meshDensity"),
        from_the_bottom=("nVertLevels", "nVertLevelsP1"),
        pressure_parts=(("pressure_p", "pressure_base"),),
        interface_height_parts=(("zgrid",),),
        mixing_ratio=("qv",),
    ),
    "ICON": Convention(
        latitude=("clat",),
        longitude=("clon",),
    ),
    "ROMS": Convention(
        from_the_bottom=("s_rho", "s_w"),
    ),
    "NEMO": Convention(
        latitude=("nav_lat",),
        longitude=("nav_lon",),
    ),
    "MOM": Convention(
        latitude=("geolat",),
        longitude=("geolon",),
    ),
}


def known(column: str) -> tuple[Any, ...]:
    """Return the entries of every family in one column of the table, such as "latitude"."""
    return tuple(entry for family in CONVENTIONS.values() for entry in getattr(family, column))
