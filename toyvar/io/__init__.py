"""Readers and writers of netCDF and text files."""
