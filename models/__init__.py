"""Forecast models, each with its tangent-linear and adjoint."""

from toyvar.models import lorenz96  # noqa: F401, importing registers
