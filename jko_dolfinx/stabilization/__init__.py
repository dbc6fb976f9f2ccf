"""Upwinding and limiting, where the mesh does not resolve a density."""
