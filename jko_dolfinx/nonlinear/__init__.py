"""The solvers of one implicit step: Newton's method, and ALG2."""
