"""Spaces and the operators on them. Knows nothing of time or solvers."""
