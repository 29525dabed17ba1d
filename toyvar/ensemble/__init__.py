"""Updates of the ensemble that feeds B."""
