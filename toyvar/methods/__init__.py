"""The ways to make an analysis, one in each file. `base.py` has what they share."""
