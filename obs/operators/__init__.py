"""Observation operators."""

from toyvar.obs.operators import interpolation, precomputed, radiance, wind_speed  # noqa: F401
