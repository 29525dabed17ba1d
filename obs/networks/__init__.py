"""Synthetic observing networks."""
