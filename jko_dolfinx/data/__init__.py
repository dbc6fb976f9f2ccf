"""Sampling and checking what the user gave."""
