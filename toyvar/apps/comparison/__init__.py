"""Variants of one cycled experiment, run on the same truth and ranked."""
