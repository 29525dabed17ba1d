"""Observation spaces, their files, operators, filters and synthetic networks."""

from toyvar.obs import filters, networks, operators  # noqa: F401, importing registers
