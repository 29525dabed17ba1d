"""Estimates a block's parameters from an ensemble, as BUMP's drivers VBAL, VAR and HDIAG do."""
