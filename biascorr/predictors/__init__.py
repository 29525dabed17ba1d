"""Predictors of observation bias."""

from toyvar.biascorr.predictors import constant  # noqa: F401
