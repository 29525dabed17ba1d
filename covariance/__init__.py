"""Background error covariances as chains of blocks."""

from toyvar.covariance import blocks  # noqa: F401, importing registers
