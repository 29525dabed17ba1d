"""Voronoi meshes of the sphere: generated, or read from MPAS files."""

from toyvar.models.mesh import options  # noqa: F401, importing registers
