"""The augmented Lagrangian iteration of Fu, Osher and Li."""
