"""Predictors of observation bias."""

from toyvar.biascorr.predictors import (  # noqa: F401
    constant,
    metadata,
    orbit,
    radiance,
    scan,
    thickness,
)
