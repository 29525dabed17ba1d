"""Forecast models, each with its tangent-linear and adjoint."""
