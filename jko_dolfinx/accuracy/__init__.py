"""Estimates of the error in a state, and the warnings that they give."""
