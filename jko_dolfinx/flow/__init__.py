"""A model on a mesh: its equations, its state, and what it conserves."""
