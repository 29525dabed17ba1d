"""The solvers of the inner loop. They see only vectors and operators."""
