"""What each correlation model costs beside NICAS, and how the cost of diffusion grows."""

from typing import Any

import numpy as np

import toyvar
from benchmarks.timing import Figures, best
from toyvar.core.geometry import Geometry
from toyvar.core.levels import Levels
from toyvar.geometry.mesh.icosahedral import icosahedral_mesh
from toyvar.geometry.points import FilePoints, Horizontal


def _stages(geometry: Geometry, name: str = "diffusion", **keys: Any) -> dict[str, Any]:
    state = toyvar.fields(geometry, h=np.random.default_rng(0).standard_normal(geometry.size))

    def set_up() -> Any:
        return toyvar.chain(state, toyvar.block(name, **keys))

    b = set_up()
    return {"set-up": set_up, "product": lambda: b.multiply(state)}


def measure() -> Figures:
    yield from _beside_nicas()
    yield from _growth()


def _beside_nicas() -> Figures:
    mesh, radius = icosahedral_mesh(40962), 2000e3
    nicas = _stages(mesh, "BUMP_NICAS", horizontal_radius=radius)
    ellipse = {"horizontal_radius": radius, "anisotropy": {"axis ratio": 2}}
    others = {
        "anisotropic NICAS": _stages(mesh, "BUMP_NICAS", **ellipse),
        "explicit diffusion": _stages(mesh, support_radius=radius),
        "implicit diffusion": _stages(mesh, support_radius=radius, method="implicit"),
        "spectral": _stages(mesh, "spectral correlation", support_radius=radius),
    }
    for stage, rounds in (("set-up", 2), ("product", 15)):
        own, *times = best(
            nicas[stage], *(stages[stage] for stages in others.values()), rounds=rounds
        )
        for name, seconds in zip(others, times, strict=True):
            yield f"{name} ÷ NICAS: {stage}", seconds / own


def _growth() -> Figures:
    """Yield how diffusion's cost per point grows with 16 times the cells, and with poles."""
    small, large = icosahedral_mesh(10242), icosahedral_mesh(163842)
    lat, lon = np.meshgrid(np.linspace(-90, 90, 181), np.arange(360.0), indexing="ij")
    grid = Horizontal(("y", "x"), lat, lon, ("lat", "lon"), regular=True)
    poles = FilePoints(grid, np.ones(lat.shape, dtype=bool), Levels.numbered(1))
    usual, ratios = _stages(small, length_scale=3 * small.spacing), []
    for label, geometry, length in (
        ("a length of 3 spacings", large, 3 * large.spacing),
        ("the same length", large, 3 * small.spacing),
        ("3 spacings, with poles", poles, 3 * poles.spacing),
    ):
        for stage, function in _stages(geometry, length_scale=length).items():
            few, many = best(usual[stage], function, rounds=2)
            ratios.append(many / few * small.size / geometry.size)
            yield f"diffusion: {stage} per point, {label}", ratios[-1]
    yield "diffusion_cost_per_point", max(ratios)
