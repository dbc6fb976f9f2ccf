"""Drawing a run."""
