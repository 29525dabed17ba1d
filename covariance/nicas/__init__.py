"""Normalized Interpolated Convolution from an Adaptive Subgrid (Ménétrier's NICAS)."""
