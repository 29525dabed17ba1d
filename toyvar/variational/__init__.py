"""The cost function J, and its incremental minimization.

Each file of `cost_types/` states a method, and points to its parts. The outer and inner loops are
in `incremental.py`, and VarBC is in `biascorr/varbc.py`.
"""
