"""Forecast models, each with its tangent-linear and adjoint, and the meshes that they need."""

from toyvar.models import lorenz96, mesh, shallow_water, stepping  # noqa: F401, importing registers
