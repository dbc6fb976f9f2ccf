"""The check of an answer: second runs, their comparison with it, and the warning."""
