"""The elliptic solve, which is the paper's Step A."""
