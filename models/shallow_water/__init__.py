"""Layered shallow water on a Voronoi mesh, by the TRiSK scheme (Ringler et al., 2010)."""
