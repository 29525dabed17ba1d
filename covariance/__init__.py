"""Background error covariances as chains of blocks."""
