"""Observation operators, one to a file."""

from toyvar.obs.operators import identity  # noqa: F401
