"""The comparison of covariances by variance, correlation, spectrum, balance and likelihood."""
