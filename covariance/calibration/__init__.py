"""Estimators of a block's parameters from an ensemble, after BUMP's VBAL, VAR and HDIAG."""
