"""Observation spaces, their files, operators, filters and synthetic networks."""
