"""Synthetic observing networks, one to a file."""

from toyvar.obs.networks import ring  # noqa: F401
