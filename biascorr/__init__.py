"""Variational bias correction: predictors, coefficients and their covariance."""

from toyvar.biascorr import predictors  # noqa: F401, importing registers
