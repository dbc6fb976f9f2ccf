"""MPI, launchers, signals and the progress line."""
