"""The one table of what models' files mean where they do not follow CF.

No file is taken to be from one model. Each entry applies wherever a file has its names.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

Names = tuple[str, ...]
EDGES = "nEdges"  # the dimension of a mesh's edges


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
    from_the_top: Names = ()  # variables that show such a dimension to run the other way
    height: Names = ()  # of each level at each point, in lower case
    depth: Names = ()  # likewise
    thickness: Names = ()  # of the sea's layers
    pressure_thickness: Names = ()  # of the atmosphere's
    surface_pressure: Names = ()  # or its logarithm, in lower case
    hybrid_at_levels: tuple[Names, ...] = ()  # A and B of p = A + B pₛ, in lower case
    hybrid_at_interfaces: tuple[Names, ...] = ()  # likewise, between the levels
    formula_terms: Names = ()  # as CF would have them

    # The sea.
    sea_mask: Names = ()  # 0 on land, where an atmosphere's land mask does not belong
    wet_levels: Names = ()  # the number of levels that have water
    sea_variables: Names = ()  # temperature, salinity and height, in lower case

    # The ground's height or geopotential, in lower case.
    ground: Names = ()

    # The variables that the model starts from.
    mixing_ratio: Names = ()  # of water vapour
    theta: Names = ()  # the dry potential temperature
    moist_theta: Names = ()
    dry_density: Names = ()

    # Winds and currents, as pairs of components.
    vectors: tuple[Names, ...] = ()  # for files with no units, or with names that are unalike
    c_grid_vectors: tuple[Names, ...] = ()  # on the faces after their points, and do not say so
    winds_along: Names = ()  # dimensions of x, on whose grids all winds are along the grid
    grid_angle: tuple[Names, ...] = ()  # from east to x, anticlockwise; or its cosine and sine
    edge_winds: tuple[Names, ...] = ()  # across a mesh's edges; then east and north at its cells


CONVENTIONS = {
    "WRF": Convention(
        latitude=("xlat", "xlat_m"),
        longitude=("xlong", "xlong_m"),
        ground=("hgt", "hgt_m"),
        from_the_bottom=("bottom_top", "bottom_top_stag"),
        pressure_parts=(("P", "PB"),),
        interface_height_parts=(("PH", "PHB"),),
        mixing_ratio=("QVAPOR",),
        theta=("T",),
        moist_theta=("THM", "THM_1", "THM_2"),
        vectors=(("U", "V"), ("U10", "V10")),
        winds_along=("west_east",),
        grid_angle=(("COSALPHA", "SINALPHA"),),
    ),
    "MPAS": Convention(
        latitude=("latcell",),
        longitude=("loncell",),
        ground=("ter",),
        not_fields=("areaCell", "xCell", "yCell", "zCell", "meshDensity"),
        from_the_bottom=("nVertLevels", "nVertLevelsP1"),
        pressure_parts=(("pressure_p", "pressure_base"),),
        interface_height_parts=(("zgrid",),),
        surface_pressure=("surface_pressure",),
        mixing_ratio=("qv",),
        theta=("theta",),
        moist_theta=("theta_m",),
        dry_density=("rho", "rho_zz"),
        edge_winds=(
            ("u", "uReconstructZonal", "uReconstructMeridional"),
            ("normalVelocity", "velocityZonal", "velocityMeridional"),
        ),
    ),
    "MPAS-Ocean": Convention(
        from_the_top=("layerThickness", "maxLevelCell", "zMid", "refBottomDepth"),
        height=("zmid",),
        thickness=("layerThickness",),
        wet_levels=("maxLevelCell",),
    ),
    "CAM": Convention(
        ground=("phis",),
        surface_pressure=("ps",),
        hybrid_at_levels=(("hyam", "hybm"), ("hya", "hyb")),
        hybrid_at_interfaces=(("hyai", "hybi"),),
    ),
    "ECHAM and IFS": Convention(
        ground=("z", "geosp"),
        surface_pressure=("aps", "sp", "lnsp"),
    ),
    "FV3": Convention(
        ground=("hgtsfc", "zsurf"),
        pressure_thickness=("delp", "DELP", "dpres"),
        surface_pressure=("pressfc", "psfc"),
        hybrid_at_interfaces=(("ak", "bk"), ("pk", "bk")),
    ),
    "CMIP": Convention(
        ground=("orog",),
        hybrid_at_levels=(("ap", "b"), ("ap", "bp"), ("a", "b")),
        thickness=("thkcello",),
        sea_variables=("thetao", "so", "tos", "sos", "zos", "sst", "sss", "ssh"),
    ),
    "ICON": Convention(
        height=("z_mc",),
        interface_height_parts=(("z_ifc",), ("HHL",)),
        surface_pressure=("pres_sfc",),
        latitude=("clat",),
        longitude=("clon",),
        ground=("hsurf", "topography_c"),
    ),
    "ROMS": Convention(
        latitude=("lat_rho",),
        longitude=("lon_rho",),
        from_the_bottom=("s_rho", "s_w"),
        height=("z_rho", "z_w"),
        thickness=("Hz",),
        formula_terms=(
            "s: s_rho C: Cs_r eta: zeta depth: h depth_c: hc",
            "s: s_rho C: Cs_rho eta: zeta depth: h depth_c: hc",
            "s: sc_r C: Cs_r eta: zeta depth: h depth_c: hc",
            "s: s_w C: Cs_w eta: zeta depth: h depth_c: hc",
        ),
        sea_mask=("mask_rho",),
        sea_variables=("temp", "salt", "zeta"),
        vectors=(("u", "v"), ("ubar", "vbar")),
        grid_angle=(("angle",),),
    ),
    "NEMO": Convention(
        latitude=("nav_lat",),
        longitude=("nav_lon",),
        depth=("gdept", "gdept_0"),
        thickness=("e3t", "e3t_0", "e3t_n"),
        sea_mask=("tmask",),
        wet_levels=("mbathy", "bottom_level"),
        sea_variables=("votemper", "vosaline", "sosstsst", "toce", "soce"),
        c_grid_vectors=(("un", "vn"), ("ub", "vb"), ("vozocrtx", "vomecrty")),
    ),
    "MOM": Convention(
        latitude=("geolat",),
        longitude=("geolon",),
        thickness=("h", "hocn", "dzt"),
        sea_mask=("mask2d",),
        sea_variables=("tocn", "socn"),
    ),
    "POP": Convention(
        thickness=("DZT",),
        wet_levels=("KMT", "kmt"),
        grid_angle=(("ANGLET",),),
    ),
    "HYCOM": Convention(
        thickness=("thknss",),
    ),
    "MITgcm": Convention(
        sea_mask=("maskC", "hFacC"),
    ),
}


@cache
def known(column: str) -> tuple[Any, ...]:
    """Return the entries of every family in one column of the table, such as "latitude"."""
    return tuple(entry for family in CONVENTIONS.values() for entry in getattr(family, column))
