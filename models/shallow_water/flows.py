"""States of the layered model, from formulas for the wind and the surface."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from toyvar.core.arrays import Array
from toyvar.core.errors import InputError
from toyvar.core.fields import Fields, Space
from toyvar.geometry.mesh.voronoi import VoronoiMesh
from toyvar.geometry.spherical import EARTH_RADIUS, EARTH_ROTATION, GRAVITY, east_north, lat_lon
from toyvar.geometry.staggering import EDGE_WIND
from toyvar.models.shallow_water.options import ShallowWaterOptions

# Formulas take latitude and longitude in radians.
Wind = Callable[[Array, Array], tuple[Array, Array]]
Profile = Callable[[Array], Array]


class Layers(Protocol):
    """The attributes of the model that a flow needs."""

    options: ShallowWaterOptions
    mesh: VoronoiMesh
    space: Space
    coupling: Array
    ground: Array


def cell_angles(mesh: VoronoiMesh) -> tuple[Array, Array]:
    return np.radians(mesh.places["latitude"]), np.radians(mesh.places["longitude"])


def across_edges(mesh: VoronoiMesh, wind: Wind) -> Array:
    places = lat_lon(mesh.edges.middles)
    u, v = wind(*np.radians(places))
    east, north = east_north(*places)
    return u * np.vecdot(east, mesh.edges.normals) + v * np.vecdot(north, mesh.edges.normals)


def zonal_flow(mesh: VoronoiMesh, speed: Profile) -> tuple[Array, Array]:
    """Return the wind across the edges, and the potential in balance with it, which has no mean."""
    from scipy.integrate import cumulative_trapezoid

    lat = np.linspace(-np.pi / 2, np.pi / 2, 20_001)
    u = speed(lat)
    slope = -u * (2 * EARTH_ROTATION * EARTH_RADIUS * np.sin(lat) + u * np.tan(lat))
    potential = np.interp(cell_angles(mesh)[0], lat, cumulative_trapezoid(slope, lat, initial=0))
    potential -= np.average(potential, weights=mesh.areas)
    return across_edges(mesh, lambda lat, lon: (speed(lat), 0 * lat)), potential


def barotropic(model: Layers, surface: Array, wind: Array) -> Fields:
    """Return a state with one wind. Upper layers are of even thickness, so all feel one slope."""
    depth = surface - model.ground
    h = np.full((model.options.layers, len(depth)), depth.min() / model.options.layers)
    h[-1] = depth - h[:-1].sum(axis=0)
    return assemble(model, h, wind)


def layered(model: Layers, potentials: Array, winds: Array, depth: float) -> Fields:
    """Return a state whose layers have these potentials, up to constants, and equal mean depth."""
    h = np.linalg.solve(model.coupling, potentials - GRAVITY * model.ground)
    h += depth / len(h) - np.average(h, axis=1, weights=model.mesh.areas)[:, None]
    if h.min() <= 0:
        raise InputError(
            f"this flow needs a layer {h.min():.0f} m thick. Use fewer layers, a smaller density "
            "ratio, weaker winds or a greater depth."
        )
    return assemble(model, h, winds)


def assemble(model: Layers, h: Array, wind: Array) -> Fields:
    """Return the state, with moist-like tracers: most at the equator and low down, with waves."""
    state = model.space.zeros()
    state["h"], state[EDGE_WIND] = h, wind
    lat, lon = cell_angles(model.mesh)
    lowness = np.arange(1, len(h) + 1)[:, None] / len(h)
    for number, name in enumerate(model.options.tracers or (), start=1):
        state[name] = 0.01 * lowness * (0.2 + np.cos(lat) ** 2 * (1 + 0.3 * np.sin(number * lon)))
    return state


def unstable_jets(model: Layers, speed: float, depth: float) -> Fields:
    """Return jets of alternating sign, 15° apart. The bottom layer has 70% of the top's speed."""
    mesh, strengths = model.mesh, speed * np.linspace(1, 0.7, model.options.layers)
    flows = [zonal_flow(mesh, partial(_jets, strength)) for strength in strengths]
    winds, potentials = map(np.array, zip(*flows, strict=True))
    return layered(model, potentials, winds, depth)


def _jets(speed: float, lat: Array) -> Array:
    return -speed * np.cos(12 * lat) * np.sqrt(np.cos(lat))
