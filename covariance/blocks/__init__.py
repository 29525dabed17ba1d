"""One block to a file."""

from toyvar.covariance.blocks import ensemble, hybrid, identity, spectral, stddev  # noqa: F401
