"""Predictors of observation bias."""
