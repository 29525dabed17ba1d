"""Synthetic observing networks."""

from toyvar.obs.networks import from_file, ring, stations, swath  # noqa: F401
