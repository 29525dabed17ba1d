"""Quality control."""

from toyvar.obs.filters import checks, thinning  # noqa: F401
