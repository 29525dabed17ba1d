"""Layered shallow water on a Voronoi mesh, by the TRiSK scheme (Ringler et al., 2010)."""

from toyvar.models.shallow_water import from_file, model, starts  # noqa: F401, importing registers
