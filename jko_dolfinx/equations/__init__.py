"""The table of unknowns, and the form of a step's equations. Nothing here is physics."""
