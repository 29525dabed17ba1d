"""VarBC: predictors, coefficients and their covariance. `varbc` states the method."""
